"""The paper's data matrices, and what follows from them without a solver."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .. import _checks
from .._checks import Array, Indices
from ..embedding.embedding import LPVEmbedding
from ..embedding.schedule import FeatureSchedule
from ..errors import DataError, DataWarning
from .dictionary import DataDictionary
from .excitation import judge
from .lags import Lags
from .regression import Regression
from .representation import DataClosedLoop, DataPlant

# Above this the misfit is not the round-off of a log in double precision.
_EXACT = 1e-8


class DataMatrices:
    """``X_next = Θ G``: a log's increments, one column for each three samples in a row.

    Parameters
    ----------
    data : DataDictionary
    embedding : LPVEmbedding, optional
        By default the plant is linear.

    Attributes
    ----------
    X, U, X_next : ndarray
        Columns Δx[k], Δu[k] and Δx[k+1].
    p, Xp, Up : ndarray
        Columns p[k], p[k] ⊗ Δx[k] and p[k] ⊗ Δu[k].
    G : ndarray
        ``[X; Xp; U; Up]`` for a psi, and ``[X; U; Δφ]`` for features φ.
    row_labels : list of str
        The signal or term whose increment each row of G holds.
    excitation : ExcitationReport
        The test that G has full row rank.
    """

    def __init__(self, data: DataDictionary, embedding: LPVEmbedding | None = None) -> None:
        _checks.instance_of(data, DataDictionary, "data")
        embedding = LPVEmbedding.from_features() if embedding is None else embedding
        _checks.instance_of(embedding, LPVEmbedding, "embedding")
        self.data, self.embedding = data, embedding
        self._schedule = schedule = embedding.bind(data.state_labels, data.input_labels)
        regression = Regression(schedule, data)
        if data.lags.delay:
            raise DataError(
                "The paper's matrices have an unknown for every lag. Give the dead time as lags of "
                f"the inputs: data.{Lags(data.lags.outputs, data.lags.inputs)}."
            )
        self.excitation = judge(regression)

        self._signals, self._now = regression.signals, _inner_samples(data.lengths)
        self.X, self.U = self._increments(data.states), self._increments(data.inputs)
        self.X_next = self._increments(data.states, ahead=1)
        self._rows = np.arange(len(schedule.term_labels))
        if isinstance(schedule, FeatureSchedule):
            self.G = self._increments(schedule.terms(self._signals))
        else:
            layers = self._rows.reshape(-1, len(self._signals))
            self._rows = np.append(*np.hsplit(layers, [len(data.states)]))
            self.G = _checks.frozen(regression.terms[self._rows])
        self.row_labels = [schedule.term_labels[row] for row in self._rows]

    def __repr__(self) -> str:
        rows, columns = self.G.shape
        return f"<DataMatrices: G is {rows} x {columns}, rank {self.excitation.rank}>"

    @cached_property
    def p(self) -> Array:
        if not self._now.size:
            return np.zeros((len(self._schedule.set), 0))
        now, before = self._signals[:, self._now], self._signals[:, self._now - 1]
        return _checks.frozen(self._schedule.between(now, before))

    @cached_property
    def Xp(self) -> Array:
        return _scheduled(self.p, self.X)

    @cached_property
    def Up(self) -> Array:
        return _scheduled(self.p, self.U)

    @property
    def persistently_exciting(self) -> bool:
        return self.excitation.persistently_exciting

    @cached_property
    def right_inverse(self) -> Array:
        """G⁺, whose columns lie in the row space of G: ``G G⁺ = I``."""
        self.excitation.require()
        basis, factor = np.linalg.qr(self.G.T)
        return _checks.frozen(solve_triangular(factor, basis.T).T)

    @cached_property
    def misfit(self) -> float:
        """The largest share of a row of X_next that lies outside the row space of G.

        It is round-off for exact data, and for a log with no spare column whatever its noise.
        """
        residuals = self.X_next - self.X_next @ self.right_inverse @ self.G
        sizes = np.linalg.norm(self.X_next, axis=1)
        return float((np.linalg.norm(residuals, axis=1) / np.where(sizes > 0, sizes, 1.0)).max())

    def closed_loop(self, gain: ArrayLike, track: Sequence[str] | None = None) -> DataClosedLoop:
        """Corollary 1: ``Δx⁺ = X_next V [Δx; p ⊗ Δx; p ⊗ p ⊗ Δx]`` under ``Δu = K(p) Δx``.

        Parameters
        ----------
        gain : array_like
            A constant K, or ``[K_0, K_1, …]`` of ``K(p) = K_0 + Σ p_i K_i``, as in `design.gains`.
        track : list of str, optional
            States whose errors follow Δx in ``z = [Δx; e]``, on which the gain then acts.

        Raises
        ------
        ExcitationError
            If G has no full row rank.
        """
        self._warn_if_inexact()
        return DataClosedLoop(
            self._schedule, self.X_next, self._inverse(), self.data.dt, gain, track
        )

    def plant(self) -> DataPlant:
        """Return the plant that the log implies, which computes its own p, for `closed_loop`."""
        self._warn_if_inexact()
        anchor = self._now[0]
        return DataPlant(
            self._schedule,
            self.X_next @ self._inverse(),
            self._signals[:, anchor],
            self.data.states[:, anchor + 1],
            self.data.dt,
        )

    def _inverse(self) -> Array:
        """G⁺ with its columns in the order of the schedule's terms."""
        return self.right_inverse[:, np.argsort(self._rows)]

    def _warn_if_inexact(self) -> None:
        if self.misfit > _EXACT:
            warnings.warn(
                f"The embedding leaves {100 * self.misfit:.2g}% of a state's increments "
                "unexplained. Corollary 1 needs exact data, and differences of neighbours amplify "
                "noise, so this result may be far from the plant. analyze_gain allows for noise.",
                DataWarning,
                stacklevel=3,
            )

    def _increments(self, levels: Array, ahead: int = 0) -> Array:
        return _checks.frozen(levels[:, self._now + ahead] - levels[:, self._now + ahead - 1])


def _inner_samples(lengths: Sequence[int]) -> Indices:
    """Return the samples that have both neighbours in their own experiment."""
    ends = np.cumsum(lengths)
    return np.concatenate(
        [np.arange(end - length + 1, end - 1) for end, length in zip(ends, lengths, strict=True)]
    )


def _scheduled(p: Array, increments: Array) -> Array:
    rows = len(p) * len(increments)
    return _checks.frozen((p[:, np.newaxis] * increments).reshape(rows, increments.shape[1]))
