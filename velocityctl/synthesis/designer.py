"""The stages from the plants that a log allows to a design: problem, solve and certificate."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..data.excitation import judge
from ..data.representation import gain_layers
from ..embedding.embedding import FeatureEmbedding
from ..errors import DataError, InfeasibleError, VelocityError
from ..lmi import method_choice, riccati, sdp_refinement
from ..lmi.control_problem import Problem, at
from ..lmi.sdp_solvers import choose_solver
from ..lmi.settling import settling_rate
from ..lmi.solution import Solution
from ..messages import argument, setting
from ..uncertainty.identification import Identified
from . import refusals
from .assumptions import coverage_notes, structure_assumptions
from .certificate import Certificate
from .default_weights import tracking_weights
from .design import SETTLED, VelocityDesign
from .observer import reference_gain, with_observer
from .weights import with_default_weights, with_weights

# A real plant has faint terms that no check finds. A larger P is certified too, and leaves them
# this much of the storage's fall.
_SLACK = 1.02
STALLED = (
    "The solver stalled before the optimum. The certificate holds, but another solver or weights "
    "of less extreme ratios may give a lower cost."
)


@dataclass(frozen=True)
class Wishes:
    """The settings of a `VelocitySynthesizer` that shape the loop, and `gains` to analyse."""

    Q: Any = None
    R: Any = None
    track: tuple[str, ...] = ()
    method: str = "auto"
    solver: str | None = None
    gain: str = "auto"
    decay_rate: float | None = None
    settling_time: float | None = None
    objective: str = "cost"
    filter_time: float | None = None
    reference_weight: float = 0.0
    gains: Any = None

    @property
    def demanding(self) -> bool:
        """Whether the certificate is to promise more than stability."""
        return bool(self.decay_rate or self.settling_time or self.objective != "cost")

    @property
    def by_default(self) -> bool:
        """Whether the pace of a loop that tracks is left to the default weights."""
        given = (self.Q, self.R, self.gains)
        return bool(self.track) and all(each is None for each in given) and not self.demanding


class Solved(NamedTuple):
    """A problem with its checked solution, and the constant gain before any filter."""

    problem: Problem
    solution: Solution
    method: str
    unfiltered: np.ndarray


class Designer:
    """Makes any number of designs from one identification."""

    def __init__(self, found: Identified, wishes: Wishes) -> None:
        self.found, self.wishes = found, wishes

    def problem(self, tuned: bool = True) -> Problem:
        """Whether a design exists hardly depends on the weights, so that needs no `tuned` ones."""
        wishes, data, schedule = self.wishes, self.found.data, self.found.regression.schedule
        problem = with_default_weights(
            data, self.found.plants, schedule.lifting, schedule.set, wishes.track
        )
        named = set(wishes.Q) if isinstance(wishes.Q, Mapping) else set()
        unweighed = {f"{name}_error" for name in wishes.track} - named
        if tuned and (wishes.Q is None or named) and unweighed:
            problem = replace(problem, Q=np.diag(tracking_weights(problem, data)))
        problem = with_weights(problem, wishes.Q, wishes.R, data, wishes.track)
        disturbed, gains = wishes.objective == "l2-gain", wishes.gains
        if gains is None:
            # A disturbed plant's p depends on an input that the controller does not know.
            usable = (schedule.set.radius > 0) & ~(disturbed & np.array(schedule.uses_input, bool))
        else:
            gains = gain_layers(gains, (len(schedule.lifting), problem.n_u, problem.n_z))
            usable = gains[1:].any(axis=(1, 2))
            if disturbed and (usable & np.array(schedule.uses_input, bool)).any():
                raise DataError(
                    "An l2 gain needs a gain that is constant in every scheduling variable "
                    "that may depend on the input. Use " + setting("objective", "cost") + "."
                )
        scheduled = tuple(np.flatnonzero(usable).tolist())
        return replace(
            problem, scheduled=scheduled, decay=self._decay(), gains=gains, disturbed=disturbed
        )

    def _decay(self) -> float:
        wishes, dt = self.wishes, self.found.data.dt
        decay = wishes.decay_rate or 1.0
        if wishes.settling_time is not None:
            decay = SETTLED ** (dt / wishes.settling_time)
        if decay < SETTLED:
            raise DataError(
                f"That asks the loop to settle within one sample of {dt:g} s. Ask for a longer "
                + argument("settling_time")
                + ", or a "
                + argument("decay_rate")
                + " nearer to 1."
            )
        return decay

    def solve(self, problem: Problem, explain: bool = True) -> Solved:
        """Return a checked solution, behind the filter if there is one, or raise."""
        wishes, regression = self.wishes, self.found.regression
        refusals.require_stabilizable(problem, regression.schedule.labels)
        result = method_choice.solve(problem, wishes.method, wishes.gain, wishes.solver)
        if result.solution is None and wishes.method in ("auto", "vertex") and self._tightened:
            tight = replace(problem, within=self._tightened.scheduling_set)
            second = method_choice.by_vertices(tight, wishes.gain, wishes.solver)
            result = second if second and second.solution else result
        if result.solution is None:
            raise InfeasibleError(
                refusals.explain(problem, result, judge(regression), len(regression.data))
                if explain
                else refusals.unexplained(problem)
            )
        gain = at(result.solution.gains, problem.within.centre)
        solved = Solved(result.problem, result.solution, result.method, gain)
        if wishes.filter_time is None:
            return solved
        if filtered := self.filtered(solved, wishes.filter_time):
            return filtered
        shorter = (float(f"{wishes.filter_time / 2**k:.2g}") for k in range(1, 7 * explain))
        time = next((each for each in shorter if self.filtered(solved, each)), None)
        raise InfeasibleError(
            f"The loop cannot be certified behind a filter of {wishes.filter_time:g} s, but it can "
            + ("without one." if time is None else "with " + setting("filter_time", time) + ".")
        )

    @cached_property
    def _tightened(self) -> FeatureEmbedding | None:
        embedding = self.found.embedding
        return embedding.tightened() if isinstance(embedding, FeatureEmbedding) else None

    def gentler(self, problem: Problem, factor: float) -> Solved:
        """Solve with R this many times larger, and spend no SDP where there is a choice."""
        problem, wishes = replace(problem, R=factor * problem.R), self.wishes
        if wishes.method == "auto" and wishes.gain != "scheduled" and not problem.disturbed:
            with suppress(VelocityError):
                return Designer(self.found, replace(wishes, method="riccati")).solve(problem, False)
        return self.solve(problem, explain=False)

    def behind_filter(self, problem: Problem, gains: np.ndarray, seconds: float) -> Problem:
        data = self.found.data
        return with_observer(problem, gains, data.lags, seconds / data.dt)

    def filtered(self, solved: Solved, seconds: float) -> Solved | None:
        problem = self.behind_filter(solved.problem, solved.solution.gains, seconds)
        solution = riccati.solve(problem)
        return solution and solved._replace(problem=problem, solution=solution)

    def design(self, solved: Solved, thorough: bool = True) -> VelocityDesign:
        """Return the design. Without `thorough` it lacks the bounds that need further solving."""
        problem, solution, method, unfiltered = solved
        data, plants, share = self.found.data, problem.plants, self.wishes.reference_weight
        if plants.kind == "statistical":
            solution = solution._replace(P=_SLACK * solution.P)
        n_measured, embedding = len(data.measured_labels), self.found.embedding
        if problem.within.corners is not embedding.scheduling_set.corners:
            embedding = self._tightened or embedding
        return VelocityDesign(
            gains=solution.gains,
            P=solution.P,
            Q=problem.Q,
            R=problem.R,
            certificate=self._certificate(problem, solution, method, thorough),
            embedding=embedding,
            measured_labels=tuple(data.measured_labels),
            input_labels=tuple(data.input_labels),
            track=self.wishes.track,
            lags=data.lags,
            dt=data.dt,
            method=method,
            coefficients=plants.theta,
            n_samples=len(data),
            observer=problem.observer,
            reference_gain=(
                reference_gain(unfiltered, problem.tracking, n_measured, data.lags, share)
                if share
                else None
            ),
            sensor_noise=plants.sensor_noise,
            **self._of_the_log,
        )

    @cached_property
    def _of_the_log(self) -> dict[str, Any]:
        regression = self.found.regression
        residuals = regression.residuals(self.found.plants.theta)
        rms = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / len(regression))
        return {"residual_rms": rms, "data_digest": regression.data.digest()}

    @cached_property
    def _grounds(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        found = self.found
        form = structure_assumptions(found.embedding, found.data)
        assumptions = (*form, *found.plants.assumptions) if found.plants.kind != "nominal" else ()
        return assumptions, (*found.data.notes, *coverage_notes(found.regression))

    def _certificate(
        self, problem: Problem, solution: Solution, method: str, thorough: bool
    ) -> Certificate:
        z = problem.scales[: problem.n_z]
        Q, P = problem.Q * np.outer(z, z), solution.P * np.outer(z, z)
        least_fall = max(eigh(Q, P, eigvals_only=True)[0], 0.0)
        rate = float(np.sqrt(max(problem.decay**2 - least_fall, 0.0)))
        assumptions, notes = self._grounds
        certificate = Certificate(
            kind=problem.plants.kind,
            margin=solution.margin,
            decay_rate=rate,
            confidence=problem.plants.confidence,
            assumptions=assumptions,
            notes=(*notes, *[STALLED] * (not solution.converged)),
        )
        if not thorough:
            return certificate
        return replace(
            certificate,
            settling_rate=settling_rate(problem, solution.P, solution.gains, rate, SETTLED),
            l2_gain=_l2_gain(problem, solution, method, self.wishes.solver)
            if problem.disturbed
            else None,
        )


def _l2_gain(problem: Problem, solution: Solution, method: str, solver: str | None) -> float:
    """Bound the gain to e by the design's supply, and tighten it with a storage for e alone."""
    assert solution.supply is not None
    n_e, n_x = problem.tracking.shape
    weight = 1 / np.linalg.eigvalsh(np.linalg.inv(problem.Q)[n_x:, n_x:])[-1]  # zᵀQz ≥ weight |e|²
    error_alone = np.sqrt(weight) * np.eye(n_e, problem.n_z + problem.n_u, n_x)
    fixed = replace(problem, gains=solution.gains, decay=1.0)
    tight, _ = sdp_refinement.refine(fixed, method, choose_solver(solver), solution.P, error_alone)
    supply = min(solution.supply, tight.supply if tight and tight.supply else np.inf)
    return float(np.sqrt(supply / weight))
