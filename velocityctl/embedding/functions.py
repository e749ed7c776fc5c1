"""The functions that formulas may use, with their secant slopes (f(a) − f(b)) / (a − b).

Each slope is written so that it stays accurate for coincident and for distant points.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array


class Function(NamedTuple):
    value: Callable[[float], float]
    on_arrays: Callable[[Array], Array]
    secant: Callable[[float, float], float]


def _sin_secant(a: float, b: float) -> float:
    half = 0.5 * (a - b)
    return math.cos(b + half) * (math.sin(half) / half if half else 1.0)


def _cos_secant(a: float, b: float) -> float:
    half = 0.5 * (a - b)
    return -math.sin(b + half) * (math.sin(half) / half if half else 1.0)


def _tan_secant(a: float, b: float) -> float:
    gap = a - b
    return (math.sin(gap) / gap if gap else 1.0) / (math.cos(a) * math.cos(b))


def _tanh_secant(a: float, b: float) -> float:
    if (a < 0) != (b < 0):
        return (math.tanh(a) - math.tanh(b)) / (a - b)
    # In the flat tails tanh is 1 to round-off, but its distance from 1 is not.
    a, b = -2.0 * abs(a), -2.0 * abs(b)
    return 4.0 * _exp_secant(a, b) / ((1.0 + math.exp(a)) * (1.0 + math.exp(b)))


def _atan_secant(a: float, b: float) -> float:
    gap = a - b
    return math.atan2(gap, 1.0 + a * b) / gap if gap else 1.0 / (1.0 + a * a)


def _exp_secant(a: float, b: float) -> float:
    gap = abs(a - b)
    return math.exp(max(a, b)) * (-math.expm1(-gap) / gap if gap else 1.0)


def _log_secant(a: float, b: float) -> float:
    low, gap = min(a, b), abs(a - b)
    if low <= 0:
        return math.nan
    return math.log1p(gap / low) / gap if gap else 1.0 / low


def _sqrt_secant(a: float, b: float) -> float:
    return 1.0 / (math.sqrt(a) + math.sqrt(b))


def _abs_secant(a: float, b: float) -> float:
    total = abs(a) + abs(b)
    return (a + b) / total if total else 0.0


def power(exponent: float, a: float) -> float:
    return math.pow(a, exponent)


def power_secant(exponent: float, a: float, b: float) -> float:
    if a == b:
        return exponent * math.pow(a, exponent - 1.0)
    if abs(a - b) < 0.5 * abs(b):
        ratio = (a - b) / b
        return math.pow(b, exponent - 1.0) * math.expm1(exponent * math.log1p(ratio)) / ratio
    return (math.pow(a, exponent) - math.pow(b, exponent)) / (a - b)


FUNCTIONS = {
    "sin": Function(math.sin, np.sin, _sin_secant),
    "cos": Function(math.cos, np.cos, _cos_secant),
    "tan": Function(math.tan, np.tan, _tan_secant),
    "tanh": Function(math.tanh, np.tanh, _tanh_secant),
    "atan": Function(math.atan, np.arctan, _atan_secant),
    "exp": Function(math.exp, np.exp, _exp_secant),
    "log": Function(math.log, np.log, _log_secant),
    "sqrt": Function(math.sqrt, np.sqrt, _sqrt_secant),
    "abs": Function(math.fabs, np.abs, _abs_secant),
}
