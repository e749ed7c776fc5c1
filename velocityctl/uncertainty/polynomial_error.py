"""The error of a polynomial approximation, counted as uncertainty.

In velocity form it is the error's slope that matters. The log is fitted with more degrees until
the slopes settle, and the plant's are taken to lie within twice the difference, plus that fit's
uncertainty.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._checks import Array
from ..data.excitation import judge
from ..data.regression import Regression
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding
from ..embedding.features import MAX_FEATURES, monomials
from ..embedding.schedule import Schedule
from ..embedding.scheduling_set import SchedulingSet
from ..errors import DataError, InfeasibleError
from ..messages import SUGGEST_FEATURES
from .estimation import estimate
from .log_fit import PENALTY, LogFit, exact_rows
from .noise import Noise
from .plant_set import PlantSet, slope_errors, with_lag_rows

_SAFETY = 2.0
# Steps of one degree would miss the remainder of an odd or an even function.
_STEP = 2
_MOST_EXTRA_DEGREES = 8
# Slopes have settled if the next step moves them by at most this share of all steps so far.
_SETTLED = 0.25
_POINTS = 400
# How far the region may reach past the log, as a share of its width.
_OVERHANG = 0.05


def polynomial_plants(
    regression: Regression, embedding: FeatureEmbedding, noise: Noise
) -> tuple[PlantSet, LogFit]:
    """Return the plants that the log allows, and the finer fit that they rest on."""
    data, n_measured = regression.data, regression.n_measured
    _require_coverage(embedding, data.ranges())
    inside = SchedulingSet(list(embedding.region.values())).sample(_POINTS).T
    points = np.repeat(regression.signals[:, :1], inside.shape[1], axis=1)
    points[[data.labels.index(name) for name in embedding.region]] = inside
    own_terms = _jacobians(regression.schedule, points)
    rich, rich_terms, more = _finer_fit(regression, own_terms, embedding, points)
    fit = LogFit(rich)
    plants = estimate(rich, noise, fit)
    slopes = plants.theta[:n_measured] @ rich_terms

    # The centre follows the finer fit's slopes across the region, not where the log lingered.
    scale = regression.signals.std(axis=1)
    basis = regression.whitening @ regression.kept(own_terms) * np.tile(scale, points.shape[1])
    wanted = slopes * np.tile(scale, points.shape[1])
    theta = np.linalg.lstsq(basis.T, wanted.T)[0].T @ regression.whitening
    error = (
        _SAFETY * np.abs(slopes - theta @ regression.kept(own_terms))
        + plants.spread(rich_terms)[:n_measured]
    )
    worst = error.reshape(n_measured, -1, len(scale)).max(axis=1) * scale
    assumption = (
        f"The plant is smooth, and linear in all signals but {', '.join(embedding.region)}. The "
        f"slopes of what lies beyond degree {embedding.degree} are at most {_SAFETY:g} times "
        f"those that the log shows for the next {more} degrees."
    )
    return replace(
        plants,
        theta=with_lag_rows(regression, theta),
        uncertainty=slope_errors(worst, np.eye(len(scale), len(own_terms)) / scale[:, np.newaxis]),
        assumptions=(*plants.assumptions, assumption),
        shrinks_with_samples=False,
        advice="The polynomial's approximation error counts as uncertainty: try another degree.",
    ), fit


def _finer_fit(
    own: Regression, own_terms: Array, embedding: FeatureEmbedding, points: Array
) -> tuple[Regression, Array, int]:
    """Return the first finer fit that the next one confirms, its Jacobians and extra degrees."""
    data, degree = own.data, embedding.degree or 0

    def fit(more: int) -> Regression:
        formulas = monomials(embedding.region, range(2, degree + more + 1))
        finer = LPVEmbedding.from_features(formulas, embedding.region)
        return Regression(finer.bind(data.state_labels, data.input_labels), data)

    rich = fit(_STEP)
    judge(rich).require()
    rich_terms = _jacobians(rich.schedule, points)
    scale = np.tile(own.signals.std(axis=1), points.shape[1])
    for more in range(_STEP, _MOST_EXTRA_DEGREES + 1, _STEP):
        if (
            math.comb(degree + more + _STEP + len(embedding.region), len(embedding.region))
            > MAX_FEATURES
        ):
            break
        following = fit(more + _STEP)
        if following.n_spare <= 0 or not judge(following):
            if exact_rows(rich).all():
                return rich, rich_terms, more
            break
        ratios = np.maximum(rich.residual_norms, 1e-300) / (following.residual_norms + 1e-300)
        gains = 2 * following.n_spare * np.log(ratios)
        better = ~exact_rows(rich) & (gains > PENALTY * (len(following.terms) - len(rich.terms)))
        following_terms = _jacobians(following.schedule, points)
        slopes = rich.least_squares @ rich.kept(rich_terms)
        moved, gone = (
            np.abs((slopes - other) * scale).max(axis=1)
            for other in (
                following.least_squares @ following.kept(following_terms),
                own.least_squares @ own.kept(own_terms),
            )
        )
        if not (better & (moved > _SETTLED * gone)).any():
            return rich, rich_terms, more
        rich, rich_terms = following, following_terms
    raise InfeasibleError(
        f"The error of a polynomial of degree {degree} cannot be bounded: the plant's "
        "slopes do not settle as the degree rises, as far as this log can tell. A sharp "
        "feature, such as friction, does that. Name it ("
        + SUGGEST_FEATURES
        + " may find it), or use a smaller region."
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
