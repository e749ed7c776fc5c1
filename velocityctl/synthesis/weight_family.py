"""Weights for tracking, spanned by two numbers that do not depend on units.

A time scale sets R, so that moving the tracked signals by their spread within that time costs about
as much as the error would. A damping weighs their increments against that time scale.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..data.dictionary import DataDictionary
from ..lmi.control_problem import Problem

UNIT = 2**0.5
# The weight of what is not tracked, against that of what is.
_UNTRACKED = 1e-3
_LONGEST_RESPONSE = 2000


class WeightFamily:
    """The first of `points`, one p in each row, is the typical one.

    Attributes
    ----------
    spreads : ndarray
        Of each measured signal and then each input, in the log.
    unstable : bool
        Whether the plant is unstable, or as good as an integrator, at any of the points.
    """

    def __init__(self, problem: Problem, data: DataDictionary, points: Array) -> None:
        self.problem, self.lags = problem, data.lags
        n_y, n_x = len(data.measured_labels), len(data.states)
        self.spreads = np.append(problem.scales[:n_y], problem.scales[problem.n_z :])
        frozen = [problem.frozen(p) for p in points]
        radii = [np.abs(np.linalg.eigvals(A[:n_x, :n_x])).max() for A, _ in frozen]
        A, B = frozen[0][0][:n_x, :n_x] / max(radii[0], 1.0), frozen[0][1][:n_x]
        # The step response of the tracked signals, by doubling its length.
        pulses, leap = B[np.newaxis], A
        while len(pulses) < min(len(data), _LONGEST_RESPONSE) + data.lags.inputs:
            pulses, leap = np.concatenate([pulses, leap @ pulses]), leap @ leap
        squares = np.square(np.cumsum(problem.tracking @ pulses, axis=0)).sum(axis=(1, 2))
        energies = np.cumsum([0.0, *squares[min(data.lags.delay, default=0) :]])
        self._energies = np.maximum(energies, 1e-12 * energies[-1] + 1e-300) / len(problem.tracking)
        self.unstable = bool(max(radii) > 1 - 1 / min(len(data), _LONGEST_RESPONSE))

    def at(self, time: int, damping: int) -> tuple[Array, Array]:
        """Return the diagonals of Q and R. The arguments are powers of `UNIT`, from one sample."""
        problem, samples, known = self.problem, UNIT**time, len(self._energies) - 1
        r = samples * float(np.interp(samples, np.arange(known + 1), self._energies))
        r *= max(samples / known, 1.0)
        shares = np.where(problem.tracking.any(axis=0), 1.0, _UNTRACKED)
        shares *= (samples * UNIT**damping) ** 2
        lagged = problem.n_u * self.lags.inputs
        shares[len(shares) - lagged :] = _UNTRACKED * r / max(self.lags.inputs, 1)
        errors, inputs = np.ones(len(problem.tracking)), np.full(problem.n_u, r)
        q, r_diagonal = np.split(
            np.concatenate([shares, errors, inputs]) / problem.scales**2, [problem.n_z]
        )
        return q, r_diagonal
