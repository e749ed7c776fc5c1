"""The structures to try for a log, the most promising first."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..data.dictionary import DataDictionary
from ..data.lags import Lags
from ..embedding.embedding import FeatureEmbedding
from ..embedding.expression import signals_in
from ..embedding.features import lagged_formula, unlagged
from ..embedding.formula import parse
from ..errors import DataError, ExcitationError, StructureError
from ..messages import sentences
from ..synthesis.structure import faults_of
from ..uncertainty.lag_search import Candidate, LagSearch
from ..uncertainty.log_fit import PENALTY
from .features import for_fitting, lags_that_matter, worthwhile_features
from .rates import factors_for
from .recipe import Region, Structure

_MOST_LAG_CHOICES = 3
_MOST_FEATURE_SETS = 3
# In the logarithm of the errors: what a feature or an order must earn.
_A_TERM = 0.01


class Option(NamedTuple):
    """A structure, the others that fit the log as well, and whether its form is a guess.

    It is `outdone` if one of the others fits significantly better.
    """

    structure: Structure
    equals: list[Candidate]
    guessed: bool
    whole_region: Region
    outdone: bool


def options_by_rate(
    log: DataDictionary, track: Sequence[str], features: Sequence[str] | None, region: Region
) -> Iterator[Iterator[Option]]:
    shift = _needs_shift(log)
    for factor in factors_for(log, track):
        yield _at_rate(log, Structure(shift, factor, Lags(), (), {}), features, region)


def _at_rate(
    log: DataDictionary, plain: Structure, features: Sequence[str] | None, region: Region
) -> Iterator[Option]:
    data = plain.prepared(log)
    candidates = _lag_candidates(data, features or ())
    if features is None:
        for richer in _with_features(data, candidates):
            yield from itertools.islice(_options(log, plain, richer, None, region), 2)
    yield from _options(log, plain, candidates, features, region)


def guessed_features(log: DataDictionary) -> tuple[str, ...]:
    """Return the features that `tune` tries first at the log's own rate, if it is told none."""
    found = _with_features(log, _lag_candidates(log, ()))
    return _features_of(found[0][0]) if found else ()


def _features_of(candidate: Candidate) -> tuple[str, ...]:
    assert isinstance(candidate.embedding, FeatureEmbedding)
    return candidate.embedding.features


def _with_features(data: DataDictionary, linear: list[Candidate]) -> list[list[Candidate]]:
    """Return the candidates of each worthwhile set of features, the best set first.

    Lags can stand in for a missing feature and so hide it. The lowest order is searched too.
    """
    lowest = min(linear, key=lambda each: (each.lags.outputs, each.cost))
    orders = dict.fromkeys([lowest.lags, linear[0].lags])
    sets = (worthwhile_features(data.lagged(lags)) for lags in orders)
    found: list[list[Candidate]] = []
    for features in dict.fromkeys(itertools.chain(*sets)):
        with suppress(ExcitationError):
            found.append(_lag_candidates(data, features))
    # A feature of too few lags may only make up for them.
    found = [each for each in found if _errors(each) < _errors(linear)]
    return sorted(found, key=_errors)[:_MOST_FEATURE_SETS]


def _errors(candidates: list[Candidate]) -> float:
    best = candidates[0]
    n_terms = len(_features_of(best)) + best.lags.outputs
    return float(np.log(best.innovations + 1e-300).sum() + _A_TERM * n_terms)


def _options(
    log: DataDictionary,
    plain: Structure,
    candidates: list[Candidate],
    told: Sequence[str] | None,
    region: Region,
) -> Iterator[Option]:
    # After the best, a lower order is more likely to be certain enough than a neighbour.
    best = candidates[0]
    lower = {
        each.lags.outputs: each
        for each in reversed(candidates)
        if each.lags.outputs < best.lags.outputs
    }
    simpler = sorted(lower.values(), key=lambda each: each.cost)
    chosen = {each.lags: each for each in [best, *simpler, *candidates]}
    for each in list(chosen.values())[: max(_MOST_LAG_CHOICES, 1 + len(simpler))]:
        equals = [
            other for other in candidates if other is not each and other.cost < each.cost + PENALTY
        ]
        lagged, own = plain._replace(lags=each.lags).prepared(log), _features_of(each)
        for features in dict.fromkeys([own + lags_that_matter(lagged, own), own]):
            bounds = _region(log, each.lags, features, region, guessed=told is None)
            yield Option(
                plain._replace(lags=each.lags, features=features, region=bounds),
                equals,
                told is None,
                bounds,
                each.cost > best.cost + PENALTY,
            )


def _lag_candidates(data: DataDictionary, features: Sequence[str]) -> list[Candidate]:
    used = [name for text in features for name in signals_in(parse(text))]

    def describe(lagged: DataDictionary) -> FeatureEmbedding:
        # A feature's inputs wait out their dead time, unless the user has already said so.
        waits = {}
        for name, delay in zip(data.input_labels, lagged.lags.delay, strict=False):
            ages = [
                int(each[len(name) + len("_lag") :] or 0) for each in used if unlagged(each) == name
            ]
            waits[name] = max(delay - min(ages, default=0), 0)
        return for_fitting([lagged_formula(text, waits) for text in features])

    search = LagSearch(data, describe)
    if candidates := search.over_orders():
        return candidates
    # The features name lags that no search reached.
    ages = {name: int(name[len(unlagged(name)) + len("_lag") :] or 0) for name in used}
    outputs, inputs = (
        max([age for name, age in ages.items() if unlagged(name) in signals], default=0)
        for signals in (data.state_labels, data.input_labels)
    )
    lagged = data.with_lags(outputs, inputs)
    lagged.excitation(describe(lagged)).require()
    return [Candidate(lagged.lags, describe(lagged), 0.0, np.zeros(0))]


def _region(
    log: DataDictionary, lags: Lags, features: Sequence[str], asked: Region, guessed: bool
) -> Region:
    """Return the region asked for, with the log's range wherever the form is a guess."""
    ranges, region = log.ranges(), dict(asked)
    if guessed:
        for name, (low, high) in ranges.items():
            least, most = asked.get(name, (low, high))
            region[name] = (max(low, least), min(high, most))
            if not region[name][0] < region[name][1]:
                raise DataError(
                    f"The region of {name!r} lies outside the log, which covers "
                    f"[{low:g}, {high:g}]. Log where the plant will run, or name its features."
                )
    for text in features:
        try:
            Structure(False, 1, lags, (text,), region).embedding  # noqa: B018
        except DataError:
            region |= {
                name: ranges[name]
                for name in map(unlagged, signals_in(parse(text)))
                if name not in asked
            }
    return region


def _needs_shift(log: DataDictionary) -> bool:
    """Whether an output answers the input of its own row. Any other fault of the log is raised."""
    linear = for_fitting([])
    for fault in faults_of(log, linear):
        proposals = list(fault.proposals())
        if any(each.data.digest() == log.shifted().digest() for each in proposals):
            return True
        raise StructureError(
            sentences(f"{fault.finding}.", *(each.words for each in proposals), fault.experiment)
        )
    return False
