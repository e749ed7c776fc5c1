"""Features and lags that predict parts of the log which they were not fitted to."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array
from .._progress import counted
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding
from ..embedding.expression import signals_in
from ..embedding.formula import parse
from ..errors import DataError, ExcitationError
from ..messages import joined, region_setting
from .candidates import evaluated, library, recent_labels
from .dictionary import DataDictionary
from .held_out import HeldOut
from .lags import Lags

_MOST_SAMPLES = 30_000
_SAMPLES_PER_TERM = 5
# Sensor noise alone lets more output lags predict about this much better, but not input lags.
_ADEQUATE_OUTPUTS = 1.5
_ADEQUATE_INPUTS = 1.05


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


@dataclass(frozen=True)
class LagSuggestion:
    """What `suggest_lags` found: pass `outputs` and `inputs` to `DataDictionary.with_lags`.

    Attributes
    ----------
    errors : dict
        For each (outputs, inputs) that was tried, the held-out rms error of one step as a multiple
        of the best one's, on the state where that is largest.
    """

    outputs: int
    inputs: int
    errors: dict[tuple[int, int], float]

    def __str__(self) -> str:
        outputs, inputs = (sorted(set(counts)) for counts in zip(*self.errors, strict=True))
        lines = [
            "Suggested lags: " + str(Lags(self.outputs, self.inputs)),
            "Error of one step on held-out data, as a multiple of the best:",
            "  inputs:   " + "".join(f"{i:>9}" for i in inputs),
        ]
        for o in outputs:
            lines.append(f"  outputs {o} " + "".join(f"{self.errors[o, i]:>9.3g}" for i in inputs))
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
    _require_samples(data, Lags())
    formulas = library(data, data.labels) if candidates is None else _formulas(candidates)
    part = data.thinned(_MOST_SAMPLES)
    formulas, values = _defined(formulas, part)
    trial, n_signals = HeldOut(part, values), len(data.labels)
    linear = list(range(n_signals))
    chosen = trial.select(linear, range(n_signals, n_signals + len(formulas)))
    steps = np.array([trial.errors(linear + chosen[:k]) for k in range(len(chosen) + 1)])
    features = [formulas[column - n_signals] for column in chosen]
    errors = dict(zip(data.measured_labels, steps.T.tolist(), strict=True))
    return FeatureSuggestion(features, _region_for(features, data), errors)


def suggest_lags(
    data: DataDictionary, features: Sequence[str] | None = None, *, most: int = 4
) -> LagSuggestion:
    """Choose the fewest lags that predict held-out parts of the log nearly as well as any.

    Parameters
    ----------
    data : DataDictionary
    features : list of str, optional
        The plant's features. By default they are chosen afresh for each number of lags.
    most : int
        The most lags to try, where the log is long enough.
    """
    _checks.instance_of(data, DataDictionary, "data")
    data = data.without_lags().thinned(_MOST_SAMPLES)
    _require_samples(data, Lags(1, 1))
    most = _checks.whole_number(most, "most", least=1)
    while not _long_enough(data, Lags(most, most)):
        most -= 1
    lagged = data.with_lags(most, most)
    formulas = library(lagged, recent_labels(lagged)) if features is None else _formulas(features)
    formulas, values = _defined(formulas, lagged)
    trial = HeldOut(lagged, values)
    needs = [set(signals_in(parse(text))) for text in formulas]

    errors = {}
    for counts in counted(list(itertools.product(range(most + 1), repeat=2)), "Trying lags"):
        labels = [*Lags(*counts).state_labels(data.state_labels, data.input_labels)]
        labels += data.input_labels
        linear = [lagged.labels.index(name) for name in labels]
        extra = [len(lagged.labels) + i for i, names in enumerate(needs) if names <= set(labels)]
        errors[counts] = trial.errors(
            linear + (trial.select(linear, extra) if features is None else extra)
        )
    best = np.min(list(errors.values()), axis=0)
    ratios = {(o, i): float((errors[o, i] / best).max()) for o, i in errors}
    table = np.reshape(list(ratios.values()), (most + 1, most + 1))
    outputs = int(np.argmax(table.min(axis=1) <= _ADEQUATE_OUTPUTS * table.min()))
    inputs = int(np.argmax(table[outputs] <= _ADEQUATE_INPUTS * table[outputs].min()))
    return LagSuggestion(outputs, inputs, ratios)


def _formulas(given: Sequence[str]) -> list[str]:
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


def _require_samples(data: DataDictionary, more: Lags) -> None:
    if not _long_enough(data, more):
        raise ExcitationError(
            f"Too few samples to hold some out: suggestions need about {_SAMPLES_PER_TERM} for "
            f"each signal and lag, and the log has {len(data)}. Log for longer."
        )


def _region_for(features: Sequence[str], data: DataDictionary) -> dict[str, tuple[float, float]]:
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
