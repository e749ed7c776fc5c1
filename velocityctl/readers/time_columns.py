"""Which columns of a table tell its time: a clock, or a sample time stated once."""

from __future__ import annotations

import re

import numpy as np

from . import names
from .column import Column

_STEP_NAME = re.compile(
    r"dt|deltat|tsample|timestep|sampl(?:e|ing)(?:time|period|interval)|abtastzeit"
)
_RATE_NAME = re.compile(r"fs|sampl(?:e|ing)(?:rate|freq|frequency)")
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3}
_HINT_OF_TIME = re.compile(r"time|zeit|tempo|tiempo|temps|tijd|stamp|clock|elapsed")
_ROWS_TO_JUDGE = 1000


def is_time(column: Column) -> bool:
    if column.holds_stamps:
        return column.cells.dtype.kind in "mM" or any(":" in str(c) for c in column.cells[:100])
    spellings = (column.name, *column.aliases)
    if any(names.is_time_name(name) for name in spellings) and column.name not in ("t", "T"):
        return True
    in_time_units = names.seconds_in(column.unit or names.unit_within(column.name)) is not None
    if column.name == "t":
        return in_time_units or not column.unit
    # A unit of time alone also fits a delay or a loop's duration, which do not keep rising.
    if in_time_units and column.is_numeric and len(column) > 1:
        with np.errstate(invalid="ignore"):
            rises = np.mean(np.diff(column.values[:_ROWS_TO_JUDGE]) > 0) > 0.9
        return bool(rises) and (
            column.header.endswith((")", "]")) or column.unit not in ("s", "h", "min")
        )
    return False


def may_be_time(column: Column) -> bool:
    """Whether a column with a name such as ``sampling_time`` or ``uptime`` rises like a clock."""
    named = _HINT_OF_TIME.search(names.fold(column.name)) or column.name == "ts"
    other_unit = column.unit and names.seconds_in(column.unit) is None
    if not named or other_unit or not column.is_numeric:
        return False
    steps = np.diff(column.values[np.isfinite(column.values)][:_ROWS_TO_JUDGE])
    usual = np.median(steps) if len(steps) > 1 else 0
    return bool(usual > 0 and np.mean((steps > 0) & (steps < 2.5 * usual)) >= 0.75)


def stated_step(column: Column) -> float | None:
    """Return the seconds that a column such as ``Ts`` or ``fs`` states, if it holds one value."""
    name = names.fold(column.name)
    is_rate = bool(_RATE_NAME.fullmatch(name))
    if not (is_rate or name == "ts" or _STEP_NAME.fullmatch(name)) or not column.is_numeric:
        return None
    values = column.values[np.isfinite(column.values)]
    if not values.size or not 0 < values.min() == values.max():
        return None
    # In every row and without a unit, these are as likely a temperature or a force.
    doubtful = name in ("ts", "fs", "deltat") or column.name == "dT"
    if doubtful and values.size > 1 and not _unit(column):
        return None
    if is_rate:
        hertz = _HERTZ.get(_unit(column).lower())
        return hertz and 1 / (hertz * float(values[0]))
    seconds = names.seconds_in(_unit(column) or "s")
    return seconds and seconds * float(values[0])


def _unit(column: Column) -> str:
    return column.unit.strip("-")  # a dash stands for none in a row of units
