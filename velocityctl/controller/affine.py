"""``(M_0 + Σ p_j M_j) v`` on lists of floats, for the gain and for the filter."""

from __future__ import annotations

from operator import mul

import numpy as np

from .._checks import Array

# With more entries than this, NumPy is quicker than lists.
_FEW_ENTRIES = 40


class AffineMap:
    """The products with v come first, because a fixed point tries many p on one v.

    Attributes
    ----------
    scheduled : list of int
        The j whose M_j is not zero.
    layers : ndarray
        M_0, and then those M_j.
    terms : list of (int, int, int)
        For each product that p multiplies: its row of the result, j, and its place in `products`.
    """

    def __init__(self, layers: Array) -> None:
        self.scheduled = [j for j, layer in enumerate(layers[1:]) if layer.any()]
        self.layers = layers[[0, *(1 + j for j in self.scheduled)]]
        self.n_rows = n_rows = layers.shape[1]
        self._matrix = np.vstack(list(self.layers))
        self._rows = self._matrix.tolist() if self._matrix.size <= _FEW_ENTRIES else None
        self.terms = [
            (i, j, layer * n_rows + i)
            for layer, j in enumerate(self.scheduled, 1)
            for i in range(n_rows)
        ]

    def products(self, v: list[float]) -> list[float]:
        """Return M_0 v, M_1 v, … one after the other."""
        rows = self._rows
        return [sum(map(mul, row, v)) for row in rows] if rows else self._matrix.dot(v).tolist()

    def at(self, p: list[float], products: list[float]) -> list[float]:
        result = products[: self.n_rows]
        for i, j, place in self.terms:
            result[i] += p[j] * products[place]
        return result
