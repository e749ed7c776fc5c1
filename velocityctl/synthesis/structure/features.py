"""Rivals with a common nonlinearity that the embedding leaves out."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import ndtri

from ... import _checks
from ..._checks import Array, Mask
from ...data.candidates import evaluated, library, recent_labels
from ...data.dictionary import DataDictionary
from ...data.regression import Regression
from ...embedding.embedding import FeatureEmbedding, LPVEmbedding
from ...embedding.expression import signals_in
from ...embedding.formula import parse
from ...embedding.schedule import Schedule
from ...messages import SUGGEST_FEATURES
from ...uncertainty.estimation import exact_rows
from ...uncertainty.innovations import MEMORY, n_predictors, predicted_signals
from ..design import VelocityDesign
from .rival import EXACT_FIT, Rival, residual_change

_MOST_FEATURES = 3
_FALSE_ALARM_RATE = 1e-4
_BATCH = 8
# In a short log no robust statistic can be large, but chance does not divide residuals by this.
_OVERWHELMING = 3.0
# Sensor noise bends a least-squares fit, but by less than this.
_BEYOND_NOISE = 1.25
_DEPENDENT = 1e-6
_NEAR_TIE = 0.98
# Every real log has faint rivals, so only a clear one must also leave the storage falling.
_CLEAR = 1.1
# The share of a state's change in one sample that a feature must explain to be extrapolated.
_MATERIAL = 0.1
_POINTS = 120
_FARTHEST_REACH = 1e3


def feature_rivals(
    data: DataDictionary, embedding: LPVEmbedding, schedule: Schedule, theta: Array
) -> list[Rival]:
    """Return the plant with the best feature added, with the best two, and so on."""
    delay = data.lags.outputs + 1
    regression = Regression(schedule, data, skip=delay + MEMORY, far_pairs=True)
    instrumented = len(regression) >= 10 * n_predictors(regression, delay)
    if not instrumented:
        regression = Regression(schedule, data, far_pairs=True)
    inexact = ~exact_rows(regression)
    if regression.n_spare < 2 * _BATCH or not inexact.any():
        return []
    formulas = _candidates(data, embedding)
    columns = regression.contrast(evaluated(formulas, data.labels, regression.signals))
    basis = np.linalg.qr(regression.terms.T)[0].T
    sizes = np.linalg.norm(columns, axis=1)
    # Only what the terms do not explain is fitted, which keeps their instrumental estimate.
    overlap = columns @ basis.T
    rest = columns - overlap @ basis
    in_terms = np.linalg.solve(basis @ regression.terms.T, np.eye(len(basis))) @ overlap.T
    residuals = regression.targets - regression.targets @ basis.T @ basis
    residuals[~inexact] = 0.0
    steps = np.diff(regression.signals[: regression.n_measured], min(delay, 2)).std(axis=1)
    steps *= np.sqrt(len(regression))

    confirmed = np.zeros(len(formulas), bool)
    if instrumented:
        confirmed = _seen_by_instruments(regression, formulas, delay, inexact)

    rivals: list[Rival] = []
    chosen: list[int] = []
    free, left, improvement = rest.copy(), residuals, 1.0
    while len(chosen) < _MOST_FEATURES and improvement < EXACT_FIT:
        norms = np.linalg.norm(free, axis=1)
        free /= np.where(norms > _DEPENDENT * sizes, norms, np.inf)[:, np.newaxis]
        best = _most_telling(free, left[inexact], confirmed)
        if best is None:
            break
        chosen.append(best)
        free = (free - np.outer(free @ free[best], free[best])) * norms[:, np.newaxis]
        picked = rest[chosen] / sizes[chosen, np.newaxis]
        weights = np.linalg.lstsq(picked.T, residuals.T)[0].T / sizes[chosen]
        left = residuals - weights @ rest[chosen]
        before, after = (np.linalg.norm(each[inexact], axis=1) for each in (residuals, left))
        improvement = float((before / (after + 1e-15 * before)).max())
        names = [formulas[i] for i in chosen]
        # Where the features are most of the residual, it was they that biased the instruments.
        start = theta[: len(weights)] if improvement < 2 else regression.least_squares
        corrected = start - weights @ in_terms[:, chosen].T
        # Several features may cancel each other in the log, and a small one may stand for the
        # traces that sampling leaves. Neither says anything beyond the log.
        material = (np.linalg.norm(residuals - left, axis=1) > _MATERIAL * steps).any()
        angle = improvement >= _CLEAR and names[0].startswith(("sin(", "cos("))
        believed = (len(chosen) == 1 and (material or angle)) or improvement > EXACT_FIT
        points = _points(regression, embedding, names, improvement if believed else None)
        rivals.append(
            Rival(
                f"Adding {_checks.listing(names)} explains the log significantly better "
                f"(residuals {residual_change(improvement)})",
                (
                    f"Add {'it' if len(names) == 1 else 'them'} to the features, or see what "
                    + SUGGEST_FEATURES
                    + " finds."
                ),
                "The loop stays stable with that where the log has been; farther out it may not.",
                improvement,
                partial(_failure, names, corrected, weights, points, improvement >= _CLEAR),
                conclusive=improvement > EXACT_FIT,
            )
        )
    return rivals


def _candidates(data: DataDictionary, embedding: LPVEmbedding) -> list[str]:
    formulas = library(data, recent_labels(data))
    if isinstance(embedding, FeatureEmbedding) and embedding.degree:
        # Whatever is smooth in these signals is already counted as approximation error.
        formulas = [f for f in formulas if not set(signals_in(parse(f))) <= set(embedding.region)]
    return formulas


def _most_telling(candidates: Array, residuals: Array, confirmed: Mask) -> int | None:
    """Return the candidate, of unit norm, that explains most among those that are significant."""
    if not len(candidates):
        return None
    residuals = residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300)
    gains = -0.5 * np.log(np.maximum(1 - (residuals @ candidates.T) ** 2, 1e-16))
    significant = _correlated(candidates, residuals) & (confirmed | (gains > np.log(_BEYOND_NOISE)))
    best = (gains * (significant | (gains > np.log(_OVERWHELMING)))).max(axis=0)
    return int(np.argmax(best >= _NEAR_TIE * best.max())) if best.max() > 0 else None


def _correlated(candidates: Array, residuals: Array) -> Mask:
    """A score test on batch sums, which one outlier or correlated noise cannot carry."""
    n = residuals.shape[1]
    starts = np.arange(0, n, max(_BATCH, n // 400))
    sums = np.array([np.add.reduceat(candidates * row, starts, axis=1) for row in residuals])
    threshold = -ndtri(_FALSE_ALARM_RATE / (2 * max(len(candidates), 1) * len(residuals)))
    return np.abs(sums.sum(axis=2)) > threshold * np.linalg.norm(sums, axis=2)


def _seen_by_instruments(
    regression: Regression, formulas: list[str], delay: int, inexact: Mask
) -> Mask:
    """Which features also explain the log when taken from predictions, free of sensor noise."""
    predicted = predicted_signals(regression, delay)
    instruments = regression.terms_of(predicted)
    candidates = regression.contrast(evaluated(formulas, regression.data.labels, predicted))
    terms, targets = regression.whitening @ regression.terms, regression.targets[inexact]
    try:
        dual = np.linalg.solve(instruments @ terms.T, instruments)
    except np.linalg.LinAlgError:
        return np.zeros(len(formulas), bool)
    candidates -= candidates @ terms.T @ dual
    return np.asarray(_correlated(candidates, targets - targets @ dual.T @ terms).any(axis=0))


def _points(
    regression: Regression, embedding: LPVEmbedding, names: list[str], improvement: float | None
) -> Array:
    """Samples of the log, and beyond it as far as the rival has earned belief."""
    signals, labels = regression.signals, regression.data.labels
    spread = np.linspace(0, signals.shape[1] - 1, _POINTS).astype(int)
    points = signals[:, spread]
    if improvement is None:
        return points
    region = embedding.region if isinstance(embedding, FeatureEmbedding) else {}
    far, rng = points.copy(), np.random.default_rng(0)
    for text in names:
        for name in signals_in(parse(text)):
            row = signals[labels.index(name)]
            low, high = np.quantile(row, [0.005, 0.995])
            half = (high - low) / 2 * min(improvement, _FARTHEST_REACH)
            if text.startswith(("sin(", "cos(")):
                half = 180.0 if "pi/180" in text else np.pi
            least, most = region.get(name, (-np.inf, np.inf))
            ends = np.clip((low + high) / 2 + np.array([-half, half]), least, most)
            if np.isfinite([least, most]).all() and improvement >= 2:
                ends = np.array([least, most])
            far[labels.index(name)] = rng.permutation(np.linspace(ends[0], ends[1], _POINTS))
    return np.hstack([points, far])


def _failure(
    names: list[str],
    theta: Array,
    weights: Array,
    points: Array,
    clear: bool,
    design: VelocityDesign,
) -> str:
    """Try the design on the rival's slopes at each point that its certificate covers."""
    schedule, n_y = design.schedule, len(design.measured_labels)
    labels, n_x = schedule.signal_labels, schedule.n_states
    steps = 1e-6 * (np.abs(points) + points[:, :_POINTS].std(axis=1, keepdims=True))
    slopes = np.zeros((points.shape[1], len(names), len(labels)))
    used = sorted({name for text in names for name in signals_in(parse(text))})
    for name in used:
        i = labels.index(name)
        nudge = steps * (np.arange(len(labels)) == i)[:, np.newaxis]
        above, below = (evaluated(names, labels, points + sign * nudge) for sign in (1, -1))
        slopes[:, :, i] = ((above - below) / (2 * steps[i])).T
    root = np.linalg.cholesky(design.P).T
    inverse = np.linalg.inv(root)
    for point, step, slope in zip(points.T, steps.T, slopes, strict=True):
        p = np.array(schedule.at([*point, *(point - step)]))
        covered = schedule.in_region(point.tolist()) and schedule.set.contains(p)
        if not covered or not np.isfinite(slope).all():
            continue
        A, B = design.matrices(p)
        both = theta @ schedule.lift(p) + weights @ slope
        A[:n_y, :n_x], B[:n_y] = both[:, :n_x], both[:, n_x:]
        closed = root @ (A + B @ design.gain(p)) @ inverse
        unstable = np.abs(np.linalg.eigvals(closed)).max() >= 1
        if unstable or (clear and np.linalg.norm(closed, 2) >= 1):
            where = ", ".join(f"{name} = {point[labels.index(name)]:.3g}" for name in used)
            return f"the {'loop is unstable' if unstable else 'storage can rise'} at {where}"
    return ""
