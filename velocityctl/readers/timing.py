"""The sample time of a log, its jitter, and the stretches that have no gap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ..errors import DataError
from ..messages import NO_TIME, sentences, setting
from .column import Column
from .rounded import Rounding, find_rounding

Mask = NDArray[np.bool_]

# A step half a sample off is as near to a lost or a doubled sample as to a regular one.
_GAP = 0.5
_MOST_IRREGULAR = 0.2
_LARGE_JITTER = 0.15
_RATE_CHANGE = 0.03
_RESAMPLE = (
    "Log or resample at one fixed rate. If the rate was fixed, give "
    + NO_TIME
    + " and "
    + setting("dt")
    + "."
)


@dataclass(frozen=True, eq=False)
class Timing:
    """When the rows of a table were sampled.

    Attributes
    ----------
    dt : float
        The sample time in seconds.
    runs : list of ndarray
        The row numbers of each experiment: evenly sampled, with no empty cell.
    column : Column or None
        The time column, if one was used.
    seconds : ndarray or None
        The time of each row since the first, if a time column was used.
    jitter, worst_jitter : float
        The rms and the largest deviation of a step from the mean step, in seconds.
    gaps, restarts : tuple of int
        The 0-based rows before which time jumps ahead, and at which it stands still or goes back.
    notes, problems : tuple of str
        Assumptions and jitter; and what split the log or deserves a warning otherwise.
    """

    dt: float
    runs: list[NDArray[np.intp]] = field(repr=False)
    column: Column | None = None
    seconds: Array | None = field(default=None, repr=False)
    jitter: float = 0.0
    worst_jitter: float = 0.0
    gaps: tuple[int, ...] = ()
    restarts: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()


def untimed(
    dt: float, signals: Sequence[Column], n_rows: int, row_numbers: NDArray[np.int64] | None = None
) -> Timing:
    """Return the timing of rows without a time column, split at empty cells and missing rows."""
    rows, problems = _complete_rows(signals, np.ones(n_rows, dtype=bool), trust_clock=False)
    breaks = np.diff(rows) > 1
    if row_numbers is not None and len(rows) > 1:
        steps = np.diff(row_numbers[rows].astype(float))
        jumps = (steps != np.quantile(steps, 0.5, method="lower")) & ~breaks
        if jumps.any():
            problems += (f"The index jumps at {_places(rows[1:][jumps])}.",)
        breaks |= jumps
    runs, outcome = _runs(rows, breaks)
    return Timing(dt, runs, problems=problems + outcome)


def timed(clock: Column, seconds: Array, signals: Sequence[Column], dt: float | None) -> Timing:
    """Return the timing of rows with these times, of which NaN are missing."""
    stamped = np.isfinite(seconds)
    steps = np.diff(_where(stamped, seconds))
    if dt is not None and _is_coarse_record_of(dt, _where(stamped, seconds), steps):
        plain = untimed(dt, signals, len(seconds))
        note = f"The stamps in {clock} are coarser than dt, and agree with it."
        return Timing(dt, plain.runs, clock, seconds, notes=(note,), problems=plain.problems)
    rounding = find_rounding(_where(stamped, seconds), steps, dt)
    if rounding is not None:
        steps = rounding.steps
    step = typical_step(steps, clock)
    regular = _is_regular(steps, step)
    _require_mostly_regular(steps, regular, step, clock)
    step = float(steps.mean(where=regular))
    deviations = _where(regular, steps) - step
    jitter = math.sqrt(deviations @ deviations / len(deviations))
    worst = float(max(deviations.max(), -deviations.min()))
    stretches = np.count_nonzero(regular[1:] & ~regular[:-1]) + regular[0]
    uncertainty = float(np.ptp(deviations)) * math.sqrt(stretches) / len(deviations)
    # A crystal's error of 100 ppm is not worth a sample time of nine digits.
    slack = 1e-4 if worst > 1e-9 * step else 1e-10
    clean = _simplest_near(step, max(min(uncertainty, 0.01 * step), slack * step))
    notes: tuple[str, ...] = ()
    if worst > 1e-4 * step:
        notes = (
            f"The steps of {clock} have a jitter of {100 * jitter / step:.2g}% rms and at most "
            f"{100 * worst / step:.2g}%. The samples are taken as evenly spaced at {clean:g} s.",
        )
    unsteady = _unsteadiness(deviations, step, clock) if notes else ()
    if rounding is not None:
        clean = _unrounded_step(rounding, _where(stamped, seconds), dt)
        notes = (
            f"The stamps in {clock} are taken as rounded to {rounding.resolution:g} s, and the "
            f"samples as evenly spaced at {clean:g} s. If samples were lost at even intervals "
            "instead, give " + setting("dt") + ".",
        )

    rows, problems = _complete_rows(signals, stamped, trust_clock=True)
    if len(rows) == len(seconds):
        breaks, after = ~_is_regular(steps, step), rows[1:][~regular]
    else:
        among_stamped = np.cumsum(stamped)[rows] - 1
        breaks = ~_is_regular(steps, step)[among_stamped[:-1]] | (np.diff(among_stamped) > 1)
        if rounding is not None:  # A row without a stamp can hide within the rounding.
            breaks |= np.diff(rows) > 1
        after = np.flatnonzero(stamped)[1:][~regular]
    ahead = steps[~regular] > step
    for where, what in ((after[ahead], "gap"), (after[~ahead], "restart or repeated time")):
        if len(where):
            problems += (f"There is a {what} in {clock} at {_places(where)}.",)
    runs, outcome = _runs(rows, breaks)
    gaps, restarts = tuple(after[ahead].tolist()), tuple(after[~ahead].tolist())
    problems = unsteady + problems + outcome
    return Timing(clean, runs, clock, seconds, jitter, worst, gaps, restarts, notes, problems)


def typical_step(steps: Array, clock: Column) -> float:
    """Return the mean step without gaps; the median alone is off for rounded stamps."""
    if not len(steps):
        raise DataError(f"There are fewer than two times in {clock}. Use a longer log.")
    some = steps[:: len(steps) // 100_003 * 2 + 1] if len(steps) > 1_000_000 else steps
    median = float(np.quantile(some, 0.5, method="lower"))
    if median < 0 and np.mean(steps < 0) > 0.5:
        raise DataError(
            f"Time runs backwards in {clock}. Sort the log, or choose another "
            + setting("time")
            + "."
        )
    if not 0 < median < math.inf:
        raise DataError(
            f"Time does not advance from row to row in {clock}. If its stamps are coarser "
            "than the sample time, give "
            + setting("dt")
            + " as well; otherwise choose another "
            + setting("time")
            + "."
        )
    reach = (_GAP + 1e-6) * median
    return float(steps.mean(where=(median - reach <= steps) & (steps <= median + reach)))


def _where(mask: Mask, values: Array) -> Array:
    """Select without a copy where nothing is left out, as in most logs."""
    return values if mask.all() else values[mask]


def _is_regular(steps: Array, step: float) -> Mask:
    return (step - _GAP * step < steps) & (steps < step + _GAP * step)


def _is_coarse_record_of(dt: float, seconds: Array, steps: Array) -> bool:
    """Whether the times are those of even sampling at `dt`, cut to a coarser resolution."""
    if not len(steps) or steps.min() != 0 or np.count_nonzero(steps) < 3:
        return False
    resolution = np.median(steps[steps > 0])
    spread = np.ptp(seconds - dt * np.arange(len(seconds)))
    return bool(resolution > 1.1 * dt and spread < resolution * (1 - 1e-6))


def _require_mostly_regular(steps: Array, regular: Mask, step: float, clock: Column) -> None:
    odd = np.count_nonzero(~regular & (steps >= 0))
    if odd > max(2, _MOST_IRREGULAR * len(steps)) or 2 * np.count_nonzero(regular) < len(steps):
        raise DataError(
            f"The sample time in {clock} is not constant: {np.count_nonzero(~regular):,} of "
            f"{len(steps):,} steps are far from {step:g} s (they range from {steps.min():g} to "
            f"{steps.max():g} s). " + _RESAMPLE
        )


def _unsteadiness(deviations: Array, step: float, clock: Column) -> tuple[str, ...]:
    """Tell jitter, which averages out, from a change of rate, which does not."""
    width = min(100, len(deviations) // 4)
    if width < 2:
        return ()
    means = deviations[: len(deviations) // width * width].reshape(-1, width).mean(axis=1)
    scatter = np.diff(deviations).std() / math.sqrt(2 * width)
    off = np.abs(means - np.median(means)) > _RATE_CHANGE * step + 5 * scatter
    if off.any():
        change = (
            f"The sample time in {clock} drifts between {step + means.min():.4g} and "
            f"{step + means.max():.4g} s."
        )
        if off.mean() > 0.1:
            raise DataError(sentences(change, _RESAMPLE))
        return (f"{change} The mean is used.",)
    only_rounded = np.ptp(np.cumsum(deviations)) < step
    if deviations.std() > _LARGE_JITTER * step and not only_rounded:
        return (f"The jitter in {clock} is large, and acts as noise on the signals.",)
    return ()


def _unrounded_step(rounding: Rounding, seconds: Array, dt: float | None) -> float:
    """Return `dt` if the stamps allow it, or else the roundest sample time that they do."""
    if dt is not None and abs(dt - rounding.step) <= rounding.tolerance:
        return dt
    allowed = (each for each in _round_values(rounding.step) if rounding.allows(each, seconds))
    return next(allowed, _simplest_near(rounding.step, rounding.tolerance))


def _simplest_near(step: float, tolerance: float) -> float:
    return next((value for value in _round_values(step) if abs(value - step) <= tolerance), step)


def _round_values(step: float) -> list[float]:
    """Return round sample times and reciprocals of round rates near `step`, the roundest first."""
    decimals = [float(f"{step:.{digits}g}") for digits in range(1, 13)]
    rate = max(1, round(1 / step)) if step > 1e-15 else 1
    usual = rate % 10 == 0 or rate.bit_count() == 1
    decimals.insert(2 if usual else 3, 1 / rate)
    return decimals


def _complete_rows(
    signals: Sequence[Column], stamped: Mask, trust_clock: bool
) -> tuple[NDArray[np.intp], tuple[str, ...]]:
    """Return the rows that have a time and every signal, and a report on the others."""
    complete = stamped.copy()
    occupied = stamped.copy() if trust_clock else np.zeros_like(stamped)
    wanting = [] if stamped.all() else ["the time"]
    for column in signals:
        finite = np.isfinite(column.values)
        if not finite.any():
            raise DataError(f"There are only empty cells in {column}. Choose another column.")
        if not finite.all():
            wanting.append(str(column))
        complete &= finite
        occupied |= finite
    if not trust_clock:
        # Without a clock, only an empty row before or after the data is known to hide no sample.
        occupied = np.maximum.accumulate(occupied) & np.maximum.accumulate(occupied[::-1])[::-1]
    lost = np.flatnonzero(occupied & ~complete)
    if not len(lost):
        return np.flatnonzero(complete), ()
    report = f"A cell of {' or '.join(wanting)} is empty or not a number at {_places(lost)}."
    return np.flatnonzero(complete), (report,)


def _runs(rows: NDArray[np.intp], breaks: Mask) -> tuple[list[NDArray[np.intp]], tuple[str, ...]]:
    edges = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(rows)]])
    usable = np.diff(edges) >= 2
    runs = [rows[a:b] for a, b in zip(edges[:-1][usable], edges[1:][usable], strict=True)]
    if not runs:
        raise DataError(
            "No two consecutive rows are complete. Use a longer log, and choose columns that "
            "were logged at the same instants."
        )
    if not breaks.any():
        return runs, ()
    lone = np.count_nonzero(~usable)
    dropped = f", and {lone:,} lone sample(s) are left out" if lone else ""
    return runs, (f"The log is split there, into {len(runs):,} experiment(s){dropped}.",)


def _places(rows: NDArray[np.intp]) -> str:
    shown = ", ".join(str(row + 1) for row in rows[:5])
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"data row{'s' if len(rows) > 1 else ''} {shown}{more}"
