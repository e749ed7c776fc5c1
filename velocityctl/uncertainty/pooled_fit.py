"""One Gauss–Newton step over a whole long log, from the optimum of a part of it.

That step is as good as the whole log's optimum, and needs only sums over pieces that fit the cache.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .filtered_fit import Equations, FilteredFit, above, inverse

# Each piece gets an offset and an initial state of its own, as an experiment does.
PIECE = 8192


class PooledFit:
    """Θ of all the `equations`, with `cost`, `rms` and `freedom` as in a `FilteredFit`."""

    def __init__(self, equations: Equations, start: FilteredFit) -> None:
        n = start.theta.size + start.noise.size
        grams, scores, self._scatter = [], [], np.zeros((n, n))
        energy, self.freedom = 0.0, -n / len(start.rms)
        for piece in _pieces(equations):
            fit = FilteredFit(piece, start.noise, start.rms, start.theta)
            jacobian = fit.jacobian
            grams.append(jacobian @ jacobian.T)
            scores.append(jacobian @ fit.weighted_errors)
            self._scatter += fit.scatter(jacobian)
            energy += fit.weighted_errors @ fit.weighted_errors
            self.freedom += fit.n_free
        self._inverse = inverse(np.sum(grams, axis=0))
        step = self._inverse @ np.sum(scores, axis=0)
        self.theta = start.theta + step[: start.theta.size].reshape(start.theta.shape)
        energy = max(energy - step @ np.sum(scores, axis=0), 1e-300) / len(start.rms)
        self.rms = start.rms * np.sqrt(energy / self.freedom)
        self.cost = float(2 * equations.terms.shape[1] * np.log(self.rms).sum())
        # A slow noise that the part was too short to show makes the pieces disagree.
        left = np.array(scores) - np.array(grams) @ step
        self._scatter = above(self._scatter, left.T @ left / (1 + np.sqrt(n / len(left))))

    def covariances(self) -> np.ndarray:
        rows = np.split(self._inverse[: self.theta.size], len(self.theta))
        return np.array([row @ self._scatter @ row.T for row in rows])


def _pieces(equations: Equations) -> Iterator[Equations]:
    """Cut long experiments evenly, and put short ones together."""
    counts = -(-equations.sizes // PIECE)
    sizes = np.concatenate(
        [
            np.diff(np.arange(k + 1) * size // k)
            for size, k in zip(equations.sizes, counts, strict=True)
        ]
    )
    ends = np.cumsum(sizes)
    cuts = np.flatnonzero(np.diff((ends - 1) // PIECE)) + 1
    for run_sizes, run_ends in zip(np.split(sizes, cuts), np.split(ends, cuts), strict=True):
        span = np.s_[:, run_ends[0] - run_sizes[0] : run_ends[-1]]
        yield Equations(equations.terms[span], equations.targets[span], run_sizes)
