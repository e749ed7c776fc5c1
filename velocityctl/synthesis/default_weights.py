"""The default Q of a design that tracks, chosen by its closed loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._checks import Array
from ..data.dictionary import DataDictionary
from ..lmi import riccati
from ..lmi.control_problem import Problem, at
from .design import SETTLED, VelocityDesign
from .performance import Figures, Judge, Limits
from .weight_family import WeightFamily

# Gentler than `tune`, which knows the input's limits and has a filter.
_LIMITS = Limits(disk_margin=0.8, delay_sensitivity=0.6, overshoot=0.1, chatter=0.05)
_FIRST_TIMES = range(0, 21, 4)
_DAMPINGS = (-6, -4, -2, 0, 2)
_MOST_MOVES, _WORTH_A_MOVE = 10, 0.01
# The search is repeated on certified loops if the certificate makes the loop this much worse, and
# the problem is small enough for that to be quick.
_SPOILT, _MOST_ENTRIES = 1.5, 24
_GENTLER, _LEEWAY = 3, 1.6
# This many times the chatter aimed at can drive a loop off its reference near a limit.
_WILD = 3.0
_UNCERTAIN = 1.25  # times the chatter that the best fit alone needs

Choice = tuple[int, int]
Solve = Callable[[Problem], Array | None]


def tracking_weights(problem: Problem, data: DataDictionary) -> Array:
    """Return Q's diagonal to go with the problem's R: as quick as margins and noise allow."""
    centre = problem.within.centre[np.newaxis]
    family = WeightFamily(problem, data, centre)
    noise, ranges = problem.plants.sensor_noise, np.ptp(data.inputs, axis=1)
    judge = Judge(data.lags, family.spreads, ranges, noise, centre)
    limits = _LIMITS.around(family.unstable)

    def weighted(choice: Choice) -> Problem:
        q, r = family.at(*choice)
        return replace(problem, Q=np.diag(q * problem.R[0, 0] / r[0]))

    @cache
    def figures(solve: Solve, choice: Choice) -> list[Figures]:
        gains = solve(weighted(choice))
        return [] if gains is None else judge.figures(problem, gains)

    def demerit(solve: Solve, limits: Limits, choice: Choice) -> float:
        return min(map(limits.demerit, figures(solve, choice)), default=math.inf)

    nominal = partial(demerit, _nominal_gains, limits)
    best = _walked(nominal, min(((time, -2) for time in _FIRST_TIMES), key=nominal), _DAMPINGS)
    if nominal(best) == math.inf:
        return np.diag(problem.Q)
    if problem.n_z > _MOST_ENTRIES or not (certified := figures(_certified_gains, best)):
        # What an SDP must solve is at the edge of what can be, and needs moderate ratios.
        least = np.diag(problem.Q) * (problem.n_z <= _MOST_ENTRIES)
        return np.asarray(np.maximum(np.diag(weighted(best).Q), least))
    if limits.demerit(certified[0]) > nominal(best) + math.log(_SPOILT):
        # A gentle design shows the gain that the certificate needs anyway. A crawl saves little.
        costs = (figures(_certified_gains, (best[0] + _GENTLER, best[1])) or certified)[0].costs
        limits = limits._replace(
            disk_margin=min(limits.disk_margin, costs.disk_margin / _LEEWAY**0.25),
            delay_sensitivity=max(
                limits.delay_sensitivity, costs.delay_sensitivity * _LEEWAY**0.25
            ),
            chatter=max(limits.chatter, costs.chatter * _LEEWAY),
        )
        best = _walked(partial(demerit, _certified_gains, limits), best, ())
    return np.diag(weighted(best).Q)


def wildness(design: VelocityDesign, problem: Problem, data: DataDictionary) -> str:
    """Say so if the log's uncertainty has left the default weights no loop worth running."""
    noise, ranges = design.sensor_noise, np.ptp(data.inputs, axis=1)
    if noise is None or not noise.any() or design.observer is not None:
        return ""

    def chatter_of(each: VelocityDesign) -> float:
        return float((each.frozen_loop().input_noise(noise, of_increments=True) / ranges).max())

    chatter = chatter_of(design)
    crawls = np.abs(design.poles(design.schedule.set.middle)).max() ** len(data) > SETTLED
    if chatter <= _LIMITS.chatter * (_LEEWAY if crawls else _WILD):
        return ""
    if not crawls:
        # An unstable plant needs its gain, however well it is known.
        known = _certified_gains(replace(problem, plants=problem.plants.shrunk(0.0), scheduled=()))
        if known is None or chatter < _UNCERTAIN * chatter_of(replace(design, gains=known)):
            return ""
    slow = ", and it takes longer to settle than the log lasts" if crawls else ""
    return (
        f"The loop is certified, but poor: noise moves the input by {chatter:.0%} of its range in "
        f"the log each sample{slow}. The plants that the log allows need that gain. Try a smaller "
        "region, a longer log with larger steps, or tune."
    )


def _walked(demerit: Callable[[Choice], float], best: Choice, dampings: Sequence[int]) -> Choice:
    for stride in (2, 1):
        for _ in range(_MOST_MOVES):
            time, damping = best
            around = [(time + stride, damping), (time - stride, damping)]
            around += [(time, each) for each in dampings if abs(each - damping) == stride == 2]
            if not demerit(moved := min(around, key=demerit)) < demerit(best) - _WORTH_A_MOVE:
                break
            best = moved
    return best


def _nominal_gains(problem: Problem) -> Array | None:
    if (P := problem.central_storage()) is None:
        return None
    A, B = np.hsplit(at(problem.dynamics, problem.within.centre), [problem.n_z])
    gains = np.zeros((len(problem.lifting), *B.T.shape))
    scale = problem.scales[problem.n_z :, np.newaxis]
    gains[0] = -scale * np.linalg.solve(
        scale * (problem.R + B.T @ P @ B) * scale.T, scale * B.T @ P @ A
    )
    return gains


def _certified_gains(problem: Problem) -> Array | None:
    solution = riccati.solve(problem)
    return None if solution is None else solution.gains
