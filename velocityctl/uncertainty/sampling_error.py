"""What sampling adds to a plant that is continuous in time, counted as uncertainty.

A feature acts all through a step, so to first order the next state also holds the feature's value
at the step's end. That term is small, but it is no noise: it does not average out, and it changes
sign between set-points. Where the log shows it, the set is widened by its slopes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..data.regression import Regression, scaled_least_squares
from ..embedding.expression import signals_in
from ..embedding.features import unlagged
from ..embedding.schedule import FeatureSchedule
from ..messages import sentences
from .estimation import PENALTY, estimate, exact_rows
from .noise import Noise
from .plant_set import PlantSet, slope_errors, with_lag_rows

_MOST_SAMPLES = 20_000
_POINTS = 400
_NUDGE = 1e-5
# The term counts if it divides a state's residuals by this much, and by more than chance does.
_VISIBLE = 1.05
_SAFETY = 1.2
# The added slopes are largest where the features' are, so they are charged to those first.
_FEATURES_FIRST = 0.3


def sampled_plants(regression: Regression, noise: Noise) -> PlantSet:
    """Return the plants that the log allows, with what sampling adds if the log shows that."""
    schedule = regression.schedule
    if not isinstance(schedule, FeatureSchedule) or noise == "ignore":
        return estimate(regression, noise)
    if not schedule.features.nodes or exact_rows(regression).all():
        return estimate(regression, noise)
    with np.errstate(all="ignore"):
        ends = _BothEnds(schedule, Regression(schedule, regression.data.thinned(_MOST_SAMPLES)))
        added, ratios = ends.fit()
        if not added.any():
            return estimate(regression, noise)
        errors, sizes = ends.coefficient_errors(added)
    plants = estimate(regression, noise, unexplained=1 / ratios)
    low, high = errors.min(axis=0), errors.max(axis=0)
    shift = np.pad((high + low) / 2 / sizes, ((0, len(plants.theta) - len(low)), (0, 0)))
    assumption = (
        f"What sampling adds to the plant's slopes is within {_SAFETY:g} times the range that the "
        "log gives to first order, so the plant moves no faster than it did there."
    )
    advice = "The features change much within one sample: log at a higher rate, or more gently."
    return replace(
        plants,
        theta=plants.theta + shift,
        uncertainty=plants.uncertainty
        + slope_errors(_SAFETY * (high - low) / 2, sizes, len(sizes)),
        assumptions=(*plants.assumptions, assumption),
        shrinks_with_samples=False,
        advice=sentences(advice, plants.advice) if ratios.max() > 2 else plants.advice,
    )


class _BothEnds:
    """The terms, followed by the features at the end of the step as the plain fit predicts it."""

    def __init__(self, schedule: FeatureSchedule, regression: Regression) -> None:
        self.schedule, self.regression = schedule, regression
        signals, now = regression.signals, regression.now
        self.theta = with_lag_rows(regression, regression.least_squares)
        missed = signals[: len(self.theta), now + 1] - self.theta @ schedule.terms(signals[:, now])
        self.offset = missed.mean(axis=1, keepdims=True)

    def __call__(self, signals: Array) -> Array:
        terms = self.schedule.terms(signals)
        ended = np.vstack([self.offset + self.theta @ terms, signals[len(self.theta) :]])
        return np.vstack([terms, self.schedule.terms(ended)[len(signals) :]])

    def fit(self) -> tuple[Array, Array]:
        """Return what the finer fit adds to each row, and by how much it divides the residuals."""
        plain, n_features = self.regression, len(self.schedule.features.nodes)
        levels = self(plain.signals)
        # Where a prediction leaves a feature's domain, the feature keeps its value.
        rows = plain.contrast(np.where(np.isfinite(levels), levels, np.roll(levels, n_features, 0)))
        if plain.n_spare < 3 * n_features or not np.isfinite(np.linalg.norm(rows)):
            return np.zeros(0), np.ones(0)
        finer = scaled_least_squares(rows, plain.targets, rcond=1e-9)
        ratios = plain.residual_norms / np.linalg.norm(plain.targets - finer @ rows, axis=1)
        gains = 2 * (plain.n_spare - n_features) * np.log(ratios)
        visible = ~exact_rows(plain) & (ratios > _VISIBLE) & (gains > PENALTY * n_features)
        added = finer - np.pad(plain.least_squares, ((0, 0), (0, n_features)))
        return added * visible[:, np.newaxis], np.where(visible, ratios, 1.0)

    def coefficient_errors(self, added: Array) -> tuple[Array, Array]:
        """Return the least change of Θ · sizes that gives `added`'s slopes, at many points."""
        schedule, plain = self.schedule, self.regression
        scale, points = plain.signals.std(axis=1), _points(schedule, plain.signals)
        nudges = _NUDGE * np.diag(scale)[..., np.newaxis]
        slopes = np.array([added @ (self(points + d) - self(points - d)) for d in nudges]).T
        slopes = np.nan_to_num(slopes / (2 * _NUDGE), posinf=0.0, neginf=0.0)
        sizes = plain.terms.std(axis=1)
        sizes[len(scale) :] *= _FEATURES_FIRST
        p = np.clip(np.nan_to_num(schedule.between(points, points).T), *schedule.set.bounds.T)
        jacobians = np.array([schedule.lift(each) for each in p]) * scale / sizes[:, np.newaxis]
        return slopes @ np.linalg.pinv(jacobians), sizes


def _points(schedule: FeatureSchedule, signals: Array) -> Array:
    """Samples of the log, moved across the region, and through a whole turn of each angle."""
    rng = np.random.default_rng(0)
    points = signals[:, rng.integers(signals.shape[1], size=_POINTS)]
    moved, features, labels = points.copy(), schedule.features, schedule.signal_labels
    for text, node in zip(features.texts, features.nodes, strict=True):
        for name in signals_in(node):
            source = unlagged(name)
            low, high = features.region.get(source, (-np.inf, np.inf))
            if np.isfinite(high - low):
                shift = rng.uniform(low, high, _POINTS) - points[labels.index(name)]
            elif "sin(" in text or "cos(" in text:
                shift = rng.uniform(-np.pi, np.pi, _POINTS)
            else:
                continue
            # A signal's lags move with it, since their differences are its speed.
            rows = [unlagged(label) == source for label in labels]
            moved[rows] = points[rows] + shift
    both = np.hstack([points, moved])
    inside = [schedule.in_region(point) for point in both.T.tolist()]
    return both[:, inside] if any(inside) else points
