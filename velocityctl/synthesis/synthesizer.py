"""From a log and an embedding to a certified design."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from .. import _checks
from ..data.dictionary import DataDictionary
from ..data.excitation import judge
from ..data.regression import Regression
from ..data.representation import gain_layers
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding
from ..errors import CertificateWarning, DataError, InfeasibleError, SolverError, VelocityWarning
from ..lmi import method_choice, sdp_refinement
from ..lmi.control_problem import Problem
from ..lmi.sdp_solvers import choose_solver
from ..lmi.settling import settling_rate
from ..lmi.solution import Solution
from ..messages import argument, sentences, setting
from ..uncertainty.noise import Noise, checked_noise
from ..uncertainty.plant_set import PlantSet
from ..uncertainty.polynomial_error import polynomial_plants
from ..uncertainty.sampling_error import sampled_plants
from . import refusals, structure
from .assumptions import coverage_notes, structure_assumptions
from .certificate import Certificate
from .design import SETTLED, VelocityDesign
from .structure.rival import Rival
from .weights import quickened, with_default_weights, with_weights

# A real plant has faint terms that no check finds. A larger P is certified too, and leaves them
# this much of the storage's fall.
_SLACK = 1.02
_STALLED = (
    "The solver stalled before the optimum. The certificate holds, but another solver or weights "
    "of less extreme ratios may give a lower cost."
)


class VelocitySynthesizer:
    """Design ``Δu = K(p) z`` from a log, with ``z = [Δx; e]`` and ``e[k] = r − C x[k−1]``.

    It finds the P of least ``trace(Q⁻¹P)`` for which ``zᵀPz`` falls at every step by at least
    ``zᵀQz + ΔuᵀRΔu``, for every p in the scheduling set and every plant that the log allows.

    Parameters
    ----------
    embedding : LPVEmbedding
    Q, R : scalar, diagonal, matrix or dict by name, optional
        Positive definite weights on z and on Δu. In a dict, a state's name weighs its increment
        and ``"theta_error"`` a tracking error. None, or a name left out, takes a weight from the
        log's own scale.
    track : list of str, optional
        Measured states that follow a reference without offset.
    noise : "auto", "ignore", NoiseBound or Confidence
        "auto" is exact for a log that fits to round-off, and otherwise ``Confidence(0.99)``.
        "ignore" designs for the best-fitting model alone.
    method : {"auto", "riccati", "vertex", "multiplier", "full-block"}
        A constant gain without an SDP; one LMI for each vertex; one of polynomial size; or the
        paper's Corollary 2. "auto" takes a scheduled SDP if that is quick, and else "riccati".
    solver : {None, "cvxopt", "mosek", "qics"}
        By default MOSEK where it is installed and licensed, and otherwise cvxopt. Naming one
        makes "auto" take an SDP wherever one can finish.
    gain : {"auto", "scheduled", "constant"}
        "auto" is scheduled unless the problem is large.
    decay_rate, settling_time : float, optional
        Demand that √(zᵀPz) shrinks by this factor each sample, or to 2% within this many seconds.
    objective : {"cost", "l2-gain"}
        "l2-gain" minimises the gain from the increments of an input disturbance instead, and
        certifies a bound on that gain to the tracking error.
    checks : {"refuse", "warn", "off"}
        What to do if other lags or features explain the log better and the design fails with
        them. A warning comes with a nominal certificate.
    """

    # A search over many designs turns this off, to skip the settling bound and refusals' remedies.
    _thorough = True

    def __init__(
        self,
        embedding: LPVEmbedding,
        Q: Any = None,
        R: Any = None,
        track: Sequence[str] | str | None = None,
        noise: Noise = "auto",
        method: str = "auto",
        solver: str | None = None,
        *,
        gain: str = "auto",
        decay_rate: float | None = None,
        settling_time: float | None = None,
        objective: str = "cost",
        checks: str = "refuse",
    ) -> None:
        if not isinstance(embedding, LPVEmbedding):
            raise DataError(
                f"embedding must be an LPVEmbedding, not a {type(embedding).__name__}. Make one "
                "with LPVEmbedding.from_features([...])."
            )
        self.embedding, self.Q, self.R = embedding, Q, R
        self.track = _checks.names(() if track is None else track, "track")
        self.noise = checked_noise(noise)
        self.method = _checks.one_of(method, method_choice.CHOICES, "method")
        self.solver = solver
        self.gain = _checks.one_of(gain, ("auto", "scheduled", "constant"), "gain")
        self.objective = _checks.one_of(objective, ("cost", "l2-gain"), "objective")
        self.checks = _checks.one_of(checks, ("refuse", "warn", "off"), "checks")
        if decay_rate is not None and settling_time is not None:
            raise DataError(
                "Give "
                + argument("decay_rate")
                + " or "
                + argument("settling_time")
                + ", not both."
            )
        if (
            decay_rate is not None
            and _checks.positive_number(decay_rate, (argument("decay_rate"))) > 1
        ):
            raise DataError(
                argument("decay_rate")
                + f" is a factor for each sample, at most 1, not {decay_rate}. For a time in "
                "seconds use " + argument("settling_time") + "."
            )
        if settling_time is not None:
            _checks.positive_number(settling_time, (argument("settling_time")))
        self.decay_rate, self.settling_time = decay_rate, settling_time
        if objective == "l2-gain" and not self.track:
            raise DataError(
                setting("objective", "l2-gain")
                + " bounds the tracking error, so it needs "
                + argument("track")
                + "."
            )

    def __repr__(self) -> str:
        return f"<VelocitySynthesizer: {self.embedding!r}, track={list(self.track)}>"

    def synthesize(self, data: DataDictionary) -> VelocityDesign:
        """Return a design whose certificate has been re-checked, or raise a `VelocityError`."""
        return self._design(data, None)

    def _design(self, data: DataDictionary, gains: Any) -> VelocityDesign:
        """Synthesize, or with `gains` find only the storage."""
        try:
            return self._attempt(data, gains)
        except np.linalg.LinAlgError as error:
            raise SolverError(
                f"The problem is too ill-conditioned to solve ({error}). Use a richer log, fewer "
                "features or lags, or weights of less extreme ratios."
            ) from None

    def _attempt(self, data: DataDictionary, gains: Any) -> VelocityDesign:
        _checks.instance_of(data, DataDictionary, "data")
        if self.solver is not None:
            choose_solver(self.solver)
        self._require_consistent(data)
        regression = Regression(self.embedding.bind(data.state_labels, data.input_labels), data)

        plants = self._plants(regression)
        problem = self._problem(regression, plants, gains)
        rivals = self._rivals(data, plants)
        problem, solution, method = self._solve(regression, problem, rivals)
        design = self._design_of(regression, problem, solution, method)
        return structure.judged(design, rivals, self.checks == "refuse" and self.noise != "ignore")

    def _rivals(self, data: DataDictionary, plants: PlantSet) -> list[Rival]:
        if self.checks == "off":
            return []
        return structure.better_explanations(data, self.embedding, plants.theta)

    def _solve(
        self, regression: Regression, problem: Problem, rivals: list[Rival]
    ) -> tuple[Problem, Solution, str]:
        try:
            refusals.require_stabilizable(problem, regression.schedule.labels)
            result = method_choice.solve(problem, self.method, self.gain, self.solver)
            if (solution := result.solution) is None:
                raise InfeasibleError(
                    refusals.explain(problem, result, judge(regression), len(regression.data))
                    if self._thorough
                    else refusals.unexplained(problem)
                )
        except InfeasibleError as error:
            raise InfeasibleError(sentences(str(error), structure.hint(rivals))) from None
        if problem.plants.kind == "statistical":
            solution = solution._replace(P=_SLACK * solution.P)
        return result.problem, solution, result.method

    def _design_of(
        self, regression: Regression, problem: Problem, solution: Solution, method: str
    ) -> VelocityDesign:
        data, residuals = regression.data, regression.residuals(problem.plants.theta)
        design = VelocityDesign(
            gains=solution.gains,
            P=solution.P,
            Q=problem.Q,
            R=problem.R,
            certificate=self._certificate(regression, problem, solution, method),
            embedding=self.embedding,
            measured_labels=tuple(data.measured_labels),
            input_labels=tuple(data.input_labels),
            track=self.track,
            lags=data.lags,
            dt=data.dt,
            method=method,
            coefficients=problem.plants.theta,
            residual_rms=np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / len(regression)),
            n_samples=len(data),
            data_digest=data.digest(),
        )
        if regression.n_spare == 0 and design.certificate.kind == "exact":
            warnings.warn(problem.plants.assumptions[0], CertificateWarning, stacklevel=5)
        if not solution.converged:
            warnings.warn(_STALLED, VelocityWarning, stacklevel=5)
        return design

    def _require_consistent(self, data: DataDictionary) -> None:
        _checks.indices_of(self.track, data.measured_labels, argument("track"))
        if len(self.track) > len(data.inputs):
            raise DataError(
                argument("track")
                + f" names {len(self.track)} states, but {len(data.inputs)} input(s) can hold "
                f"at most {len(data.inputs)} at a set-point. Track fewer states."
            )
        derived = [f"{name}_{suffix}" for name in self.track for suffix in ("error", "ref")]
        derived += [f"{name}_prev" for name in data.labels]
        for name in set(derived) & set(data.labels):
            raise DataError(f"The controller needs the name {name!r}. Rename that signal.")
        if self.objective == "l2-gain" and data.lags.inputs:
            raise DataError(
                setting("objective", "l2-gain")
                + " cannot be certified with lagged inputs, because the controller does not "
                "see the disturbance in them. Use " + setting("objective", "cost") + "."
            )
        method_choice.require_solvable(len(data.states) + len(self.track))

    def _problem(self, regression: Regression, plants: PlantSet, gains: Any) -> Problem:
        data, schedule = regression.data, regression.schedule
        problem = with_default_weights(data, plants, schedule.lifting, schedule.set, self.track)
        if self.Q is None or isinstance(self.Q, Mapping):
            problem = replace(problem, Q=np.diag(quickened(problem)))
        problem = with_weights(problem, self.Q, self.R, data, self.track)
        disturbed = self.objective == "l2-gain"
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
        decay = self.decay_rate or 1.0
        if self.settling_time is not None:
            decay = SETTLED ** (data.dt / self.settling_time)
        if decay < SETTLED:
            raise DataError(
                f"That asks the loop to settle within one sample of {data.dt:g} s. Ask for "
                "a longer "
                + argument("settling_time")
                + ", or a "
                + argument("decay_rate")
                + " nearer to 1."
            )
        scheduled = tuple(np.flatnonzero(usable).tolist())
        return replace(problem, scheduled=scheduled, decay=decay, gains=gains, disturbed=disturbed)

    def _plants(self, regression: Regression) -> PlantSet:
        judge(regression).require()
        embedding = self.embedding
        if isinstance(embedding, FeatureEmbedding) and embedding.degree and self.noise != "ignore":
            return polynomial_plants(regression, embedding, self.noise)
        return sampled_plants(regression, self.noise)

    def _certificate(
        self, regression: Regression, problem: Problem, solution: Solution, method: str
    ) -> Certificate:
        plants, data = problem.plants, regression.data
        z = problem.scales[: problem.n_z]
        Q, P = problem.Q * np.outer(z, z), solution.P * np.outer(z, z)
        least_fall = max(eigh(Q, P, eigvals_only=True)[0], 0.0)
        rate = float(np.sqrt(max(problem.decay**2 - least_fall, 0.0)))
        form = structure_assumptions(self.embedding, data)
        return Certificate(
            kind=plants.kind,
            margin=solution.margin,
            decay_rate=rate,
            settling_rate=(
                settling_rate(problem, solution.P, solution.gains, rate, SETTLED)
                if self._thorough
                else None
            ),
            confidence=plants.confidence,
            l2_gain=_l2_gain(problem, solution, method, self.solver) if problem.disturbed else None,
            assumptions=(*form, *plants.assumptions) if plants.kind != "nominal" else (),
            notes=(
                *data.notes,
                *coverage_notes(regression),
                *[_STALLED] * (not solution.converged),
            ),
        )


def _l2_gain(problem: Problem, solution: Solution, method: str, solver: str | None) -> float:
    """Bound the gain to e by the design's supply, and tighten it with a storage for e alone."""
    assert solution.supply is not None
    n_e, n_x = problem.tracking.shape
    weight = 1 / np.linalg.eigvalsh(np.linalg.inv(problem.Q)[n_x:, n_x:])[-1]  # zᵀQz ≥ weight |e|²
    error_alone = np.sqrt(weight) * np.eye(n_e, problem.n_z + problem.n_u, n_x)
    fixed = replace(problem, gains=solution.gains, decay=1.0)
    tight, _ = sdp_refinement.refine(fixed, method, solver, solution.P, error_alone)
    supply = min(solution.supply, tight.supply if tight and tight.supply else np.inf)
    return float(np.sqrt(supply / weight))


def analyze_gain(
    gain: Any,
    data: DataDictionary,
    embedding: LPVEmbedding,
    Q: Any = None,
    R: Any = None,
    track: Sequence[str] | str | None = None,
    **options: Any,
) -> VelocityDesign:
    """Certify a gain of one's own in ``Δu = K(p) z``, and find its cost, from the log alone.

    Parameters
    ----------
    gain : array_like
        K, shaped (inputs, entries of z), or ``[K_0, K_1, …]`` for ``K_0 + Σ p_i K_i``.
    data, embedding, Q, R, track, **options
        As for `VelocitySynthesizer`.

    Returns
    -------
    VelocityDesign
        With this gain, the least P that certifies it, and so its `cost`.

    Raises
    ------
    InfeasibleError
        If no quadratic storage shows the gain to be velocity-stable.
    """
    if gain is None:
        raise DataError("analyze_gain needs a gain. To find one, use VelocitySynthesizer.")
    return VelocitySynthesizer(embedding, Q, R, track, **options)._design(data, gain)
