"""The loops among which `tune` chooses, and the figures by which it does.

Three numbers span the designs: a time scale that sets R, a damping that weighs the increments, and
the filter's memory. Each is searched by factors, in samples, so that units play no part.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..embedding.scheduling_set import SchedulingSet
from ..errors import VelocityError
from ..lmi import riccati
from ..synthesis.design import VelocityDesign
from ..synthesis.designer import Designer, Solved, Wishes
from ..synthesis.observer import reference_gain
from ..synthesis.performance import Performance
from ..synthesis.structure import Rival
from ..synthesis.verdict import failures
from ..uncertainty.identification import Identified
from .operating_points import operating_points

_REFERENCE_WEIGHTS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
# Against a step of one spread, the load that the loop is judged by.
_LOAD = 0.15
# A limit can cut the reference term off, so this much of the error without it counts too.
_WITHOUT_KICK = 0.1
# The weight of what is not tracked, against that of what is.
_UNTRACKED = 1e-3
UNIT = 2**0.5  # of the grid


class Limits(NamedTuple):
    """What a loop may cost. Chatter and effort are shares of each input's range."""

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


class Point(NamedTuple):
    """Powers of `UNIT`: the time scale in samples, and the damping and the memory against that."""

    time: int
    damping: int
    memory: int | None


class Figures(NamedTuple):
    """The worst over the operating points, but for the mean errors, which are in samples."""

    step_error: float
    other_error: float
    reference_weight: float
    costs: Limits

    @property
    def error(self) -> float:
        return self.step_error + self.other_error


