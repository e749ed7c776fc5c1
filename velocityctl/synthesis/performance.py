"""How a frozen loop answers a step, a load and the sensors' noise, and how good that is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..data.lags import Lags
from ..lmi.control_problem import Problem, at
from .frozen_loop import FrozenLoop

_LONGEST_RUN = 1 << 13
# A run is kept at ever wider steps, with at least this many in each doubling of its length.
_RESOLUTION = 64
_SETTLED = 1e-3
# Overshoot counts steps of this share in the other references, beside a whole step of its own or
# the lesser one. With the lesser one it shows how far the loops push each other.
_COUPLED, _LESSER = 0.5, 0.3
# The loop must bear this change in its delay: half a sample, and a share of the dead time.
_DELAY_SAMPLES, _DELAY_SHARE = 0.5, 0.15
# A log may swing further than the inputs can hold. A step then shrinks, until holding it takes this
# share of their range.
_HELD = 0.5
# Against a step of one spread, the load that the loop is judged by.
_LOAD = 0.15
# A limit can cut the reference term off, so this much of the error without it counts too.
_WITHOUT_KICK = 0.1
# A limit that is passed by 1% costs as much as this many percent of error.
_STRICTNESS = 4.0
# A step that saturates is slower than its linear figure, but not much until it saturates deeply.
_SATURATING, _DEEP_SATURATION = 0.06, 4.0
# No loop around an integrator or an unstable plant has the margins of one around a stable plant.
_UNSTABLE_MARGIN = 0.8


class Limits(NamedTuple):
    """What a loop may cost, or does.

    Below a `delay_sensitivity` of 1 it is stable with the change of delay that it must bear.
    `chatter` is the rms of Δu from noise, and `effort` the largest change of u after a step of one
    spread, both as shares of the input's range.
    """

    disk_margin: float = 0.65
    delay_sensitivity: float = 0.8
    overshoot: float = 0.06
    chatter: float = 0.018
    effort: float = 1.0

    def at(self, speed: float) -> Limits:
        more = max(speed, 1.0)
        return Limits(
            max(self.disk_margin / more**0.6, 0.25),
            min(self.delay_sensitivity * more**0.3, 1.0),
            self.overshoot * more,
            self.chatter * more**2,
            self.effort * more**2,
        )

    def around(self, unstable: bool) -> Limits:
        return self._replace(disk_margin=self.disk_margin * (_UNSTABLE_MARGIN if unstable else 1))

    def demerit(self, figures: Figures, wanted_error: float = 0.0) -> float:
        """The logarithm of the error, or of its miss of one wanted, plus each passed limit."""
        costs = figures.costs
        passed = (
            self.disk_margin / costs.disk_margin,
            costs.delay_sensitivity / self.delay_sensitivity,
            (costs.chatter / self.chatter) ** 0.5,
            (costs.effort / self.effort) ** _SATURATING,
            (costs.effort / self.effort / _DEEP_SATURATION) ** 0.25,
            math.exp(min(costs.overshoot - self.overshoot, 50.0)),
        )
        error = math.log(figures.error)
        if wanted_error:
            error = 2 * abs(error - math.log(wanted_error))
        return error + _STRICTNESS * sum(math.log(max(each, 1.0)) for each in passed)


class Figures(NamedTuple):
    """The worst costs over the operating points, and the mean of the summed errors.

    Errors are in samples: a step of one spread that is followed n samples late has an error of n.
    """

    step_error: float
    other_error: float
    reference_weight: float
    costs: Limits

    @property
    def error(self) -> float:
        return self.step_error + self.other_error


class Judge(NamedTuple):
    """Measures loops on the best-fitting plant, with p frozen at each row of `points`.

    The first point counts as much as all the others. `spreads` are the sizes of the measured
    signals and then of the inputs.
    """

    lags: Lags
    spreads: Array
    ranges: Array
    noise: Array | None
    points: Array

    def figures(
        self,
        problem: Problem,
        gains: Array,
        reference_gain: Array | None = None,
        weights: Sequence[float] = (0.0,),
    ) -> list[Figures]:
        """Return the figures at each weight of `reference_gain`, or none if a loop is unstable."""
        frozen = [
            (*np.hsplit(at(problem.dynamics, p), [problem.n_z]), at(gains, p)) for p in self.points
        ]
        if not max(np.abs(np.linalg.eigvals(A + B @ K)).max() for A, B, K in frozen) < 1:
            return []
        n_y = len(self.spreads) - problem.n_u
        loops = [FrozenLoop(A, B, K, self.lags, n_y) for A, B, K in frozen]
        runs = [_Runs(A, B, K, problem.tracking, self, reference_gain) for A, B, K in frozen]
        noise = np.zeros(n_y) if self.noise is None else self.noise
        margin = min(loop.disk_margin for loop in loops)
        delay = max(map(self._delay_sensitivity, loops))
        chatter = max(float((loop.input_noise(noise, True) / self.ranges).max()) for loop in loops)
        size = _HELD / max(_HELD, *(run.holding for run in runs))
        other = _mean(
            [_LOAD / size * run.load_error + _WITHOUT_KICK * run.steps(0.0)[0] for run in runs]
        )
        result = []
        for weight in weights:
            errors, overshoots, efforts = zip(*(run.steps(weight) for run in runs), strict=True)
            costs = Limits(margin, delay, max(overshoots), chatter, size * efforts[0])
            result.append(Figures(_mean(errors), other, weight, costs))
        return result

    def _delay_sensitivity(self, loop: FrozenLoop) -> float:
        change = _DELAY_SAMPLES + _DELAY_SHARE * max(self.lags.delay, default=0)
        passed = np.abs(1 - np.diagonal(loop.sensitivity, axis1=1, axis2=2)).max(axis=1)
        return float((passed * 2 * np.sin(np.minimum(loop.omega * change, np.pi) / 2)).max())


def _mean(errors: Sequence[float]) -> float:
    shares = [len(errors) - 1 or 1, *[1] * (len(errors) - 1)]
    return float(np.exp(np.average(np.log(errors), weights=shares)))


class _Runs:
    """One loop after a step of one spread in each reference in turn, and in each input."""

    def __init__(
        self, A: Array, B: Array, K: Array, tracking: Array, judge: Judge, term: Array | None
    ) -> None:
        (n_e, n_x), n_u, lags = tracking.shape, len(K), judge.lags
        n_y, self._ranges = len(judge.spreads) - n_u, judge.ranges
        sizes = tracking[:, :n_y] @ judge.spreads[:n_y]
        lagged = A[:n_y, n_x - n_u * lags.inputs : n_x].reshape(n_y, lags.inputs, n_u)
        kicks = np.zeros((n_u, n_e)) if term is None else term * sizes
        # One run for each step in the error, for the reference term beside it, and for each load.
        starts = np.zeros((len(A), 2 * n_e + n_u))
        starts[n_x : n_x + n_e, :n_e] = np.diag(sizes)
        starts[:, n_e : 2 * n_e] = B @ kicks
        starts[:n_y, 2 * n_e :] = (B[:n_y] + lagged.sum(axis=1)) * judge.spreads[n_y:]
        # The input is the sum of all its changes so far, which is a geometric series.
        closed = A + B @ K
        summed = np.linalg.solve((np.eye(len(A)) - closed).T, K.T).T
        finals = summed @ starts[:, : 2 * n_e] + np.hstack([0 * kicks, kicks])
        self.holding = float((np.abs(finals[:, :n_e]).max(axis=1) / self._ranges).max())
        starts[:, :n_e] = closed @ starts[:, :n_e]
        rows = slice(n_x, n_x + n_e)
        runs, self._widths = _free_runs(closed, starts, rows, sizes, 4 * lags.depth + 16)
        errors = runs[:, rows] / sizes[:, np.newaxis]
        self._errors = np.split(errors[:, :, : 2 * n_e], 2, axis=2)
        self._inputs = np.split(finals - summed @ runs[:, :, : 2 * n_e], 2, axis=2)
        self.load_error = self._summed(errors[:, :, 2 * n_e :])

    def _summed(self, errors: Array) -> float:
        return float(self._widths @ np.abs(errors).sum(axis=(1, 2)) / errors.shape[2])

    def steps(self, weight: float) -> tuple[float, float, float]:
        """Return the mean of the summed errors, the largest overshoot and the largest effort."""
        errors, inputs = (plain + weight * term for plain, term in (self._errors, self._inputs))
        own = np.diagonal(errors, axis1=1, axis2=2)
        coupled = np.abs(errors).sum(axis=2) - np.abs(own)
        return (
            self._summed(errors) + 1e-9,
            float(max((_COUPLED * coupled - np.minimum(own, _LESSER * own)).max(), 0.0)),
            float((np.abs(inputs).max(axis=(0, 2)) / self._ranges).max()),
        )


def _free_runs(
    closed: Array, starts: Array, errors: slice, sizes: Array, least: int
) -> tuple[Array, Array]:
    """Return z until the errors have settled, shaped (time, z, runs), and the steps of its time."""
    grid, leap, step = starts[np.newaxis], closed, 1
    parts, steps = [grid], [step]
    while len(grid) * step < _LONGEST_RUN:
        if len(grid) >= 2 * max(_RESOLUTION, least):
            grid, step = grid[::2], 2 * step
        parts.append(leap @ grid)
        steps += [step] * len(grid)
        grid, leap = np.concatenate([grid, parts[-1]]), leap @ leap
        size = np.abs(grid[:, errors] / sizes[:, np.newaxis]).max(axis=1)
        if (
            len(grid) > least
            and (size[-len(grid) // 4 :].max(axis=0) <= _SETTLED * size.max(axis=0)).all()
        ):
            break
    return np.concatenate(parts), np.array(steps)
