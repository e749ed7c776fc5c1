"""Rivals with a longer memory: a delay, or states that are not measured."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from ..._checks import Array, Mask
from ...data.dictionary import DataDictionary
from ...data.lags import Lags
from ...data.regression import Regression, triangular_factor
from ...embedding.schedule import Schedule
from ...messages import Message
from ...uncertainty.estimation import PENALTY, exact_rows
from ...uncertainty.innovations import under_feedback
from ..design import VelocityDesign
from .rival import EXACT_FIT, Rival, residual_change

_MORE_OUTPUTS = 2
MORE_INPUTS = 6
_DEPENDENT = 1e-8
# A rival is named by the fewest lags that earn this share of its gain.
_NAMED_SHARE = 0.8
# Past outputs help to filter noise, but past inputs alone do not help this much, unless feedback
# has put the noise into them.
BEYOND_NOISE = 1.5
_BEYOND_FED_BACK_NOISE = 10.0
_FROZEN_POINTS = 8
_PAIRS = 300

Column = tuple[int, int]  # (samples back, term)


def lag_rivals(data: DataDictionary, schedule: Schedule) -> list[Rival]:
    depth = min(MORE_INPUTS, max(data.lengths) // 8)
    if not depth:
        return []
    fits = _Fits(Regression(schedule, data, skip=depth, far_pairs=True), depth)
    if len(fits.regression) < 3 * len(fits.columns(0, 1)):
        return []
    return _longer_memory(fits, depth) or _hidden_delay(fits)


def input_terms(regression: Regression) -> Mask:
    """Which terms hold an input, or a lag of one."""
    data = regression.data
    first = len(data.states) - data.lags.inputs * len(data.inputs)
    return np.abs(regression.schedule.lifting[:, :, first:]).sum(axis=(0, 2)) > 0


class _Fits:
    """Least squares on the terms and their past."""

    def __init__(self, regression: Regression, depth: int) -> None:
        self.regression = regression
        self.of_inputs = input_terms(regression)
        every = self.columns(min(_MORE_OUTPUTS, depth), depth)
        self.places = {column: i for i, column in enumerate(every)}
        blocks = [regression.terms]
        for back in range(1, depth + 1):
            terms = regression.terms_of(regression.signals, back)
            blocks.append(terms if back <= _MORE_OUTPUTS else terms[self.of_inputs])
        factor = triangular_factor(*blocks, regression.targets)
        self.sizes = np.maximum(np.linalg.norm(factor, axis=0), 1e-300)
        self.factor = factor / self.sizes

    def columns(self, outputs: int, inputs: int) -> list[Column]:
        return [
            (back, term)
            for back in range(max(outputs, inputs) + 1)
            for term, is_input in enumerate(self.of_inputs)
            if back <= (inputs if is_input else outputs)
        ]

    def fit(self, columns: list[Column]) -> tuple[Array, Array, int]:
        """Return Θ for each sample back, the residuals' relative norms, and the rank."""
        places, n = [self.places[column] for column in columns], self.regression.n_measured
        terms, targets = self.factor[:, places], self.factor[:, -n:]
        theta, _, rank, _ = np.linalg.lstsq(terms, targets, rcond=_DEPENDENT)
        layers = np.zeros((1 + max(columns)[0], n, len(self.of_inputs)))
        backs, numbers = np.transpose(columns)
        layers[backs, :, numbers] = theta * self.sizes[-n:] / self.sizes[places, np.newaxis]
        return layers, np.linalg.norm(targets - terms @ theta, axis=0) + 1e-14, int(rank)


