"""Where a plant rests."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from .. import _checks
from .._checks import Array
from ..errors import DataError
from ..systems.nonlinear import NLSystem

_AT_REST = 1e-11


def forced_equilibrium(
    plant: NLSystem, held: Mapping[str, float], guess: Any = 0.0
) -> tuple[Array, Array]:
    """Return (x*, u*) with ``x* = f(x*, u*)``, from the plant's equations and no controller.

    Parameters
    ----------
    plant : NLSystem
    held : dict
        The states or inputs that are given, such as ``{"theta": 1.0}``.
    guess : array_like or dict
        Where the search for the other states and inputs starts.
    """
    _checks.instance_of(plant, NLSystem, "plant")
    _checks.instance_of(held, Mapping, "held")
    labels, n = plant.state_labels + plant.input_labels, plant.nstates
    fixed = _checks.indices_of(held, labels, "held")
    free = np.delete(np.arange(len(labels)), fixed)
    point = _checks.vector(guess, labels, "guess")
    point[fixed] = _checks.vector(list(held.values()), list(held), "held")

    start = point[free]

    def drift(move: Array) -> Array:
        point[free] = start + move
        return plant._next_state(point[:n].copy(), point[n:].copy(), plant.params) - point[:n]

    with np.errstate(all="ignore"):
        found = np.zeros(free.size)
        if free.size and 0 < np.abs(drift(found)).max() < np.inf:
            found = least_squares(drift, found, xtol=1e-15, gtol=None).x
        left = np.abs(drift(found)).max()
    if not left <= _AT_REST * np.abs(point).max(initial=1.0):
        raise DataError(
            f"No equilibrium was found with {dict(held)}. Choose values that the plant can hold, "
            "or start the search nearer to it."
        )
    return point[:n], point[n:]
