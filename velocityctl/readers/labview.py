"""What the header of a LabVIEW measurement file (.lvm) adds to its columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..errors import DataError
from . import cells
from .layout import split
from .table import Table

_TIME = "X_Value"


@dataclass
class LabviewHeader:
    separator: str
    header_line: int
    entries: dict[str, list[str]]  # by key; each list lines up with the columns

    @classmethod
    def find(cls, lines: list[str]) -> LabviewHeader | None:
        if not lines[0].startswith("LabVIEW Measurement"):
            return None
        for number, line in enumerate(lines, 1):
            if line.startswith(_TIME) and (separator := line[len(_TIME) :][:1]):
                rows = [split(above, separator) for above in lines[: number - 1]]
                return cls(separator, number, {row[0]: row for row in rows if row})
        return None

    def entry(self, key: str, column: int) -> str:
        row = self.entries.get(key, [])
        return row[column] if 0 < column < len(row) else ""

    def apply(self, table: Table) -> None:
        """Give the channels their units and their time: an X column, or else Delta_X."""
        clock = None
        steps = set()
        for i, column in enumerate(table.columns):
            if column.header == _TIME:
                clock = column if column.holds_stamps or _has_numbers(column.values) else None
                is_time = self.entry("X_Dimension", i + 1) in ("Time", "")
                column.unit = "s" if is_time else self.entry("X_Dimension", i + 1)
                column.aliases = ("time", _TIME) if clock is not None else ()
            elif column.header != "Comment":
                column.clock = clock
                column.unit = self.entry("Y_Unit_Label", i) or column.unit
                steps.add(cells.number(self.entry("Delta_X", i).replace(",", "."), "."))
        if clock is None:
            if len(steps) > 1 and all(step == step for step in steps):
                raise DataError("Its channels have different Delta_X. Log them at one rate.")
            step = steps.pop() if len(steps) == 1 else None
            table.dt = step if step and step > 0 else None
            if table.dt:
                table.notes += (f"The file has no times, and states Delta_X = {step:g} s.",)


def _has_numbers(values: Array) -> bool:
    return bool(np.isfinite(values).any())
