"""A rival whose input acts many samples late.

A slow plant moves less in one sample than its sensor's noise, which hides a dead time from a fit
of single steps. Sums of neighbouring equations show it, because sensor noise cancels in them.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._checks import Array
from ...data.dictionary import DataDictionary
from ...data.lags import Lags
from ...data.regression import Regression, scaled_least_squares
from ...embedding.schedule import Schedule
from ...uncertainty.estimation import exact_rows
from .lags import BEYOND_NOISE, MORE_INPUTS, input_terms, instability
from .rival import Rival, residual_change

_DELAYS = (2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48)
_WINDOWS = (8, 32)
# In twice the log-likelihood: what makes a dead time significant, and what makes it certain.
_SIGNIFICANT = 25.0
_CONCLUSIVE = 100.0


def dead_time_rivals(data: DataDictionary, schedule: Schedule) -> list[Rival]:
    delays = [delay for delay in _DELAYS if delay <= max(data.lengths) // 10]
    if not delays:
        return []
    regression = Regression(schedule, data, skip=delays[-1], far_pairs=True)
    windows = [w for w in _WINDOWS if len(regression) // w >= 5 * len(regression.terms)]
    if not windows or exact_rows(regression).all():
        return []
    inexact, late = ~exact_rows(regression), input_terms(regression)[:, np.newaxis]
    prompt = {w: _fit(regression.terms, regression.targets, w)[1] for w in (1, *windows)}
    found = []
    for delay in delays:
        terms = np.where(late, regression.terms_of(regression.signals, delay), regression.terms)
        # Sums alone would take a smooth input's slope for a dead time. A true one fits steps too.
        loss = np.log(_fit(terms, regression.targets, 1)[1] / prompt[1])[inexact].sum()
        if 2 * len(regression) * loss > _SIGNIFICANT:
            continue
        for window in windows:
            theta, norms = _fit(terms, regression.targets, window)
            ratios = (prompt[window] / norms)[inexact]
            gain = 2 * (len(regression) // window - len(terms)) * np.log(ratios).sum()
            found.append((gain, delay, theta, float(ratios.max())))
    found = [each for each in found if each[0] > _SIGNIFICANT]
    if not found:
        return []
    gain, delay, theta, improvement = max(found, key=lambda each: each[0])
    layers = np.zeros((1 + delay, *theta.shape))
    layers[0], layers[delay] = theta * ~late.T, theta * late.T
    lags = Lags(data.lags.outputs, data.lags.inputs + delay)
    return [
        Rival(
            f"A dead time of about {delay} samples explains the log significantly better (summed "
            f"residuals {residual_change(improvement)})",
            "Design from " + lags.call() + ", or decimate the log first so that fewer lags do.",
            "With that the loop stays stable where p is frozen, which is evidence and not proof.",
            improvement,
            partial(instability, layers),
            conclusive=gain > _CONCLUSIVE or improvement > BEYOND_NOISE,
            first=delay > MORE_INPUTS,
        )
    ]


def _fit(terms: Array, targets: Array, window: int) -> tuple[Array, Array]:
    """Return Θ and the residuals' norms for the sums of `window` equations."""
    starts = np.arange(0, terms.shape[1], window)
    terms, targets = (np.add.reduceat(rows, starts, axis=1) for rows in (terms, targets))
    theta = scaled_least_squares(terms, targets, rcond=1e-8)
    floor = 1e-12 * np.linalg.norm(targets, axis=1)
    return theta, np.linalg.norm(targets - theta @ terms, axis=1) + floor
