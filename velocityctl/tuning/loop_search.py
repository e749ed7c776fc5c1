"""The quickest of a structure's loops that is sound and calm: a coarse grid, then a walk."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..synthesis.performance import Figures
from .loops import Loops, Point

_MOST_CHECKS = 40
_MOST_MOVES = 12
_WORTH_A_MOVE = 0.005


class Loop(NamedTuple):
    """`demerit` is the logarithm of the error in samples, raised for each limit that is passed."""

    demerit: float
    point: Point
    figures: Figures


class LoopSearch:
    """Seeks the least error within the limits of a speed, or else the loop nearest to `error`."""

    def __init__(self, loops: Loops, speed: float = 1.0, error: float = 0.0) -> None:
        self.loops, self.error = loops, error
        self.limits = loops.limits.at(speed).around(loops.family.unstable)

    def best(self, start: Point | None = None) -> Loop | None:
        loop = self._first_sound([start] if start else self.loops.grid(), math.inf)
        for stride in (2, 1):
            for _ in range(_MOST_MOVES):
                moved = loop and self._first_sound(
                    _around(loop.point, stride), loop.demerit - _WORTH_A_MOVE
                )
                if moved is None:
                    break
                loop = moved
        return loop

    def _first_sound(self, points: Iterable[Point], bar: float) -> Loop | None:
        judged = (each for each in map(self._judged, points) if each and each.demerit < bar)
        ranked = sorted(judged, key=lambda each: each.demerit)[:_MOST_CHECKS]
        return next((each for each in ranked if self.loops.sound(each.point)), None)

    def _judged(self, point: Point) -> Loop | None:
        every = self.loops.figures(point)
        loops = (Loop(self.limits.demerit(each, self.error), point, each) for each in every)
        return min(loops, key=lambda each: each.demerit, default=None)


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
