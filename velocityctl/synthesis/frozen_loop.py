"""The loop with p frozen, in the frequency domain.

The controller's lags of the input and its filter see the input that it commands. So they belong to
the controller, and the loop at the plant's input is not ``−K (zI − A)⁻¹ B``.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Array
from ..data.lags import Lags

Complex = NDArray[np.complex128]

# The grid, in radians a sample. It starts logarithmic, with enough even points for the ripple of a
# dead time, and is then halved wherever a sensitivity moves by more than a share of its size.
_LOWEST = 1e-7
_POINTS_A_DECADE = 8
_POINTS_A_LAG = 4
_LARGEST_MOVE = 0.1
_MOST_HALVINGS = 12
_MOST_POINTS = 20_000
_BALANCING_SWEEPS = 4


class FrozenLoop:
    """``z⁺ = A z + B Δu`` under ``Δu = K z``, which must be stable. It takes a few milliseconds.

    z starts with the increments of `n_measured` signals and of their `lags`. Whatever follows
    them belongs to the controller.

    Attributes
    ----------
    omega : ndarray
        Rising frequencies in radians a sample, up to π.
    sensitivity : ndarray
        ``(I + L)⁻¹`` at the plant's input, shaped (frequencies, inputs, inputs).
    from_noise : ndarray
        From each sensor's noise to each input, shaped (frequencies, inputs, measured signals).
    """

    def __init__(self, A: Array, B: Array, K: Array, lags: Lags, n_measured: int) -> None:
        self._n_y, self._n_u = n_measured, B.shape[1]
        self._taps = _taps(A, B, K, lags, n_measured)
        n = n_measured * (1 + lags.outputs)
        resonances = np.angle(np.linalg.eigvals(A[:n, :n]))
        decades = math.log10(math.pi / _LOWEST)
        omega = np.concatenate(
            [
                np.geomspace(_LOWEST, math.pi, round(_POINTS_A_DECADE * decades))[:-1],
                np.linspace(0, math.pi, 32 + _POINTS_A_LAG * lags.depth)[1:],
                # Beside each, because a sharp one that a zero nearly hides is otherwise missed.
                np.outer(resonances[resonances > _LOWEST], [0.999, 1.001]).ravel(),
            ]
        )
        self.omega = np.unique(np.minimum(omega, math.pi))
        self.sensitivity, self.from_noise = self._responses(self.omega)
        self.refine(_LARGEST_MOVE)

    def refine(self, largest_move: float, relative_to: float = 1.0) -> None:
        """Halve the grid until no sensitivity moves by this share of itself or of `relative_to`."""
        for _ in range(_MOST_HALVINGS):
            own = np.diagonal(self.sensitivity, axis1=1, axis2=2)
            size = np.maximum(np.abs(own[1:]), relative_to)
            coarse = (np.abs(np.diff(own, axis=0)) > largest_move * size).any(axis=1)
            after = np.flatnonzero(coarse) + 1
            if not after.size or len(self.omega) > _MOST_POINTS:
                return
            middles = (self.omega[after - 1] + self.omega[after]) / 2
            sensitivity, from_noise = self._responses(middles)
            self.omega = np.insert(self.omega, after, middles)
            self.sensitivity = np.insert(self.sensitivity, after, sensitivity, axis=0)
            self.from_noise = np.insert(self.from_noise, after, from_noise, axis=0)

    def _responses(self, omega: Array) -> tuple[Complex, Complex]:
        n_y, n_u, taps = self._n_y, self._n_u, self._taps
        powers = np.vander(np.exp(-1j * omega), len(taps), increasing=True)
        equations = -(powers @ taps.reshape(len(taps), -1)).reshape(-1, *taps.shape[1:])
        states, inputs = np.split(np.arange(taps.shape[1]), [-n_u])
        equations[:, states, states] += np.exp(1j * omega)[:, np.newaxis]
        equations[:, inputs, inputs] += 1
        # A sensor's noise is an error in the plant's equations. With the plant's input as the
        # unknown, a load is one in the controller's, and a small sensitivity keeps its digits.
        errors = np.zeros((len(omega), taps.shape[1], n_u + n_y), complex)
        errors[:, n_y:, :n_u] = equations[:, n_y:, -n_u:]
        errors[:, :n_y, n_u:] = equations[:, :n_y, :n_y]
        to_input = np.linalg.solve(equations, errors)[:, -n_u:]
        return to_input[:, :, :n_u], to_input[:, :, n_u:]

    @property
    def loops(self) -> Complex:
        """L at each input while the others stay closed, shaped (inputs, frequencies)."""
        with np.errstate(all="ignore"):
            return 1 / np.diagonal(self.sensitivity, axis1=1, axis2=2).T - 1

    @property
    def peak_sensitivity(self) -> float:
        """The largest ``1 / |1 + L|`` of `loops`."""
        return float(np.abs(np.diagonal(self.sensitivity, axis1=1, axis2=2)).max())

    @cached_property
    def disk_margin(self) -> float:
        """The balanced disk margin, for changes in all inputs at once; a lower bound beyond two."""
        M = self.sensitivity - np.eye(self._n_u) / 2
        if self._n_u == 1:
            return float(1 / np.abs(M).max())
        # Any scaling of the inputs bounds the structured singular value. Osborne's is near best.
        for i in list(range(self._n_u)) * _BALANCING_SWEEPS:
            others = np.arange(self._n_u) != i
            row, column = (np.linalg.norm(v[:, others], axis=1) for v in (M[:, i], M[:, :, i]))
            scale = np.sqrt((column + 1e-100) / (row + 1e-100))[:, np.newaxis]
            M[:, i] *= scale
            M[:, :, i] /= scale
        return float(1 / np.linalg.norm(M, 2, axis=(1, 2)).max())

    def input_noise(self, sensor_noise: ArrayLike, of_increments: bool = False) -> Array:
        """Return the rms of each u, or of each Δu, for white noise of this rms on each sensor."""
        power = np.abs(self.from_noise) ** 2 @ np.square(sensor_noise)
        if of_increments:
            power *= 4 * np.sin(self.omega[:, np.newaxis] / 2) ** 2
        return np.sqrt(np.diff(self.omega) @ (power[1:] + power[:-1]) / (2 * math.pi))


def _taps(A: Array, B: Array, K: Array, lags: Lags, n_y: int) -> Array:
    """Return the loop's equations without the lags as states, by how many samples each term lags.

    Rows and columns are Δy, the controller's states, and Δu. A long dead time then costs a longer
    sum at each frequency, and not a larger matrix.
    """
    n_u, first = B.shape[1], n_y * (1 + lags.outputs)
    n_x = first + n_u * lags.inputs
    whole = np.block([[A, B], [K, np.zeros((n_u, n_u))]])
    kept = np.r_[:n_y, n_x : len(whole)]
    rows = whole[kept]
    taps = np.zeros((1 + lags.depth, len(kept), len(kept)))
    taps[0] = rows[:, kept]
    on_outputs = rows[:, n_y:first].reshape(len(kept), lags.outputs, n_y)
    on_inputs = rows[:, first:n_x].reshape(len(kept), lags.inputs, n_u)
    taps[1 : 1 + lags.outputs, :, :n_y] = on_outputs.swapaxes(0, 1)
    taps[1 : 1 + lags.inputs, :, -n_u:] = on_inputs.swapaxes(0, 1)
    return taps


def broken_at_input(
    A: Array, B: Array, K: Array, lags: Lags, n_measured: int
) -> tuple[Array, Array, Array]:
    """Return (A, B, C) of L. Its state is z, and then the plant's own lags of the input."""
    n_z, n_u = B.shape
    n_y, first, n_lags = n_measured, n_measured * (1 + lags.outputs), n_u * lags.inputs
    commanded = slice(first, first + n_lags)
    opened, driven = np.zeros((n_z + n_lags,) * 2), np.zeros((n_z + n_lags, n_u))
    opened[n_y:n_z, :n_z] = (A + B @ K)[n_y:]
    opened[:n_y, :first], opened[:n_y, n_z:] = A[:n_y, :first], A[:n_y, commanded]
    opened[n_z:, n_z:] = np.eye(n_lags, k=-n_u)
    driven[:n_y], driven[n_z:] = B[:n_y], np.eye(n_lags, n_u)
    return opened, driven, np.hstack([-K, np.zeros((n_u, n_lags))])
