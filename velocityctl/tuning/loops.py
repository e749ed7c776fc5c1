"""The loops among which `tune` chooses: those of a `WeightFamily`, each behind any filter."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..embedding.embedding import LPVEmbedding
from ..embedding.scheduling_set import SchedulingSet
from ..errors import VelocityError
from ..lmi import riccati
from ..lmi.control_problem import Problem
from ..synthesis.covering import covers
from ..synthesis.design import VelocityDesign
from ..synthesis.designer import Designer, Solved, Wishes
from ..synthesis.observer import reference_gain
from ..synthesis.performance import Figures, Judge, Limits
from ..synthesis.structure import Rival
from ..synthesis.verdict import failures
from ..synthesis.weight_family import UNIT, WeightFamily
from ..synthesis.weights import z_labels
from ..uncertainty.identification import Identified
from .operating_points import operating_points

_REFERENCE_WEIGHTS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
# With no limit to cut it off, a large input would really reach the plant.
_UNLIMITED_EFFORT = 0.3
_DAMPINGS, _MEMORIES = (-2, -6), (None, -4, -1, 2)


class Point(NamedTuple):
    """Powers of `UNIT`: the time scale in samples, and the damping and the memory against that."""

    time: int
    damping: int
    memory: int | None


class Loops:
    """Every design for one identified plant, each solved and measured at most once."""

    def __init__(
        self, found: Identified, track: tuple[str, ...], limits: Array, noise: Array
    ) -> None:
        self.found, self.track, self.noise = found, track, noise
        self.rivals: list[Rival] = []
        self.designer = Designer(found, Wishes(1.0, 1.0, track, "riccati"))
        self._problem = replace(self.designer.problem(), scheduled=())
        points, widths = operating_points(found), np.ptp(limits, axis=1)
        self.family = WeightFamily(self._problem, found.data, points)
        ranges = np.where(np.isfinite(widths), widths, np.ptp(found.data.inputs, axis=1))
        self.limits = Limits() if np.isfinite(widths).all() else Limits(effort=_UNLIMITED_EFFORT)
        self._judge = Judge(found.data.lags, self.family.spreads, ranges, noise, points)
        self._solved: dict[tuple[int, int], Solved | None] = {}
        self._figures: dict[Point, list[Figures]] = {}
        self._sound: dict[Point, bool] = {}
        self._certified = self.amply = True

    def uncertified(self) -> Loops:
        """Return the loops for the best fit at the log's typical point alone."""
        free, problem = copy.copy(self), self._problem
        typical = SchedulingSet(np.repeat(self._judge.points[0][:, np.newaxis], 2, axis=1))
        free._problem = replace(problem, plants=problem.plants.shrunk(0.0), within=typical)
        free._solved, free._figures, free._certified = {}, {}, False
        return free

    def ask_less(self) -> None:
        """From now on, a loop needs no margin on the rivals."""
        self.amply, self._sound = False, {}

    def wishes(self, point: Point, reference_weight: float = 0.0) -> Wishes:
        data, (q, r) = self.found.data, self.family.at(point.time, point.damping)
        Q = dict(zip(z_labels(data.state_labels, self.track), map(_rounded, q), strict=True))
        R = dict(zip(data.input_labels, map(_rounded, r), strict=True))
        memory = None if point.memory is None else data.dt * UNIT ** (point.time + point.memory)
        seconds = memory and _rounded(memory)
        return Wishes(
            Q, R, self.track, "riccati", filter_time=seconds, reference_weight=reference_weight
        )

    def solved(self, point: Point) -> Solved | None:
        """Return the design before its filter."""
        if (key := (point.time, point.damping)) not in self._solved:
            wishes = self.wishes(point)
            Q, R = (np.diag(list(each.values())) for each in (wishes.Q, wishes.R))
            solution = riccati.solve(problem := replace(self._problem, Q=Q, R=R))
            self._solved[key] = solution and Solved(problem, solution, "riccati", solution.gains[0])
        return self._solved[key]

    def _closed(self, point: Point, weight: float) -> tuple[Problem, Array, Array]:
        """Return the problem with any filter, its gains, and the reference gain."""
        solved, seconds = self.solved(point), self.wishes(point).filter_time
        assert solved is not None
        problem, gains, lags = solved.problem, solved.solution.gains, self.found.data.lags
        term = reference_gain(gains[0], problem.tracking, len(self.noise), lags, weight)
        if seconds is not None:
            problem = self.designer.behind_filter(problem, gains, seconds)
        return problem, gains if problem.gains is None else problem.gains, term

    def draft(self, point: Point, reference_weight: float = 0.0) -> VelocityDesign:
        """Return a design that runs like the real one, but without the storage of its filter."""
        (problem, gains, term), solved = self._closed(point, reference_weight), self.solved(point)
        assert solved is not None
        return replace(
            self.designer.design(solved, thorough=False),
            gains=gains,
            observer=problem.observer,
            P=problem.Q,
            Q=problem.Q,
            reference_gain=term,
            sensor_noise=self.noise,
        )

    def figures(self, point: Point) -> list[Figures]:
        """Return the figures with each weight of the reference, or none if the loop is unstable."""
        if point not in self._figures:
            self._figures[point] = []
            with suppress(VelocityError, np.linalg.LinAlgError):
                if self.solved(point):
                    closed = self._closed(point, 1.0)
                    self._figures[point] = self._judge.figures(*closed, _REFERENCE_WEIGHTS)
        return self._figures[point]

    def defeat(self, rival: Rival, within: LPVEmbedding | None = None) -> str:
        """Say how the rival defeats loops of every speed, or nothing if one survives.

        `within` has the same features, and the region in which to look.
        """
        words = ""
        for point in filter(self.solved, self.grid(memories=[None])[::2]):
            design = replace(self.draft(point), embedding=within or self.found.embedding)
            if not (failed := list(failures(design, [rival]))):
                return ""
            words = f"{rival.finding}, and then {failed[0][1]}."
        return words

    def grid(self, memories: Sequence[int | None] = _MEMORIES) -> list[Point]:
        longest = math.log(max(len(self.found.data) / 3, 30), UNIT)
        times = range(0, int(longest) + 1, 3)
        return [Point(*each) for each in itertools.product(times, _DAMPINGS, memories)]

    def sound(self, point: Point) -> bool:
        """Whether the design is certified behind its filter, and covers every rival."""
        if self._certified and point not in self._sound:
            self._sound[point] = covers(self.draft(point), self.rivals, self.amply) and (
                point.memory is None or riccati.solve(self._closed(point, 0.0)[0]) is not None
            )
        return not self._certified or self._sound[point]


def _rounded(value: float) -> float:
    """Few digits keep the printed Python short, and exact."""
    return float(f"{value:.6g}")
