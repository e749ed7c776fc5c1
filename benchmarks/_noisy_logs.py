"""Logs with known noise from known plants, and a check of a certificate on the true plant."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

import velocityctl as vc

from ._truth import exact_fit, storage_falls

NOISES = (
    "process",
    "sensor",
    "quantisation",
    "outliers",
    "closed loop",
    "coloured",
    "coloured, closed loop",
    "short experiments",
)
_SHORT_EXPERIMENT = 100


class Case(NamedTuple):
    plant: vc.NLSystem
    embedding: vc.LPVEmbedding
    first_state_only: bool = False

    def logged(self, data: vc.DataDictionary) -> vc.DataDictionary:
        if not self.first_state_only:
            return data
        states, inputs = zip(*((x[:1], u) for x, u in data.runs()), strict=True)
        seen = vc.DataDictionary(
            list(states), list(inputs), data.dt, data.state_labels[:1], data.input_labels
        )
        return seen.with_lags(outputs=1, inputs=1)

    def synthesizer(self, noise: object = "auto") -> vc.VelocitySynthesizer:
        return vc.VelocitySynthesizer(self.embedding, track=self.plant.track, noise=noise)


def _by_features(plant: vc.NLSystem) -> Case:
    return Case(plant, vc.LPVEmbedding.from_features(plant.features, plant.region))


_DISC = vc.plants.UnbalancedDisc()
CASES = {
    "disc": _by_features(_DISC),
    "disc, psi": Case(_DISC, _DISC.paper_embedding()),
    "disc, angle only": Case(_DISC, vc.LPVEmbedding.from_features(["sin(theta_lag1)"]), True),
    "Duffing": _by_features(vc.plants.Duffing()),
    "Van der Pol": _by_features(vc.plants.VanDerPol()),
    "tanks": _by_features(vc.plants.CoupledTanks()),
    "input gain": _by_features(vc.plants.StateDependentGain()),
}
# Q's diagonal and R of the regulator in the closed-loop logs, which so ignore the default weights.
_LOGGING_WEIGHTS = {
    "disc": (0.0209, 0.00496, 0.0102, 0.0321),
    "Duffing": (1.86, 2.33, 0.449, 0.803),
    "Van der Pol": (0.492, 0.451, 7.13, 0.804),
    "tanks": (0.0531, 0.0998, 0.106, 0.1),
    "input gain": (0.702, 0.56, 0.0111, 0.0892),
}


@functools.cache
def exact_log(name: str) -> vc.DataDictionary:
    return CASES[name].plant.experiment(1000, seed=1)


@functools.cache
def _stabilizing_design(name: str) -> vc.VelocityDesign:
    plant, embedding, _ = _by_features(CASES[name].plant)
    *Q, R = _LOGGING_WEIGHTS[name.partition(",")[0]]
    return vc.VelocitySynthesizer(embedding, Q, R, plant.track).synthesize(exact_log(name))


def noisy_log(
    name: str, noise: str, level: float, n_samples: int, seed: int
) -> tuple[vc.DataDictionary, vc.NoiseBound]:
    """Return a log and bounds that it respects; `level` is relative to each state's rms step."""
    case, clean, rng = CASES[name], exact_log(name), np.random.default_rng(seed)
    plant = case.plant
    steps = np.hstack([np.diff(x) for x, _ in clean.runs()])
    size = level * steps.std(axis=1)
    if case.first_state_only:  # the angle's second difference is what the input moves
        size[0] = size[1] * plant.dt

    def random() -> np.ndarray:
        shape = (n_samples, plant.nstates)
        return size * (rng.uniform(-1.7, 1.7, shape) if seed % 2 else rng.normal(size=shape))

    process = random() * (noise not in ("sensor", "quantisation", "outliers"))
    sensor = random() * (noise in ("sensor", "closed loop", "outliers"))
    if "coloured" in noise:
        for k in range(1, n_samples):
            process[k] = 0.8 * process[k - 1] + 0.6 * process[k]
    if noise == "outliers":
        sensor *= np.where(rng.random(sensor.shape) < 0.005, 10.0, 0.5)
    if case.first_state_only:
        process[:, 0] = 0.0

    span = clean.ranges()
    inputs = vc.random_steps(n_samples, [span[u] for u in plant.input_labels], 5, rng).T
    references = 0.5 * vc.random_steps(n_samples, [span[x] for x in plant.track], 100, rng).T
    references += 0.5 * np.mean([span[x] for x in plant.track], axis=1)
    controller = vc.RealizedController(_stabilizing_design(name), span[plant.input_labels[0]])
    dither = 0.4 * (inputs - inputs.mean(axis=0))
    limits = np.array([plant.region.get(x, (-np.inf, np.inf)) for x in plant.state_labels]).T
    true, seen = np.empty((2, n_samples, plant.nstates))
    x, restarts = clean.states[:, 0], []
    for k in range(n_samples):
        over = noise == "short experiments" and k and not k % _SHORT_EXPERIMENT
        if over or not ((limits[0] < x) & (x < limits[1])).all():
            x = clean.states[:, 0]
            restarts.append(k)
            controller.reset()
        true[k] = x
        seen[k] = (
            np.round(x / size / 3.5) * size * 3.5 if noise == "quantisation" else x + sensor[k]
        )
        if "closed loop" in noise:
            inputs[k] = controller.step(seen[k], references[k]) + dither[k]
        x = plant.dynamics(0, x, inputs[k]) + process[k]

    runs = zip(np.hsplit(seen.T, restarts), np.hsplit(inputs.T, restarts), strict=True)
    data = clean.with_runs([(x, u) for x, u in runs if x.shape[1] > 3])
    errors, pushes = np.abs(seen - true).max(axis=0), np.abs(process).max(axis=0)
    if case.first_state_only:
        errors, pushes = errors[:1], plant.dt * pushes[1:]
    return case.logged(data), vc.NoiseBound(sensor=errors, process=pushes)


@functools.cache
def true_coefficients(name: str) -> np.ndarray:
    case = CASES[name]
    return exact_fit(case.logged(exact_log(name)), case.embedding)


def holds(name: str, design: vc.VelocityDesign) -> bool:
    return storage_falls(true_coefficients(name), design)
