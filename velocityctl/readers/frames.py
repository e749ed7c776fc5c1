"""pandas DataFrames."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError
from .column import Column
from .table import Table


def frame_table(frame: Any) -> Table:
    """Return a frame's columns, followed by its index unless that only numbers the rows."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"frame must be a pandas DataFrame, not a {type(frame).__name__}. "
            "For a file, use DataDictionary.from_file."
        )
    numbered = [name for name in frame.columns if isinstance(name, int | np.integer)]
    if numbered and list(frame.columns) != list(range(frame.shape[1])):
        hint = "A number chooses by position; a column named 7 is chosen as '7'."
    else:
        hint = ""
    unnamed = bool(numbered) and not hint
    columns = [
        Column("" if unnamed else _header(name), _cells(values)) for name, values in frame.items()
    ]
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        cells = _cells(index.to_series())
        if index.name is not None:
            columns.append(Column(_header(index.name), cells, aliases=("index",)))
        elif cells.dtype.kind not in "iu":
            columns.append(Column("index", cells, aliases=("time",) * (cells.dtype.kind == "f")))
    table = Table(columns, hint=hint)
    index = frame.index
    if index.name is None and index.dtype.kind in "iu":
        table.row_numbers = index.to_numpy()
    return table


def _header(name: Any) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _cells(series: Any) -> NDArray[Any]:
    if getattr(series.dtype, "tz", None) is not None:
        return series.dt.tz_convert(None).to_numpy()
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy()
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    return series.astype(object).where(series.notna(), None).to_numpy()
