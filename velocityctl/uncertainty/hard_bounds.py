"""Every plant that explains a log within hard bounds on its noise.

Each equation confines a row of Θ to a slab, ``|target − θ·terms| ≤ b``. For any weights ω ≥ 0 the
sum ``Σ ω (target − θ·terms)² ≤ Σ ω b²`` is an ellipsoid around all of the slabs' intersection. The
weights are tuned to make it small, and it is sound however well that goes.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array, Indices
from ..data.regression import Regression
from ..embedding.expression import Node
from ..embedding.intervals import enclose
from ..embedding.schedule import FeatureSchedule
from ..errors import DataError, InfeasibleError
from ..messages import NOISE_BOUND, remedy
from .noise import NoiseBound
from .plant_set import PlantSet, ellipsoids, with_lag_rows

_ROUNDS = 4
_STEPS_PER_ROUND = 50
_MOST_SLABS = 10_000
# A callable cannot be bounded by intervals, only probed.
_PSI_SAFETY = 2.0


def consistent_plants(regression: Regression, bound: NoiseBound) -> PlantSet:
    data = regression.data
    sensor, on_inputs, process = bound.by_signal(data.measured_labels, data.input_labels)
    accuracy = np.array(data.lags.repeated(sensor.tolist(), on_inputs.tolist()))
    errors = _term_errors(regression, accuracy)
    samples_per_equation = 1 if regression.before is None else 2
    own = samples_per_equation * (sensor + process) + regression.round_off
    fits = [_row(regression, row, own[row], errors) for row in range(regression.n_measured)]

    def described(values: Array, labels: list[str]) -> str:
        return ", ".join(f"{v:g} in {name}" for name, v in zip(labels, values, strict=True) if v)

    logged = described(np.append(sensor, on_inputs), data.measured_labels + data.input_labels)
    assumptions = [
        f"At every sample of the log, the sensor error was at most {logged or 'zero'}, and the "
        f"process noise at most {described(process, data.measured_labels) or 'zero'}."
    ]
    if regression.before is not None and accuracy.any():
        assumptions.append(
            f"Within one sensor accuracy, psi changes by at most {_PSI_SAFETY:g} times the sum of "
            "its changes along each signal."
        )
    return PlantSet(
        with_lag_rows(regression, np.array([theta for theta, _ in fits])),
        ellipsoids([spread for _, spread in fits], regression.widened(regression.whitening)),
        "bounded-noise",
        tuple(assumptions),
        advice=(
            "Hard bounds allow for the worst noise, so a longer log helps little. "
            "Tighter bounds do, and "
            + remedy("noise=Confidence(0.99)", "--confidence", 0.99)
            + " lets random noise average out."
        ),
    )


def _term_errors(regression: Regression, accuracy: Array) -> Array:
    """Bound how far each logged term can be from the term of the true signals."""
    schedule, margin = regression.schedule, accuracy[:, np.newaxis]
    if not accuracy.any():
        return np.broadcast_to(0.0, regression.terms.shape)
    now = regression.signals[:, regression.now]
    if isinstance(schedule, FeatureSchedule):
        boxes = {
            Node("signal", name=label): (row - error, row + error)
            for label, row, error in zip(schedule.signal_labels, now, accuracy, strict=True)
        }
        errors = schedule.terms(now)
        errors[: len(now)] = margin
        for text, node, row in zip(
            schedule.features.texts, schedule.features.nodes, errors[len(now) :], strict=True
        ):
            low, high = enclose(node, boxes)
            row[:] = np.maximum(high - row, row - low)
            if not np.isfinite(row).all():
                raise DataError(
                    f"{text!r} is not defined within the sensor's accuracy of some samples. Crop "
                    "the log so that it keeps clear of that edge."
                )
        return regression.kept(errors)

    assert regression.before is not None
    pair = np.vstack([now, regression.signals[:, regression.before]])
    p = schedule.between(*np.vsplit(pair, 2))
    drift = np.zeros_like(p)
    for nudge in np.diag(np.tile(accuracy, 2))[np.tile(accuracy, 2) > 0, :, np.newaxis]:
        moved = [schedule.between(*np.vsplit(pair + sign * nudge, 2)) for sign in (1, -1)]
        drift += _PSI_SAFETY * np.abs(np.array(moved) - p).max(axis=0)
    increments = np.abs(np.subtract(*np.vsplit(pair, 2)))
    products = [
        np.abs(value) * 2 * margin + error * (increments + 2 * margin)
        for value, error in zip(p, drift, strict=True)
    ]
    return regression.kept(np.vstack([np.broadcast_to(2 * margin, increments.shape), *products]))


def _row(regression: Regression, row: int, own: float, errors: Array) -> tuple[Array, Array]:
    """Return the centre of one row's ellipsoid, and its spread in whitened coordinates."""
    whitening, start = regression.whitening, regression.least_squares[row]
    residual = regression.targets[row] - start @ regression.terms
    # The slabs' widths depend on |θ|, which they bound in turn. Equal weights close that loop.
    reach, error_norms = np.linalg.norm(whitening, axis=0), np.linalg.norm(errors, axis=1)
    loop_gain = reach @ error_norms
    if loop_gain >= 1:
        worst = regression.labels[int(np.argmax(reach * error_norms))]
        raise InfeasibleError(
            f"The sensor bounds are {loop_gain:.2g} times too wide for this log: they could "
            f"account for all the variation that sets {worst!r} apart from the other terms. "
            "Use a larger or richer input, tighter bounds, or "
            + remedy("noise=Confidence(0.99)", "--confidence", 0.99)
            + "."
        )
    radius = (own * np.sqrt(len(regression)) + np.abs(start) @ error_norms) / (1 - loop_gain)
    largest = np.abs(start) + radius * reach

    kept = _telling_equations(np.abs(residual) / (own + np.abs(start) @ errors))
    slabs = _Slabs(regression, kept, residual[kept])
    for _ in range(_ROUNDS):
        widths = (1 + 1e-9) * (own + largest @ errors[:, kept])
        fitted = slabs.tighten(widths)
        if fitted is None:
            label = regression.data.measured_labels[row]
            raise DataError(
                f"No plant with these terms explains {label!r} within the "
                + NOISE_BOUND
                + f": the best fit misses by up to {np.abs(residual).max():.3g} in one step, "
                f"where the bounds allow about {np.median(widths):.3g}. Raise the bounds, "
                "remove outliers, or add the missing feature or lags. Sampling a nonlinear "
                "plant also leaves a residual, which needs a process bound."
            )
        shift, spread = fitted
        theta = start + shift @ whitening
        half_widths = np.sqrt(np.einsum("ij,ik,kj->j", whitening, spread, whitening))
        largest = np.minimum(largest, np.abs(theta) + half_widths)
    return theta, spread


