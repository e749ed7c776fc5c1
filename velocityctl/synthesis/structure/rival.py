"""Another explanation of the log."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..design import VelocityDesign


class Rival(NamedTuple):
    """`failure` says how a design fails if this is the plant, and is empty if it does not."""

    finding: str
    remedy: str
    survival: str
    improvement: float  # the most by which it divides a state's rms residual
    failure: Callable[[VelocityDesign], str]
    significant: bool = True  # False if it merely explains the log as well
    conclusive: bool = False  # True if no noise could make it look this good
    first: bool = False  # True if rivals up to twice as good may merely be patching this one


# Only an exact fit divides residuals by this much.
EXACT_FIT = 1e6


def residual_change(improvement: float) -> str:
    if improvement > EXACT_FIT:
        return "down to round-off"
    if improvement >= 2:
        return f"{improvement:,.{int(improvement < 10)}f} times smaller"
    return f"{100 * (1 - 1 / improvement):.2g}% smaller"
