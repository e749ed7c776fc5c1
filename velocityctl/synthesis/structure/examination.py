"""Running all the checks on one fit."""

from __future__ import annotations

import numpy as np

from ...data.regression import Regression
from ...uncertainty.extension import Extender
from ...uncertainty.identification import Identified
from .backlash import backlash
from .features import missing_features, sampling, uneven_gain
from .log_faults import faults_of, is_one_sine
from .memory import DEEPEST, FASTER_INPUT, longer_memory, other_dead_times
from .rival import EXACT_FIT, UNTESTED, Rival

_LEAST_SPARE = 16
# As shares of the best rival's gain: from here on another may be the real cause, and below here it
# is only a distorted trace of the best.
_OWN_CAUSE = 0.7
_STAND_IN = 0.25


def rivals_of(found: Identified) -> list[Rival]:
    """Return the rivals of a fit, the best first."""
    if faults := faults_of(found.data, found.embedding):
        return faults
    fit = found.fit.brief
    with np.errstate(all="ignore"):
        delays = other_dead_times(found, fit)
        rivals = [*delays, *_extensions(found), *sampling(found)]
    best = max(map(_gain, rivals), default=0.0)
    rivals = [
        rival for rival in rivals if not rival.significant or _gain(rival) >= _STAND_IN * best
    ]
    # The sort is stable, so of rivals that do about as well as the best the simplest comes first.
    rivals.sort(key=lambda rival: -min(_gain(rival), _OWN_CAUSE * best))
    if (delays or fit.rows) and all(map(is_one_sine, fit.regression.data.inputs)):
        finding = "The input is one sine, which any lags fit, so the log cannot test the structure"
        return [
            Rival(
                finding,
                UNTESTED,
                lambda _: "the plant may have any dead time",
                experiment=FASTER_INPUT,
            )
        ]
    return rivals


def _extensions(found: Identified) -> list[Rival]:
    whole = found.fit.brief.regression
    regression = Regression(whole.schedule, whole.data, skip=DEEPEST)
    if not found.fit.rows or regression.n_spare < _LEAST_SPARE:
        return []
    fit = found.fit.on(regression)
    extender = Extender(
        fit, found.ends(regression.signals[:, regression.now]) if found.ends else None
    )
    rivals = missing_features(found, extender) + longer_memory(found, extender)
    # These two fit almost anything a little, so they count only where they do about the most.
    for rival in uneven_gain(found, extender) + backlash(extender):
        if _gain(rival) >= _OWN_CAUSE * max(map(_gain, rivals), default=0.0):
            rivals.append(rival)
    return [rival for rival in rivals if rival.material]


def _gain(rival: Rival) -> float:
    return float(np.log(min(rival.evidence.improvement, EXACT_FIT)))
