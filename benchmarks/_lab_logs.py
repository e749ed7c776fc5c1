"""Logs as a lab takes them: with dead time, a drifting load, and a regulator of its own."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import cont2discrete, lfilter

import velocityctl as vc

from ._field_plants import PLANTS, Plant, ipd, ode, simc
from ._truth import exact_fit


class Way(NamedTuple):
    """How a log is taken. A `late` regulator sees its sensor filtered, and samples later."""

    drift: bool = False
    feedback: bool = False
    late: bool = False
    dither: bool = True


WAYS = {
    "open loop": Way(),
    "open loop, drift": Way(drift=True),
    "feedback, dither": Way(feedback=True),
    "late feedback, dither, drift": Way(drift=True, feedback=True, late=True),
    "late feedback, set-points only": Way(feedback=True, late=True, dither=False),
    "late feedback, set-points only, drift": Way(True, True, True, False),
}


class Logged(NamedTuple):
    """A log with what to design from it, and the true Θ if the plant has one."""

    data: vc.DataDictionary
    embedding: vc.LPVEmbedding
    track: list[str]
    theta: np.ndarray | None


def _drift(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """A load of unit rms that forgets in 30 to 500 samples."""
    pole = 1 - np.exp(rng.uniform(np.log(1 / 500), np.log(1 / 30)))
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(shape), axis=0)


# Linear plants, drawn at random and sampled exactly.

LINEAR = ("one lag", "two lags", "resonance", "integrator and lag", "inverse response")
LINEAR += ("three lags", "lead and two lags")


def linear_log(family: str, way: str, seed: int) -> Logged:
    """Lags of 5 to 50 samples, in half of the plants up to 30 of dead time, 0.3 to 3% noise."""
    rng, how = np.random.default_rng(seed), WAYS[way]
    slow, share, noise = np.exp(rng.uniform(*np.log([[5, 0.15, 0.003], [50, 0.7, 0.03]])))
    delay, n = int(rng.integers(1, 31) * rng.integers(2)), int(rng.choice([1000, 3000]))
    fast, damping = share * slow, rng.uniform(0.2, 0.7)
    # The transfer function, and the lag and dead time that a PI is tuned for.
    numerator, denominator, lag, dead = {
        "one lag": ([1], [slow, 1], slow, 0),
        "two lags": ([1], [slow * fast, slow + fast, 1], slow, fast),
        "resonance": ([1], [fast**2, 2 * damping * fast, 1], fast / 2, fast / damping),
        "integrator and lag": ([1], [slow * fast, slow, 0], slow, fast),
        "inverse response": ([-fast, 1], [slow * fast, slow + fast, 1], slow, 2 * fast),
        "three lags": (
            [1],
            np.polymul([slow * fast, slow + fast, 1], [fast / 2, 1]),
            slow,
            2 * fast,
        ),
        "lead and two lags": ([2 * slow, 1], [slow * fast, slow + fast, 1], fast / 2, fast / 2),
    }[family]
    (b,), a, _ = cont2discrete((numerator, denominator), 1.0)
    order = len(a) - 1

    u = vc.random_steps(n, (-1, 1), max(int(slow * rng.uniform(0.2, 1)), 2), rng)[0]
    load = how.drift * rng.uniform(0.05, 0.5) * _drift(rng, (n,))
    sensor = noise * rng.standard_normal(n)
    if how.feedback:
        late, smoothing = (rng.integers(4), rng.uniform(0, 0.8)) if how.late else (0, 0.0)
        span = 2 * (dead + delay + late + 1 / (1 - smoothing)) + slow / 5
        gain, reset = lag / span, 4 * span if denominator[-1] == 0 else min(lag, 4 * span)
        pi = np.append(np.zeros(late), gain * (1 - smoothing) * np.array([1 + 1 / reset, -1]))
        lagging = np.convolve([1, -1], [1, -smoothing])
        references = vc.random_steps(n, (-1, 1), int(min(4 * span, n / 10)), rng)[0]
        asked = lfilter([gain * (1 + 1 / reset), -gain], [1, -1], references) + 0.3 * how.dither * u
        # u = asked − pi / lagging · (y + sensor), solved for u.
        late_b, product = np.append(np.zeros(delay), b), np.convolve
        loop = np.polynomial.polynomial.polyadd(product(a, lagging), product(late_b, pi))
        u = lfilter(product(a, lagging), loop, asked) - lfilter(product(a, pi), loop, sensor)
        u -= lfilter(product(late_b, pi), loop, load)
    y = lfilter(np.append(np.zeros(delay), b), a, u + load) + sensor

    data = vc.DataDictionary(y, u, 1.0, ["y"], ["u"]).with_lags(order - 1, order - 1, delay)
    names = [f"{name}_lag{age}" if age else name for name, first in (("y", 0), ("u", delay))
             for age in range(first, first + order)]  # fmt: skip
    theta = np.zeros((1, len(data.labels)))
    theta[0, list(map(data.labels.index, names))] = np.append(-a[1:], b[1:])
    theta = np.vstack([theta, np.eye(len(data.labels))[data.lags.shifted_from(1, 1)]])
    return Logged(data, vc.LPVEmbedding.from_features(), ["y"], theta)


# Nonlinear plants, integrated accurately.

# fmt: off
_OTHERS = [
    Plant(
        "cone", "a conical tank; chosen", 2.0,
        ode(lambda x, u: [(u[0] - 2 * np.sqrt(x[0])) / (20 + 2 * x[0])]), [16.0], [8.0],
        sensors={"h": (0.03, 0)}, limits={"q": (0, 20)}, track=["h"], moves=[20, 12], hold=600,
        load=[-1], baseline=simc(1), log_time=4000, log_hold=60, log_levels=[(5.5, 10.5)],
        features=["q/(10 + h)", "sqrt(h)/(10 + h)"], region={"h": (8, 26), "q": (0, 20)},
    ),
    Plant(
        "oven", "radiation and convection, 20 s of dead time; chosen", 4.0,
        ode(lambda x, u: [(8 * u[0] - 0.5 * (x[0] - 300) - (x[0] / 150) ** 4 + 16) / 150]),
        [600.0], [48.75], sensors={"T": (0.3, 0.5)}, limits={"P": (0, 100)}, track=["T"],
        moves=[640, 570], hold=800, load=[-5], baseline=simc(10), log_time=6000, log_hold=60,
        log_levels=[(20, 80)], features=["T**4"], region={"T": (450, 750)}, delay=20, lags=(0, 5),
    ),
    Plant(
        "fan", "a rotor with quadratic drag; chosen", 0.05,
        ode(lambda x, u: [60 * u[0] - 0.2 * x[0] - 0.001 * x[0] ** 2]), [100.0], [0.5],
        sensors={"w": (0.2, 0)}, limits={"u": (0, 1)}, track=["w"], moves=[120, 80], hold=15,
        load=[-0.1], baseline=simc(0.1), log_time=80, log_hold=1, log_levels=[(0.1, 0.9)],
        features=["w**2"], region={"w": (30, 170)},
    ),
    Plant(
        "exchanger", "a stream that is heated on its way, set by its flow; chosen", 1.0,
        ode(lambda x, u: [(u[0] * (20 - x[0]) + 0.8 * (110 - x[0])) / 60]), [60.0], [1.0],
        sensors={"T": (0.1, 0)}, limits={"q": (0.2, 3)}, track=["T"], moves=[66, 52], hold=300,
        load=[0.1], baseline=simc(0.2), log_time=1800, log_hold=25, log_levels=[(0.5, 1.8)],
        features=["q_lag3*T"], region={"T": (40, 80), "q": (0.2, 3)}, delay=3, lags=(0, 3),
    ),
    Plant(
        "rotor", "a pendulum with a propeller and quadratic drag; chosen", 0.02,
        ode(lambda x, u: [x[1], 12 * u[0] - 9 * np.sin(x[0]) - (1 + 0.2 * abs(x[1])) * x[1]]),
        [0.0, 0.0], [0.0], sensors={"a": (0.002, 0), "w": (0.02, 0)}, limits={"f": (-3, 3)},
        track=["a"], moves=[0.6, -0.4], hold=8, load=[0.1], baseline=ipd(2.0, 0.6, 3.0),
        log_time=40, log_hold=0.3, log_levels=[(-0.6, 0.6)], features=["sin(a)", "w*abs(w)"],
        region={"w": (-6, 6)},
    ),
]
# fmt: on
_FROM_THE_FIELD = ("pendulum", "tclab1", "cstr", "tank2-nmp", "motor-pos", "cruise", "sopdt5")
INTEGRATED = {name: PLANTS[name] for name in _FROM_THE_FIELD} | {p.name: p for p in _OTHERS}
# gymnasium steps its pendulum by a formula that is linear in the features.
_HAVE_A_THETA = ("pendulum",)


def _told(plant: Plant, y: np.ndarray, u: np.ndarray) -> tuple[vc.DataDictionary, vc.LPVEmbedding]:
    (outputs, inputs), delay = plant.lags, plant.samples(plant.delay)
    data = vc.DataDictionary(y, u, plant.dt, list(plant.sensors), list(plant.limits))
    embedding = vc.LPVEmbedding.from_features(list(plant.features), plant.region or None)
    return data.with_lags(outputs, inputs - delay, delay), embedding


@functools.cache
def _true_theta(name: str) -> np.ndarray | None:
    if name not in _HAVE_A_THETA:
        return None
    plant = INTEGRATED[name]
    return exact_fit(
        *_told(plant, *replace(plant, sensors=dict.fromkeys(plant.sensors, (0, 0))).log())
    )


@functools.cache
def _open_log(name: str) -> tuple[np.ndarray, np.ndarray]:
    return INTEGRATED[name].log()


def integrated_log(name: str, way: str, seed: int) -> Logged:
    """The plant's own experiment, or its conventional controller between its set-points."""
    plant, how, rng = INTEGRATED[name], WAYS[way], np.random.default_rng(seed)
    n, levels = min(plant.samples(plant.log_time), 2000), np.array(plant.log_levels, float)
    u = vc.random_steps(n, levels, max(plant.samples(plant.log_hold), 1), rng).T
    load = how.drift * 0.03 * np.ptp(levels, axis=1) * _drift(rng, u.shape)
    if how.feedback:
        control = plant.baseline(plant, *_open_log(name))
        moves = np.reshape(plant.moves, (len(plant.moves), -1))
        hold = min(plant.samples(plant.hold / 2), n // 10)
        references = vc.random_steps(n, np.c_[moves.min(axis=0), moves.max(axis=0)], hold, rng).T
        u = 0.3 * how.dither * (u - levels.mean(axis=1))
    x, y = plant.start(), []
    seen = plant.truth(x)
    for k in range(n):
        y.append(plant.measure(x, rng))
        if how.feedback:
            seen = 0.3 * seen + 0.7 * y[max(k - 1, 0)] if how.late else y[k]
            u[k] = plant.clip(u[k] + control(seen, references[k]))
        x = plant.step(x, u[k] + load[k])
    return Logged(*_told(plant, np.array(y).T, u.T), list(plant.track), _true_theta(name))
