"""The plants that a log does not rule out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from .._checks import Array
from ..data.regression import Regression

# Each row with a shape of its own adds a block to the LMI, so large problems share one.
_MOST_SEPARATE_ROWS = 48


@dataclass(frozen=True)
class Uncertainty:
    """Row ``rows[i]`` of Θ may be off by any δ with ``|δ·g| ≤ radii[i] ‖shape g‖`` for all g."""

    rows: tuple[int, ...]
    radii: Array
    shape: Array


@dataclass(frozen=True)
class PlantSet:
    """Every Θ within `uncertainty` of `theta`, with the grounds for believing that it is there."""

    theta: Array
    uncertainty: tuple[Uncertainty, ...]
    kind: str
    assumptions: tuple[str, ...]
    confidence: float | None = None
    shrinks_with_samples: bool = False
    advice: str = ""
    sensor_noise: Array | None = None

    def shrunk(self, factor: float) -> PlantSet:
        blocks = tuple(replace(each, radii=factor * each.radii) for each in self.uncertainty)
        return replace(self, uncertainty=blocks if factor else ())

    def spread(self, terms: Array) -> Array:
        """Return the most by which each row of ``Θ @ terms`` can be off."""
        result = np.zeros((len(self.theta), terms.shape[1]))
        for block in self.uncertainty:
            sizes = np.linalg.norm(block.shape @ terms, axis=0)
            result[list(block.rows)] += np.outer(block.radii, sizes)
        return result


def with_lag_rows(regression: Regression, measured_rows: Array) -> Array:
    """Append the rows that only shift lags. They are known, so they carry no uncertainty."""
    data = regression.data
    sources = data.lags.shifted_from(regression.n_measured, len(data.inputs))
    rows = regression.widened(measured_rows)
    return np.vstack([rows, np.eye(rows.shape[1])[sources]])


def ellipsoids(spreads: Sequence[Array], basis: Array) -> tuple[Uncertainty, ...]:
    """Describe rows whose error satisfies ``(δ·g)² ≤ (basis g)ᵀ spreads[row] (basis g)``."""
    spreads = [
        spread + (1e-12 * np.trace(spread) + 1e-300) * np.eye(len(basis)) for spread in spreads
    ]
    if len(spreads) * len(basis) <= _MOST_SEPARATE_ROWS:
        return tuple(
            Uncertainty((row,), np.ones(1), np.linalg.cholesky(spread).T @ basis)
            for row, spread in enumerate(spreads)
        )
    shared = np.mean([spread / np.trace(spread) for spread in spreads], axis=0)
    radii = np.sqrt([eigh(spread, shared, eigvals_only=True)[-1] for spread in spreads])
    return (Uncertainty(tuple(range(len(spreads))), radii, np.linalg.cholesky(shared).T @ basis),)


def slope_errors(worst: Array, basis: Array) -> tuple[Uncertainty, ...]:
    """Describe rows that are off by up to `worst` times each entry of ``basis @ terms``."""
    rows = np.flatnonzero(worst.any(axis=1))
    # (Σ ρ|v|)² ≤ Σρ · Σ ρ v² puts the box of errors inside an ellipsoid.
    blocks = ellipsoids([row.sum() * np.diag(row) for row in worst[rows]], basis)
    return tuple(replace(each, rows=tuple(rows[list(each.rows)].tolist())) for each in blocks)
