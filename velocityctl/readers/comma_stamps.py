"""Stamps such as Python's ``03:04:05,070``, in a log whose separator is a comma too."""

from __future__ import annotations

import re

import numpy as np

from . import cells
from .layout import is_comment, split

_SPLIT_STAMP = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d):(\d\d),(\d{3}|\d{6})(?= *,|$)", re.M)
_LINES_TO_JUDGE = 1000
_STEADY = 0.02


def join_fractions(block: str) -> str:
    return _SPLIT_STAMP.sub(r"\1:\2:\3.\4", block)


def are_fractions(lines: list[str]) -> bool | None:
    """Whether the digits after each stamp are its fraction, or a column. None if either fits."""
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    found = [match for line in filled if (match := _SPLIT_STAMP.search(line))][:_LINES_TO_JUDGE]
    stamped = [line for line in filled[: len(found) + 50] if re.search(r"\d:\d\d:\d\d,\d", line)]
    if len(found) < max(2, 0.9 * min(len(stamped), _LINES_TO_JUDGE)):
        return False
    if any(re.search(r"[;\t|]", match.string) for match in found[:2]):
        return False
    whole = np.diff([3600 * int(m[1]) + 60 * int(m[2]) + int(m[3]) for m in found])
    joined = whole + np.diff([float("0." + match[4]) for match in found])
    width = len(split(found[0].string, ","))
    above = [split(line, ",") for line in filled[: filled.index(found[0].string)][-2:]]
    widths = [len(row) for row in above if not any(map(cells.is_value, row))]
    if width in widths:
        return False
    padded = any(match[4].startswith("0") for match in found)
    if np.mean(joined > 0) < 0.9:
        return padded and bool(np.mean(joined >= 0) > 0.9)
    if width - 1 in widths or _scatter(joined) < _scatter(whole) / 2:
        return True
    # Whole seconds are as steady: a signal of three digits, or a loop of very nearly whole seconds.
    return padded or (None if _scatter(joined) < _STEADY * np.median(joined) else False)


def _scatter(steps: np.ndarray) -> float:
    """Return the mean deviation of the steps, in which a gap counts as one second."""
    return float(np.minimum(np.abs(steps - np.median(steps)), 1).mean())
