"""The structures to try for a log, the most promising first."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from ..data.dictionary import DataDictionary
from ..data.lags import Lags
from ..data.preparation import wrapping_period
from ..embedding.expression import signals_in
from ..embedding.features import unlagged
from ..embedding.formula import parse
from ..errors import DataError, StructureError
from ..messages import argument, sentences
from ..synthesis.structure import faults_of
from ..uncertainty.lag_search import Candidate
from ..uncertainty.log_fit import PENALTY
from .candidates import features_of, lag_candidates, longer_waits, with_features
from .features import for_fitting, lags_that_matter
from .rates import beside_delay, factors_for
from .recipe import Region, Structure

_MOST_LAG_CHOICES = 3
_MOST_GUESSES = 4
_MOST_EQUALS = 4


class Option(NamedTuple):
    """A structure with its fit, and the `equals` that fit the log as well or better, best first.

    `whole_region` stays when the structure's own shrinks.
    """

    structure: Structure
    own: Candidate
    equals: list[Candidate]
    guessed: bool
    whole_region: Region


def options_by_rate(
    log: DataDictionary, track: Sequence[str], features: Sequence[str] | None, region: Region
) -> Iterator[Iterator[Option]]:
    shift, doubts = _needs_shift(log), list[tuple[int, Lags]]()

    @cache
    def at_rate(factor: int) -> tuple[Structure, DataDictionary, list[Candidate]]:
        data = (plain := Structure(shift, factor, Lags(), (), {})).prepared(log)
        return plain, data, lag_candidates(data, features or ())

    def options(factor: int) -> Iterator[Option]:
        plain, data, candidates = at_rate(factor)

        def among(fits: list[Candidate]) -> Iterator[Option]:
            # A slower log is smoother still, and cannot settle what a quicker one left open.
            seen = [_slowed(lags, factor / rate) for rate, lags in doubts if rate < factor]
            later = longer_waits(data, fits[0], seen)
            doubts.extend((factor, each.lags) for each in later if each.lags not in seen)
            return _options(log, plain, fits, later, features, region)

        for richer in with_features(data, candidates) if features is None else ():
            yield from itertools.islice(among(richer), _MOST_GUESSES)
        yield from among(candidates)

    factors = factors_for(log, track)
    delay = factors[0] * max(at_rate(factors[0])[2][0].lags.delay, default=0)
    return map(options, beside_delay(factors, delay, log))


def _slowed(lags: Lags, factor: float) -> Lags:
    return Lags.after(
        lags.outputs, lags.beyond_delay, [round(each / factor) for each in lags.delay]
    )


def _options(
    log: DataDictionary,
    plain: Structure,
    candidates: list[Candidate],
    later: list[Candidate],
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
        near = [
            other
            for other in candidates
            if other.cost < each.cost + PENALTY or other.fits_better(each)
        ]
        near = [other for other in near if other is not each][:_MOST_EQUALS]
        known = {other.lags for other in (each, *near)}
        equals = near + [other for other in later if other.lags not in known]
        lagged, own = plain._replace(lags=each.lags).prepared(log), features_of(each)
        for features in dict.fromkeys([own + lags_that_matter(lagged, own), own]):
            bounds = _region(log, each.lags, features, region, guessed=told is None)
            structure = plain._replace(lags=each.lags, features=features, region=bounds)
            yield Option(structure, each, equals, told is None, bounds)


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
        advice = [each.words for each in proposals]
        if any(wrapping_period(y) for x, _ in log.runs() for y in x):
            advice.append(
                "If the sensor wraps while running too, give " + argument("wrapped") + "."
            )
        raise StructureError(sentences(f"{fault.finding}.", *advice, fault.experiment))
    return False
