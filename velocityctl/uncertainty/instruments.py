"""A confidence set by instrumental variables.

Least squares is biased when the terms carry sensor noise, and more so under feedback. So each
sample is first predicted from what the noise in its equation cannot have touched, and the terms
of that prediction are the instruments. The set is then widened by each bias that may be left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.special import fdtri

from .._checks import Array, Mask
from ..data.regression import Regression, triangular_factor
from ..errors import DataError
from ..messages import NOISE_BOUND
from .innovations import MEMORY, n_predictors, predicted_signals, under_feedback
from .plant_set import PlantSet, ellipsoids, with_lag_rows

_LONGEST_DELAY = 60
_MOST_CORRELATED_SAMPLES = 300_000
_MOST_BATCHES = 400
_SHORTEST_RUN = 30
# The share of the bias of least squares that the instruments may have left.
_BIAS_LEFT = 0.3
# Correlations below this are too weak to bias the estimate beyond its allowance.
_NEGLIGIBLE_CORRELATION = 0.03
# Poles of a drifting disturbance, and the loss in twice the log-likelihood that rules one out.
_DRIFTS = (0.6, 0.8, 0.9, 0.95, 0.99)
_RULED_OUT = 10.0
_MOST_SAMPLES_FOR_DRIFT = 20_000


class Unusable(Exception):
    """This log admits no instrumental estimate. The message says what would change that."""


class _Fit(NamedTuple):
    regression: Regression
    instruments: Array  # orthonormal rows
    cross: Array  # instruments · whitened termsᵀ
    theta: Array
    residuals: Array


def instrumental_estimate(regression: Regression, level: float, exact: Mask) -> PlantSet:
    """Return a set that holds the true Θ with probability `level`, or raise `Unusable`."""
    # Under feedback a wrong plant can pass coloured noise off as white, so old samples of the
    # state cannot be trusted, however the residuals look.
    dither_only = under_feedback(regression.schedule, regression.data)
    # An equation holds the sensor noise of its own state and that state's lags.
    delay = regression.data.lags.outputs + 1
    while True:
        fit = _fit(regression, delay, dither_only)
        needed = _correlation_length(fit.residuals[~exact], delay)
        if needed <= delay:
            break
        delay = needed

    used = fit.regression
    offset_bias = _offset_bias(fit, delay, dither_only)
    theta = fit.theta - offset_bias
    gaps = [
        _BIAS_LEFT * (used.least_squares - fit.theta),
        1.5 * offset_bias,
        _drift_gap(regression, theta, ~exact & ~_cancels(fit.residuals)),
    ]
    n = len(used.terms)
    whitened = np.stack(gaps, axis=1) @ used.factor[:n, :n].T
    risk = (1 - level) / np.count_nonzero(~exact)
    chance = np.array([_confidence_spread(fit, row, delay, risk) for row in fit.residuals])
    round_off = len(used) * used.round_off[:, np.newaxis, np.newaxis] ** 2 * np.eye(n)
    spreads = chance + whitened.mT @ whitened + round_off
    mostly_chance = np.trace(chance, axis1=1, axis2=2) > np.trace(spreads, axis1=1, axis2=2) / 2
    older = "" if dither_only else f" and to signals {delay} or more sample(s) older"
    assumption = (
        f"The noise in the log has zero mean and is unrelated to the input's own variation{older}. "
        "The logged input is the one that was applied."
    )
    return PlantSet(
        with_lag_rows(used, theta),
        ellipsoids(list(spreads), used.whitening),
        "statistical",
        (assumption,),
        confidence=level,
        shrinks_with_samples=bool(mostly_chance[~exact].all()),
        advice="The input seems to be under feedback, so only its dither counts." * dither_only,
    )


def _fit(whole: Regression, delay: int, dither_only: bool) -> _Fit:
    data, n_terms = whole.data, len(whole.terms)
    oldest = None if dither_only else delay
    by_chance = n_predictors(whole, oldest)
    used = Regression(whole.schedule, data, skip=(oldest or 0) + MEMORY, far_pairs=True)
    weak = Unusable(
        "The input seems to be under feedback, and it has too little variation of its own to "
        "tell the plant from the disturbances. Add a larger, broad-band dither."
        if dither_only
        else "Noise in the measured signals biases the fit, and the input has too little variation "
        "of its own to remove that bias. Use a larger, broad-band input."
    )
    enough = max(10 * by_chance, _least_batches(n_terms) * _shortest_batch(delay))
    if delay > _LONGEST_DELAY or used.n_independent < enough:
        if delay > data.lags.outputs + 1 and dither_only:
            raise weak
        if delay > data.lags.outputs + 1:
            raise Unusable(
                f"The residuals stay correlated over {delay} samples or more, so they do not "
                "average out. That points to a missing lag or feature, or to a drifting "
                "disturbance; if the disturbance is real, log for much longer."
            )
        raise Unusable(
            f"The log is too short to average its noise out: that takes about {enough} "
            f"equations, and it gives {used.n_independent}. Log for longer, or give a "
            + NOISE_BOUND
            + "."
        )

    instruments = used.terms_of(predicted_signals(used, oldest))
    try:
        with np.errstate(invalid="ignore"):
            instruments = used.whitening @ instruments
            root = np.linalg.cholesky(instruments @ instruments.T)
        instruments = solve_triangular(root, np.eye(n_terms), lower=True) @ instruments
        cross = instruments @ used.terms.T @ used.whitening.T
        weakest = np.linalg.svd(cross, compute_uv=False)[-1]
    except (np.linalg.LinAlgError, ValueError):
        raise weak from None
    if weakest**2 * len(used) < 5 * by_chance * (1 - weakest**2):
        raise weak
    residuals = used.residuals(used.least_squares)
    theta = (
        used.least_squares + np.linalg.solve(cross, instruments @ residuals.T).T @ used.whitening
    )
    return _Fit(used, instruments, cross, theta, used.residuals(theta))


def _offset_bias(fit: _Fit, delay: int, dither_only: bool) -> Array:
    """Taking out each experiment's own offset biases Θ by about 1 / its length.

    More experiments do not average that out. Halving each one shows how large it is.
    """
    used, data = fit.regression, fit.regression.data
    if len(used.sizes) == 1:
        return np.zeros_like(fit.theta)
    halves = [
        (x, u)
        for run in data.without_lags().runs()
        for x, u in zip(*(np.array_split(part, 2, axis=1) for part in run), strict=True)
        if x.shape[1]
    ]
    too_short = Unusable(
        "The experiments are too short to average their noise out: each needs about "
        f"{2 * _SHORTEST_RUN} samples. Log longer ones, or give a " + NOISE_BOUND + "."
    )
    if used.sizes.mean() < _SHORTEST_RUN:
        raise too_short
    try:
        short = _fit(Regression(used.schedule, data.like(halves)), delay, dither_only)
    except (Unusable, DataError):
        raise too_short from None
    return short.theta - fit.theta


def _cancels(residuals: Array) -> Mask:
    """Which rows' residuals cancel in sums, as sensor noise does and a drift does not."""
    rows = residuals[:, :_MOST_CORRELATED_SAMPLES]
    sums = np.add.reduceat(rows, np.arange(0, rows.shape[1], 8), axis=1)
    return np.square(sums).sum(axis=1) < 0.5 * np.square(rows).sum(axis=1)


