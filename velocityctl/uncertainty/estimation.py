"""From a log and what is known of its noise to a set of plants."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from .._checks import Array, Mask
from ..data.regression import Regression
from .hard_bounds import consistent_plants
from .instruments import Unusable, instrumental_estimate
from .noise import Confidence, Noise, NoiseBound
from .plant_set import PlantSet, ellipsoids, with_lag_rows

# Residuals below this share of a signal's variation are numerical, not noise.
_EXACT = 1e-9
# An exact log's residuals may understate its round-off, most of all with few spare equations.
_ROUND_OFF_SAFETY = 10.0
# Noise that is correlated with the terms hides in the fit; this much of it is allowed for.
_HIDDEN_NOISE = 2.0
# What each further coefficient must earn, in units of twice the log-likelihood.
PENALTY = 10.0


def estimate(regression: Regression, noise: Noise, unexplained: Array | float = 1.0) -> PlantSet:
    """Return the plants that are consistent with a persistently exciting log.

    `unexplained` is the share of each row's residuals that the caller does not account for.
    """
    if isinstance(noise, NoiseBound):
        return consistent_plants(with_far_pairs(regression), noise)
    exact = exact_rows(regression)
    if noise == "ignore":
        fitted = regression if exact.all() else with_far_pairs(regression)
        return PlantSet(with_lag_rows(fitted, fitted.least_squares), (), "nominal", ())
    if regression.n_spare == 0 or (noise == "auto" and exact.all()):
        return _exact(regression)

    level = noise.level if isinstance(noise, Confidence) else Confidence().level
    if exact.all():
        return _energy_bounded(regression, level, "")
    try:
        return instrumental_estimate(regression, level, exact)
    except Unusable as reason:
        return _energy_bounded(with_far_pairs(regression), level, str(reason), unexplained)


def with_far_pairs(regression: Regression) -> Regression:
    if regression.before is None:
        return regression
    return Regression(regression.schedule, regression.data, far_pairs=True)


def exact_rows(regression: Regression) -> Mask:
    """Which measured states the log explains down to numerical error."""
    variation = np.linalg.norm(regression.factor[:, len(regression.terms) :], axis=0)
    round_off = regression.round_off * np.sqrt(len(regression))
    return regression.residual_norms <= _EXACT * variation + round_off


def _within_energy(regression: Regression, norms: Array) -> tuple[Array, tuple]:
    """Whatever its correlation, noise of norm r moves the whitened fit by at most r."""
    radii = norms + regression.round_off * np.sqrt(len(regression))
    identity = np.eye(len(regression.terms))
    uncertainty = ellipsoids([radius**2 * identity for radius in radii], regression.whitening)
    return with_lag_rows(regression, regression.least_squares), uncertainty


def _exact(regression: Regression) -> PlantSet:
    spare = regression.n_spare
    norms = regression.residual_norms * np.sqrt(len(regression) / max(spare, 1))
    if spare:
        assumption = (
            f"The log is exact. Its {spare:,} spare equation(s) agree with that to round-off, "
            "which the design allows for."
        )
    else:
        assumption = (
            "This certificate assumes exact data. The log is too short to reveal noise or a "
            "missing feature: any log of this length would fit perfectly."
        )
    return PlantSet(*_within_energy(regression, _ROUND_OFF_SAFETY * norms), "exact", (assumption,))


def _energy_bounded(
    regression: Regression, level: float, reason: str, share: Array | float = 1.0
) -> PlantSet:
    """Bound the noise's whole energy, which needs no instruments but never averages out."""
    least_likely = chdtri(regression.n_spare, 1 - (1 - level) / regression.n_measured)
    norms = share * regression.residual_norms * np.sqrt(len(regression) / least_likely)
    assumption = (
        f"The noise in the log is at most {_HIDDEN_NOISE:g} times the upper confidence limit that "
        "its residuals give. It may be correlated in any way."
    )
    return PlantSet(
        *_within_energy(regression, _HIDDEN_NOISE * norms),
        "statistical",
        (assumption,),
        confidence=level,
        advice=reason,
    )
