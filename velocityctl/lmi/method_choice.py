"""Choose a method and a gain structure that the solver can finish."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..messages import setting
from .control_problem import Normalized, Problem
from .methods import METHODS

# In floating-point operations for one solver iteration; about 25 iterations are needed.
_QUICK = 3e9
_FEASIBLE = 3e11
_OVERHEAD_PER_LMI = 2e7
# Even a constant gain's program is past the limit here.
_MOST_STATES = 60


class Size(NamedTuple):
    n_unknowns: int
    n_lmis: int
    order: int
    work: float


def size_of(problem: Problem, method: str) -> Size:
    scaled = Normalized(problem, np.diag(problem.scales[: problem.n_z] ** -2.0))
    own, lmis = METHODS[method](scaled).sizes()
    n_z = problem.n_z
    n = own + n_z * (n_z + 1)
    if problem.gains is None:
        n += (1 + len(problem.scheduled)) * problem.n_u * n_z
    lmis = [*lmis, (1, 2 * n_z)]
    work = n**3 / 3 + sum(
        float(count) * (n**2 * order**2 / 2 + 4 * n * order**3 + _OVERHEAD_PER_LMI)
        for count, order in lmis
    )
    return Size(n, sum(count for count, _ in lmis), max(order for _, order in lmis), work)


def require_solvable(n_z: int) -> None:
    """Refuse what no method can solve, before any work is spent on the log."""
    if n_z > _MOST_STATES:
        raise DataError(
            f"The problem is too large: it has {n_z} states, lags and tracking errors, so more "
            f"than {n_z * (n_z + 1):,} unknowns, and the limit is {_MOST_STATES} states. Use fewer "
            "lags, or design for parts of the plant."
        )


def choose(problem: Problem, method: str, gain: str) -> tuple[Problem, str]:
    """Return the least conservative quick choice that `method` and `gain` leave open."""
    methods = ["vertex", "multiplier"] if method == "auto" else [method]
    constant = replace(problem, scheduled=())
    structures = {"auto": [problem, constant], "scheduled": [problem], "constant": [constant]}[gain]
    if method != "auto" and size_of(structures[0], method).work <= _FEASIBLE:
        return structures[0], method
    options = [(size_of(each, name), each, name) for each in structures for name in methods]
    quick = [option for option in options if option[0].work <= _QUICK]
    size, chosen, name = quick[0] if quick else min(options, key=lambda option: option[0].work)
    if size.work > _FEASIBLE:
        cheaper = (
            ""
            if (method, gain) == ("auto", "auto")
            else (setting("method", "auto") + " and " + setting("gain", "auto") + ", ")
        )
        raise DataError(
            f"The problem is too large: {problem.n_z} states and {len(problem.within)} scheduling "
            f"variables give {size.n_unknowns:,} unknowns in {size.n_lmis:,} LMIs of order up to "
            f"{size.order}, {size.work / _FEASIBLE:.2g} times the limit. Use "
            + cheaper
            + "fewer features or fewer lags."
        )
    return chosen, name
