"""Whether a log tells apart all the terms of an embedding."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array, Indices, Mask
from ..embedding.embedding import LPVEmbedding
from ..embedding.expression import signals_in
from ..embedding.features import lag_label, unlagged
from ..embedding.schedule import FeatureSchedule
from ..errors import ExcitationError
from ..messages import python_only, remedy
from .log import Log
from .regression import Regression

_RANK_TOLERANCE = 1e-10
_CONSTANT_TOLERANCE = 1e-13
# A term with less of its own variation than this is at the mercy of any noise.
WEAK_SHARE = 0.01


@dataclass(frozen=True)
class ExcitationReport:
    """How well a log separates the terms of an embedding. `print` it for a summary.

    Attributes
    ----------
    rank, required_rank : int
        Of the data matrix, with each term scaled to the same size.
    condition : float
        Its condition number after that scaling.
    shares : dict
        For each term, the part of its variation (rms) that the other terms do not explain.
    advice : str
        What is short of excitation and what to change; empty if nothing is.
    """

    rank: int
    required_rank: int
    condition: float
    n_equations: int
    shares: dict[str, float]
    advice: str

    @property
    def persistently_exciting(self) -> bool:
        return self.rank == self.required_rank

    @property
    def weakest(self) -> str:
        return min(self.shares, key=self.shares.__getitem__)

    def __bool__(self) -> bool:
        return self.persistently_exciting

    def require(self) -> None:
        """Raise `ExcitationError` unless the log is persistently exciting."""
        if not self:
            raise ExcitationError(
                self.advice + f" (The data have rank {self.rank} of {self.required_rank}.)"
            )

    def __str__(self) -> str:
        width = max(map(len, self.shares))
        lines = [
            f"{'Persistently' if self else 'Not persistently'} exciting: rank {self.rank} of "
            f"{self.required_rank} from {self.n_equations} equations, condition number "
            f"{self.condition:.3g} after scaling.",
            "Variation of each term that the others do not explain:",
            *(f"  {label:<{width}}  {100 * share:.3g}%" for label, share in self.shares.items()),
        ]
        return "\n".join([*lines, self.advice]).rstrip()


def excitation_report(data: Log, embedding: LPVEmbedding | None) -> ExcitationReport:
    embedding = LPVEmbedding.from_features() if embedding is None else embedding
    _checks.instance_of(embedding, LPVEmbedding, "embedding")
    return judge(Regression(embedding.bind(data.state_labels, data.input_labels), data))


def judge(regression: Regression) -> ExcitationReport:
    labels = regression.labels
    n = len(labels)
    factor = regression.factor[:n, :n]
    norms = np.linalg.norm(factor, axis=0)
    levels = np.sqrt(len(regression)) * regression.kept(_levels(regression))
    constant = norms <= _CONSTANT_TOLERANCE * levels
    norms[constant] = np.inf
    scaled = factor / norms
    # A signal far from zero has lost digits, and what replaced them is no excitation.
    round_off = 2 * np.finfo(float).eps * levels / norms
    _, singular, directions = np.linalg.svd(scaled)
    rank = int((singular > _tolerances(directions, round_off)).sum())
    rank = min(rank, regression.n_independent)
    shares = 1 / np.linalg.norm(directions.T / np.maximum(singular, 1e-16), axis=1)

    if regression.n_spare < 0:
        missing = n - regression.n_independent
        advice = (
            f"Too few samples: {n} terms need {n} equations, and the log gives "
            f"{regression.n_independent}. Log at least {missing} more samples, and many more if "
            "there is noise."
        )
    elif constant.any():
        advice = _constant_advice(regression, constant)
    elif rank < n or shares.min() < WEAK_SHARE:
        involved = _dependent_terms(regression, scaled, round_off, exact=rank < n)
        advice = _dependence_advice(regression, involved, exact=rank < n)
    else:
        advice = ""
    condition = singular[0] / singular[-1] if rank == n else np.inf
    by_label = dict(zip(labels, shares.tolist(), strict=True))
    return ExcitationReport(rank, n, float(condition), regression.n_independent, by_label, advice)


def _tolerances(directions: Array, round_off: Array) -> Array:
    return np.maximum(_RANK_TOLERANCE, np.abs(directions) @ round_off)


def _levels(regression: Regression) -> Array:
    """The size of each term before differences are taken."""
    schedule, magnitudes = regression.schedule, regression.magnitudes
    if isinstance(schedule, FeatureSchedule):
        first = schedule.terms(regression.signals[:, :1])[len(magnitudes) :, 0]
        return np.concatenate([magnitudes, np.nan_to_num(np.abs(first))])
    return np.kron([1.0, *np.abs(schedule.set.bounds).max(axis=1)], magnitudes)


def _constant_advice(regression: Regression, constant: Mask) -> str:
    labels = np.array(regression.labels)[constant].tolist()
    inputs = [name for name in regression.data.input_labels if name in map(unlagged, labels)]
    if inputs:
        return (
            f"The input {_checks.listing(inputs)} is constant, so the log says nothing of "
            "its effect. Vary it during the experiment"
            + python_only(", for example with random_steps or multisine")
            + "."
        )
    return (
        f"{labels[0]!r} is constant in the log. Excite the plant so that it moves, or leave it out."
    )


def _prompt_inputs(regression: Regression) -> Indices:
    """Where in the terms each input first acts."""
    data = regression.data
    pairs = zip(data.input_labels, data.lags.delay or [0] * len(data.inputs), strict=True)
    return np.array([regression.labels.index(lag_label(name, delay)) for name, delay in pairs])


def _dependent_terms(
    regression: Regression, scaled: Array, round_off: Array, exact: bool
) -> Indices:
    """Blame the simplest group that is dependent by itself: lags and features only repeat it."""
    n_signals = np.count_nonzero(regression.unknown < len(regression.signals))
    inputs = _prompt_inputs(regression)
    present = np.append(np.arange(regression.n_measured), inputs)
    for group in (inputs, present, np.arange(n_signals), np.arange(len(scaled))):
        _, singular, directions = np.linalg.svd(scaled[:, group])
        margins = singular / (_tolerances(directions, round_off[group]) if exact else WEAK_SHARE)
        if margins.min() <= 1:
            break
    weights = np.abs(directions[margins.argmin()])
    return group[weights > (1e-6 if exact else 0.02) * weights.max()]


def _dependence_advice(regression: Regression, involved: Indices, exact: bool) -> str:
    schedule, data = regression.schedule, regression.data
    n_signals = len(regression.signals)
    names = [regression.labels[i] for i in involved]
    features = [int(i) - n_signals for i in regression.unknown[involved] if i >= n_signals]
    inputs = [regression.labels[i] for i in involved if i in _prompt_inputs(regression)]
    degree = "" if exact else "nearly "
    lead = f"{_checks.listing(names)} are {degree}linearly dependent in the log"

    if isinstance(schedule, FeatureSchedule):
        used = {name for i in features for name in signals_in(schedule.features.nodes[i])}
        feedback = bool(set(inputs) - used)
    else:
        feedback = bool(inputs) and not features
    if feedback and len(inputs) == len(names):
        return f"{lead}. Drive each input with a signal of its own."
    if feedback:
        return (
            f"{lead}, as under feedback without dither or with too narrow-band an input. "
            "Add an independent, broad-band dither to the input"
            + python_only(", as collect_in_closed_loop does")
            + "."
        )
    if features:
        return (
            f"{lead}. Drop a feature or scheduling variable that repeats the others, or drive the "
            "signals over a wider range and through more levels."
        )
    sources = {unlagged(name) for name in names}
    if data.lags.depth and not exact and len(sources) < len(names):
        return (
            f"{lead}. It may be sampled too fast for the plant: try "
            + remedy("data.decimate(factor)", "--decimate", "N")
            + " before "
            + remedy("with_lags", "--lags")
            + ". Otherwise use fewer lags, or an input with more high-frequency content."
        )
    fewer = "Use fewer lags" if data.lags.depth else "Leave out a state that repeats the others"
    return f"{lead}. {fewer}, or use an input with more high-frequency content."
