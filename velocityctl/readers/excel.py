"""XLSX workbooks. A sheet is laid out as a text log is, and is read by the same rules."""

from __future__ import annotations

import csv
import datetime
import functools
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import _checks
from ..errors import DataError
from ..messages import setting
from . import cells, limits
from .libraries import overheard
from .table import Table
from .text import parse_text

_ROWS_TO_RECOGNISE = 1000
_MAX_SHEET_ROWS = 2**20
_LAST_DAY = 2_950_000  # near the year 9999


def read_workbook(
    file: Path, sheet: str | int | None, decimal: str | None, header_line: int | None
) -> Table:
    import openpyxl

    # From a stream, because openpyxl refuses a path by its extension.
    with file.open("rb") as stream, overheard("openpyxl"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        for each in book.worksheets:
            each.reset_dimensions()  # Some writers state a wrong size, which would cut the data.
        # openpyxl would round times to 1 ms, and turn them into dates after 24 hours.
        has_times, book._date_formats = bool(book._date_formats), set()
        chosen = _choose_sheet(book.worksheets, sheet)
        rows = _limited(_with_times(chosen) if has_times else chosen.iter_rows(values_only=True))
    width = max(map(len, rows), default=0)
    limits.require_at_most(len(rows) * width, limits.MAX_WORKBOOK_CELLS, "cells")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow([_text(cell, decimal) for cell in row] + [""] * (width - len(row)))
    text.seek(0)
    return parse_text(text, "\t", decimal, header_line, exact=True)


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if _holds_samples(sheet)] if sheets[1:] else sheets
        if len(filled) > 1:
            found = _checks.listing(sheet.title for sheet in filled)
            raise DataError(
                f"Several sheets hold numbers: {found}. Choose one with " + setting("sheet") + "."
            )
        return (filled or sheets)[0]
    if isinstance(wanted, str):
        return sheets[_checks.indices_of([wanted], titles, "sheet")[0]]
    if _checks.whole_number(wanted, "sheet") >= len(sheets):
        raise DataError(f"There is no sheet {wanted}. From 0, they are {_checks.listing(titles)}.")
    return sheets[wanted]


def _holds_samples(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), _ROWS_TO_RECOGNISE)
    return sum(sum(cells.is_value(_text(cell, None)) for cell in row) > 1 for row in rows) > 1


def _with_times(sheet: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the rows, with text for each number that is shown as a date or a time."""
    from openpyxl.styles.numbers import is_date_format

    is_time = functools.cache(is_date_format)
    for row in sheet.iter_rows():
        yield tuple(
            _stamp(cell.value, cell.number_format, sheet.parent.epoch)
            if type(cell.value) in (int, float) and is_time(cell.number_format)
            else cell.value
            for cell in row
        )


def _stamp(days: float, style: str, epoch: datetime.datetime) -> str:
    if not 0 <= days < _LAST_DAY:
        return "#VALUE!"
    # A count of days since 1900 holds 15 digits, which leaves 10 µs.
    seconds = round(days * 86400, 5 if days > 1000 else 9)
    shown = re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", style).lower()
    if not re.search("[dy]", shown):
        return _duration(seconds)
    whole_days, seconds = divmod(seconds, 86400)
    date = (epoch + datetime.timedelta(whole_days)).date().isoformat()
    return f"{date} {_duration(round(seconds, 5))}" if seconds or ":" in shown else date


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(seconds, 60)
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"


def _limited(source: Iterator[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    rows, n_cells = [], 0
    for row in source:
        rows.append(row)
        n_cells += len(row)
        limits.require_at_most(n_cells, limits.MAX_WORKBOOK_CELLS, "cells")
        limits.require_at_most(len(rows), _MAX_SHEET_ROWS, "rows")
    return rows


def _text(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, datetime.timedelta):
        return _duration(cell.total_seconds())
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal or ".")
    return "" if cell is None else " ".join(str(cell).split())
