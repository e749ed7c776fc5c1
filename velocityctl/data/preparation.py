"""Cropping, unwrapping, decimating and thinning a log: its measured signals, not their lags."""

from __future__ import annotations

import math
import numbers
import warnings

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import DataError, DataWarning
from .dictionary import DataDictionary

# Flat to 0.1% up to a third of the new Nyquist frequency, and 60 dB down from that frequency on.
_FILTER_SPAN = 12  # in new samples
_CUTOFF = 0.68
_KAISER_BETA = 6.0

_STRETCHES = 10


def crop(log: DataDictionary, start: float | None, stop: float | None) -> DataDictionary:
    source = log.without_lags()
    first = 0 if start is None else _sample_at(start, source, "start")
    last = len(source) if stop is None else _sample_at(stop, source, "stop")
    runs, offset = [], 0
    for x, u in source.runs():
        kept = slice(max(first - offset, 0), max(last - offset, 0))
        if x[:, kept].shape[1] >= 2:
            runs.append((x[:, kept], u[:, kept]))
        offset += x.shape[1]
    if not runs:
        raise DataError(
            f"crop({start}, {stop}) leaves no two consecutive samples. Choose start < stop between "
            f"0 and {len(source) * log.dt:g} s, counted from the first sample."
        )
    return like(log, runs, log.dt)


def unwrap(log: DataDictionary, name: str, period: float) -> DataDictionary:
    source = log.without_lags()
    period = _checks.positive_number(period, "period")
    (index,) = _checks.indices_of([name], source.labels, "unwrap")
    span = float(np.ptp(source[name]))
    runs = []
    for x, u in source.runs():
        signals = np.vstack([x, u])
        if np.abs(np.diff(signals[index])).max(initial=0) > 1.5 * period:
            raise DataError(
                f"{name!r} spans {span:g} and jumps by more than the period {period:g}. "
                "Give the period in the signal's unit, such as period=360 for degrees."
            )
        signals[index] = np.unwrap(signals[index], period=period)
        runs.append((signals[: len(x)], signals[len(x) :]))
    return like(log, runs, log.dt)


def decimate(log: DataDictionary, factor: int) -> DataDictionary:
    from scipy.signal import firwin

    source = log.without_lags()
    factor = _checks.whole_number(factor, "factor", least=1)
    if factor == 1:
        return like(log, source.runs(), log.dt)
    needed = (_FILTER_SPAN + 2) * factor
    long_runs = [(x, u) for x, u in source.runs() if x.shape[1] >= needed]
    if not long_runs:
        raise DataError(
            f"decimate({factor}) needs an experiment of at least {needed} samples, and the longest "
            f"has {max(source.lengths)}. Use a smaller factor or a longer log."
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
        for i, name in enumerate(source.state_labels)
        if any(_looks_wrapped(x[i]) for x, _ in long_runs)
    ]
    if n_short := len(source.lengths) - len(long_runs):
        problems.append(
            f"decimate({factor}) leaves out {n_short} experiment(s) of fewer than {needed} samples."
        )
    if problems:
        warnings.warn(" ".join(problems), DataWarning, stacklevel=3)
    return like(log, runs, float(f"{log.dt * factor:.15g}"), tuple(problems))


def _filtered(signals: Array, taps: Array, factor: int) -> Array:
    """Return every `factor`-th output of the filter, where all its taps lie within the data."""
    windows = np.lib.stride_tricks.sliding_window_view(signals, len(taps), axis=1)[:, ::factor]
    return np.einsum("ijk,k->ij", windows, taps)


def _looks_wrapped(signal: Array) -> bool:
    jump, span = np.abs(np.diff(signal)).max(), np.ptp(signal)
    return any(0.95 * turn < jump <= span < 1.001 * turn for turn in (2 * math.pi, 360))


def _sample_at(seconds: float, log: DataDictionary, what: str) -> int:
    """Return the first sample at or after this time."""
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not seconds >= 0:
        raise DataError(f"{what} must be seconds since the first sample, not {seconds!r}.")
    return math.ceil(min(seconds / log.dt - 1e-6, len(log)))


def like(
    log: DataDictionary, runs: list[tuple[Array, Array]], dt: float, notes: tuple[str, ...] = ()
) -> DataDictionary:
    """Return these measured experiments with the names, notes and lags of `log`."""
    result = log.without_lags().with_runs(runs, dt)
    result.notes = log.notes + notes
    return result.with_lags(log.lags.outputs, log.lags.inputs)


def thinned(data: DataDictionary, n_samples: int) -> DataDictionary:
    """Return evenly spread stretches of a long log, about `n_samples` in all."""
    if len(data) <= n_samples:
        return data
    source, length = data.without_lags(), n_samples // _STRETCHES
    stretches = [
        (x[:, start : start + length], u[:, start : start + length])
        for x, u in source.runs()
        for start in range(0, max(x.shape[1] - length // 2, 1), length)
    ]
    count = max(1, len(stretches) * n_samples // len(source))
    kept = np.linspace(0, len(stretches) - 1, count).round().astype(int)
    return like(data, [stretches[i] for i in kept], data.dt)