def _longer_memory(fits: _Fits, depth: int) -> list[Rival]:
    regression = fits.regression
    inexact = ~exact_rows(regression)
    if not inexact.any():
        return []
    _, base, base_rank = fits.fit(fits.columns(0, 0))
    found = []
    for more in itertools.product(range(min(_MORE_OUTPUTS, depth) + 1), range(depth + 1)):
        columns = fits.columns(*more)
        if 3 * len(columns) <= len(regression):
            layers, norms, rank = fits.fit(columns)
            ratios = (base / norms)[inexact]
            gains = 2 * (len(regression) - rank) * np.log(ratios) - PENALTY * (rank - base_rank)
            found.append((np.maximum(gains, 0).sum(), more, layers, ratios.max()))
    gain, _, layers, improvement = max(found, key=lambda each: each[0])
    if gain <= 0:
        return []
    outputs, inputs = min((each[1] for each in found if each[0] >= _NAMED_SHARE * gain), key=sum)
    # Noise can hide a delay behind what the output lags gain, so the inputs are judged apart.
    gains = np.array([each[0] for each in found if each[1][0] == outputs])
    inputs = max(
        inputs, int(np.argmax(gains - gains[0] >= _NAMED_SHARE * (gains - gains[0]).max()))
    )
    by_inputs = max(each[3] for each in found if each[1][0] == 0)
    # A fit with more output lags amplifies sensor noise, all of which past inputs may filter.
    order = regression.data.lags.outputs + 1
    beyond_noise = by_inputs > BEYOND_NOISE * np.sqrt(math.comb(2 * order, order) / 2) and (
        by_inputs > _BEYOND_FED_BACK_NOISE
        or not under_feedback(regression.schedule, regression.data)
    )
    given = regression.data.lags
    lags = Lags(given.outputs + outputs, given.inputs + inputs)
    return [
        Rival(
            f"More lags explain the log significantly better (residuals "
            f"{residual_change(improvement)})",
            "Design from " + lags.call() + ".",
            "Noise can do that, and so can sampling a nonlinear plant. With those lags the loop "
            "stays stable at the log's own p, which is evidence and not proof.",
            improvement,
            partial(instability, layers, points=_logged_points(regression)),
            conclusive=improvement > EXACT_FIT or beyond_noise,
        )
    ]


def _hidden_delay(fits: _Fits) -> list[Rival]:
    """A slow input looks the same one sample later, so its log cannot rule a delay out."""
    own = fits.columns(0, 0)
    _, base, _ = fits.fit(own)
    layers, norms, _ = fits.fit([(int(fits.of_inputs[term]), term) for _, term in own])
    worse = norms > 1e-9
    if 2 * len(fits.regression) * np.log(norms / base)[worse].sum() > PENALTY:
        return []
    return [
        Rival(
            "The log cannot tell this plant from one with another sample of input delay",
            (
                "Log again with an input that changes faster"
                + Message(", such as prbs or random_steps", ", such as a PRBS")
                + "."
            ),
            "",
            1.0,
            partial(instability, layers),
            significant=False,
        )
    ]


def _logged_points(regression: Regression) -> Array:
    """Values of p that span the log. Farther out, the many lags' coefficients are mostly noise."""
    now = regression.now[np.linspace(0, len(regression) - 1, _PAIRS).astype(int)]
    p = regression.schedule.between(regression.signals[:, now], regression.signals[:, now - 1])
    ranks = np.argsort(p, axis=1)[:, (np.array([0.02, 0.5, 0.98]) * _PAIRS).astype(int)]
    return p.T[np.union1d(ranks, [0])[: 2 * _FROZEN_POINTS]]


def instability(layers: Array, design: VelocityDesign, points: Array | None = None) -> str:
    """Try the design on the plant with these coefficients for each sample back."""
    within = design.schedule.set
    points = within.sample(_FROZEN_POINTS) if points is None else np.clip(points, *within.bounds.T)
    worst = max((_radius(layers, design, p) for p in points if np.isfinite(p).all()), default=0.0)
    return f"the loop is unstable (a pole of magnitude {worst:.3g})" if worst >= 1 else ""


def _radius(layers: Array, design: VelocityDesign, p: Array) -> float:
    """The largest pole of the frozen loop around the rival, whose state is [z; past Δξ]."""
    A, B = design.matrices(p)
    (n_z, n_u), n_x, n_y = B.shape, len(design.state_labels), len(design.measured_labels)
    rows = layers @ design.schedule.lift(p)
    n_past = (len(layers) - 1) * (n_x + n_u)
    picks_signals = np.delete(np.eye(n_z + n_u), np.s_[n_x:n_z], axis=0)
    # Both are maps from [z; Δu] and from the past.
    present = np.vstack([np.hstack([A, B]), picks_signals, np.zeros((n_past, n_z + n_u))])
    present[:n_y] = rows[0] @ picks_signals
    past = np.eye(len(present), n_past, -(n_z + n_x + n_u))
    past[:n_y] = np.hstack([np.zeros((n_y, 0)), *rows[1:]])
    present, past = present[: n_z + n_past], past[: n_z + n_past]
    free = np.hstack([present[:, :n_z], past])
    closed = np.hstack([present[:, :n_z] + present[:, n_z:] @ design.gain(p), past])
    poles = np.linalg.eigvals(closed)[:, np.newaxis]
    # A pole that only the rival has, and that feedback does not move, models the disturbance.
    moved = np.abs(poles - np.linalg.eigvals(free)).min(axis=1)
    from_plant = np.abs(poles - np.linalg.eigvals(A)).min(axis=1)
    return float(np.abs(poles[moved >= 0.1 * from_plant]).max(initial=0.0))
