"""From a log and what is known of its noise to a set of plants."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from .._checks import Array
from ..data.regression import Regression
from .confidence import confidence_set
from .hard_bounds import consistent_plants
from .log_fit import LogFit
from .noise import Confidence, Noise, NoiseBound
from .plant_set import PlantSet, ellipsoids, with_lag_rows

# An exact log's residuals may understate its round-off, most of all with few spare equations.
_ROUND_OFF_SAFETY = 10.0
# Noise that is correlated with the terms hides in the fit; this much of it is allowed for.
_HIDDEN_NOISE = 2.0


def estimate(
    regression: Regression,
    noise: Noise,
    fit: LogFit | None = None,
    unexplained: Array | float = 1.0,
) -> PlantSet:
    """Return the plants that are consistent with a persistently exciting log.

    `fit` is the regression's, where the caller has one. `unexplained` is the share of each row's
    residuals that the caller does not account for.
    """
    if isinstance(noise, NoiseBound):
        return consistent_plants(with_far_pairs(regression), noise)
    fit = fit or LogFit(regression)
    if noise == "ignore":
        theta = fit.theta if fit.usable else regression.least_squares
        return PlantSet(
            with_lag_rows(regression, theta), (), "nominal", (), sensor_noise=fit.sensor_noise
        )
    if regression.n_spare == 0 or (noise == "auto" and not fit.rows):
        return _exact(regression)

    level = noise.level if isinstance(noise, Confidence) else Confidence().level
    if not fit.usable:
        return _energy_bounded(with_far_pairs(regression), level, fit.shortfall, unexplained)
    return confidence_set(fit, level)


def with_far_pairs(regression: Regression) -> Regression:
    if regression.before is None:
        return regression
    return Regression(regression.schedule, regression.data, far_pairs=True)


def _within_energy(regression: Regression, norms: Array) -> tuple[Array, tuple]:
    """Whatever its correlation, noise of norm r moves the whitened fit by at most r."""
    radii = norms + regression.round_off * np.sqrt(len(regression))
    identity = np.eye(len(regression.terms))
    uncertainty = ellipsoids(
        [radius**2 * identity for radius in radii], regression.widened(regression.whitening)
    )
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
    return PlantSet(
        *_within_energy(regression, _ROUND_OFF_SAFETY * norms),
        "exact",
        (assumption,),
        sensor_noise=np.zeros(regression.n_measured),
    )


def _energy_bounded(
    regression: Regression, level: float, reason: str, share: Array | float = 1.0
) -> PlantSet:
    """Bound the noise's whole energy, which needs no model of it but never averages out."""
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
