"""The least storage for given multipliers, and how its cost changes with them.

For fixed λ the inequality of `channels` is a game in which û minimises and then w maximises. Its
value is the least P. A position is ``[log λ; log share²]``, where every channel is cut to `share`
of its size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .channels import Channels
from .doubling import is_positive, squarings, stationary_value, summed

# The most numbers in one batch of Lyapunov equations, which keeps it in the cache.
_BATCH = 100_000


class Play(NamedTuple):
    """The game's solution at one position. Both players' moves are ``[û; w] = policy ẑ``."""

    position: Array
    P: Array
    policy: Array
    curvature: Array  # of the value in [û; w]
    powers: list[Array]  # the squarings of the loop that both close
    barrier: float  # from 0, to infinity where the value stops being concave in w

    @property
    def share(self) -> float:
        return float(np.exp(self.position[-1] / 2))

    @property
    def memory(self) -> float:
        """About the summed square of the loop's response, which is infinite at the edge of λ."""
        return len(self.P) + sum(2**k * np.vdot(A, A) for k, A in enumerate(self.powers))

    @property
    def multipliers(self) -> Array:
        return np.exp(self.position[:-1])


class Game:
    def __init__(self, channels: Channels, margin: float) -> None:
        self.channels, self.n_z = channels, channels.n_z
        # Asking for a slightly faster decay leaves the re-check its margin.
        decay = self.decay = channels.scaled.problem.decay * np.sqrt(1 - margin)
        self.following = channels.following / decay
        self.stage = channels.weighted.T @ channels.weighted / decay**2
        n = len(self.stage)
        self.rows = np.vstack([channels.outputs, np.eye(n)[n - channels.n_w :]]) / decay

    def _weights(self, position: Array) -> Array:
        """The derivatives of the weight on each row's square, by each entry of the position."""
        owners, multipliers = self.channels.owners, np.exp(position[:-1])
        weights = np.zeros((len(position), len(self.rows)))
        on_outputs = (np.exp(position[-1]) * multipliers)[:, np.newaxis] * owners
        weights[:-1, : owners.shape[1]] = on_outputs
        weights[-1, : owners.shape[1]] = on_outputs.sum(axis=0)
        weights[:-1, owners.shape[1] :] = -np.diag(multipliers)
        return weights

    def play(self, position: Array) -> Play | None:
        """Return the solution, or None if these multipliers prove nothing."""
        n, n_u = self.n_z, self.channels.n_u
        stage = self.stage + self.rows.T * self._weights(position)[:-1].sum(axis=0) @ self.rows
        if not is_positive(-stage[n + n_u :, n + n_u :]):
            return None
        P = stationary_value(self.following, stage)
        if P is None:
            return None
        A, B = self.following[:, :n], self.following[:, n:]
        moves = stage[n:] + B.T @ P @ self.following
        curvature = moves[:, n:]
        try:
            concavity = np.linalg.cholesky(-curvature[n_u:, n_u:]).diagonal()
            policy = -np.linalg.solve(curvature, moves[:, :n])
        except np.linalg.LinAlgError:
            return None
        powers = squarings(A + B @ policy)
        barrier = np.sum(position[:-1] - 2 * np.log(concavity * self.decay)) / max(
            len(concavity), 1
        )
        return None if powers is None else Play(position, P, policy, curvature, powers, barrier)

    def slopes(self, play: Play, W: Array) -> tuple[Array, Array]:
        """Return the gradients and the Hessians of ``log trace(W P)`` and of the barrier."""
        n, n_u, n_w = self.n_z, self.channels.n_u, self.channels.n_w
        weights, B = self._weights(play.position), self.following[:, n:]
        closed = self.following[:, :n] + B @ play.policy
        rows = self.rows[:, :n] + self.rows[:, n:] @ play.policy
        # The moves w, in units in which the value's curvature is −I.
        unit = np.linalg.inv(np.linalg.cholesky(-play.curvature[n_u:, n_u:])).T
        pushes, direct = B[:, n_u:] @ unit, self.rows[:, n + n_u :] @ unit

        # To first order both are sums of the rows' squares along the game's loop.
        starts = np.array([W / np.vdot(W, play.P), pushes @ pushes.T / n_w])
        visits = summed([power.T for power in play.powers], starts)
        energies = (rows @ visits * rows).sum(axis=2)
        energies[1] += (direct**2).sum(axis=1) / n_w
        gradients = energies @ weights.T

        # How each entry of the position tilts the value in the moves, and bends it in w.
        k, size = len(weights), max(_BATCH // n**2, 1)
        tilts, bends = np.empty((k, n_u + n_w, n)), np.empty((k, n_w, n_w))
        for batch in (slice(start, start + size) for start in range(0, k, size)):
            used = weights[batch].any(axis=0)
            factors = weights[batch, used, np.newaxis]
            weighed = factors * rows[used]
            changes = summed(play.powers, rows[used].T @ weighed)
            tilts[batch] = self.rows[used, n:].T @ weighed + B.T @ changes @ closed
            bends[batch] = direct[used].T @ (factors * direct[used]) + pushes.T @ changes @ pushes
        replies = np.linalg.inv(play.curvature) @ tilts @ visits[:, np.newaxis]
        hessians = -2 * replies.reshape(2, k, -1) @ tilts.reshape(k, -1).T
        hessians[0] -= np.outer(gradients[0], gradients[0])
        hessians[1] += bends.reshape(k, -1) @ bends.reshape(k, -1).T / n_w

        # The weights are exponentials of the position, and so have second derivatives.
        hessians += gradients[:, np.newaxis] * np.eye(k)
        mixed = energies[:, :-n_w] @ weights[:-1, :-n_w].T
        hessians[:, -1, :-1] += mixed
        hessians[:, :-1, -1] += mixed
        gradients[1, :-1] += 1 / n_w
        return gradients, hessians

    def first_multipliers(self) -> Array:
        """Return about the best λ for small channels, where the storage is I."""
        channels, n = self.channels, self.n_z
        n_v = n + channels.n_u
        A, B, H = np.split(self.following, [n, n_v], axis=1)
        K = -np.linalg.solve(self.stage[n:n_v, n:n_v] + B.T @ B, B.T @ A)
        closed = A + B @ K
        visits = summed([power.T for power in squarings(closed) or []], np.eye(n))
        outputs, pushes = channels.outputs[:, :n] + channels.outputs[:, n:n_v] @ K, H.T @ closed
        heard = channels.owners @ np.einsum("ij,ij->i", outputs @ visits, outputs)
        felt = np.einsum("ij,ij->i", pushes @ visits, pushes)
        direct = np.vstack([H, channels.outputs[:, n_v:], channels.weighted[:, n_v:]])
        at_once = np.einsum("ij,ij->j", direct, direct)
        balance = np.sqrt((felt + at_once + 1e-30) / (heard + 1e-6 * (felt + at_once) + 1e-30))
        return balance + at_once
