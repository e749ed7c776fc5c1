"""The quickest of a structure's loops that is sound and calm: a coarse grid, then a walk."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .loops import UNIT, Figures, Limits, Loops, Point

# A limit that is passed by 1% costs as much as this many percent of error.
_STRICTNESS = 4.0
# No loop around an integrator or an unstable plant has the margins of one around a stable plant.
_UNSTABLE_MARGIN = 0.8
# A step that saturates is slower than its linear figure, but not much until it saturates deeply.
_SATURATING, _DEEP_SATURATION = 0.06, 4.0
_DAMPINGS, _MEMORIES = (-6, -2), (None, -4, -1, 2)
_MOST_CHECKS = 40
_MOST_MOVES = 12
_WORTH_A_MOVE = 0.005


class Loop(NamedTuple):
    """`demerit` is the logarithm of the error in samples, raised for each limit that is passed."""

    demerit: float
    point: Point
    figures: Figures


class LoopSearch:
    """Seeks the least error within `limits`, or with `error` the loop that comes nearest to it."""

    def __init__(self, loops: Loops, limits: Limits, error: float = 0.0) -> None:
        if loops.unstable:
            limits = limits._replace(disk_margin=_UNSTABLE_MARGIN * limits.disk_margin)
        self.loops, self.limits, self.error = loops, limits, error

    def best(self, start: Point | None = None) -> Loop | None:
        loop = self._first_sound([start] if start else self._grid(), math.inf)
        for stride in (2, 1):
            for _ in range(_MOST_MOVES):
                moved = loop and self._first_sound(
                    _around(loop.point, stride), loop.demerit - _WORTH_A_MOVE
                )
                if moved is None:
                    break
                loop = moved
        return loop

    def _grid(self) -> list[Point]:
        longest = math.log(max(len(self.loops.found.data) / 3, 30), UNIT)
        times = range(0, int(longest) + 1, 3)
        return [Point(*each) for each in itertools.product(times, _DAMPINGS, _MEMORIES)]

    def _first_sound(self, points: Iterable[Point], bar: float) -> Loop | None:
        judged = (each for each in map(self._judged, points) if each and each.demerit < bar)
        ranked = sorted(judged, key=lambda each: each.demerit)[:_MOST_CHECKS]
        return next((each for each in ranked if self.loops.sound(each.point)), None)

    def _judged(self, point: Point) -> Loop | None:
        loops = (Loop(self._demerit(each), point, each) for each in self.loops.figures(point))
        return min(loops, key=lambda each: each.demerit, default=None)

    def _demerit(self, figures: Figures) -> float:
        costs, limits = figures.costs, self.limits
        passed = (
            limits.disk_margin / costs.disk_margin,
            costs.delay_sensitivity / limits.delay_sensitivity,
            (costs.chatter / limits.chatter) ** 0.5,
            (costs.effort / limits.effort) ** _SATURATING,
            (costs.effort / limits.effort / _DEEP_SATURATION) ** 0.25,
            math.exp(min(costs.overshoot - limits.overshoot, 50.0)),
        )
        error = math.log(figures.error)
        if self.error:
            error = 2 * abs(error - math.log(self.error))
        return error + _STRICTNESS * sum(math.log(max(each, 1.0)) for each in passed)


def _around(point: Point, stride: int) -> Iterator[Point]:
    time, damping, memory = point
    for step in (stride, -stride):
        yield Point(time + step, damping, memory)
        if -10 <= damping + 2 * step <= 4:
            yield Point(time, damping + 2 * step, memory)
            yield Point(time - step, damping + 2 * step, None if memory is None else memory + step)
        if memory is not None:
            yield Point(time, damping, memory + step)
            yield Point(time + step, damping, memory - 2 * step)
    yield Point(time, damping, -4 if memory is None else None)
