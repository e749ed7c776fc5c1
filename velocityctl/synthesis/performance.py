"""How a design's frozen loop answers a step, a load and the sensors' noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .design import VelocityDesign

_LONGEST_RUN = 1 << 13
_SETTLED = 1e-3
# Beside a step in one reference, the others may step by this much.
_COUPLED = 0.5
# The loop must bear this change in its delay: half a sample, and a share of the dead time.
_DELAY_SAMPLES, _DELAY_SHARE = 0.5, 0.15


class Steps(NamedTuple):
    """Of a step in each reference in turn, by one spread of its signal; errors are in spreads.

    Attributes
    ----------
    error : float
        The summed absolute error, in samples, for a step on average.
    overshoot : float
    effort : ndarray
        The largest change of each input.
    """

    error: float
    overshoot: float
    effort: Array


class Performance:
    """The best-fitting plant with p frozen, under a design that is stable on it.

    Parameters
    ----------
    spreads : ndarray
        The size of each measured signal and then each input, such as its rms in the log.

    Attributes
    ----------
    load_error : float
        The summed absolute error after a load of one spread, on an input on average.
    """

    def __init__(
        self, design: VelocityDesign, p: Array, spreads: Array, reference_gain: Array
    ) -> None:
        (A, B), K = design.matrices(p), design.gain(p)
        n_x, n_y, n_u = len(design.state_labels), len(design.measured_labels), len(K)
        n_e, lags = len(design.track), design.lags
        self.sizes = spreads[[design.measured_labels.index(name) for name in design.track]]
        self.loop, self.delay = design.frozen_loop(p), max(lags.delay, default=0)
        taps = B[:n_y] + A[:n_y, n_x - n_u * lags.inputs : n_x].reshape(n_y, lags.inputs, n_u).sum(
            axis=1
        )
        kicks = reference_gain * self.sizes
        # One run for each step in the error, for the reference term beside it, and for each load.
        starts = np.zeros((len(A), 2 * n_e + n_u))
        starts[n_x : n_x + n_e, :n_e] = np.diag(self.sizes)
        starts[:, n_e : 2 * n_e] = B @ kicks
        starts[:n_y, 2 * n_e :] = taps * spreads[n_y:]
        runs = _free_runs(A + B @ K, starts, slice(n_x, n_x + n_e), self.sizes)
        errors = runs[:, n_x : n_x + n_e] / self.sizes[:, np.newaxis]
        inputs = np.cumsum(K @ runs[:, :, : 2 * n_e], axis=0)
        self._errors = errors[1:, :, :n_e], errors[:-1, :, n_e : 2 * n_e]
        self._inputs = inputs[:-1, :, :n_e], np.vstack([[0 * kicks], inputs[:-2, :, n_e:]]) + kicks
        self.load_error = float(np.abs(errors[:, :, 2 * n_e :]).sum() / n_u)

    def steps(self, reference_weight: float) -> Steps:
        errors, inputs = (
            plain + reference_weight * term for plain, term in (self._errors, self._inputs)
        )
        own = np.diagonal(errors, axis1=1, axis2=2)
        coupled = np.abs(errors).sum(axis=2) - np.abs(own)
        overshoot = max((_COUPLED * coupled - own).max(), 0.0)
        return Steps(
            float(np.abs(errors).sum() / len(self.sizes)),
            float(overshoot),
            np.abs(inputs).max(axis=(0, 2)),
        )

    @property
    def delay_sensitivity(self) -> float:
        """Below 1, the loop is stable with the change of delay that it must bear."""
        loop, change = self.loop, _DELAY_SAMPLES + _DELAY_SHARE * self.delay
        passed = np.abs(1 - np.diagonal(loop.sensitivity, axis1=1, axis2=2)).max(axis=1)
        return float((passed * 2 * np.sin(np.minimum(loop.omega * change, np.pi) / 2)).max())


def _free_runs(closed: Array, starts: Array, errors: slice, sizes: Array) -> Array:
    """Return z at each sample until the errors have settled, shaped (time, z, runs)."""
    runs, leap = starts[np.newaxis], closed
    while len(runs) < _LONGEST_RUN:
        runs, leap = np.concatenate([runs, leap @ runs]), leap @ leap
        size = np.abs(runs[:, errors] / sizes[:, np.newaxis]).max(axis=1)
        if (
            len(runs) > 4 * len(closed)
            and (size[-len(runs) // 4 :].max(axis=0) <= _SETTLED * size.max(axis=0)).all()
        ):
            break
    return runs
