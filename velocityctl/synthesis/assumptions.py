"""What a certificate takes on trust, because the log cannot show it."""

from __future__ import annotations

import numpy as np

from .. import _checks
from ..data.candidates import acting_labels
from ..data.dictionary import DataDictionary
from ..data.regression import Regression
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding

_MOST_LISTED_RANGES = 6
_PAIRS_FOR_A_NOTE = 500


def structure_assumptions(embedding: LPVEmbedding, data: DataDictionary) -> list[str]:
    terms, logged = ", ".join(acting_labels(data)), data.without_lags()
    if not isinstance(embedding, FeatureEmbedding):
        form = f"The plant's velocity form in {terms} is affine in psi, between any two samples"
    elif embedding.degree:
        form = f"The plant's next state depends on {terms} alone"
    else:
        terms = ", ".join([terms, *embedding.features])
        form = f"The plant's next state is linear in {terms} and a constant"
    seen = ""
    if len(logged.labels) <= _MOST_LISTED_RANGES:
        spans = (f"{name} in [{a:.3g}, {b:.3g}]" for name, (a, b) in logged.ranges().items())
        seen = f", which saw only {', '.join(spans)}"
    region = embedding.region if isinstance(embedding, FeatureEmbedding) else {}
    within = all(
        name in region and low <= region[name][0] and region[name][1] <= high
        for name, (low, high) in logged.ranges().items()
    )
    assumptions = [f"{form}, in that region." if within else f"{form}, also beyond the log{seen}."]
    switched = [
        name
        for name, u in zip(logged.input_labels, logged.inputs, strict=True)
        if ((u == u.min()) | (u == u.max())).all()
    ]
    if switched:
        assumptions.append(
            f"{_checks.listing(switched)} has no saturation or dead zone. It took only two levels, "
            "so the log could not show one; random_steps would."
        )
    return assumptions


def coverage_notes(regression: Regression) -> list[str]:
    """Bounds on a psi are the user's own, and the log may contradict them."""
    if regression.before is None or (share := share_inside(regression, _PAIRS_FOR_A_NOTE)) == 1:
        return []
    return [f"In {1 - share:.1%} of the log, p was outside the set that is certified."]


def share_inside(regression: Regression, most_pairs: int) -> float:
    """Return the share of the log's steps that lie in the region and the scheduling set."""
    schedule, signals = regression.schedule, regression.signals
    seams = np.cumsum([0, *regression.data.lengths])
    now = np.setdiff1d(np.linspace(0, seams[-1] - 1, most_pairs).astype(int), seams)
    p = schedule.between(signals[:, now], signals[:, now - 1])
    in_region = [schedule.in_region(sample) for sample in signals[:, now].T.tolist()]
    return float(np.mean(schedule.set.holds(p) & np.array(in_region, bool)))
