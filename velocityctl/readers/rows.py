"""The rows of a text log: pandas parses them, and irregular lines are dealt with first."""

from __future__ import annotations

import csv
import functools
import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError
from ..messages import setting
from . import cells, limits
from .decoding import join_quoted_lines
from .layout import SPACES, Layout, filled_width, header_cells, is_comment, is_units, split

_MOST_DAMAGED = 0.2
_USUAL_DECIMAL = {";": ","}


class RowParser:
    """Gathers the columns of a log from its blocks of lines.

    A line with cells too few or too many becomes an empty row as a whole, because it is not known
    which column each of its numbers belongs to.
    """

    def __init__(self, layout: Layout, decimal: str | None, exact: bool) -> None:
        self.layout, self.decimal, self.exact = layout, decimal, exact
        self.n_rows = 0
        self.damaged: list[int] = []
        self.n_text_lines = 0
        self._pieces: list[list[NDArray[Any]]] = [[] for _ in range(layout.width)]

    def add(self, block: str) -> None:
        if not block or block.isspace():
            return
        self.decimal = self.decimal or self._decimal_mark(block)
        frame = self._parse_if_regular(block)
        if frame is None:
            lines = self._mend(block)
            if not lines:
                return
            frame = self._parse("\n".join(lines) + "\n", "\t", skip_blank_lines=False, **self._bare)
        for i, pieces in enumerate(self._pieces):
            pieces.append(_cells(frame[i]) if i in frame else np.full(len(frame), np.nan))
        self.n_rows += len(frame)
        limits.require_shape(self.n_rows, self.layout.width)

    def columns(self) -> list[NDArray[Any]]:
        if len(self.damaged) > max(2, _MOST_DAMAGED * self.n_rows):
            raise DataError(
                f"{len(self.damaged):,} of its {self.n_rows:,} rows do not have "
                f"{self.layout.least} cells, first data row {self.damaged[0] + 1}. Save one "
                "table to a file, with a separator that the numbers do not hold, or check "
                + setting("separator")
                + "."
            )
        columns = []
        while self._pieces:  # one at a time, so that the log is never in memory twice
            columns.append(np.concatenate(self._pieces.pop(0) or [np.empty(0)]))
        return columns

    @property
    def _bare(self) -> dict[str, Any]:
        return {"names": range(self.layout.width), "quoting": csv.QUOTE_NONE}

    def _decimal_mark(self, block: str) -> str | None:
        separator = self.layout.separator
        if separator == "," and '"' not in block:
            return "." if "." in block else None
        if "." not in block and "," not in block:
            return None
        lines = (match[0] for match in re.finditer(".+", block))
        found = (cell for line in lines if not is_comment(line) for cell in split(line, separator))
        return cells.decimal_mark(found, _USUAL_DECIMAL.get(separator, "."))

    def _parse(self, text: str, separator: str, **options: Any) -> Any:
        import pandas as pd

        if self.exact and not _pandas_rounds_correctly():
            options["float_precision"] = "round_trip"
        return pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=r"\s+" if separator == SPACES else separator,
            header=None,
            decimal=self.decimal or ".",
            skipinitialspace=" " in text,  # it costs a third more time
            low_memory=False,
            **options,
        )

    def _parse_if_regular(self, block: str) -> Any:
        layout = self.layout
        if self.decimal == layout.separator:
            return None
        try:
            frame = self._parse(block, layout.separator)
        except ValueError:
            return None
        if frame.shape[1] < layout.least:
            return None
        if frame[layout.least - 1].isna().any():  # an empty cell, or a short row
            countable = layout.separator != SPACES and '"' not in block
            if not countable or block.count(layout.separator) != frame.size - len(frame):
                return None
        if frame.iloc[:, layout.width :].notna().any(axis=None):
            return None
        if '"' in block and len(frame) != block.count("\n"):
            return None
        for i in {0, layout.numeric[0]}:
            if frame[i].dtype.kind == "O":
                first = frame[i].dropna().astype(str).to_numpy(dtype=object)
                starts = {cell[:1] for cell in first}
                if starts & set("#%/") or (self._leads(i) and not all(map(str.isdigit, starts))):
                    return None
        return frame

    def _leads(self, column: int) -> bool:
        """Whether a word in this column marks a line as text, not a sample."""
        return column == self.layout.numeric[0] or self.layout.keyed

    def _mend(self, block: str) -> list[str]:
        """Return the rows with exactly `width` cells each, separated by tabs and unquoted."""
        layout = self.layout
        lines: list[str] = []
        separator = layout.separator
        plain = separator != SPACES and '"' not in block
        plain = plain and (separator == "\t" or "\t" not in block) and layout.numeric[0] == 0
        for line in join_quoted_lines(block).split("\n"):
            if plain and line[:1].isdigit() and line.count(separator) == layout.width - 1:
                lines.append(line.replace(separator, "\t"))
                continue
            if not line.strip(" ") or (not line[0].isdigit() and is_comment(line)):
                continue
            row = split(line, layout.separator)
            if self._is_text_line(row):
                self._require_same_header(line)
                self.n_text_lines += 1
                row = []
            elif any(row) and (len(row) < layout.least or filled_width(row) > layout.width):
                self.damaged.append(self.n_rows + len(lines))
                row = []
            row = [cell.replace("\t", " ") for cell in row[: layout.width]]
            lines.append("\t".join(row + [""] * (layout.width - len(row))))
        return lines

    def _is_text_line(self, row: list[str]) -> bool:
        lead = self.layout.numeric[0]
        if len(row) <= lead or (self.layout.keyed and _is_text(row[0])):
            return any(row) and cells.is_word(row[0])
        if not _is_text(row[lead]):
            return False
        # A garbled number among good ones is a damaged sample, and is reported as one.
        garbled = any(map(str.isdigit, row[lead])) and sum(map(cells.is_word, row[lead:])) == 1
        return not (garbled and len(row) >= self.layout.least)

    def _require_same_header(self, line: str) -> None:
        found = [name for name in header_cells(line, self.layout.separator) if name]
        known = [name for name in self.layout.headers if name]
        if self.layout.short_header:
            return
        shared = len(set(found) & set(known))
        # Among spaces, any sentence may have as many words as there are columns.
        delimited = self.layout.separator != SPACES and not self.layout.keyed
        renamed = len(set(found)) == len(known) and (shared or delimited)
        renamed = renamed and all(map(cells.is_word, found)) and not is_units(found)
        if found != known and (renamed or (shared > 1 and len(found) >= self.layout.least)):
            raise DataError(
                f"Its columns change part of the way down, at the line {line[:80]!r}. "
                "Save each part as a file of its own, and join the logs with +."
            )