class Loops:
    """Every design for one identified plant, each solved and measured at most once."""

    def __init__(
        self,
        found: Identified,
        rivals: Sequence[Rival],
        track: tuple[str, ...],
        limits: Array,
        noise: Array,
    ) -> None:
        self.found, self.rivals, self.track, self.noise = found, rivals, track, noise
        log = found.data.without_lags()
        self.spreads = np.array([log[name].std() for name in log.labels])
        widths = np.ptp(limits, axis=1)
        self.ranges = np.where(np.isfinite(widths), widths, np.ptp(log.inputs, axis=1))
        self.points = operating_points(found)
        self.designer = Designer(found, Wishes(1.0, 1.0, track, "riccati"))
        self._problem = self.designer.problem()
        self._energies, self.unstable = self._step_energies()
        self._solved: dict[tuple[int, int], Solved | None] = {}
        self._figures: dict[Point, list[Figures]] = {}
        self._sound: dict[Point, bool] = {}
        self._certified = True

    def uncertified(self) -> Loops:
        """Return the loops for the best fit at the log's typical point alone."""
        free, problem = copy.copy(self), self._problem
        typical = SchedulingSet(np.repeat(self.points[0][:, np.newaxis], 2, axis=1))
        free._problem = replace(problem, plants=problem.plants.shrunk(0.0), within=typical)
        free._solved, free._figures, free._certified = {}, {}, False
        return free

    def wishes(self, point: Point, reference_weight: float = 0.0) -> Wishes:
        data, samples = self.found.data, UNIT**point.time
        n_y, lags = len(data.measured_labels), data.lags
        by_signal = dict(
            zip(data.without_lags().labels, (self.spreads**-2.0).tolist(), strict=True)
        )
        r = samples * float(np.interp(samples, np.arange(len(self._energies)), self._energies))
        r *= max(samples / (len(self._energies) - 1), 1.0)
        damping = (samples * UNIT**point.damping) ** 2
        sizes = lags.repeated(*(part.tolist() for part in np.split(self.spreads**-2.0, [n_y])))
        shares = [
            damping * (1.0 if name in self.track else _UNTRACKED) for name in data.state_labels
        ]
        shares[n_y * (1 + lags.outputs) :] = [_UNTRACKED * r / max(lags.inputs, 1)] * (
            len(data.inputs) * lags.inputs
        )
        Q = {
            name: share * size
            for name, share, size in zip(data.state_labels, shares, sizes, strict=False)
        }
        Q |= {f"{name}_error": by_signal[name] for name in self.track}
        memory = None if point.memory is None else _rounded(data.dt * samples * UNIT**point.memory)
        R = {name: r * by_signal[name] for name in data.input_labels}
        # Few digits keep the printed Python short, and exact.
        Q, R = ({name: _rounded(value) for name, value in each.items()} for each in (Q, R))
        return Wishes(
            Q, R, self.track, "riccati", filter_time=memory, reference_weight=reference_weight
        )

    def _step_energies(self) -> tuple[Array, bool]:
        """Return the summed squares of the tracked signals' step responses, after the dead time."""
        problem, lags = self._problem, self.found.data.lags
        n = problem.tracking.shape[1]
        frozen = [problem.frozen(p) for p in self.points]
        radii = [np.abs(np.linalg.eigvals(A[:n, :n])).max() for A, _ in frozen]
        A, B = frozen[0][0][:n, :n] / max(radii[0], 1.0), frozen[0][1][:n]
        state, responses = B, []
        for _ in range(min(len(self.found.data), 2000) + lags.inputs):
            responses.append(np.square(problem.tracking @ state).sum())
            state = A @ state + B
        energies = np.cumsum([0.0, *responses[min(lags.delay, default=0) :]]) / len(self.track)
        return np.maximum(energies, 1e-12 * energies[-1]), bool(max(radii) > 1 - 1 / len(energies))

    def solved(self, point: Point) -> Solved | None:
        if point[:2] not in self._solved:
            wishes = self.wishes(point)
            problem = replace(
                self._problem,
                Q=np.diag(list(wishes.Q.values())),
                R=np.diag(list(wishes.R.values())),
                scheduled=(),
            )
            solution = riccati.solve(problem)
            self._solved[point.time, point.damping] = solution and Solved(
                problem, solution, "riccati", solution.gains[0]
            )
        return self._solved[point.time, point.damping]

    def draft(self, point: Point, reference_weight: float = 0.0) -> VelocityDesign:
        """Return the design without the storage of its filter, which only `sound` asks for."""
        solved, seconds = self.solved(point), self.wishes(point).filter_time
        assert solved is not None
        design = self.designer.design(solved, thorough=False)
        term = reference_gain(
            solved.unfiltered,
            solved.problem.tracking,
            len(self.noise),
            design.lags,
            reference_weight,
        )
        design = replace(design, reference_gain=term, sensor_noise=self.noise)
        if seconds is None:
            return design
        problem = self.designer.behind_filter(solved.problem, solved.solution.gains, seconds)
        assert problem.gains is not None
        return replace(
            design, gains=problem.gains, observer=problem.observer, P=problem.Q, Q=problem.Q
        )

    def figures(self, point: Point) -> list[Figures]:
        """Return the figures with each weight of the reference, or none if the loop is unstable."""
        if point not in self._figures:
            try:
                self._figures[point] = self._measured(point) if self.solved(point) else []
            except (VelocityError, np.linalg.LinAlgError):
                self._figures[point] = []
        return self._figures[point]

    def _measured(self, point: Point) -> list[Figures]:
        design = self.draft(point, 1.0)
        if max(np.abs(design.poles(p)).max() for p in self.points) >= 1:
            return []
        assert design.reference_gain is not None
        every = [Performance(design, p, self.spreads, design.reference_gain) for p in self.points]
        margin = min(each.loop.disk_margin for each in every)
        delay = max(each.delay_sensitivity for each in every)
        chatter = max(
            (each.loop.input_noise(self.noise, True) / self.ranges).max() for each in every
        )
        shares = np.array([len(every) - 1 or 1, *[1] * (len(every) - 1)])

        def mean(errors: list[float]) -> float:
            return float(np.exp(np.average(np.log(errors), weights=shares)))

        other = mean(
            [_LOAD * each.load_error + _WITHOUT_KICK * each.steps(0.0).error for each in every]
        )
        result = []
        for weight in _REFERENCE_WEIGHTS:
            steps = [each.steps(weight) for each in every]
            effort = (steps[0].effort / self.ranges).max()
            costs = Limits(margin, delay, max(each.overshoot for each in steps), chatter, effort)
            result.append(Figures(mean([each.error for each in steps]), other, weight, costs))
        return result

    def sound(self, point: Point) -> bool:
        """Whether the design is certified behind its filter, and covers every rival."""
        if not self._certified:
            return True
        if point not in self._sound:
            solved, seconds = self.solved(point), self.wishes(point).filter_time
            assert solved is not None
            certified = (
                seconds is None
                or riccati.reach(
                    self.designer.behind_filter(solved.problem, solved.solution.gains, seconds)
                )
                == 1
            )
            self._sound[point] = certified and not any(failures(self.draft(point), self.rivals))
        return self._sound[point]


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
