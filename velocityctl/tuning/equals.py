"""Other structures that explain the log as well as the chosen one, or better, as rivals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..analysis.free_run import free_run
from ..data.dictionary import DataDictionary
from ..data.regression import Regression
from ..embedding.embedding import LPVEmbedding
from ..synthesis.structure import Rival
from ..synthesis.structure.frozen_plants import FrozenPlants, term_slopes
from ..synthesis.structure.rival import NO_BETTER
from ..uncertainty.dead_time import input_terms
from ..uncertainty.identification import Identified
from ..uncertainty.lag_search import MOST_SAMPLES, Candidate
from ..uncertainty.log_fit import LogFit
from .recipe import Structure

_MOST_EQUALS = 3
_POINTS = 5
# A loop that is only just stable on a rival would ring there, so it must also bear these gains.
_GAINS = np.array([1.0, 1.25, 1 / 1.25])
_HARDLY_BETTER = 0.8


class Equal(NamedTuple):
    """A rival is `spurious` if it has more lags, and yet predicts the log hardly better.

    Its further modes may then be those of the disturbances, which no controller can move.
    """

    rival: Rival
    spurious: Callable[[], bool]


def equal_rivals(
    found: Identified, structure: Structure, equals: Sequence[Candidate]
) -> list[Equal]:
    """`equals` come best first. Each is fitted afresh, with a noise model of its own."""
    rivals, log = [], found.data.without_lags().thinned(MOST_SAMPLES)
    own = Regression(found.regression.schedule, log.lagged(structure.lags))
    for each in equals[:_MOST_EQUALS]:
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
        spurious = partial(_is_spurious, own.data, found.embedding, data, each.embedding)
        rivals.append(Equal(Rival(finding, NO_BETTER, plants.instability), spurious))
    return rivals


def _is_spurious(
    own: DataDictionary, embedding: LPVEmbedding, data: DataDictionary, other: LPVEmbedding
) -> bool:
    if data.lags.outputs <= own.lags.outputs:
        return False
    for first in (False, True):
        ours = free_run(own, embedding, first=first)
        theirs = ours and free_run(data, other, ours.horizon, first)
        if not (ours and theirs) or theirs.errors.mean() < _HARDLY_BETTER * ours.errors.mean():
            return False
    return True
