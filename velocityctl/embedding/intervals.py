"""Interval arithmetic: bounds on an expression that hold at every point of a region.

Bounds are arrays, so that many boxes go through at once. NaN means that the expression is not
defined on the whole box.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .expression import Node
from .functions import FUNCTIONS

Interval = tuple[Any, Any]

_CANCELLATION = 1e-12


def enclose(node: Node, known: Mapping[Node, Interval]) -> Interval:
    """Bound `node`, given bounds on signals or on whole subexpressions."""
    with np.errstate(all="ignore"):
        return _enclose(node, dict(known))


def _enclose(node: Node, known: dict[Node, Interval]) -> Interval:
    # Slopes repeat their subexpressions many times over.
    if (bounds := known.get(node)) is None:
        bounds = known[node] = _from_arguments(node, known)
    return np.asarray(bounds[0], float), np.asarray(bounds[1], float)


def _from_arguments(node: Node, known: dict[Node, Interval]) -> Interval:
    if node.op == "number":
        return np.float64(node.value), np.float64(node.value)
    if not node.args:
        return np.float64(-np.inf), np.float64(np.inf)
    a, *rest = (_enclose(arg, known) for arg in node.args)
    if node.op == "call":
        return _call(node, a)
    (b,) = rest
    if node.op == "add":
        return a[0] + b[0], a[1] + b[1]
    if node.op == "mul":
        return _product(a, b)
    return _secant(node, a, b)


def _secant(node: Node, a: Interval, b: Interval) -> Interval:
    # A secant is the derivative somewhere between its two points.
    between = np.minimum(a[0], b[0]), np.maximum(a[1], b[1])
    if node.name == "pow":
        low, high = _product((node.value, node.value), _power(between, node.value - 1))
    else:
        low, high = _DERIVATIVES[node.name](between)
    # Where the two intervals lie apart, the quotient itself is tighter.
    fa, fb = _call(node, a), _call(node, b)
    quotient = _product(_difference(fa, fb), _power(_difference(a, b), -1))
    usable = np.isfinite(quotient[0]) & np.isfinite(quotient[1])
    return (
        np.where(usable, np.maximum(low, quotient[0]), low),
        np.where(usable, np.minimum(high, quotient[1]), high),
    )


def _call(node: Node, a: Interval) -> Interval:
    return _power(a, node.value) if node.name == "pow" else _value(node.name, a)


def _difference(a: Interval, b: Interval) -> Interval:
    """Widened, because the difference of two near numbers is mostly their round-off."""
    slack = _CANCELLATION * (_magnitude(a)[1] + _magnitude(b)[1]) + np.finfo(float).tiny
    return a[0] - b[1] - slack, a[1] - b[0] + slack


def _product(a: Interval, b: Interval) -> Interval:
    corners = [
        np.where(((x == 0) & np.isinf(y)) | (np.isinf(x) & (y == 0)), 0.0, x * y)
        for x in a
        for y in b
    ]
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _undefined_if(condition: Any, a: Interval) -> Interval:
    return np.where(condition, np.nan, a[0]), np.where(condition, np.nan, a[1])


def _holds(a: Interval, phase: float, period: float) -> Any:
    """Whether the interval holds phase + k·period for some whole k."""
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def _magnitude(a: Interval) -> Interval:
    return np.maximum(0.0, np.maximum(a[0], -a[1])), np.maximum(-a[0], a[1])


def _power(a: Interval, exponent: float) -> Interval:
    if exponent % 2 == 0:
        a = _magnitude(a)
    ends = a[0] ** exponent, a[1] ** exponent
    pole = (exponent < 0) & (a[0] <= 0) & (a[1] >= 0)
    complex_root = (exponent % 1 != 0) & (a[0] < 0)
    return _undefined_if(pole | complex_root, (np.minimum(*ends), np.maximum(*ends)))


def _value(name: str, a: Interval) -> Interval:
    if name == "abs":
        return _magnitude(a)
    ends = FUNCTIONS[name].on_arrays(a[0]), FUNCTIONS[name].on_arrays(a[1])
    if name in ("sin", "cos"):
        peak = np.pi / 2 if name == "sin" else 0.0
        return (
            np.where(_holds(a, peak + np.pi, 2 * np.pi), -1.0, np.minimum(*ends)),
            np.where(_holds(a, peak, 2 * np.pi), 1.0, np.maximum(*ends)),
        )
    if name == "tan":
        return _undefined_if(_holds(a, np.pi / 2, np.pi), ends)
    return _undefined_if(np.isnan(ends[0]), ends)  # the others are increasing


def _one_plus_square(a: Interval) -> Interval:
    low, high = _power(a, 2)
    return 1 + low, 1 + high


def _tanh_derivative(a: Interval) -> Interval:
    low, high = _power(_value("tanh", a), 2)
    return 1 - high, 1 - low


def _abs_derivative(a: Interval) -> Interval:
    return np.sign(a[0]), np.sign(a[1])


_DERIVATIVES: dict[str, Callable[[Interval], Interval]] = {
    "sin": lambda a: _value("cos", a),
    "cos": lambda a: _product((-1.0, -1.0), _value("sin", a)),
    "tan": lambda a: _one_plus_square(_value("tan", a)),
    "tanh": _tanh_derivative,
    "atan": lambda a: _power(_one_plus_square(a), -1),
    "exp": lambda a: _value("exp", a),
    "log": lambda a: _undefined_if(a[0] <= 0, _power(a, -1)),
    "sqrt": lambda a: _product((0.5, 0.5), _power(a, -0.5)),
    "abs": _abs_derivative,
}
