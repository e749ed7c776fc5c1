"""What further columns would add to a fit: whether the log shows them, and the model with them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import chdtri

from .._checks import Array, Mask
from .dead_time import input_terms
from .filtered_fit import Equations, FilteredFit, inverse
from .log_fit import Group, LogFit
from .noise_filter import in_each_row
from .noise_search import penalised

# The chance that one family of tests cries wolf on a healthy log.
_FALSE_ALARM = 2e-4
# Further coefficients of the noise, so that a flaw in its model is not taken for the plant's.
_SPARE_ORDER = 2
_SLOW_POLES = (0.9, 0.99)
# A column with less of its own than this repeats the terms.
_DEPENDENT = 1e-7
# Steps of the filter in a further fit, which a group of rows shares.
_STEPS = 8
_DRAWS = 8
# With this many draws and their mirror images, each direction is tried to about 3 deviations.
_DRAW_SIZE = 1.8


class Evidence(NamedTuple):
    """What some columns would do for the fit, to first order.

    Attributes
    ----------
    excess : float
        Their statistic less what chance could give. They are significant if it is positive.
    improvement : float
        The most by which they divide a group's errors.
    effect : float
        What they explain, as a share of what the inputs do.
    """

    excess: float
    improvement: float
    effect: float


class Model(NamedTuple):
    """Coefficients of the terms and then the further columns, for each measured state.

    `draws` holds the best fit first, and then others that its errors allow.
    """

    draws: Array
    innovations: Array


class Extender:
    """Columns are shaped (columns, equations), at `fit.levels.samples`, in any units.

    Parameters
    ----------
    known : ndarray, optional
        Columns that are already counted as uncertainty, and so are no news.
    """

    def __init__(self, fit: LogFit, known: Array | None = None) -> None:
        self.fit, self.levels = fit, fit.levels
        self._tests = [_Tests(fit, group, known) for group in fit.groups]

    def gains(self, columns: Array, beside: Array | None = None) -> Array:
        """Return each column's share of the squared errors, in the group where that is most."""
        return np.max([tests.gains(columns, beside) for tests in self._tests], axis=0)

    def evidence(self, columns: Array, among: int = 1, beside: Array | None = None) -> Evidence:
        """Test columns together, which were picked `among` this many choices."""
        risk = _FALSE_ALARM / (among * len(self._tests))
        found = [tests.evidence(columns, risk, beside) for tests in self._tests]
        return Evidence(*np.max(found, axis=0))

    def confirmed(self, evidence: Evidence, model: Model) -> Evidence:
        """Return the evidence with the improvement of the full fit, if that is more."""
        own = (
            fits[0].rms * self.levels.units[rows] / model.innovations[rows]
            for rows, fits in self.fit.groups
        )
        ratio = max(each.max() for each in own)
        return evidence._replace(improvement=max(evidence.improvement, float(ratio)))

    def model(self, columns: Array, without: Mask | None = None, more_order: int = 0) -> Model:
        """Fit again, the filter too, with these columns beside the terms or in place of some.

        Columns beside the terms vary only together in the draws. The log shows their sum, but they
        may also hold modes that cancel, of which it says nothing.
        """
        levels, n_terms = self.levels, len(self.levels.terms)
        every = _centred(np.vstack([levels.terms, columns]))
        kept = np.append(
            np.ones(n_terms, bool) if without is None else ~without, np.ones(len(columns), bool)
        )
        free = kept & (np.arange(len(kept)) < (n_terms if without is None else len(kept)))
        whitening, free_whitening = (
            _whitening(every * which[:, np.newaxis]) for which in (kept, free)
        )
        terms = whitening @ every
        start = levels.targets @ terms.T
        units = np.linalg.norm(levels.targets - start @ terms, axis=1, keepdims=True) + 1e-300
        equations = Equations(
            terms, (levels.targets - start @ terms) / units, levels.equations.sizes
        )

        draws = np.repeat([start @ whitening], 1 + 2 * _DRAWS, axis=0)
        rms, rng = np.zeros(len(units)), np.random.default_rng(0)
        for (rows, (best, *_)), optima in zip(self.fit.groups, self.fit.optima, strict=True):
            # What the columns explain may have passed for a drift, so each form gets a new chance.
            more, own = more_order * self.fit.usable, equations.of_rows(rows)
            fits = (FilteredFit(own, noise.longer(more), best.rms) for noise in optima)
            fit = min(fits, key=penalised).refined(_STEPS // len(rows) + 1)
            rms[rows] = fit.rms * units[rows, 0]
            draws[:, rows] += units[rows] * fit.theta @ whitening
            together = draws[0, rows] * ~free
            summed = fit.filtered(together @ every / units[rows])[:: len(rows) + 1].sum(axis=0)
            varied = np.vstack([summed, fit.filtered(free_whitening @ every)])
            values, vectors = np.linalg.eigh(fit.scatter(fit.influences(varied)))
            root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
            steps = _DRAW_SIZE * rng.standard_normal((_DRAWS, len(root))) @ root
            steps = np.vstack([steps, -steps])
            moves = steps[:, 1:].reshape(len(steps), len(rows), -1) @ free_whitening * units[rows]
            draws[1:, rows] += moves + steps[:, :1, np.newaxis] * together
        return Model(draws, rms)


class _Tests:
    """Score tests on one group, with Θ and the noise's model projected out."""

    def __init__(self, fit: LogFit, group: Group, known: Array | None) -> None:
        best = self.best = group.fits[0]
        n, levels = len(group.rows), fit.levels
        columns = [best.jacobian, fit.noise_of_others(group)]
        if fit.usable:
            spare = best.noise_columns(len(best.noise.average) + _SPARE_ORDER)
            columns += [spare[best.noise.average.size :], _slow_noise(best)]
        if known is not None:
            columns.append(best.filtered(_centred(known)))
        nuisance = np.vstack(columns)
        self._basis = _whitening(nuisance) @ nuisance
        self._errors = self._own(best.weighted_errors[np.newaxis])[0]

        of_inputs = input_terms(fit.regression)
        states = best.filtered(_centred(levels.terms[~of_inputs]))
        theta = fit.theta[group.rows] / levels.units[group.rows, np.newaxis]
        inputs = best.filtered(theta * of_inputs @ levels.terms)[:: n + 1].sum(axis=0)
        inputs -= inverse(states @ states.T) @ (states @ inputs) @ states
        self._input_effect = float(inputs @ inputs) + 1e-300

    def _own(self, columns: Array) -> Array:
        return np.asarray(columns - columns @ self._basis.T @ self._basis)

    def _new(self, columns: Array, beside: Array | None) -> tuple[Array, Array]:
        """Return what is new in the columns, and the errors that are left for them to explain."""
        filtered = self.best.filtered(_centred(columns))
        own, errors = self._own(filtered), self._errors
        if beside is not None and len(beside):
            other = self._new(beside, None)[0]
            other = _whitening(other) @ other
            own, errors = own - own @ other.T @ other, errors - other @ errors @ other
        norms = np.linalg.norm(own, axis=1, keepdims=True)
        new = norms > _DEPENDENT * np.linalg.norm(filtered, axis=1, keepdims=True)
        return own / np.where(new, norms, np.inf), errors

    def gains(self, columns: Array, beside: Array | None) -> Array:
        own, errors = self._new(columns, beside)
        shares = (own @ errors).reshape(-1, len(columns)) ** 2 / (errors @ errors + 1e-300)
        return np.asarray(shares.sum(axis=0))

    def evidence(self, columns: Array, risk: float, beside: Array | None) -> Evidence:
        own, errors = self._new(columns, beside)
        own = _whitening(own) @ own
        n_used = len(self._basis) + len(own)
        if not len(own) or 3 * n_used > errors.size:
            return Evidence(-np.inf, 1.0, 0.0)
        scores = own @ errors
        left = errors - scores @ own
        left += 1e-12 * errors  # an exact fit would leave nothing to compare with
        statistic = scores @ inverse(self.best.scatter(own, left)) @ scores
        return Evidence(
            statistic * (1 - n_used / errors.size) - chdtri(len(own), risk),
            float(np.linalg.norm(errors) / np.linalg.norm(left)),
            float(np.sqrt(scores @ scores / self._input_effect)),
        )


def _slow_noise(fit: FilteredFit) -> Array:
    """Return how slow averages of each row's past errors would show in its errors."""
    n = len(fit.errors)
    averages = (lfilter([0, 1], [1, -pole], fit.errors) for pole in _SLOW_POLES)
    return fit.starts.removed(np.concatenate([in_each_row(each, n)[:: n + 1] for each in averages]))


def _centred(columns: Array) -> Array:
    return np.asarray(columns - columns.mean(axis=1, keepdims=True))


def _whitening(columns: Array) -> Array:
    """Return the matrix that makes the columns orthonormal, and drops those that repeat others."""
    sizes = np.linalg.norm(columns, axis=1)
    sizes[sizes == 0] = np.inf
    unit = columns / sizes[:, np.newaxis]
    values, vectors = np.linalg.eigh(unit @ unit.T)
    kept = values > _DEPENDENT**2 * max(values.max(initial=0.0), 1.0)
    first = vectors[:, kept].T / np.sqrt(values[kept, np.newaxis]) / sizes
    # A second pass regains the digits that the first loses by squaring.
    again = first @ columns
    return np.asarray(np.linalg.solve(np.linalg.cholesky(again @ again.T), first))
