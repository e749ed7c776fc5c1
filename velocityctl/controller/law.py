"""The realized control law, ``u[k] = u[k−1] + K(p[k]) z[k]``, on plain lists of floats.

Lists are several times quicker than small arrays. The exported C follows this file line by line.
"""

from __future__ import annotations

from math import isfinite
from operator import mul, sub

from .._checks import Array
from ..synthesis.design import VelocityDesign
from ..systems.feedback import Step
from ..systems.status import Status

FIXED_POINT_CHOICES = ("solve", "previous")

# Bounds on the work of the fixed point: passes over the inputs, and trials for one input.
MOST_SWEEPS = 12
MOST_TRIALS = 40
# Its tolerance, relative to the size of the input and of its possible increments.
TOLERANCE = 1e-13
ACCEPTED = 1e-10

_SATURATED, _OUTSIDE_SET = int(Status.SATURATED), int(Status.OUTSIDE_SET)
_FIXED_POINT_FAILED, _BAD_MEASUREMENT = int(Status.FIXED_POINT_FAILED), int(Status.BAD_MEASUREMENT)


class Law:
    """The state is the paper's χ = [x[k−1]; u[k−1]], lags included.

    It holds the clipped input, which is the anti-windup.
    """

    def __init__(self, design: VelocityDesign, limits: Array, solve_fixed_point: bool) -> None:
        self.schedule = schedule = design.schedule
        self.n_states = len(design.state_labels)
        self.lag_sources = design.lags.shifted_from(len(design.measured_labels), len(limits))
        self.tracked = [design.state_labels.index(name) for name in design.track]
        self.limits = limits.tolist()
        self.constant_gain = design.gains[0].tolist()
        self.scheduled_gains = [
            (i, layer.tolist()) for i, layer in enumerate(design.gains[1:]) if layer.any()
        ]
        within = schedule.set
        self.bounds, self.slack = within.bounds.tolist(), within.slack.tolist()
        self.centre, self.faces = within.centre.tolist(), within.faces.tolist()
        self.p_uses_input = any(schedule.uses_input)
        self.solves_fixed_point = solve_fixed_point and any(
            schedule.uses_input[i] for i, _ in self.scheduled_gains
        )

    def advance(self, state: list[float], measured: list[float], reference: list[float]) -> Step:
        x = measured + [state[i] for i in self.lag_sources] if self.lag_sources else measured
        previous = state[self.n_states :]
        z = list(map(sub, x, state))
        for i, target in enumerate(reference):
            z.append(target - state[self.tracked[i]])
        if not isfinite(sum(z)):
            return self._hold(state)

        p, flags = self._scheduling(x + previous + state)
        u = self._wanted(previous, z, p)
        if self.p_uses_input:
            if self.solves_fixed_point and isfinite(sum(u)):
                u, solved = self._fixed_point(x, state, z, u)
                flags = 0 if solved else _FIXED_POINT_FAILED
            else:
                flags = 0
        if not isfinite(sum(u)):
            return self._hold(state)
        for i, (low, high) in enumerate(self.limits):
            if not low <= u[i] <= high:
                u[i] = low if u[i] < low else high
                flags |= _SATURATED

        following = x + u
        if self.p_uses_input:  # the plant's p is the one with the input that it gets
            flags |= self._scheduling(following + state)[1]
        if not self.schedule.in_region(following):
            flags |= _OUTSIDE_SET
        return u, following, flags

    def _hold(self, state: list[float]) -> Step:
        return self._clipped(state[self.n_states :]), state, _BAD_MEASUREMENT

    def _clipped(self, u: list[float]) -> list[float]:
        return [min(max(v, low), high) for v, (low, high) in zip(u, self.limits, strict=True)]

    def _scheduling(self, samples: list[float]) -> tuple[list[float], int]:
        """Return p, moved into its bounds so that the gain stays one that was certified."""
        p, flags = self.schedule.at(samples), 0
        for face in self.faces:
            if not sum(map(mul, face, p)) + face[-1] <= 0:
                flags = _OUTSIDE_SET
        for i, (low, high) in enumerate(self.bounds):
            if not low <= p[i] <= high:
                if not isfinite(p[i]):
                    return self.centre, _OUTSIDE_SET
                if not low - self.slack[i] <= p[i] <= high + self.slack[i]:
                    flags = _OUTSIDE_SET
                p[i] = low if p[i] < low else high
        return p, flags

    def _wanted(self, previous: list[float], z: list[float], p: list[float]) -> list[float]:
        u = []
        for i, row in enumerate(self.constant_gain):
            change = sum(map(mul, row, z))
            for j, layer in self.scheduled_gains:
                change += p[j] * sum(map(mul, layer[i], z))
            u.append(previous[i] + change)
        return u

    def _fixed_point(
        self, x: list[float], state: list[float], z: list[float], first: list[float]
    ) -> tuple[list[float], bool]:
        """Solve ``u = clip(wanted(p(u)))``, one input at a time; return the unclipped input.

        Since p is bounded, each input lies in a known bracket. With one input and a continuous p
        a solution therefore exists, and false position finds it.
        """
        previous = state[self.n_states :]
        u = self._clipped(first)

        def wanted() -> list[float]:
            return self._wanted(previous, z, self._scheduling(x + u + state)[0])

        def gap(i: int, trial: float) -> float:
            u[i] = trial
            return self._clipped(wanted())[i] - trial

        middle = self._wanted(previous, z, self.centre)
        reach = [
            sum(
                abs(sum(map(mul, layer[i], z))) * (self.bounds[j][1] - self.centre[j])
                for j, layer in self.scheduled_gains
            )
            for i in range(len(u))
        ]
        sizes = [abs(m) + r + abs(v) for m, r, v in zip(middle, reach, previous, strict=True)]
        for _ in range(MOST_SWEEPS):
            moved = False
            for i, (low, high) in enumerate(self.limits):
                a, gap_a = u[i], gap(i, u[i])
                if abs(gap_a) <= TOLERANCE * sizes[i]:
                    continue
                moved = True
                b = min(max(middle[i] + (reach[i] if gap_a > 0 else -reach[i]), low), high)
                gap_b = gap(i, b)
                for _ in range(MOST_TRIALS):
                    if abs(gap_b) <= TOLERANCE * sizes[i] or (gap_a > 0) == (gap_b > 0):
                        break
                    c = b - gap_b * (b - a) / (gap_b - gap_a)
                    gap_c = gap(i, c)
                    if (gap_c > 0) == (gap_b > 0):
                        gap_a *= 0.5  # the Illinois step, which keeps both ends moving
                    else:
                        a, gap_a = b, gap_b
                    b, gap_b = c, gap_c
            if not moved:
                break
        result = wanted()
        misses = zip(self._clipped(result), u, sizes, strict=True)
        if all(abs(got - tried) <= ACCEPTED * size for got, tried, size in misses):
            return result, True
        return first, False
