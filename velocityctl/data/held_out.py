"""Cross-validation of one-step models, at a cost that does not grow with the log."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .._checks import Array
from ..embedding.embedding import LPVEmbedding
from .dictionary import DataDictionary
from .regression import Regression, triangular_factor

_FOLDS = 5
# Each fold is several stretches: neighbours share noise, and one stretch may miss a whole step.
_STRETCHES_PER_FOLD = 5
_DEPENDENT = 1e-9
_NUMERICAL_ERROR = 1e-9
_SHORTLIST = 6
# In the logarithm of the rms error: what a feature must earn, and by how much it must beat a more
# common one.
_LEAST_GAIN = 0.01
_NEAR_TIE = 0.02
# Sampling a nonlinear plant leaves traces below this share of the linear model's squared error.
# A feature that explains less is taken only if it leaves next to nothing.
_LEAST_SHARE = 0.02
_EXACT_FIT = 1e-6


class HeldOut:
    """Models that are linear in some columns: the log's signals, and then rows of `extra`."""

    def __init__(self, data: DataDictionary, extra: Array) -> None:
        linear = LPVEmbedding.from_features().bind(data.state_labels, data.input_labels)
        regression = Regression(linear, data)
        rows = np.vstack([regression.terms, regression.contrast(extra), regression.targets])
        sizes = np.linalg.norm(rows, axis=1)
        rows /= np.where(sizes > 0, sizes, 1.0)[:, np.newaxis]
        n = self.n_equations = len(regression)
        self.n_linear, self._n_targets = len(regression.terms), regression.n_measured
        self._rms = np.maximum(sizes[-self._n_targets :], 1e-300) / np.sqrt(n)
        fold = np.arange(n) * _FOLDS * _STRETCHES_PER_FOLD // n % _FOLDS
        self._tests = [triangular_factor(rows[:, fold == k]) for k in range(_FOLDS)]
        self._trainings = [_joined(self._tests[:k] + self._tests[k + 1 :]) for k in range(_FOLDS)]
        self._whole = _joined(self._tests)

    def errors(self, columns: Sequence[int]) -> Array:
        """Return each measured state's rms error on the folds that the fit did not see."""
        return self._rms * np.sqrt(self._squares(columns).sum(axis=0))

    def select(self, fixed: list[int], candidates: Iterable[int]) -> list[int]:
        """Add the best candidate while one helps, then drop any that the others replace."""
        chosen: list[int] = []
        left, linear = list(candidates), self._squares(fixed)
        # The chance gain of the best of many candidates falls with the log's length.
        least = _LEAST_GAIN + 8 / self.n_equations
        while left and 4 * (len(fixed) + len(chosen)) < self.n_equations:
            now = self._squares(fixed + chosen)
            gains = {
                column: _gain(now, self._squares([*fixed, *chosen, column]), linear)
                for column in self._shortlist(fixed + chosen, left)
            }
            top = max(gains.values())
            if top < least:
                break
            tied = top - min(_NEAR_TIE, top / 10)
            chosen.append(min(column for column, gain in gains.items() if gain >= tied))
            left.remove(chosen[-1])
        return self._pruned(fixed, chosen)

    def _pruned(self, fixed: list[int], chosen: list[int]) -> list[int]:
        """Drop each chosen column that earns nothing beside the others."""
        for column in chosen.copy():
            others = [other for other in chosen if other != column]
            if _gain(self._squares(fixed + others), self._squares(fixed + chosen)) < _LEAST_GAIN:
                chosen = others
        return chosen

    def _squares(self, columns: Sequence[int]) -> Array:
        """The held-out sums of squares, shaped (folds, measured states)."""
        result, n = [], self._n_targets
        for training, test in zip(self._trainings, self._tests, strict=True):
            theta = np.linalg.lstsq(training[:, columns], training[:, -n:], rcond=_DEPENDENT)[0]
            result.append(np.square(test[:, -n:] - test[:, columns] @ theta).sum(axis=0))
        return np.array(result) + _NUMERICAL_ERROR**2

    def _shortlist(self, columns: list[int], left: list[int]) -> list[int]:
        """The candidates that best explain what is left of the whole log."""
        known, n = self._whole[:, columns], self._n_targets
        rest = np.hstack([self._whole[:, left], self._whole[:, -n:]])
        rest -= known @ np.linalg.lstsq(known, rest, rcond=_DEPENDENT)[0]
        rest /= np.linalg.norm(rest, axis=0) + _NUMERICAL_ERROR
        explained = np.abs(rest[:, :-n].T @ rest[:, -n:]).max(axis=1)
        return [left[i] for i in np.argsort(-explained)[:_SHORTLIST]]


def _joined(factors: list[Array]) -> Array:
    return triangular_factor(np.vstack(factors).T)


def _gain(before: Array, after: Array, linear: Array | None = None) -> float:
    """The largest fall of a state's log rms error that shows in most folds, and is no trifle."""
    was, left = before.sum(axis=0), after.sum(axis=0)
    counts = (after < before).mean(axis=0) > 0.5
    if linear is not None:
        counts &= (was - left > _LEAST_SHARE * linear.sum(axis=0)) | (left < _EXACT_FIT * was)
    return float((0.5 * np.log(was / left) * counts).max())
