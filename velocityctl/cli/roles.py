"""A guess, from their names, at which columns are states and which are inputs."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

import numpy as np

from ..embedding.functions import FUNCTIONS
from ..errors import DataError
from ..readers import Column, Table
from ..readers.names import is_time_name

_INPUT = re.compile(
    r"u|inputs?|cmd|command|control|pwm|duty|throttle|heater|pump|valve|torque|tau|force|thrust"
    r"|volts?|voltage|spannung"
)
_REFERENCE = re.compile(r"r|sp|ref|referen\w*|set|setpoint|target|des|desired|soll\w*|error|err")
_MEASURED = re.compile(r"y|out|outputs?|temp|temperature|speed|level|battery|supply")


def of_columns(table: Table) -> list[str]:
    """Return "state" or "input" for each column, or else the reason why it is neither."""
    longest = max(map(len, table.columns))
    return [_role(column, longest) for column in table.columns]


def _role(column: Column, longest: int) -> str:
    if column.holds_stamps or is_time_name(column.name):
        return "time"
    if not column.is_numeric:
        return "text"
    values = column.values[np.isfinite(column.values)]
    if not values.size:
        return "empty"
    if values.min() == values.max():
        return "constant"
    if len(column) < longest:
        return "shorter"  # such as a vector of parameters in a MAT file
    if (np.diff(values) == 1).mean() > 0.9:
        return "counter"
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower())
    if any(map(_REFERENCE.fullmatch, words)):
        return "reference"
    commanded = any(map(_INPUT.fullmatch, words)) and not any(map(_MEASURED.fullmatch, words))
    return "input" if commanded else "state"


def word_for(table: Table, column: Column, taken: Collection[str]) -> str:
    """Return how to choose a column on the command line, under a name that formulas can hold."""
    index = table.columns.index(column)
    plain = unicodedata.normalize("NFKD", column.name).encode("ascii", "ignore").decode()
    label = "_".join(re.findall(r"[A-Za-z0-9]+", plain))
    if not label[:1].isalpha() or label in (*taken, *FUNCTIONS, "pi"):
        return f"column{index}=@{index}"
    try:
        if table.column(label) is column:
            return label
    except DataError:
        pass
    return f"{label}=@{index}"