@functools.cache
def _pandas_rounds_correctly() -> bool:
    """Newer pandas does so by default, and deprecates the option that asks for it."""
    import pandas as pd

    hard = "0.00000000012345678901234567"
    return bool(pd.read_csv(io.StringIO(hard), header=None).iloc[0, 0] == float(hard))


def _is_text(cell: str) -> bool:
    return not cell[:1].isdigit() and cells.is_word(cell) and not re.match(r"[-+−.$€(]+\d", cell)


def _cells(series: Any) -> NDArray[Any]:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float)
    return series.to_numpy(dtype=object)


def is_cut_short(last: str, earlier: list[str], layout: Layout) -> bool:
    """Whether a last line without a line end looks unfinished beside the lines before it."""
    row = split(last, layout.separator)
    if is_comment(last) or not any(row) or (layout.numeric[0] == 0 and _is_text(row[0])):
        return False
    if len(row) < layout.least:
        return True
    final = len(row) - 1
    others = [each[final] for line in earlier if len(each := split(line, layout.separator)) > final]
    others = [cell for cell in others if cells.is_value(cell)]
    if not others:
        return False
    if not cells.is_value(row[final]) or last.count('"') % 2:
        return True
    usual = [min(part) for part in zip(*map(_digit_counts, others), strict=True)]
    whole, decimals, exponent = _digit_counts(row[final])
    # Beyond ten decimals, lengths vary by themselves and a cut does no harm.
    return (
        decimals < min(usual[1], 10) or exponent < usual[2] or (not decimals and whole < usual[0])
    )


def _digit_counts(cell: str) -> tuple[int, int, int]:
    mantissa, _, exponent = cell.lower().lstrip("+-").partition("e")
    whole, _, decimals = mantissa.replace(",", ".").partition(".")
    return len(whole), len(decimals), len(exponent.lstrip("+-"))
