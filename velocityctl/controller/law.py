"""The realized control law, ``u[k] = u[k−1] + K(p[k]) z[k]``, on plain lists of floats.

Lists are several times quicker than small arrays. The C in templates/ follows this file and
fixed_point.py, and tests hold them equal.
"""

from __future__ import annotations

from math import hypot, isfinite
from operator import add, mul, sub

from .._checks import Array
from ..synthesis.design import VelocityDesign
from ..systems.discrete import LARGEST
from ..systems.feedback import Step
from ..systems.status import Status
from . import fixed_point

FIXED_POINT_CHOICES = ("solve", "previous")
# The count of missed samples stops here, so that it fits the smallest int of C.
LONGEST_DROPOUT = 30_000

# With more entries than this in the gains, NumPy is quicker than lists.
_FEW_GAINS = 40

# Arithmetic on an enum is slow.
_SATURATED, _OUTSIDE_SET = int(Status.SATURATED), int(Status.OUTSIDE_SET)
_BAD_MEASUREMENT, _RECOVERING = int(Status.BAD_MEASUREMENT), int(Status.RECOVERING)


class Law:
    """The state is the paper's χ = [x[k−1]; u[k−1]], lags included, and then a dropout count.

    χ holds the clipped input, which is the anti-windup. A positive count is the number of samples
    missed in a row; a negative one is the number of steps that will still use estimated lags.
    """

    def __init__(self, design: VelocityDesign, limits: Array, solves: bool) -> None:
        self.schedule = schedule = design.schedule
        self.lags = design.lags
        self.n_states, self.n_inputs = len(design.state_labels), len(limits)
        self.lag_sources = design.lags.shifted_from(len(design.measured_labels), len(limits))
        self.tracked = [design.state_labels.index(name) for name in design.track]
        self.limits = limits.tolist()
        self.scheduled = [j for j, layer in enumerate(design.gains[1:]) if layer.any()]
        # The rows of K_0, and then those of each K_j that is not zero.
        self.gains = design.gains[[0, *(1 + j for j in self.scheduled)]].reshape(-1, len(design.P))
        self._rows = self.gains.tolist() if self.gains.size <= _FEW_GAINS else None
        self._scheduled_rows = [
            (i, j, layer * self.n_inputs + i)
            for layer, j in enumerate(self.scheduled, 1)
            for i in range(self.n_inputs)
        ]
        within = schedule.set
        self.bounds, self.slack = within.bounds.tolist(), within.slack.tolist()
        self.centre, self.faces = within.centre.tolist(), within.faces.tolist()
        self.p_uses_input = any(schedule.uses_input)
        self.gain_uses_input = any(schedule.uses_input[j] for j in self.scheduled)
        self.has_region = schedule.has_region
        self.solves = solves

    def caveats(self) -> list[str]:
        if self.solves or not self.gain_uses_input:
            return []
        return [
            "NOT CERTIFIED wherever the gain depends on the input: fixed_point='previous' "
            "schedules it on the previous one."
        ]

    def start(self, measured: list[float], applied: list[float]) -> list[float]:
        return [*self.lags.repeated(measured, applied), 0.0]

    def advance(self, state: list[float], measured: list[float], reference: list[float]) -> Step:
        if not hypot(*measured, *reference) < LARGEST:
            return self._hold(state)
        before, previous = state[:-1], state[self.n_states : -1]
        x = measured + [state[i] for i in self.lag_sources] if self.lag_sources else measured
        flags, dropout = 0, 0.0
        # python-control perturbs the count like any other state, hence the rounding.
        if state[-1] and (count := round(state[-1])):
            flags, dropout = _RECOVERING, count + 1.0
            if count > 0:
                x, dropout = self._bridged(before, measured, count + 1), float(-self.lags.outputs)
        z = list(map(sub, x, before))
        for k, i in enumerate(self.tracked):
            z.append(reference[k] - before[i])

        rows = self._rows
        effects = [sum(map(mul, row, z)) for row in rows] if rows else self.gains.dot(z).tolist()
        p, outside = self._scheduling(x + previous + before)
        u = self._wanted(previous, effects, p)
        if not isfinite(sum(u)):
            return self._hold(state)
        saturated = self._clip(u)
        if self.p_uses_input:  # the plant's p is the one with the input that it gets
            assumed = p
            p, outside = self._scheduling(x + u + before)
            if self.gain_uses_input and p != assumed:
                solution = self._fixed_point(x, before, effects, u)
                if solution is None:
                    flags |= int(Status.FIXED_POINT_FAILED if self.solves else Status.SHORTCUT)
                else:
                    u, saturated = solution, self._clip(solution)
                    outside = self._scheduling(x + u + before)[1]

        following = [*x, *u, dropout]
        if self.has_region:
            in_region = self.schedule.in_region
            if not (in_region(following) and in_region(before)):
                outside = _OUTSIDE_SET
        return u, following, flags | saturated | outside

    def _hold(self, state: list[float]) -> Step:
        u = state[self.n_states : -1]
        self._clip(u)
        missed = min(max(round(state[-1]), 0) + 1, LONGEST_DROPOUT)
        return u, [*state[: self.n_states], *u, float(missed)], _BAD_MEASUREMENT

    def _bridged(self, before: list[float], measured: list[float], gap: int) -> list[float]:
        """Return x, `gap` samples after the last good one.

        Its increment spans the whole gap, so no motion is lost from the sum that forms u. Stale
        lags would look like a jump in speed, so the missed measurements are interpolated.
        """
        n_y, n_u = len(measured), self.n_inputs
        x = list(measured)
        for lag in range(1, self.lags.outputs + 1):
            if lag < gap:
                x += [y + (before[i] - y) * (lag / gap) for i, y in enumerate(measured)]
            else:
                x += before[(lag - gap) * n_y : (lag - gap + 1) * n_y]
        first_input_lag = len(x)
        for lag in range(1, self.lags.inputs + 1):
            start = self.n_states if lag <= gap else first_input_lag + (lag - gap - 1) * n_u
            x += before[start : start + n_u]
        return x

    def _clip(self, u: list[float]) -> int:
        """Move u within its limits, in place."""
        flags = 0
        for i, (low, high) in enumerate(self.limits):
            if not low <= u[i] <= high:
                u[i], flags = (low if u[i] < low else high), _SATURATED
        return flags

    def _scheduling(self, samples: list[float]) -> tuple[list[float], int]:
        """Return p, moved into its bounds so that the gain is never extrapolated."""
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

    def _wanted(self, previous: list[float], effects: list[float], p: list[float]) -> list[float]:
        """Return ``u[k−1] + K(p) z``, given the `effects` K_0 z, K_1 z, …"""
        change = effects[: self.n_inputs]
        for i, j, row in self._scheduled_rows:
            change[i] += p[j] * effects[row]
        return list(map(add, previous, change))

    def _fixed_point(
        self, x: list[float], before: list[float], effects: list[float], guess: list[float]
    ) -> list[float] | None:
        """Return the unclipped input for which ``u = clip(wanted(p(u)))``, if it is found.

        The shortcut searches for nothing, and only asks whether `guess` happens to be one.
        """
        previous = before[self.n_states :]

        def unclipped(u: list[float]) -> list[float]:
            return self._wanted(previous, effects, self._scheduling(x + u + before)[0])

        def clipped(u: list[float]) -> list[float]:
            image = unclipped(u)
            self._clip(image)
            return image

        # Since p is bounded, so is the input that it can ask for.
        middle, reach = self._wanted(previous, effects, self.centre), [0.0] * self.n_inputs
        for i, j, row in self._scheduled_rows:
            reach[i] += abs(effects[row]) * (self.bounds[j][1] - self.centre[j])
        lows, highs = list(map(sub, middle, reach)), list(map(add, middle, reach))
        self._clip(lows)
        self._clip(highs)
        sizes = [abs(m) + r + abs(v) for m, r, v in zip(middle, reach, previous, strict=True)]
        if not isfinite(sum(sizes)):
            return None
        box = list(zip(lows, highs, strict=True))
        u = fixed_point.search(clipped, guess, box, sizes) if self.solves else guess
        result = unclipped(u)
        image = list(result)
        self._clip(image)
        return result if fixed_point.is_fixed(u, image, sizes) else None
