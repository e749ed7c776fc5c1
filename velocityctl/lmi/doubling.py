"""Riccati and Lyapunov equations by doubling: each step doubles the horizon that is summed."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgesv, dpotrf

from .._checks import Array

_MOST_DOUBLINGS = 40
# A step adds terms that are quadratic in the transition, so this leaves round-off.
_DIED_OUT = 1e-17


def stationary_value(following: Array, stage: Array) -> Array | None:
    """Return P with ``zᵀPz = stat_v (ξᵀ stage ξ + z⁺ᵀP z⁺)``, ξ = [z; v], z⁺ = following ξ.

    Some entries of v may maximise. None means that the value has no positive definite limit.
    """
    n = len(following)
    A, B, P, G = following[:, :n], following[:, n:], stage[:n, :n], np.zeros((n, n))
    with np.errstate(all="ignore"):
        if B.size:
            *_, solved, singular = dgesv(stage[n:, n:], np.hstack([stage[n:, :n], B.T]))
            if singular:
                return None
            A, P, G = A - B @ solved[:, :n], P - stage[:n, n:] @ solved[:, :n], B @ solved[:, n:]
        identity = np.eye(n)
        for _ in range(_MOST_DOUBLINGS):
            *_, solved, singular = dgesv(identity + G @ P, np.concatenate([A, G], axis=1))
            growth = A.T @ (P @ solved[:, :n])
            P = P + growth
            # A longer horizon can only cost more, unless the maximiser has broken through.
            if singular or not (growth.diagonal() >= -1e-9 * P.diagonal()).all():
                return None
            moved = A @ solved
            A, G = moved[:, :n], G + moved[:, n:] @ A.T
            if np.vdot(A, A) < _DIED_OUT:
                P = (P + P.T) / 2
                return P if is_positive(P) else None
    return None


def squarings(A: Array) -> list[Array] | None:
    """Return A, A², A⁴, … until they die out, or None if they do not."""
    powers: list[Array] = []
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            size = np.vdot(A, A)
            if size < 1e-10:
                return powers
            if not size < 1e100:
                break
            powers.append(A)
            A = A @ A
    return None


def summed(powers: list[Array], forcing: Array) -> Array:
    """Return X with ``X = AᵀXA + forcing``, from the squarings of A. It may be a batch."""
    for power in powers:
        forcing = forcing + power.T @ forcing @ power
    return forcing


def is_positive(matrix: Array) -> bool:
    return not matrix.size or (dpotrf(matrix)[1] == 0 and bool(np.isfinite(matrix).all()))
