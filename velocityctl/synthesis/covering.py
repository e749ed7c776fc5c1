"""Weights that were left open give way to what the log shows beyond the structure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import VelocityError
from ..lmi.control_problem import Problem
from .design import VelocityDesign
from .designer import Designer, Solved
from .structure import Rival
from .verdict import failures

# A design that a rival defeats is tried again with R this many times larger.
_GENTLER = (4.0, 16.0, 100.0, 1e3, 1e4)
# A rival only sketches the plant, and may smooth a peak of its gain by this factor.
_SPARE_GAIN = 1.6


def covers(design: VelocityDesign, rivals: Sequence[Rival], amply: bool = False) -> bool:
    """`amply` also asks for a gain margin on those that the log shows."""
    shown = [rival for rival in rivals if amply and rival.material]
    return not (
        any(failures(design, rivals))
        or (shown and any(failures(_amplified(design, _SPARE_GAIN), shown)))
    )


def covering(
    designer: Designer, problem: Problem, solved: Solved, rivals: Sequence[Rival]
) -> Solved:
    """Return the least gentle design that covers the rivals, amply if one does, or `solved`."""
    barely, each = None, solved
    for factor in (1.0, *_GENTLER) if rivals else ():
        try:
            if factor > 1:
                each = designer.gentler(problem, factor)
        except VelocityError:
            break
        if covers(design := designer.design(each, thorough=False), rivals, amply=True):
            return each
        if barely is None and covers(design, rivals):
            barely = each
        elif barely is not None and factor > _GENTLER[1]:
            break  # a margin is not worth a crawl
    return barely or solved


def _amplified(design: VelocityDesign, factor: float) -> VelocityDesign:
    """Return the same law, reading each measured signal this many times larger."""
    n_x, n_e = len(design.state_labels), len(design.track)
    n_read = len(design.measured_labels) * (1 + design.lags.outputs)
    gains, observer = design.gains.copy(), design.observer
    gains[..., np.r_[:n_read, n_x : n_x + n_e]] *= factor
    if observer is not None:
        observer = observer.copy()
        observer[:, len(observer) : len(observer) + n_read] *= factor
    return replace(design, gains=gains, observer=observer)
