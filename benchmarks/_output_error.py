"""A model of a log that owes nothing to velocityctl: linear, fitted to its free run by SciPy."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

_DELAYS = (0, 1, 2, 4, 7, 12)


class Output(NamedTuple):
    """Two poles, and for each input two taps behind a dead time. `error` is in spreads."""

    error: float
    denominator: np.ndarray
    taps: np.ndarray
    delay: int


def fitted(states: np.ndarray, inputs: np.ndarray) -> list[Output]:
    inputs = inputs - inputs[:, :1]
    return [min(_fits(y, inputs), key=lambda each: each.error) for y in states]


def _fits(y: np.ndarray, inputs: np.ndarray):
    impulse = np.eye(1, len(y))[0]

    def solved(shape: np.ndarray, delay: int) -> tuple[np.ndarray, Output]:
        time, damping = np.exp(shape)
        denominator = np.poly(np.exp(np.roots([time**2, 2 * damping * time, 1]))).real
        late = [[0] * (delay + age) + [1] for age in (1, 2)]
        columns = [lfilter(each, denominator, u) for u in inputs for each in late]
        # The offset and the initial state are unknown too.
        columns += [np.ones(len(y)), *(lfilter(b, denominator, impulse) for b in ([1], [0, 1]))]
        weights = np.linalg.lstsq(np.transpose(columns), y)[0]
        left = (y - weights @ columns) / y.std()
        return left, Output(left.std(), denominator, weights[:-3].reshape(-1, 2), delay)

    bounds = np.log([[0.3, 0.2], [len(y), 20]])
    for delay, start in itertools.product(_DELAYS, np.log([[5, 2], [30, 0.8]])):
        best = least_squares(lambda s, d=delay: solved(s, d)[0], start, bounds=bounds, max_nfev=40)
        yield solved(best.x, delay)[1]


def started(model: list[Output]) -> Callable[[np.ndarray], np.ndarray]:
    """Return the model from rest, as a function from a change of u[k] to that of y[k+1]."""
    inputs = np.zeros((max(_DELAYS) + 2, len(model[0].taps)))
    outputs = np.zeros((len(model), 2))

    def advance(u: np.ndarray) -> np.ndarray:
        inputs[:] = np.vstack([u, inputs[:-1]])
        for past, (_, denominator, taps, delay) in zip(outputs, model, strict=True):
            past[:] = np.sum(taps.T * inputs[delay : delay + 2]) - denominator[1:] @ past, past[0]
        return outputs[:, 0].copy()

    return advance
