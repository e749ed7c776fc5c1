"""From a time column to seconds: its unit is read, stated or asked for, and never guessed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import DataError
from ..messages import NO_TIME, Message, argument, setting
from . import names
from .column import Column
from .stamps import elapsed_seconds
from .timing import Timing, timed, typical_step

_UNITS = ("s", "ms", "us", "ns", "min", "h", "d")
# A loop that is meant to run at 10 ms often runs a few tenths of a percent slower.
_AGREEMENT = 0.01
# Days since 1900 (Excel) and since year 0 (MATLAB), for the years 1980 to 2090.
_SERIAL_DATES = ((29_000, 70_000), (723_000, 764_000))


def clock_timing(
    clock: Column,
    signals: Sequence[Column],
    dt: float | None,
    time_unit: str | float | None,
    day_first: bool | None,
) -> Timing:
    """Return the timing that a time column gives, checked against `dt` if that is known."""
    stated = None if time_unit is None else _seconds_in(time_unit)
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    if clock.holds_stamps:
        seconds = elapsed_seconds(clock, stated, day_first)
    else:
        unit = clock.unit or names.unit_within(clock.name)
        own = names.seconds_in(unit)
        scale = stated or own
        if scale is None:
            scale, assumption = _unstated_scale(clock, dt)
            notes = (assumption,)
        elif own is not None and own != scale:
            problems = (
                (
                    f"The unit of {clock} is {unit}, but "
                    + setting("time_unit", time_unit)
                    + " was used."
                ),
            )
        seconds = _from_first(clock.values) * scale
    timing = timed(clock, seconds, signals, dt)
    if dt is not None and abs(timing.dt - dt) > _AGREEMENT * dt:
        raise DataError(
            Message("dt=", "--dt ")
            + f"{dt:g}"
            + f" s disagrees with {clock}, which steps by {timing.dt:g} s. Leave "
            + argument("dt")
            + " out, correct the unit with "
            + setting("time_unit")
            + ", or give "
            + NO_TIME
            + " to ignore the column."
        )
    if dt is not None and not _checks.same_sample_time(dt, timing.dt):
        notes += (
            (
                Message("dt=", "--dt ")
                + f"{dt:g}"
                + f" s is used as given; {clock} steps by {timing.dt:g} s."
            ),
        )
    return replace(
        timing, dt=dt or timing.dt, notes=notes + timing.notes, problems=problems + timing.problems
    )


def _seconds_in(time_unit: str | float) -> float:
    if not isinstance(time_unit, str):
        return _checks.positive_number(time_unit, "time_unit")
    if (seconds := names.seconds_in(time_unit)) is None:
        raise DataError(
            setting("time_unit", time_unit)
            + f" is not known. Choose from {_checks.listing(_UNITS)}, or give the length of "
            "one tick in seconds."
        )
    return seconds


def _from_first(ticks: Array) -> Array:
    finite = np.isfinite(ticks)
    elapsed = ticks - (ticks[np.argmax(finite)] if finite.any() else 0.0)
    elapsed[~finite] = np.nan
    return elapsed


def _unstated_scale(clock: Column, dt: float | None) -> tuple[float, str]:
    """Return the seconds in one tick of a column without a known unit, and a note saying why."""
    ticks = clock.values[np.isfinite(clock.values)]
    step = typical_step(np.diff(ticks), clock)
    whole = bool(np.all(ticks == np.round(ticks)))
    if dt is not None:
        mean = (ticks[-1] - ticks[0]) / (len(ticks) - 1)  # nearer, where stamps are rounded
        for unit in _UNITS:
            if any(0.7 < each * _seconds_in(unit) / dt < 1.4 for each in (step, mean)):
                return _seconds_in(unit), f"The unit of {clock} is taken as {unit}, to match dt."
        if whole and step == 1 and not names.is_time_name(clock.name):
            return dt, f"The numbers in {clock} are taken as a count of samples."
        raise DataError(
            Message("dt=", "--dt ")
            + f"{dt:g}"
            + f" s disagrees with {clock}, which steps by {step:g}, in any usual unit. Leave "
            + argument("dt")
            + " out, give the seconds in one tick as "
            + setting("time_unit")
            + ", or give "
            + NO_TIME
            + " to ignore the column."
        )
    serial_date = step < 9e-4 and any(low < ticks[0] < high for low, high in _SERIAL_DATES)
    # Fractions that step by less than 2 are seconds by convention. A step of 10.02 may as well be
    # milliseconds, and whole numbers may be ticks of any length.
    if clock.unit or whole or step >= 2 or serial_date or abs(ticks[0]) > 1e11:
        raise DataError(
            f"The unit of time in {clock} is not known: it starts at {ticks[0]:g} and steps "
            f"by {step:g}. Give "
            + setting("time_unit")
            + f" as one of {_checks.listing(_UNITS)}, or as the length of one tick in seconds."
        )
    return 1.0, (
        f"No unit is given for {clock}: it is taken as seconds ("
        + setting("time_unit")
        + " changes that)."
    )
