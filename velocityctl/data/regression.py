"""The log as linear equations in the plant's unknown coefficients: targets = Θ · terms."""

from __future__ import annotations

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from .._checks import Array, Indices
from ..embedding.schedule import FeatureSchedule, Schedule
from ..errors import DataError
from .lags import Lags
from .log import Log

LogT = TypeVar("LogT", bound=Log, covariant=True)

_QR_CHUNK = 8192
# Far pairs use each sample once, so they give half the equations.
_SAMPLES_PER_TERM_FOR_FAR_PAIRS = 8


class Regression(Generic[LogT]):
    """One equation for each transition of the log, and one row for each measured state.

    The velocity identity holds between any two samples. With features, each sample is compared
    with its experiment's mean, which amplifies no noise. A plain psi needs pairs: neighbours as
    in the paper, or with `far_pairs` the first sample with the last, the second with the last
    but one, and so on, which also works for a periodic log.

    Parameters
    ----------
    skip : int
        Samples to leave out at the start of each experiment, so that their past can be used.

    Attributes
    ----------
    signals : ndarray
        ξ = [x; u] along the whole log.
    terms, targets : ndarray
        Shaped (terms, equations) and (measured states, equations).
    unknown : ndarray
        Which of the schedule's terms `terms` holds. The rest lie inside a dead time.
    now, before : ndarray
        The samples that each equation compares; `before` is None for features.
    sizes : ndarray
        The number of equations from each experiment that has any.
    """

    def __init__(
        self, schedule: Schedule, data: LogT, skip: int = 0, far_pairs: bool = False
    ) -> None:
        self.schedule, self.data = schedule, data
        self.signals = np.vstack([data.states, data.inputs])
        self.n_measured = len(data.measured_labels)
        self.unknown = unknown_terms(schedule, data.lags, self.n_measured)
        self.labels = [schedule.term_labels[i] for i in self.unknown]
        ends = np.cumsum(data.lengths)
        runs = [
            np.arange(end - length + skip, end - 1)
            for end, length in zip(ends, data.lengths, strict=True)
            if length - skip > 2
        ]
        none = [np.zeros(0, np.intp)]
        self.before: Indices | None = None
        if not isinstance(schedule, FeatureSchedule):
            enough = _SAMPLES_PER_TERM_FOR_FAR_PAIRS * len(self.unknown)
            if far_pairs and sum(map(len, runs)) >= enough:
                self.before = np.concatenate(none + [run[: len(run) // 2] for run in runs])
                runs = [run[::-1][: len(run) // 2] for run in runs]
            else:
                self.before = np.concatenate(none + [run[:-1] for run in runs])
                runs = [run[1:] for run in runs]
        self.now: Indices = np.concatenate(none + runs)
        self.sizes = np.array([len(run) for run in runs], np.intp)
        self.targets = self.contrast(self.signals[: self.n_measured], shift=-1)
        self.terms = self.terms_of(self.signals)
        self._require_finite()

    def __len__(self) -> int:
        return self.now.size

    @property
    def n_independent(self) -> int:
        """The number of equations, less one for each mean that was taken out."""
        return len(self) - (len(self.sizes) if self.before is None else 0)

    @property
    def n_spare(self) -> int:
        """The equations beyond those that fix Θ. Only these can reveal noise."""
        return self.n_independent - len(self.terms)

    def contrast(self, levels: Array, shift: int = 0) -> Array:
        """Turn signals along the log into rows of the equations, `shift` samples earlier."""
        rows = levels.take(self.now - shift if shift else self.now, axis=1)
        if self.before is not None:
            rows -= levels.take(self.before - shift, axis=1)
        elif len(self.sizes) == 1:
            rows -= rows.mean(axis=1, keepdims=True)
        elif len(self):
            sums = np.add.reduceat(rows, np.cumsum(self.sizes) - self.sizes, axis=1)
            rows -= np.repeat(sums / self.sizes, self.sizes, axis=1)
        return rows

    def terms_of(self, signals: Array, shift: int = 0) -> Array:
        """Return the terms that these signals give, `shift` samples earlier."""
        if isinstance(self.schedule, FeatureSchedule):
            with np.errstate(invalid="ignore"):
                return self.contrast(self.kept(self.schedule.terms(signals)), shift)
        assert self.before is not None
        if not len(self):
            return np.zeros((len(self.unknown), 0))
        return self.between(signals[:, self.now - shift], signals[:, self.before - shift])

    def between(self, now: Array, before: Array) -> Array:
        """Return the terms of a psi for pairs of samples."""
        increments = now - before
        products = (p * increments for p in self.schedule.between(now, before))
        return self.kept(np.vstack([increments, *products]))

    def kept(self, rows: Array) -> Array:
        """Pick from a row for each of the schedule's terms those of the unknown ones."""
        return rows if len(rows) == len(self.unknown) else rows[self.unknown]

    def widened(self, coefficients: Array) -> Array:
        """Turn coefficients of `terms` into those of all the schedule's terms."""
        result = np.zeros((*coefficients.shape[:-1], len(self.schedule.term_labels)))
        result[..., self.unknown] = coefficients
        return result

    def _require_finite(self) -> None:
        for label, row in zip(self.labels, self.terms, strict=True):
            if not np.isfinite(row @ row):
                raise DataError(
                    f"{label!r} is not defined, or is too large, at some samples of the log. Crop "
                    "the log to where it is finite, or change the feature."
                )

    @cached_property
    def factor(self) -> Array:
        """R of the QR factorisation of [terms; targets]ᵀ: the log at a size independent of N."""
        return triangular_factor(self.terms, self.targets)

    @cached_property
    def whitening(self) -> Array:
        """The matrix that makes the rows of `terms` orthonormal."""
        n = len(self.terms)
        return solve_triangular(self.factor[:n, :n], np.eye(n)).T

    @cached_property
    def least_squares(self) -> Array:
        """The Θ in the row space of the data that fits best."""
        n = len(self.terms)
        return solve_triangular(self.factor[:n, :n], self.factor[:n, n:]).T

    @property
    def residual_norms(self) -> Array:
        n = len(self.terms)
        return np.linalg.norm(self.factor[n:, n:], axis=0)

    @cached_property
    def magnitudes(self) -> Array:
        """The largest absolute value of each signal, which sets its round-off."""
        return np.maximum(self.signals.max(axis=1), -self.signals.min(axis=1))

    @cached_property
    def round_off(self) -> Array:
        """A bound on what floating-point arithmetic leaves in one equation of each row."""
        own, theta = self.unknown[self.unknown < len(self.signals)], np.abs(self.least_squares)
        peaks = np.array(
            [*self.magnitudes[own], *(np.abs(row).max() for row in self.terms[len(own) :])]
        )
        return 8 * np.finfo(float).eps * (self.magnitudes[: self.n_measured] + theta @ peaks)

    def residuals(self, theta: Array) -> Array:
        return self.targets - self.kept(theta[: self.n_measured].T).T @ self.terms


def unknown_terms(schedule: Schedule, lags: Lags, n_measured: int) -> Indices:
    """Return the terms whose coefficients a log must give. A feature is always one."""
    acting = lags.acting(n_measured, len(schedule.signal_labels) - schedule.n_states)
    if isinstance(schedule, FeatureSchedule):
        return np.flatnonzero(np.append(acting, np.ones(len(schedule.features.nodes), bool)))
    return np.flatnonzero(np.tile(acting, len(schedule.lifting)))


def scaled_least_squares(terms: Array, targets: Array, rcond: float) -> Array:
    """Fit ``targets = Θ · terms``, leaving out what is dependent once each term has unit size."""
    sizes = np.linalg.norm(terms, axis=1)
    sizes[sizes == 0] = np.inf
    return np.linalg.lstsq(terms.T / sizes, targets.T, rcond=rcond)[0].T / sizes


def triangular_factor(*blocks: Array) -> Array:
    """Return the square R of a QR factorisation of the stacked blocks' transpose."""
    n = sum(map(len, blocks))
    factor = np.zeros((n, n))
    for start in range(0, blocks[0].shape[1], _QR_CHUNK):
        chunk = np.vstack([block[:, start : start + _QR_CHUNK] for block in blocks])
        factor = np.asarray(np.linalg.qr(np.hstack([factor.T, chunk]).T, mode="r"))
    return factor