def _telling_equations(tightness: Array) -> Indices:
    """In a long log keep the tightest slabs and an even sample. Fewer only widen the set."""
    n = tightness.size
    if n <= _MOST_SLABS:
        return np.arange(n)
    tightest = np.argpartition(tightness, -_MOST_SLABS // 2)[-_MOST_SLABS // 2 :]
    return np.union1d(tightest, np.linspace(0, n - 1, _MOST_SLABS // 2).astype(np.intp))


class _Slabs:
    def __init__(self, regression: Regression, kept: Indices, residual: Array) -> None:
        self.rows = np.vstack([regression.whitening @ regression.terms[:, kept], residual])
        self.weights = np.ones(kept.size)
        # With features, each experiment has an unknown offset, which weighted means take out.
        self.sizes = None
        if regression.before is None:
            run = np.searchsorted(np.cumsum(regression.sizes), kept, side="right")
            self.sizes = np.unique(run, return_counts=True)[1]

    def tighten(self, widths: Array) -> tuple[Array, Array] | None:
        """Return the smallest (centre, spread) found, or None if the slabs share no point."""
        best, smallest = None, np.inf
        for _ in range(_STEPS_PER_ROUND):
            rows = self._centred()
            terms, target = rows[:-1], rows[-1]
            inverse = np.linalg.inv((terms * self.weights) @ terms.T)
            centre = inverse @ (terms @ (self.weights * target))
            misfit = (target - centre @ terms) ** 2
            room = self.weights @ (widths**2 - misfit)
            if room <= 0:
                return None
            volume = np.linalg.slogdet(room * inverse)[1]
            if volume < smallest:
                best, smallest = (centre, room * inverse), volume
            # The fixed point of this update makes the volume stationary.
            leverage = np.einsum("ik,ik->k", terms, inverse @ terms)
            self.weights *= (room * leverage / len(terms) + misfit) / widths**2
            self.weights = np.maximum(self.weights / self.weights.max(), 1e-10)
        return best

    def _centred(self) -> Array:
        if self.sizes is None:
            return self.rows
        starts = np.cumsum(self.sizes) - self.sizes
        sums = np.add.reduceat(self.rows * self.weights, starts, axis=1)
        means = sums / np.add.reduceat(self.weights, starts)
        return self.rows - np.repeat(means, self.sizes, axis=1)
