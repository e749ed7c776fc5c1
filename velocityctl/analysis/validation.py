"""A design against a log that it has not seen."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ..data.dictionary import DataDictionary
from ..data.excitation import judge
from ..data.regression import Regression
from ..errors import DataError, ExcitationError
from ..synthesis import structure
from ..synthesis.assumptions import share_inside
from ..synthesis.design import VelocityDesign
from ..synthesis.verdict import judge as judge_rivals
from ..uncertainty.estimation import estimate
from ..uncertainty.identification import Identified
from ..uncertainty.log_fit import LogFit
from ..uncertainty.plant_set import PlantSet
from .prediction import matched

# How much larger than on its own log a design's residuals may be.
_TOLERATED_GROWTH = 2.0
_LEAST_SPARE = 10
_MOST_PAIRS = 20_000
_FROZEN_POINTS = 16


@dataclass(frozen=True)
class Validation:
    """What `validate` found. It is true if nothing speaks against the design.

    Attributes
    ----------
    residual_rms, design_residual_rms : dict
        Each measured state's error one step ahead, on the fresh log and on the design's own.
    share_inside : float
        The share of the fresh samples that lie in the region and the scheduling set.
    storage_ratio : float or None
        The largest ``V⁺ / V`` on the plant that the fresh log alone gives, over a grid of p. None
        if that log is too poor to give one, or the certificate claims nothing of the storage.
    problems, notes : tuple of str
    """

    residual_rms: dict[str, float]
    design_residual_rms: dict[str, float]
    share_inside: float
    storage_ratio: float | None
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        facts = [
            f"Error of one step in {name}: {rms:.3g} rms, against "
            f"{self.design_residual_rms[name]:.3g} on the design's log."
            for name, rms in self.residual_rms.items()
        ]
        facts.append(f"{self.share_inside:.1%} of the samples lie where the certificate holds.")
        if self.storage_ratio is not None:
            facts.append(
                f"On the plant fitted to this log, one step multiplies the storage by at most "
                f"{self.storage_ratio:.4g}."
            )
        items = [*self.problems, *facts, *self.notes]
        lines = (
            textwrap.fill(t, 96, initial_indent="  - ", subsequent_indent="    ") for t in items
        )
        return "\n".join([f"Validation {'passed' if self else 'FAILED'}:", *lines])


def validate(design: VelocityDesign, data: DataDictionary) -> Validation:
    """Test a design's model and its storage on a fresh log of the same signals.

    It fails if the log is too poor to test anything, if the residuals have grown, if the log shows
    that the storage can rise, or if the checks on the structure find a better explanation with
    which the design fails. Passing is evidence, and adds nothing to the certificate.
    """
    data = matched(design, data)
    regression = Regression(design.schedule, data)
    if regression.n_spare < _LEAST_SPARE:
        raise DataError(
            f"Too few samples: validation needs at least {_LEAST_SPARE - regression.n_spare} more."
        )
    problems, notes = [], []
    if data.digest() == design.data_digest:
        problems.append("This is the log that the design came from. Record a fresh one.")

    names = design.measured_labels
    rms = np.sqrt(np.square(regression.residuals(design.coefficients)).mean(axis=1))
    numerical = (
        1e-7 * np.abs(regression.targets).max(axis=1) + 1e-12 * regression.magnitudes[: len(names)]
    )
    for name, now, then, floor in zip(names, rms, design.residual_rms, numerical, strict=True):
        if now > _TOLERATED_GROWTH * then + floor:
            problems.append(
                f"The design's model predicts {name} much worse on this log. The plant or the "
                "noise has changed, or a feature is missing: design again from both logs."
            )

    ratio = None
    try:
        judge(regression).require()
    except ExcitationError as error:
        problems.append("This log is too poor to test the design. " + str(error))
    else:
        fit = LogFit(regression)
        plants = estimate(regression, "auto", fit)
        ratio, least = _storage_ratios(design, plants)
        if not design.certificate.storage_falls:
            ratio = None
            if _largest_pole(design, plants) >= 1:
                problems.append(
                    "The loop is unstable on the plant that this log shows. Do not rely on the "
                    "certificate: design again."
                )
        elif least >= 1:
            problems.append(
                "The storage can rise on the plant that this log shows, by more than its noise "
                "explains. Do not rely on the certificate: design again."
            )
        elif ratio >= 1:
            notes.append("This log is too noisy to confirm that the storage falls.")
        found = Identified(design.embedding, regression, plants, fit)
        verdict = judge_rivals(design, structure.rivals_of(found))
        if verdict.fatal:
            problems.append(verdict.complaint)
    return Validation(
        dict(zip(names, rms.tolist(), strict=True)),
        dict(zip(names, design.residual_rms.tolist(), strict=True)),
        share_inside(regression, _MOST_PAIRS),
        ratio,
        tuple(problems),
        tuple(notes),
    )


def _known_rows(design: VelocityDesign, p: Array) -> Array:
    """The closed loop's rows for the errors and the filter, which do not depend on the plant."""
    A, B = design.matrices(p)
    return (A + B @ design.gain(p))[len(design.state_labels) :]


def _largest_pole(design: VelocityDesign, plants: PlantSet) -> float:
    fresh = replace(design, coefficients=plants.theta)
    return max(np.abs(fresh.poles(p)).max() for p in design.schedule.set.sample(_FROZEN_POINTS))


def _storage_ratios(design: VelocityDesign, plants: PlantSet) -> tuple[float, float]:
    """Return the worst V⁺/V on the central plant, and a lower bound on it for the whole set."""
    n_x = len(design.state_labels)
    root = np.linalg.cholesky(design.P).T
    inverse = np.linalg.inv(root)
    worst, least = 0.0, 0.0
    for p in design.schedule.set.sample(_FROZEN_POINTS):
        terms = design.schedule.lift(p) @ np.vstack([np.eye(n_x, len(root)), design.gain(p)])
        closed = np.vstack([plants.theta @ terms, _known_rows(design, p)])
        left, singular, right = np.linalg.svd(root @ closed @ inverse)
        spread = plants.spread(terms @ inverse @ right[:1].T)[:, 0]
        worst = max(worst, singular[0])
        least = max(least, singular[0] - np.abs(left[:, 0] @ root[:, :n_x]) @ spread)
    return float(worst**2), float(least**2)
