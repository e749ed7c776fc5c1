"""Systems that are represented by data alone. `DataMatrices` builds them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..embedding.schedule import FeatureSchedule, Schedule
from ..errors import DataError
from ..systems.discrete import DiscreteSystem, Params
from ..systems.nonlinear import NLSystem


class DataClosedLoop(DiscreteSystem):
    """``Δx[k+1] = X_next V [z; p ⊗ z; p ⊗ p ⊗ z]``, with ``z = [Δx; e]``.

    The inputs are the scheduling variables p, the state is z, and the outputs are z and then
    ``Δu = K(p) z``. The errors follow ``e[k+1] = e[k] − C Δx[k]``, for a constant reference.

    Attributes
    ----------
    gains : ndarray
        K_0, K_1, ….
    V : ndarray
        The solution of the paper's consistency condition that lies in the row space of G.
    """

    def __init__(
        self,
        schedule: Schedule,
        X_next: Array,
        right_inverse: Array,
        dt: float,
        gain: ArrayLike,
        track: Sequence[str] | None,
    ) -> None:
        n, n_p = schedule.n_states, len(schedule.set)
        states, inputs = schedule.signal_labels[:n], schedule.signal_labels[n:]
        tracked = _checks.names(() if track is None else track, "track")
        z = [*(f"d_{name}" for name in states), *(f"{name}_error" for name in tracked)]
        self.gains = _checks.frozen(gain_layers(gain, (1 + n_p, len(inputs), len(z))))
        self._error_rows = np.eye(len(z))[n:]
        self._error_rows[:, :n] -= np.eye(n)[_checks.indices_of(tracked, states, "track")]
        self._right_inverse = right_inverse
        self._consistency = _consistency(schedule.lifting, self.gains, n)
        self._data_rows = X_next @ right_inverse @ self._consistency
        super().__init__(z, [f"p[{i}]" for i in range(n_p)], z + [f"d_{u}" for u in inputs], dt)

    @property
    def V(self) -> Array:
        return self._right_inverse @ self._consistency

    def matrix(self, p: ArrayLike = ()) -> Array:
        """Return ``A(p) + B(p) K(p)``, which takes z[k] to z[k+1]."""
        point = _checks.vector(p, self.input_labels, "p")
        weights = np.concatenate([[1.0], point, np.kron(point, point)])
        blocks = self._data_rows.reshape(len(self._data_rows), len(weights), self.nstates)
        return np.vstack([weights @ blocks, self._error_rows])

    def _next_state(self, x: Array, u: Array, params: Params) -> Array:
        return self.matrix(u) @ x

    def _output(self, x: Array, u: Array, params: Params) -> Array:
        return np.concatenate([x, np.append(1.0, u) @ (self.gains @ x)])


class DataPlant(NLSystem):
    """``f(ξ) = f(ξ_d) + Θ M(p) (ξ − ξ_d)``: the velocity identity against a logged sample ξ_d."""

    def __init__(
        self, schedule: Schedule, coefficients: Array, anchor: Array, successor: Array, dt: float
    ) -> None:
        labels, n = schedule.signal_labels, schedule.n_states
        super().__init__(labels[:n], labels[n:], dt)
        self._schedule, self._coefficients = schedule, coefficients
        self._anchor, self._successor = anchor.copy(), successor.copy()

    def update(self, x: Array, u: Array, params: Params) -> Array:
        sample, schedule = np.append(x, u), self._schedule
        if isinstance(schedule, FeatureSchedule):
            change = np.diff(schedule.terms(np.column_stack([self._anchor, sample])))[:, 0]
        else:
            p = np.array(schedule.at([*sample, *self._anchor]))
            change = schedule.lift(p) @ (sample - self._anchor)
        return self._successor + self._coefficients @ change


def gain_layers(gain: Any, shape: tuple[int, int, int]) -> Array:
    """Return [K_0, K_1, …] from a constant or a scheduled gain."""
    layers = _checks.finite_array(gain, "The gain")
    if layers.ndim < 3:
        layers = np.pad(np.atleast_2d(layers)[np.newaxis], [(0, shape[0] - 1), (0, 0), (0, 0)])
    if layers.shape != shape:
        raise DataError(
            f"The gain has shape {np.shape(gain)}. Give K in du = K z, shaped {shape[1:]}, or "
            f"[K_0, K_1, ...] with one more for each scheduling variable, shaped {shape}. A gain "
            "that acts on tracking errors also needs track=[...]."
        )
    return layers


def _consistency(lifting: Array, gains: Array, n_states: int) -> Array:
    """Return ``M(p) [I; K(p)]`` by powers of p: what G V must equal."""
    on_state, on_input = lifting[:, :, :n_states], lifting[:, :, n_states:]
    affine = on_state @ np.eye(n_states, gains.shape[2]) + on_input @ gains[0]
    affine[1:] += on_input[0] @ gains[1:]
    return np.hstack([*affine, *(M @ K for M in on_input[1:] for K in gains[1:])])
