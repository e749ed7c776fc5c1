"""Cropping, unwrapping, decimating and thinning a log, without its lags."""

from __future__ import annotations

import math
import numbers
import warnings

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import DataError, DataWarning
from ..messages import argument, decimation, remedy, sentences
from .log import Log, Run

# Flat to 0.1% up to a third of the new Nyquist frequency, and 60 dB down from that frequency on.
_FILTER_SPAN = 12  # in new samples
_CUTOFF = 0.68
_KAISER_BETA = 6.0

_STRETCHES = 10


def crop(log: Log, start: float | None, stop: float | None) -> list[Run]:
    first = 0 if start is None else _sample_at(start, log, "start")
    last = len(log) if stop is None else _sample_at(stop, log, "stop")
    runs, offset = [], 0
    for x, u in log.runs():
        kept = slice(max(first - offset, 0), max(last - offset, 0))
        if x[:, kept].shape[1] >= 2:
            runs.append((x[:, kept], u[:, kept]))
        offset += x.shape[1]
    if not runs:
        raise DataError(
            remedy(f"crop({start}, {stop})", "--crop", start, stop)
            + " leaves no two consecutive samples. Choose start < stop between 0 and "
            f"{len(log) * log.dt:g} s, counted from the first sample."
        )
    return runs


def unwrap(log: Log, name: str, period: float) -> list[Run]:
    period = _checks.positive_number(period, "period")
    (index,) = _checks.indices_of([name], log.labels, argument("unwrap"))
    span = float(np.ptp(log[name]))
    runs = []
    for x, u in log.runs():
        signals = np.vstack([x, u])
        if np.abs(np.diff(signals[index])).max(initial=0) > 1.5 * period:
            raise DataError(
                f"{name!r} spans {span:g} and jumps by more than the period {period:g}. "
                "Give the period in the signal's unit, such as "
                + remedy("period=360", "--unwrap", "NAME", 360)
                + " for degrees."
            )
        signals[index] = np.unwrap(signals[index], period=period)
        runs.append((signals[: len(x)], signals[len(x) :]))
    return runs


def decimate(log: Log, factor: int) -> tuple[list[Run], tuple[str, ...]]:
    from scipy.signal import firwin

    factor = _checks.whole_number(factor, "factor", least=1)
    if factor == 1:
        return log.runs(), ()
    needed = (_FILTER_SPAN + 2) * factor
    long_runs = [(x, u) for x, u in log.runs() if x.shape[1] >= needed]
    if not long_runs:
        raise DataError(
            decimation(factor)
            + f" needs an experiment of at least {needed} samples, and the longest has "
            f"{max(log.lengths)}. Use a smaller factor or a longer log."
        )
    state_taps = firwin(
        _FILTER_SPAN * factor + 1, _CUTOFF / factor, window=("kaiser", _KAISER_BETA)
    )
    # One filter on both sides keeps a linear plant's equation. The held input that best stands
    # for the new interval is the mean over it; its first value would lag by half a sample.
    input_taps = np.convolve(state_taps, np.full(factor, 1 / factor))
    runs = []
    for x, u in long_runs:
        inputs = _filtered(u, input_taps, factor)
        runs.append((_filtered(x, state_taps, factor)[:, : inputs.shape[1]], inputs))
    problems = [
        f"{name!r} looks like a wrapped angle, whose jumps the filter smears: unwrap it first."
        for i, name in enumerate(log.state_labels)
        if any(wrapping_period(x[i]) for x, _ in long_runs)
    ]
    if n_short := len(log.lengths) - len(long_runs):
        problems.append(
            decimation(factor)
            + f" leaves out {n_short} experiment(s) of fewer than {needed} samples."
        )
    if problems:
        warnings.warn(sentences(*problems), DataWarning, stacklevel=3)
    return runs, tuple(problems)


def _filtered(signals: Array, taps: Array, factor: int) -> Array:
    """Return every `factor`-th output of the filter, where all its taps lie within the data."""
    windows = np.lib.stride_tricks.sliding_window_view(signals, len(taps), axis=1)[:, ::factor]
    return np.einsum("ijk,k->ij", windows, taps)


def wrapping_period(signal: Array) -> float:
    """Return the period of an angle that jumps by a whole turn, or else zero."""
    jumps, span = np.abs(np.diff(signal)), np.ptp(signal)
    for turn in (2 * math.pi, 360.0):
        if 0.9 * turn < jumps.max(initial=0) <= span < 1.01 * turn:
            # A signal that merely moves fast also takes steps of half its span.
            middling = np.count_nonzero(np.abs(jumps / turn - 0.5) < 0.2)
            return turn * (middling <= 0.1 * np.count_nonzero(jumps > 0.7 * turn))
    return 0.0


def _sample_at(seconds: float, log: Log, what: str) -> int:
    """Return the first sample at or after this time."""
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not seconds >= 0:
        raise DataError(f"{what} must be seconds since the first sample, not {seconds!r}.")
    return math.ceil(min(seconds / log.dt - 1e-6, len(log)))


def stretches(log: Log, n_samples: int) -> list[Run]:
    """Return evenly spread stretches of a long log, about `n_samples` in all."""
    length = n_samples // _STRETCHES
    every = [
        (x[:, start : start + length], u[:, start : start + length])
        for x, u in log.runs()
        for start in range(0, max(x.shape[1] - length // 2, 1), length)
    ]
    count = max(1, len(every) * n_samples // len(log))
    return [every[i] for i in np.linspace(0, len(every) - 1, count).round().astype(int)]
