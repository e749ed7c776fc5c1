"""Features that predict parts of the log which they were not fitted to."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding
from ..embedding.expression import signals_in
from ..embedding.formula import parse
from ..errors import DataError, ExcitationError
from ..messages import joined, region_setting
from .candidates import acting_labels, evaluated, library
from .dictionary import DataDictionary
from .held_out import HeldOut
from .lags import Lags

_MOST_SAMPLES = 30_000
_SAMPLES_PER_TERM = 5


@dataclass(frozen=True)
class FeatureSuggestion:
    """What `suggest_features` found. `print` it for the evidence.

    Attributes
    ----------
    features : list of str
    region : dict
        The log's range of each signal in which a feature's slope is otherwise unbounded.
    errors : dict
        For each measured state, the held-out rms error of one step: with no feature, and then as
        each one joins.
    """

    features: list[str]
    region: dict[str, tuple[float, float]]
    errors: dict[str, list[float]]

    @property
    def embedding(self) -> FeatureEmbedding:
        return LPVEmbedding.from_features(self.features, self.region)

    def __str__(self) -> str:
        names = ["linear", *(f"+ {text}" for text in self.features)]
        width = max(map(len, names))
        lines = [
            f"Suggested features: {_checks.listing(self.features)}"
            + (", with " + region_setting(self.region) if self.region else ""),
            "Error of one step on held-out data (rms):",
        ]
        for k, name in enumerate(names):
            cells = (f"{label} {values[k]:.3g}" for label, values in self.errors.items())
            lines.append(f"  {name:<{width}}  {', '.join(cells)}")
        return joined("\n", lines)


def suggest_features(
    data: DataDictionary, candidates: Sequence[str] | None = None
) -> FeatureSuggestion:
    """Choose the few features that best predict held-out parts of the log.

    A suggestion fits where the log has been. Keep it only if it makes physical sense beyond that.

    Parameters
    ----------
    data : DataDictionary
        With the lags that the design will have.
    candidates : list of str, optional
        Formulas to choose from. By default: sines and cosines, squares, cubes, roots, absolute
        values, saturations and products of the log's signals.
    """
    _checks.instance_of(data, DataDictionary, "data")
    require_samples(data, Lags())
    formulas = library(data, acting_labels(data)) if candidates is None else as_formulas(candidates)
    part = data.thinned(_MOST_SAMPLES)
    formulas, values = _defined(formulas, part)
    trial = HeldOut(part, values)
    n_signals = trial.n_linear
    linear = list(range(n_signals))
    chosen = trial.select(linear, range(n_signals, n_signals + len(formulas)))
    steps = np.array([trial.errors(linear + chosen[:k]) for k in range(len(chosen) + 1)])
    features = [formulas[column - n_signals] for column in chosen]
    errors = dict(zip(data.measured_labels, steps.T.tolist(), strict=True))
    return FeatureSuggestion(features, region_for(features, data), errors)


def as_formulas(given: Sequence[str]) -> list[str]:
    return list(given) if isinstance(given, list | tuple) else [given]  # type: ignore[list-item]


def _defined(formulas: list[str], data: DataDictionary) -> tuple[list[str], Array]:
    values = evaluated(formulas, data.labels, np.vstack([data.states, data.inputs]))
    with np.errstate(over="ignore"):
        finite = np.isfinite(np.square(values).sum(axis=1))
    return list(itertools.compress(formulas, finite)), values[finite]


def _long_enough(data: DataDictionary, more: Lags) -> bool:
    n_terms = len(data.states) * (1 + more.outputs) + len(data.inputs) * (1 + more.inputs)
    usable = sum(max(length - more.depth - 2, 0) for length in data.lengths)
    return usable >= _SAMPLES_PER_TERM * (n_terms + 1)


def require_samples(data: DataDictionary, more: Lags) -> None:
    if not _long_enough(data, more):
        raise ExcitationError(
            f"Too few samples to hold some out: suggestions need about {_SAMPLES_PER_TERM} for "
            f"each signal and lag, and the log has {len(data)}. Log for longer."
        )


def region_for(features: Sequence[str], data: DataDictionary) -> dict[str, tuple[float, float]]:
    region: dict[str, tuple[float, float]] = {}
    ranges = data.ranges()
    for text in features:
        try:
            LPVEmbedding.from_features([text])
        except DataError:
            region |= {name: _rounded(*ranges[name]) for name in signals_in(parse(text))}
    return region


def _rounded(low: float, high: float) -> tuple[float, float]:
    """Shorten a range's digits without moving an end by much, or onto zero."""
    digits = 3 + max(0, round(np.log10(max(-low, high) / (high - low))))
    return float(f"{low:.{digits}g}"), float(f"{high:.{digits}g}")
