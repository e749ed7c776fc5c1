"""A set of plants and a design, held against the true plant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import velocityctl as vc
from velocityctl.uncertainty.plant_set import PlantSet

from ._field_plants import Plant

# A run has converged once its error stays within this share of the step.
_SETTLED = 0.01
_MOST_HOLDS = 40


def exact_fit(data: vc.DataDictionary, embedding: vc.LPVEmbedding) -> np.ndarray:
    """Θ of the true plant, by plain least squares on the increments of a noise-free log."""
    schedule = embedding.bind(data.state_labels, data.input_labels)
    terms, targets = [], []
    for x, u in data.runs():
        signals = np.vstack([x, u]).T
        for before, now, after in zip(signals, signals[1:], signals[2:], strict=False):
            terms.append(schedule.lift(np.array(schedule.at([*now, *before]))) @ (now - before))
            targets.append((after - now)[: len(x)])
    theta = np.linalg.lstsq(terms, targets)[0].T
    assert np.allclose(np.array(terms) @ theta.T, targets, atol=1e-9)
    return theta


def distance(theta: np.ndarray, plants: PlantSet) -> float:
    """How far Θ is from the centre of the set, in the worst row. Up to 1 it is inside."""
    rows: dict[int, float] = {}
    for block in plants.uncertainty:
        for row, radius in zip(block.rows, block.radii, strict=True):
            gap = np.linalg.lstsq(block.shape.T, theta[row] - plants.theta[row], rcond=1e-15)[0]
            rows[row] = min(rows.get(row, np.inf), np.linalg.norm(gap) / radius)
    return max(rows.values())


def _loops(theta: np.ndarray, design: vc.VelocityDesign) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    n_x, n_z = len(design.state_labels), len(design.P)
    tracking = np.eye(n_x)[[design.state_labels.index(label) for label in design.track]]
    for p in design.schedule.set.sample(40):
        K = design.gain(p)
        increments = theta @ design.schedule.lift(p)
        errors = np.hstack([-tracking, np.eye(n_z - n_x)])
        yield np.vstack([increments @ np.vstack([np.eye(n_x, n_z), K]), errors]), K


def storage_falls(theta: np.ndarray, design: vc.VelocityDesign) -> bool:
    """Whether the storage falls as certified, for every z and a grid of p."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(design.P))
    for closed, K in _loops(theta, design):
        fall = design.P - closed.T @ design.P @ closed - design.Q - K.T @ design.R @ K
        if np.linalg.eigvalsh(inverse_root @ fall @ inverse_root.T)[0] < -1e-9:
            return False
    return True


def is_stable(theta: np.ndarray, design: vc.VelocityDesign) -> bool:
    """Whether the loop is stable with p frozen at each point of that grid."""
    return all(np.abs(np.linalg.eigvals(closed)).max() < 1 for closed, _ in _loops(theta, design))


def simulated(plant: Plant, design: vc.VelocityDesign) -> tuple[bool, bool]:
    """Step to two set-points without noise. Return whether the loop converges, and V falls.

    Steps with a flag are outside the certificate, and so is a run that has left its region.
    """
    controller, x = vc.RealizedController(design, plant.limits), plant.start()
    y, u, lags = plant.truth(x), np.array(plant.u0, float), design.lags
    controller.reset(y, u)
    signals, falls = np.array(lags.repeated(y.tolist(), u.tolist())), True
    shifted, hold = lags.shifted_from(len(y), len(u)), plant.samples(plant.hold)
    for r in np.reshape(plant.moves, (len(plant.moves), -1))[:2]:
        step, settled, promised, first = np.abs(r - y[plant.tracked]).max(), 0, np.inf, 0.0
        for _ in range(_MOST_HOLDS * hold):
            y, before = plant.truth(x), signals
            signals = np.concatenate([y, before[shifted], controller.step(y, r)])
            change, move = np.split(signals - before, [-len(u)])
            z = np.append(change, r - before[plant.tracked])
            storage = z @ design.P @ z
            first = first or storage
            falls &= bool(storage <= promised + 1e-9 * first)
            claimed = z @ design.Q @ z + move @ design.R @ move
            promised = np.inf if controller.status else storage - claimed
            x = plant.step(x, signals[-len(u) :])
            if plant.broken(x) or not np.isfinite(x).all():
                return bool(controller.status & vc.Status.OUTSIDE_SET), falls
            settled = (settled + 1) * (np.abs(r - y[plant.tracked]).max() < _SETTLED * step)
            if settled > hold // 2:
                break
        else:
            return False, falls
    return True, falls
