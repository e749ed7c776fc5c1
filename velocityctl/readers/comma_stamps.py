"""Stamps such as Python's ``03:04:05,070``, whose comma has made two cells of them.

A spreadsheet that opened such a log saves the two with its own separator, and without the zeros.
"""

from __future__ import annotations

import re

import numpy as np

from .._checks import Array
from . import cells
from .layout import filled_width, is_comment, split

_SPLIT_STAMP = re.compile(
    r'(?<![\d:+-])(?P<clock>\d\d?:\d\d:\d\d)(?P<quote>"?)(?P<separator>[,;\t]) *(?P=quote)'
    r"(?P<digits>\d{1,3}|\d{6})(?=(?P=quote) *(?P=separator))"
)
_LINES_TO_JUDGE = 1000
# Mean deviations of the steps, in seconds.
_STEADY, _JITTERY = 0.02, 0.1


def join_fractions(block: str) -> str:
    return _SPLIT_STAMP.sub(lambda match: match["clock"] + _fraction(match), block)


def are_fractions(lines: list[str]) -> bool | None:
    """Whether the digits after each stamp are its fraction, or a column. None if either fits."""
    filled = [line for line in lines[:_LINES_TO_JUDGE] if line.strip() and not is_comment(line)]
    stamped = [line for line in filled if re.search(r':\d\d:\d\d"?[,;\t] *"?\d', line)]
    found = [match for line in stamped if (match := _SPLIT_STAMP.search(line))]
    if len(found) < max(3, 0.9 * len(stamped)):
        return False
    separator = found[0]["separator"]
    width = filled_width(split(found[0].string, separator))
    above = [split(line, separator) for line in filled[: filled.index(found[0].string)][-2:]]
    named = [filled_width(row) for row in above if not any(map(cells.is_value, row))]
    whole = np.diff([np.array(each["clock"].split(":"), int) @ (3600, 60, 1) for each in found])
    joined = whole + np.diff([float(_fraction(each)) for each in found])
    if max(named, default=0) >= width or np.mean(joined >= 0) < 0.9:
        return False
    if np.mean(joined > 0) > 0.9 and _scatter(joined) < _scatter(whole) / 2:
        return True
    # Whole seconds are as steady: a signal, or a loop of very nearly whole seconds.
    digits = [each["digits"] for each in found]
    padded = min(map(len, digits)) >= 3
    if _scatter(joined) > _scatter(whole) + _JITTERY:
        return False
    if padded and (width - 1 in named or any(each.startswith("0") for each in digits)):
        return True
    matters = abs(np.mean(joined - whole)) > 0.01 * np.mean(whole)
    plausible = matters or (padded and separator == ",")
    return None if plausible and _scatter(joined) < _STEADY else False


def _fraction(match: re.Match[str]) -> str:
    return "." + match["digits"].zfill(3)


def _scatter(steps: Array) -> float:
    """Return the mean deviation of the steps, in which a gap counts as one second."""
    return float(np.minimum(np.abs(steps - np.median(steps)), 1).mean())
