"""The lags that go with some features, and the features that go with a log."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ..data.dictionary import DataDictionary
from ..data.lags import Lags
from ..embedding.embedding import FeatureEmbedding
from ..embedding.expression import signals_in
from ..embedding.features import lagged_formula, unlagged
from ..embedding.formula import parse
from ..errors import ExcitationError
from ..uncertainty.lag_search import Candidate, LagSearch
from .features import for_fitting, worthwhile_features

_MOST_FEATURE_SETS = 3
# In the logarithm of the errors: what a feature or an order must earn.
_A_TERM = 0.01


def lag_candidates(data: DataDictionary, features: Sequence[str]) -> list[Candidate]:
    used, describe = _signals(features), partial(_delayed, features)
    if candidates := LagSearch(data, describe).over_orders():
        return candidates
    # The features name lags from which no search starts, so a linear one shows the way.
    outputs, inputs = (
        max((_age(name) for name in used if unlagged(name) in signals), default=0)
        for signals in (data.state_labels, data.input_labels)
    )
    linear = LagSearch(data, lambda _: for_fitting([])).over_orders() if features else []
    search = LagSearch(data, describe)
    for lags in (each.lags for each in linear):
        search.fitted(Lags(max(lags.outputs, outputs), max(lags.inputs, inputs), lags.delay))
    if search.candidates:
        return search.candidates
    lagged = data.with_lags(outputs, inputs)
    lagged.excitation(describe(lagged)).require()
    return [Candidate(lagged.lags, describe(lagged), 0.0, np.full(len(data.states), np.inf))]


def longer_waits(
    data: DataDictionary, best: Candidate, seen: Sequence[Lags] = ()
) -> list[Candidate]:
    """Return those that the log cannot tell from the best, and fits of those `seen` elsewhere."""
    search = LagSearch(data, partial(_delayed, features_of(best)))
    found = filter(None, [*search.longer_waits(best.lags), *map(search.fitted, seen)])
    # These were fitted to other samples, so they take the standing of the best.
    embeddings = {each.lags: each.embedding for each in found}
    return [best._replace(lags=lags, embedding=each) for lags, each in embeddings.items()]


def _delayed(features: Sequence[str], lagged: DataDictionary) -> FeatureEmbedding:
    """A feature's inputs wait out their dead time, unless the user has already said so."""
    waits, used = {}, _signals(features)
    for name, delay in zip(lagged.input_labels, lagged.lags.delay, strict=False):
        ages = [_age(each) for each in used if unlagged(each) == name]
        waits[name] = max(delay - min(ages, default=0), 0)
    return for_fitting([lagged_formula(text, waits) for text in features])


def _signals(features: Sequence[str]) -> list[str]:
    return [name for text in features for name in signals_in(parse(text))]


def _age(name: str) -> int:
    return int(name[len(unlagged(name)) + len("_lag") :] or 0)


def guessed_features(log: DataDictionary) -> tuple[str, ...]:
    """Return the features that `tune` tries first at the log's own rate, if it is told none."""
    found = with_features(log, lag_candidates(log, ()))
    return features_of(found[0][0]) if found else ()


def features_of(candidate: Candidate) -> tuple[str, ...]:
    assert isinstance(candidate.embedding, FeatureEmbedding)
    return candidate.embedding.features


def with_features(data: DataDictionary, linear: list[Candidate]) -> list[list[Candidate]]:
    """Return the candidates of each worthwhile set of features, the best set first.

    Lags can stand in for a missing feature and so hide it. The lowest order is searched too.
    """
    lowest = min(linear, key=lambda each: (each.lags.outputs, each.cost))
    orders = dict.fromkeys([lowest.lags, linear[0].lags])
    sets = (worthwhile_features(data.lagged(lags)) for lags in orders)
    found: list[list[Candidate]] = []
    for features in dict.fromkeys(itertools.chain(*sets)):
        with suppress(ExcitationError):
            found.append(lag_candidates(data, features))
    # A feature of too few lags may only make up for them.
    found = [each for each in found if _errors(each) < _errors(linear)]
    return sorted(found, key=_errors)[:_MOST_FEATURE_SETS]


def _errors(candidates: list[Candidate]) -> float:
    best = candidates[0]
    n_terms = len(features_of(best)) + best.lags.outputs
    return float(np.log(best.innovations + 1e-300).sum() + _A_TERM * n_terms)
