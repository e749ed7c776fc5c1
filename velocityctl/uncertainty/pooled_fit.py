"""Gauss–Newton steps over a whole long log, from the optimum of a part of it.

One is usually as good as the log's optimum, and needs only sums over pieces that fit the cache.
The filter runs on from piece to piece. With a start of its own each piece would add the same small
bias, which no length of log averages out.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .filtered_fit import Equations, FilteredFit, above, inverse
from .noise_filter import NoiseFilter, largest_root

_PIECE = 4096
_BATCH = 16
# A step may make the filter's memory this many times longer.
_LONGER = 4.0
_SETTLED = 0.1
_MOST_STEPS = 5


class _Sums(NamedTuple):
    """The inner products of [errors; Jacobian] in each piece, and the scatter of the score."""

    grams: Array
    scatter: Array
    n_free: int


class PooledFit:
    """The step from `start` on all the `equations`. Its attributes are a `FilteredFit`'s."""

    def __init__(self, equations: Equations, start: FilteredFit | PooledFit) -> None:
        sums = [_summed(run, start) for run in _runs(equations)]
        grams, n = np.concatenate([each.grams for each in sums]), len(sums[0].scatter)
        total = grams.sum(axis=0)
        self.freedom = sum(each.n_free for each in sums) - n / len(start.rms)
        self._inverse = inverse(total[1:, 1:])
        step = self._inverse @ total[0, 1:]
        of_theta, of_noise = np.split(step, [start.theta.size])
        self.theta: Array = start.theta + of_theta.reshape(start.theta.shape)
        radius = min(1 - (1 - start.noise.radius) / _LONGER, largest_root(equations.sizes.max()))
        self.noise: NoiseFilter = start.noise.moved(of_noise, radius)
        energy = max(total[0, 0] - step @ total[0, 1:], 1e-300) / len(start.rms)
        self.rms: Array = start.rms * np.sqrt(energy / self.freedom)
        self.cost = float(2 * equations.terms.shape[1] * np.log(self.rms).sum())
        # The errors may be white and even; uneven; or so slow that whole pieces disagree.
        left = grams[:, 1:] @ np.append(1.0, -step)
        white = total[1:, 1:] * energy / self.freedom
        self._scatter = above(
            above(white, np.sum([each.scatter for each in sums], axis=0)),
            left.T @ left / (1 + np.sqrt(n / len(left))),
        )

    def covariances(self) -> Array:
        rows = np.split(self._inverse[: self.theta.size], len(self.theta))
        return np.array([row @ self._scatter @ row.T for row in rows])


def settled(equations: Equations, start: FilteredFit | PooledFit) -> PooledFit:
    """Step until the filter's memory stays about the same. Only then is one step enough."""
    for _ in range(_MOST_STEPS):
        fit = PooledFit(equations, start)
        if abs(np.log((1 - fit.noise.radius) / (1 - start.noise.radius))) < _SETTLED:
            break
        start = fit
    return fit


def _runs(equations: Equations) -> Iterator[Equations]:
    """Yield each long experiment, and the short ones a few together."""
    sizes, ends = equations.sizes, np.cumsum(equations.sizes)
    long = sizes > _PIECE
    cuts = np.flatnonzero((np.diff((ends - 1) // _PIECE) > 0) | long[1:] | long[:-1]) + 1
    for run_sizes, run_ends in zip(np.split(sizes, cuts), np.split(ends, cuts), strict=True):
        span = np.s_[:, run_ends[0] - run_sizes[0] : run_ends[-1]]
        yield Equations(equations.terms[span], equations.targets[span], run_sizes)


def _summed(run: Equations, start: FilteredFit | PooledFit) -> _Sums:
    terms, targets, sizes = run
    (n_rows, length), count = targets.shape, -(-sizes.max() // _PIECE)
    edges = np.arange(count + 1) * length // count
    head = Equations(terms[:, : edges[1]], targets[:, : edges[1]], np.minimum(sizes, edges[1]))
    first = FilteredFit(head, start.noise, start.rms, start.theta)
    columns = np.vstack([first.weighted_errors, first.jacobian])
    n, grams = len(columns), []
    if count > 1:
        columns = np.vstack([columns, first.starts.basis.T])
    scatter = np.zeros((len(columns) - 1,) * 2)
    for begin, end in itertools.pairwise(edges):
        if begin:
            span, before = np.s_[:, begin - 2 : end], columns.reshape(len(columns), -1, n_rows)
            columns = _following(before, terms[span], targets[span], start)
        grams.append(columns @ columns.T)
        used = columns.shape[1] - columns.shape[1] % (_BATCH * n_rows)
        batches = columns[:, :used].reshape(len(columns), -1, _BATCH * n_rows)
        scores = np.einsum("ibt,bt->ib", batches[1:], batches[0])
        scatter += scores @ scores.T * (columns.shape[1] / max(used, 1))
    # The offset and the initial state were the first piece's. Now they become the experiment's.
    total = np.sum(grams, axis=0)
    rest = np.hstack([np.eye(n), -total[:n, n:] @ inverse(total[n:, n:])])
    scatter = rest[1:, 1:] @ scatter @ rest[1:, 1:].T
    return _Sums(rest @ grams @ rest.T, scatter, first.n_free + length - edges[1])


def _following(
    before: Array, terms: Array, targets: Array, start: FilteredFit | PooledFit
) -> Array:
    """Return the next piece of [errors; Jacobian; starts]. The equations begin 2 samples early."""
    # With the errors in units of their rms, the filter takes the weights' place.
    noise = start.noise._replace(average=start.noise.average * start.rms / start.rms[:, None])
    order, n = noise.average.shape[:2]
    drift, weights = noise.drift if noise.drift.size else np.zeros(n), 1 / start.rms[:, None]
    residuals = (targets - start.theta @ terms) * weights
    differences = residuals[:, 1:] - drift[:, None] * residuals[:, :-1]
    errors = noise.continued(before[:1], differences.T[np.newaxis].copy())
    past = np.hstack([before[0, -order - 1 :].T, errors[0].T]) / weights

    sources = np.zeros((len(before) - 1, differences.shape[1], n))
    counts = np.cumsum([start.theta.size, noise.average.size, noise.drift.size])
    of_theta, of_average, of_drift, _ = np.split(sources, counts)
    for row, weight in enumerate(weights):
        filtered = terms[:, 1:] - drift[row] * terms[:, :-1] if drift[row] else terms[:, 1:]
        of_theta[row * len(terms) : (row + 1) * len(terms), :, row] = weight * filtered
        for lag in range(1, order + 1):
            place = ((lag - 1) * n + row) * n
            of_average[place : place + n, :, row] = weight * past[:, order - lag : -lag]
        of_drift[row : row + 1, :, row] = residuals[row, :-1]
    return np.concatenate([errors, noise.continued(before[1:], sources)]).reshape(len(before), -1)