def _drift_gap(regression: Regression, theta: Array, rows: Mask) -> Array:
    """A slow pole can belong to the plant or to a disturbance, and a poor input leaves it open.

    Return, for each row, the way to the farthest fit whose drift the log does not rule out.
    """
    data = regression.data.thinned(_MOST_SAMPLES_FOR_DRIFT)
    part = Regression(regression.schedule, data, skip=1, far_pairs=True)
    earlier = part.terms_of(part.signals, 1), part.contrast(part.signals[: part.n_measured])
    now, before = np.hsplit(triangular_factor(part.terms, part.targets, *earlier), 2)
    n = len(part.terms)
    fits, squares = [], []
    for pole in (0.0, *_DRIFTS):
        factor = triangular_factor((now - pole * before).T)
        fits.append(solve_triangular(factor[:n, :n], factor[:n, n:]).T)
        squares.append(np.square(factor[n:, n:]).sum(axis=0) + 1e-300)
    possible = len(part) * np.log(squares / np.min(squares, axis=0)) < _RULED_OUT
    gaps = ((fits - theta) * (possible & rows)[..., np.newaxis])[1:]
    farthest = np.linalg.norm(gaps @ part.factor[:n, :n].T, axis=2).argmax(axis=0)
    return gaps[farthest, np.arange(len(theta))]


def _correlation_length(residuals: Array, delay: int) -> int:
    """Return the lag, from `delay` on, after which the residuals look uncorrelated."""
    residuals = residuals[:, :_MOST_CORRELATED_SAMPLES]
    n = residuals.shape[1]
    longest = delay
    for row in residuals:
        lags = range(1, min(_LONGEST_DELAY + 4, n // 2))
        correlation = np.array([row[lag:] @ row[:-lag] for lag in lags]) / (row @ row)
        # Bartlett's standard error of each lag, given the lags before it.
        error = np.sqrt((1 + 2 * (np.cumsum(correlation**2) - correlation**2)) / n)
        marked = np.abs(correlation) > np.maximum(3.5 * error, _NEGLIGIBLE_CORRELATION)
        length = delay
        while marked[length : length + 3].any():
            length += 1
        longest = max(longest, length)
    return longest


def _shortest_batch(delay: int) -> int:
    return 4 * delay


def _least_batches(n_terms: int) -> int:
    return 3 * n_terms + 8


def _confidence_spread(fit: _Fit, residual: Array, delay: int, risk: float) -> Array:
    """Hotelling's ellipsoid from batch sums, which allow for correlation and uneven noise."""
    n, total = fit.instruments.shape
    length = max(_shortest_batch(delay), total // max(_MOST_BATCHES, _least_batches(n)))
    sums = np.add.reduceat(fit.instruments * residual, np.arange(0, total, length), axis=1)
    batches = sums.shape[1]
    values, vectors = eigh(sums @ sums.T * batches / (batches - 1))
    # Batch sums understate the noise where a few samples carry the fit; white noise is the floor.
    values = np.maximum(values, residual @ residual / fit.regression.n_spare)
    radius = n * (batches - 1) / (batches - n) * fdtri(n, batches - n, 1 - risk)
    root = np.linalg.solve(fit.cross, vectors * np.sqrt(values))
    return radius * root @ root.T
