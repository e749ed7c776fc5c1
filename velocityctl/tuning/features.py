"""Features that a log has earned: new ones where none were named, and lags of those that were."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..analysis.free_run import free_run
from ..data.candidates import evaluated, library, recent_labels
from ..data.dictionary import DataDictionary
from ..data.excitation import judge
from ..data.regression import Regression
from ..embedding.embedding import FeatureEmbedding
from ..embedding.expression import signals_in
from ..embedding.features import Features, lagged_formula
from ..embedding.formula import parse
from ..uncertainty.extension import Extender
from ..uncertainty.lag_search import MOST_SAMPLES
from ..uncertainty.log_fit import LogFit

_MOST_FEATURES = 3
_SHORTLIST = 3
# A feature must multiply the error of a free run by at most this, on both held-out parts.
_CLEARLY_LOWER = 0.75
# A rarer kind of feature must beat a more common one by this factor.
_NEAR_TIE = 0.9
# A lag of a feature must divide the errors by this much to be worth a scheduling variable.
_WORTH_A_LAG = 1.03


def for_fitting(features: Sequence[str]) -> FeatureEmbedding:
    return FeatureEmbedding(Features(list(features), None, bounded=False))


def worthwhile_features(data: DataDictionary) -> list[tuple[str, ...]]:
    """Return sets of features that each clearly beat the next one in a free run."""
    data = (
        data.thinned(MOST_SAMPLES)
        if len(data.lengths) > 1
        else data.crop(stop=MOST_SAMPLES * data.dt)
    )
    linear = [free_run(data, for_fitting([]), first=first) for first in (False, True)]
    runs = [run for run in linear if run is not None]
    if len(runs) < len(linear):
        return []

    def errors(features: Sequence[str]) -> np.ndarray:
        pairs = zip(runs, (False, True), strict=True)
        found = (free_run(data, for_fitting(features), run.horizon, first) for run, first in pairs)
        return np.array([np.inf if run is None else run.errors.mean() for run in found])

    sets: list[tuple[str, ...]] = [()]
    best = np.array([run.errors.mean() for run in runs])
    # A sine depends on the units, so it wins no tie: it must beat all others on both parts.
    formulas = sorted(library(data, recent_labels(data)), key=_is_sine)
    families = [list(each) for _, each in itertools.groupby(formulas, _is_sine)]
    while len(sets) <= _MOST_FEATURES and best.max() > 1e-7:
        tried = {text: errors([*sets[-1], text]) for text in _shortlist(data, sets[-1], families)}
        scores = {
            text: each.prod()
            for text, each in tried.items()
            if (each < _CLEARLY_LOWER * best).all()
        }
        if not scores:
            break
        near = (f for f in formulas if _NEAR_TIE**2 * scores.get(f, np.inf) <= min(scores.values()))
        outright = (f for f in scores if all((tried[f] <= tried[other]).all() for other in scores))
        text = next(itertools.chain(filter(_is_sine, outright), near))
        sets.append((*sets[-1], text))
        best = tried[text]
    return sets[:0:-1]


def _is_sine(formula: str) -> bool:
    return formula.startswith(("sin(", "cos("))


def _shortlist(
    data: DataDictionary, own: Sequence[str], families: list[list[str]], most: int = _SHORTLIST
) -> dict[str, float]:
    """Return each family's significant formulas that explain most, with the factors they gain."""
    regression = Regression(for_fitting(own).bind(data.state_labels, data.input_labels), data)
    if not (any(families) and judge(regression)):
        return {}
    if not (fit := LogFit(regression, thorough=False)).rows:
        return {}
    extender, found = Extender(fit), {}
    for family in families:
        with np.errstate(all="ignore"):
            columns = evaluated(family, data.labels, regression.signals[:, regression.now])
            finite = np.isfinite(np.square(columns).sum(axis=1))
            if not finite.any():
                continue
            formulas, columns = list(itertools.compress(family, finite)), columns[finite]
            gains = extender.gains(columns)
            # The commonest of those that do nearly as well as the best always gets a trial.
            common = int(np.argmax(gains >= _NEAR_TIE**2 * gains.max()))
            for i in list(dict.fromkeys([common, *np.argsort(-gains).tolist()]))[:most]:
                found[formulas[i]] = extender.evidence(columns[[i]], len(formulas))
    return {text: each.improvement for text, each in found.items() if each.excess > 0}


def lags_that_matter(data: DataDictionary, features: tuple[str, ...]) -> tuple[str, ...]:
    """Return the earlier copies of these features that the log asks for."""
    data, signals = data.thinned(MOST_SAMPLES), data.measured_labels + data.input_labels
    copies = (
        lagged_formula(text, dict.fromkeys(signals, back))
        for back in range(1, data.lags.outputs + 1)
        for text in features
    )
    known = {parse(text) for text in features}
    usable = [
        c
        for c in dict.fromkeys(copies)
        if parse(c) not in known and set(signals_in(parse(c))) <= set(data.labels)
    ]
    found = _shortlist(data, features, [usable], len(usable))
    return tuple(text for text, improvement in found.items() if improvement > _WORTH_A_LAG)
