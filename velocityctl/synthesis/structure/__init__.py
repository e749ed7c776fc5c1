"""Checks that the lags and features which a certificate assumes are the log's own.

Each check looks for a rival: a model that explains the log significantly better. It then asks
whether the design would still work if the rival were the plant.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ...data.dictionary import DataDictionary
from ...embedding.embedding import FeatureEmbedding, LPVEmbedding
from ...errors import StructureError, StructureWarning
from ...messages import setting
from ..design import VelocityDesign
from .dead_time import dead_time_rivals
from .features import feature_rivals
from .lags import lag_rivals
from .rival import EXACT_FIT, Rival

_MOST_SAMPLES = 20_000
_MOST_SAMPLES_FOR_PSI = 4_000
# By how much a rival must divide the residuals to be noted in a certificate, or named in a refusal.
_NOTEWORTHY = 1.1
_WORTH_A_HINT = 1.25


def better_explanations(data: DataDictionary, embedding: LPVEmbedding, theta: Array) -> list[Rival]:
    """Return the rivals of the plant with these coefficients, the best first."""
    most = _MOST_SAMPLES if isinstance(embedding, FeatureEmbedding) else _MOST_SAMPLES_FOR_PSI
    part = data.thinned(most)
    schedule = embedding.bind(data.state_labels, data.input_labels)
    with np.errstate(all="ignore"):
        rivals = [
            *feature_rivals(part, embedding, schedule, theta),
            *lag_rivals(part, schedule),
            *dead_time_rivals(part, schedule),
        ]
    if isinstance(embedding, FeatureEmbedding) and embedding.degree:
        # The past predicts a polynomial's smooth error, which is no reason to ask for lags.
        rivals = [r if r.conclusive else r._replace(improvement=1.0) for r in rivals]
    return sorted(rivals, key=_rank)


def _rank(rival: Rival) -> float:
    # The sort is stable, so of rivals that do about as well the simplest comes first.
    return -round(float(np.log(min(rival.improvement, EXACT_FIT) * (1 + rival.first))), 1)


def hint(rivals: list[Rival]) -> str:
    """Name the best rival, which may be why there is no design."""
    if not rivals or not (rivals[0].first or rivals[0].improvement >= _WORTH_A_HINT):
        return ""
    return f"{rivals[0].finding}. " + rivals[0].remedy


def judged(design: VelocityDesign, rivals: list[Rival], refuse: bool) -> VelocityDesign:
    """Return the design with what the checks found, or raise `StructureError`."""
    with np.errstate(all="ignore"):
        verdicts = [(rival, rival.failure(design)) for rival in rivals]
    fatal = [each for each in verdicts if each[1] and each[0].significant]
    disproofs = [each for each in verdicts if each[0].conclusive]
    doubts = [each for each in verdicts if each[1]]
    certificate = design.certificate
    if not (doubts or disproofs):
        notes = [f"{r.finding}. {r.survival}" for r in rivals[:1] if r.improvement >= _NOTEWORTHY]
    else:
        rival, failure = (fatal or disproofs or doubts)[0]
        outcome = f"and then {failure}" if failure else "so the plant is not the one assumed"
        message = f"{rival.finding}, {outcome}. " + rival.remedy
        if rivals[0].improvement > max(2 * rival.improvement, _WORTH_A_HINT):
            message = hint(rivals) + " Also: " + message
        if fatal and refuse:
            raise StructureError(
                message + " With " + setting("checks", "warn") + " you get the design, uncertified."
            )
        warnings.warn(message, StructureWarning, stacklevel=5)
        notes = [message]
        if fatal or disproofs:
            certificate = replace(certificate, kind="nominal", confidence=None, assumptions=())
    return replace(design, certificate=replace(certificate, notes=(*certificate.notes, *notes)))
