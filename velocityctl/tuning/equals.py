"""Other structures that explain the log as well as the chosen one, or better, as rivals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.regression import Regression
from ..synthesis.structure import Rival
from ..synthesis.structure.frozen_plants import FrozenPlants, term_slopes
from ..synthesis.structure.rival import NO_BETTER
from ..uncertainty.dead_time import input_terms
from ..uncertainty.identification import Identified
from ..uncertainty.lag_search import MOST_SAMPLES, Candidate
from ..uncertainty.log_fit import SIGNIFICANT, LogFit
from .recipe import Structure

_POINTS = 5
# A loop that is only just stable on a rival would ring there, so it must also bear these gains.
_GAINS = np.array([1.0, 1.25, 1 / 1.25])


def outdoes(other: Candidate, own: Candidate) -> bool:
    return other.cost < own.cost - SIGNIFICANT


class Equal(NamedTuple):
    """An `optional` one has extra modes that are not clearly worth their unknowns.

    Such a mode may be a disturbance's, which no controller can move. If the log has `shown` it all
    the same, a loop that fails on it needs a warning.
    """

    rival: Rival
    optional: bool
    shown: bool


def equal_rivals(
    found: Identified, structure: Structure, chosen: Candidate, equals: Sequence[Candidate]
) -> list[Equal]:
    rivals, log = [], found.data.without_lags().thinned(MOST_SAMPLES)
    own = Regression(found.regression.schedule, log.lagged(structure.lags))
    for each in equals:
        data = log.lagged(each.lags)
        schedule = each.embedding.bind(data.state_labels, data.input_labels)
        other = Regression(schedule, data)
        # Both logs end with the same samples, whatever their lags.
        shared = min(data.lengths[-1], own.data.lengths[-1])
        last = -1 - np.linspace(0, shared - 1, _POINTS if structure.features else 1).astype(int)
        gains = np.where(input_terms(other), _GAINS[:, np.newaxis, np.newaxis], 1.0)
        draws = gains * LogFit(other, thorough=False).theta
        slopes = term_slopes(other, other.signals[:, last])
        plants = FrozenPlants(own, draws, [slopes], own.signals[:, last])
        named = Structure(False, 1, each.lags, structure.features, {})
        finding = f"The log is fitted at least as well with {named}"
        optional = each.lags.outputs > chosen.lags.outputs and not outdoes(each, chosen)
        rival = Rival(finding, NO_BETTER, plants.instability)
        # A lag of several signals adds several modes, and a better fit may show only one of them.
        shown = len(log.states) == 1 and each.fits_better(chosen)
        rivals.append(Equal(rival, optional, shown))
    return rivals
