"""A set that holds the true Θ with a given probability, from the fit with a model of the noise.

Each row gets an ellipsoid from a sandwich covariance of Θ and the filter together. Where the log
allows another fit as well, the ellipsoid is stretched to hold that one too.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtri

from .._checks import Array
from .filtered_fit import FilteredFit, above, inverse
from .log_fit import Group, LogFit
from .noise_search import penalised
from .plant_set import PlantSet, ellipsoids, with_lag_rows

# In twice the log-likelihood: what rules a filter out, and what makes one unlikely.
_RULED_OUT = 10.0
_UNLIKELY = 6.0
# Halving shows a bias only roughly, so the correction may be off by this many times its size.
_BIAS_LEFT = 1.5
_MOST_DAMPINGS = 6
_ASSUMPTION = (
    "The noise in the log is random, with zero mean and a short memory but for a slow drift. The "
    "logged input is the one that was applied, and any feedback used only the logged signals."
)


def confidence_set(fit: LogFit, level: float) -> PlantSet:
    regression, units = fit.regression, fit.levels.units
    n = len(regression.terms)
    chance, stretches = np.zeros((2, regression.n_measured, n, n))
    theta = fit.scaled_theta.copy()
    for group in fit.groups:
        best = group.fits[0]
        radius = n * fdtri(n, best.freedom, 1 - (1 - level) / len(fit.rows))
        forgetful = _most_forgetful(best)
        pairs = zip(best.covariances(), forgetful.covariances(), strict=True)
        chance[group.rows] = [radius * above(*pair) for pair in pairs]
        bias = _start_bias(best)
        theta[group.rows] -= bias
        for gaps in (forgetful.theta - best.theta, _BIAS_LEFT * bias, *_other_fits(fit, group)):
            for row, gap in zip(group.rows, gaps, strict=True):
                stretches[row] += _stretch(chance[row] + stretches[row], gap)
    round_off = len(regression) * regression.round_off[:, np.newaxis, np.newaxis] ** 2 * np.eye(n)
    spreads = units[:, np.newaxis, np.newaxis] ** 2 * (chance + stretches) + round_off
    return PlantSet(
        with_lag_rows(regression, fit.levels.coefficients(theta)),
        ellipsoids(list(spreads), regression.widened(regression.whitening)),
        "statistical",
        (_ASSUMPTION,),
        confidence=level,
        shrinks_with_samples=True,
        sensor_noise=fit.sensor_noise,
    )


def _most_forgetful(fit: FilteredFit) -> FilteredFit:
    """Return the fit with about the shortest memory that the log does not rule out.

    Near the unit circle the likelihood is far from quadratic. A little process noise, too faint to
    show, then leaves the slow part of the plant much less certain than the optimum suggests.
    """
    damping, trial = 2 / fit.equations.sizes.max(), fit
    for _ in range(_MOST_DAMPINGS * bool(fit.noise.average.size)):
        trial = FilteredFit(fit.equations, fit.noise.damped(1 - damping), fit.rms)
        share = max(trial.objective - fit.objective, 0.0) / _UNLIKELY
        if 0.7 < share < 1.5:
            break
        damping = min(damping / max(share, 0.01) ** 0.5, 1.0)
    return trial


def _other_fits(fit: LogFit, group: Group) -> Iterator[Array]:
    """Yield the way from the best Θ to each other that the log supports."""
    best, *others = group.fits
    for other in others:
        if min(other.cost - best.cost, penalised(other) - penalised(best)) < _RULED_OUT:
            yield other.theta - best.theta
    if len(fit.groups) > 1:
        columns = np.vstack([best.jacobian, fit.noise_of_others(group)])
        step = inverse(columns @ columns.T) @ (columns @ best.weighted_errors)
        yield step[: best.theta.size].reshape(best.theta.shape)


def _start_bias(fit: FilteredFit) -> Array:
    """Each experiment's own offset and initial state bias Θ by about 1 / its length.

    More experiments do not average that out. Halving each one about doubles it.
    """
    sizes = fit.equations.sizes
    if len(sizes) == 1:
        return np.zeros_like(fit.theta)
    halves = np.column_stack([sizes // 2, sizes - sizes // 2]).ravel()
    short = FilteredFit(fit.equations._replace(sizes=halves[halves > 0]), fit.noise, fit.rms)
    return short.refined(2).theta - fit.theta


def _stretch(spread: Array, gap: Array) -> Array:
    """Return what to add to an ellipsoid so that it holds `gap` with room around it."""
    distance = float(np.sqrt(gap @ np.linalg.solve(spread, gap))) + 1e-9
    return np.outer(gap, gap) * max((distance + 0.5) ** 2 - 1, 0.0) / distance**2
