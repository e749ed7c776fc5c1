"""A confidence set by instrumental variables.

Least squares is biased when the terms carry sensor noise, and more so under feedback. So each
sample is first predicted from what was known before the noise in its equation arrived: older
samples, and the part of the input that feedback does not explain. The terms of that prediction
are the instruments.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.special import fdtri

from .._checks import Array, Indices, Mask
from ..data.regression import Regression
from ..embedding.expression import signals_in
from ..embedding.schedule import FeatureSchedule
from .plant_set import PlantSet, ellipsoids, with_lag_rows

# Older samples that are added to a prediction, to average out their own noise.
_MEMORY = 2
_LONGEST_DELAY = 60
_MOST_FITTED_SAMPLES = 30_000
_MOST_BATCHES = 400
# Correlations below this are too weak to bias the estimate beyond its allowance.
_NEGLIGIBLE_CORRELATION = 0.03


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
    # An equation holds the sensor noise of its own state and that state's lags.
    delay = regression.data.lags.outputs + 1
    while True:
        fit = _fit(regression, delay)
        needed = _correlation_length(fit.residuals[~exact], delay)
        if needed <= delay:
            break
        delay = needed

    used = fit.regression
    risk = (1 - level) / np.count_nonzero(~exact)
    identity = np.eye(len(used.terms))
    # The bias that the instruments removed is also the measure of what they may have left.
    gaps = (used.least_squares - fit.theta) @ used.factor[: len(identity), : len(identity)].T
    spreads = [
        _confidence_spread(fit, residual, delay, risk)
        + np.outer(gap, gap)
        + len(used) * round_off**2 * identity
        for residual, gap, round_off in zip(fit.residuals, gaps, used.round_off, strict=True)
    ]
    assumption = (
        f"The noise in the log has zero mean and is unrelated to the input's own variation and to "
        f"signals {delay} or more sample(s) older. The logged input is the one that was applied."
    )
    return PlantSet(
        with_lag_rows(used, fit.theta),
        ellipsoids(spreads, used.whitening),
        "statistical",
        (assumption,),
        confidence=level,
        shrinks_with_samples=True,
    )


def _fit(whole: Regression, delay: int) -> _Fit:
    data, schedule = whole.data, whole.schedule
    n_terms, n_inputs = len(whole.terms), len(data.inputs)
    n_predictors = n_terms + _MEMORY * (whole.n_measured + n_inputs) + delay * n_inputs
    used = Regression(schedule, data, skip=delay + _MEMORY, far_pairs=True)
    enough = max(10 * n_predictors, _least_batches(n_terms) * _shortest_batch(delay))
    if delay > _LONGEST_DELAY or used.n_independent < enough:
        if delay > data.lags.outputs + 1:
            raise Unusable(
                f"The residuals stay correlated over {delay} samples or more, so they do not "
                "average out. That points to a missing lag or feature, or to a drifting "
                "disturbance; if the disturbance is real, log for much longer."
            )
        raise Unusable(
            f"The log is too short to average its noise out: that takes about {enough} "
            f"equations, and it gives {used.n_independent}. Log for longer, or give a NoiseBound."
        )

    instruments = used.terms_of(_predicted_signals(used, delay))
    weak = Unusable(
        "Noise in the measured signals biases the fit, and the input has too little variation of "
        "its own to remove that bias. Use a larger, broad-band input or dither."
    )
    try:
        with np.errstate(invalid="ignore"):
            instruments = used.whitening @ instruments
            root = np.linalg.cholesky(instruments @ instruments.T)
        instruments = solve_triangular(root, np.eye(n_terms), lower=True) @ instruments
        cross = instruments @ used.terms.T @ used.whitening.T
        weakest = np.linalg.svd(cross, compute_uv=False)[-1]
    except (np.linalg.LinAlgError, ValueError):
        raise weak from None
    # Chance alone gives about n_predictors here.
    if weakest**2 * len(used) < 5 * n_predictors * (1 - weakest**2):
        raise weak
    residuals = used.residuals(used.least_squares)
    theta = (
        used.least_squares + np.linalg.solve(cross, instruments @ residuals.T).T @ used.whitening
    )
    return _Fit(used, instruments, cross, theta, used.residuals(theta))


def _predicted_signals(regression: Regression, delay: int) -> Array:
    """Predict ξ[k] from samples up to k − delay and from the input's innovations since then."""
    schedule, signals = regression.schedule, regression.signals
    n_states = schedule.n_states
    inputs = signals[n_states:]
    logged = np.vstack([signals[: regression.n_measured], inputs])
    levels, state_terms = signals, signals[:n_states]
    if isinstance(schedule, FeatureSchedule):
        levels = np.nan_to_num(schedule.terms(signals), copy=False)
        of_states = [
            len(signals) + i
            for i, node in enumerate(schedule.features.nodes)
            if not set(signals_in(node)) & set(regression.data.input_labels)
        ]
        state_terms = levels[[*range(n_states), *of_states]]

    samples = regression.now
    if regression.before is not None:
        samples = np.concatenate([regression.before, samples])
    if samples.size > _MOST_FITTED_SAMPLES:
        samples = np.random.default_rng(0).choice(samples, _MOST_FITTED_SAMPLES)
    recent = [(logged, shift) for shift in range(1, _MEMORY + 1)]
    innovations = inputs - _projection(inputs, [(state_terms, 0), *recent], samples)
    sources = [(levels, delay), *((logged, delay + shift) for _, shift in recent)]
    # Under feedback without dither the innovations are round-off, which predicts nothing.
    moving = innovations[:, samples].std(axis=1) > 1e-9 * inputs[:, samples].std(axis=1)
    innovations = innovations[moving]
    sources += [(innovations, shift) for shift in range(delay)]
    predicted = _projection(signals, sources, samples)
    low, high = signals.min(axis=1, keepdims=True), signals.max(axis=1, keepdims=True)
    return np.clip(predicted, low, high, out=predicted)


def _projection(targets: Array, sources: Sequence[tuple[Array, int]], samples: Indices) -> Array:
    """Fit targets[k] to each source[k − shift] at `samples`; return the fit along the log."""
    rows = np.vstack([source[:, samples - shift] for source, shift in sources])
    wanted = targets[:, samples]
    mean, scale = rows.mean(axis=1, keepdims=True), rows.std(axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    level = wanted.mean(axis=1, keepdims=True)
    weights = np.linalg.lstsq(((rows - mean) / scale).T, (wanted - level).T, rcond=1e-9)[0].T
    weights /= scale.T
    length = targets.shape[1]
    result = np.repeat(level - weights @ mean, length, axis=1)
    parts = np.hsplit(weights, np.cumsum([len(source) for source, _ in sources])[:-1])
    for part, (source, shift) in zip(parts, sources, strict=True):
        result[:, shift:] += part @ source[:, : length - shift]
    return result


def _correlation_length(residuals: Array, delay: int) -> int:
    """Return the lag, from `delay` on, after which the residuals look uncorrelated."""
    residuals = residuals[:, : 10 * _MOST_FITTED_SAMPLES]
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
