"""Matrix unknowns packed into one vector.

Every value has a leading batch axis. The LMIs are plain numpy functions of such values, so one
definition serves the solver, which evaluates it on unit vectors, and the re-check.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from .._checks import Array, Indices

Values = dict[str, Array]

_BATCH = 64


class Unknowns:
    def __init__(self) -> None:
        self.size = 0
        self._blocks: dict[str, tuple[slice, tuple[int, int], tuple[Indices, Indices], int]] = {}

    def full(self, name: str, rows: int, columns: int) -> None:
        i, j = np.indices((rows, columns)).reshape(2, -1)
        self._add(name, (rows, columns), (i, j), mirror=0)

    def symmetric(self, name: str, n: int) -> None:
        self._add(name, (n, n), np.triu_indices(n), mirror=1)

    def skew(self, name: str, n: int) -> None:
        self._add(name, (n, n), np.triu_indices(n, 1), mirror=-1)

    def diagonal(self, name: str, n: int) -> None:
        self._add(name, (n, n), np.diag_indices(n), mirror=0)

    def _add(self, name: str, shape: tuple[int, int], entries: tuple, mirror: int) -> None:
        place = slice(self.size, self.size + len(entries[0]))
        self._blocks[name] = (place, shape, entries, mirror)
        self.size = place.stop

    def unpack(self, vectors: Array) -> Values:
        values = {}
        for name, (place, shape, (i, j), mirror) in self._blocks.items():
            matrix = np.zeros((len(vectors), *shape))
            if mirror:
                matrix[:, j, i] = mirror * vectors[:, place]
            matrix[:, i, j] = vectors[:, place]
            values[name] = matrix
        return values

    def coefficients(
        self, function: Callable[[Values], list[Array]]
    ) -> list[tuple[Array, sparse.coo_array]]:
        """Return (F₀, A) with ``vec F(x) = vec F₀ + A x`` for each matrix of an affine function."""
        constants = [matrix[0] for matrix in function(self.unpack(np.zeros((1, self.size))))]
        parts: list[list[sparse.coo_array]] = [[] for _ in constants]
        for units in self._unit_vectors():
            for part, constant, matrix in zip(
                parts, constants, function(self.unpack(units)), strict=True
            ):
                part.append(sparse.coo_array((matrix - constant).reshape(len(units), -1).T))
        return [
            (constant, sparse.hstack(part, format="coo"))
            for constant, part in zip(constants, parts, strict=True)
        ]

    def _unit_vectors(self) -> Iterator[Array]:
        for start in range(0, self.size, _BATCH):
            yield np.eye(min(_BATCH, self.size - start), self.size, start)


def blocks(rows: Sequence[Sequence[Array]]) -> Array:
    """`numpy.block` for matrices of which only some have the batch axis."""
    batch = np.broadcast_shapes(*(block.shape[:-2] for row in rows for block in row))
    return np.block([[np.broadcast_to(b, batch + b.shape[-2:]) for b in row] for row in rows])


def diagonal_blocks(parts: Sequence[Array]) -> Array:
    """`scipy.linalg.block_diag` for matrices of which only some have the batch axis."""
    batch = np.broadcast_shapes(*(part.shape[:-2] for part in parts))
    rows, columns = (np.cumsum([0, *(part.shape[axis] for part in parts)]) for axis in (-2, -1))
    result = np.zeros((*batch, rows[-1], columns[-1]))
    for k, part in enumerate(parts):
        result[..., rows[k] : rows[k + 1], columns[k] : columns[k + 1]] = part
    return result
