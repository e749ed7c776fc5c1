"""The error of a polynomial approximation, counted as uncertainty.

In velocity form it is the error's slope that matters. The log is fitted with two more degrees,
and the plant's slopes are taken to lie within twice the difference, plus that fit's uncertainty.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..data.excitation import judge
from ..data.regression import Regression
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding
from ..embedding.schedule import Schedule
from ..embedding.scheduling_set import SchedulingSet
from ..errors import DataError
from .estimation import estimate
from .noise import Noise
from .plant_set import PlantSet, ellipsoids, with_lag_rows

_SAFETY = 2.0
_POINTS = 400
# How far the region may reach past the log, as a share of its width.
_OVERHANG = 0.05


def polynomial_plants(
    regression: Regression, embedding: FeatureEmbedding, noise: Noise
) -> PlantSet:
    data, n_measured = regression.data, regression.n_measured
    _require_coverage(embedding, data.ranges())
    finer = LPVEmbedding.from_features(
        [*embedding.features, *embedding.remainder_features()], embedding.region
    )
    rich = Regression(finer.bind(data.state_labels, data.input_labels), data)
    judge(rich).require()
    plants = estimate(rich, noise)

    points = np.repeat(regression.signals[:, :1], 2 * _POINTS + 1, axis=1)
    inside = SchedulingSet(list(embedding.region.values())).sample(_POINTS).T
    points = points[:, : inside.shape[1]]
    points[[data.labels.index(name) for name in embedding.region]] = inside
    own_terms, rich_terms = (
        _jacobians(regression.schedule, points),
        _jacobians(rich.schedule, points),
    )
    slopes = plants.theta[:n_measured] @ rich_terms

    # The centre follows the finer fit's slopes across the region, not where the log lingered.
    scale = regression.signals.std(axis=1)
    basis = regression.whitening @ own_terms * np.tile(scale, points.shape[1])
    wanted = slopes * np.tile(scale, points.shape[1])
    theta = np.linalg.lstsq(basis.T, wanted.T)[0].T @ regression.whitening
    error = _SAFETY * np.abs(slopes - theta @ own_terms) + plants.spread(rich_terms)[:n_measured]
    worst = error.reshape(n_measured, -1, len(scale)).max(axis=1) * scale
    # (Σ ρ|v|)² ≤ Σρ · Σ ρ v² puts the box of slope errors inside an ellipsoid.
    on_signals = np.eye(len(scale), len(regression.terms)) / scale[:, np.newaxis]
    assumption = (
        f"The plant is smooth, and linear in all signals but {', '.join(embedding.region)}. The "
        f"slopes of what lies beyond degree {embedding.degree} are at most {_SAFETY:g} times "
        "those that the log shows for the next two degrees."
    )
    return replace(
        plants,
        theta=with_lag_rows(regression, theta),
        uncertainty=ellipsoids([row.sum() * np.diag(row) for row in worst], on_signals),
        assumptions=(*plants.assumptions, assumption),
        shrinks_with_samples=False,
        advice="The polynomial's approximation error counts as uncertainty: try another degree.",
    )


def _jacobians(schedule: Schedule, points: Array) -> Array:
    """The terms' Jacobians at each point, side by side."""
    return np.hstack([schedule.lift(p) for p in schedule.between(points, points).T])


def _require_coverage(embedding: FeatureEmbedding, ranges: dict[str, tuple[float, float]]) -> None:
    for name, (low, high) in embedding.region.items():
        seen, allowed = ranges.get(name), _OVERHANG * (high - low)
        if seen is None:
            raise DataError(f"A polynomial's region takes signal names, and {name!r} is not one.")
        if seen[0] - low > allowed or high - seen[1] > allowed:
            raise DataError(
                f"The region of {name!r} is [{low:g}, {high:g}], but the log only covers "
                f"[{seen[0]:.4g}, {seen[1]:.4g}], and a polynomial says nothing beyond its data. "
                "Shrink the region, or log over all of it."
            )
