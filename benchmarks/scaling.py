"""How a design's time and memory grow with the log and with the plant."""

from __future__ import annotations

import math
import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from scipy.signal import lfilter

import velocityctl as vc

from ._measure import peak_megabytes, print_table, seconds

Measured = tuple[float, float, vc.VelocityDesign]

_SINE = vc.LPVEmbedding.from_features(["sin(theta)"])


def disc_log(n_samples: int) -> vc.DataDictionary:
    """The Euler disc under random steps, in a plain loop because the log is long."""
    plant = vc.plants.UnbalancedDisc()
    m, g, length, J, tau, Km = plant.params.values()
    inputs = vc.random_steps(n_samples, (-4, 4), hold=10, seed=0)
    states, theta, omega = np.empty((n_samples, 2)), 0.0, 0.0
    for k, u in enumerate(inputs[0].tolist()):
        states[k] = theta, omega
        acceleration = (Km * u - omega) / tau - m * g * length / J * math.sin(theta)
        theta, omega = theta + plant.dt * omega, omega + plant.dt * acceleration
    return vc.DataDictionary(states.T, inputs, plant.dt, plant.state_labels, plant.input_labels)


def with_noise(data: vc.DataDictionary, sizes: np.ndarray) -> vc.DataDictionary:
    rng = np.random.default_rng(1)
    return data.with_runs(
        [(x + np.c_[sizes] * rng.normal(size=x.shape), u) for x, u in data.runs()]
    )


def _long_logs(lengths: list[int]) -> Iterator[list[object]]:
    synthesizer = vc.VelocitySynthesizer(_SINE, track=["theta"])
    for n_samples in lengths:
        exact = disc_log(n_samples)
        for data in (exact, with_noise(exact, np.array([0.003, 0.1]))):
            x, u = data.states, data.inputs
            terms = np.vstack([x, u, np.sin(x[:1]), np.ones_like(u)])[:, :-1].T
            fit = partial(np.linalg.lstsq, terms, x[:, 1:].T)
            design = partial(synthesizer.synthesize, data)
            kind = design().certificate.kind
            ours, theirs = seconds(design, 3), seconds(fit, 3)
            yield [
                f"{n_samples:,}",
                kind,
                f"{ours:.2f}",
                f"{theirs:.3f}",
                f"{ours / theirs:.1f}",
                f"{peak_megabytes(design):.0f}",
            ]


def _measured(synthesizer: vc.VelocitySynthesizer, data: vc.DataDictionary) -> Measured:
    designs = []
    elapsed = seconds(lambda: designs.append(synthesizer.synthesize(data)))
    if elapsed < 1:  # the first run also pays for imports
        elapsed = seconds(lambda: synthesizer.synthesize(data), 3)
    # The solvers allocate outside Python, so this is the whole process's peak.
    return elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, designs[0]


def _chain(n: int, noise: float, **options: str) -> Measured:
    plant = vc.plants.PendulumChain(n)
    data = plant.experiment(4000)
    data = with_noise(data, noise * np.diff(data.states).std(axis=1))
    embedding = vc.LPVEmbedding.from_features(plant.features)
    return _measured(vc.VelocitySynthesizer(embedding, 1, 1, plant.track, **options), data)


def _dead_time(delay: int, **options: str) -> Measured:
    """A lag of 20 samples behind a dead time, with sensor noise of 0.3% of the input's range."""
    u, pole = vc.random_steps(4000, (-50, 50), hold=20, seed=0), math.exp(-1 / 20)
    y = lfilter([0] * (delay + 1) + [1 - pole], [1, -pole], u)
    data = with_noise(vc.DataDictionary(y, u, 1.0, ["y"], ["u"]), np.array([0.3]))
    synthesizer = vc.VelocitySynthesizer(vc.LPVEmbedding.from_features(), track="y", **options)
    return _measured(synthesizer, data.with_lags(0, 0, delay))


def _alone(work: Callable[..., tuple], *arguments: object, **options: str) -> tuple:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments, **options).result()


def _beside_the_sdp(full: bool) -> Iterator[list[object]]:
    works = {
        "Chain of 8, exact, checks off": (partial(_chain, 8, 0.0, checks="off"), True),
        "10 samples of dead time, noisy": (partial(_dead_time, 10), True),
        "Chain of 20, noisy": (partial(_chain, 20, 0.01), False),
    }
    if full:
        works["Chain of 50, exact"] = (partial(_chain, 50, 0.0), False)
        works["120 samples of dead time, noisy"] = (partial(_dead_time, 120), False)
    for title, (work, sdp_can) in works.items():
        try:
            quick, peak, design = _alone(work, method="riccati")
        except vc.VelocityError as error:
            yield [title, type(error).__name__, *[""] * 5]
            continue
        row = [title, f"{quick:.2f}", f"{peak:.0f}"]
        if not sdp_can:
            yield [*row, "too large", "", "", ""]
            continue
        slow, peak, rival = _alone(work, method="multiplier", gain="constant", solver="cvxopt")
        excess = f"{design.cost / rival.cost - 1:+.3%}"
        yield [*row, f"{slow:.1f}", f"{peak:.0f}", f"{slow / quick:.0f}", excess]


def _against_vertices(lengths: list[int]) -> Iterator[list[object]]:
    for n in lengths:
        slow, _, vertex = _chain(n, 0.0, method="vertex", gain="scheduled", solver="cvxopt")
        row = [n, f"{vertex.cost:.6g}", f"{slow:.1f}"]
        for gain in ("scheduled", "constant"):
            quick, _, design = _chain(n, 0.0, method="multiplier", gain=gain, solver="cvxopt")
            row += [f"{design.cost / vertex.cost - 1:+.3%}", f"{quick:.1f}"]
        yield row


def main(full: bool = False) -> None:
    # These come first, because a new process inherits its parent's peak.
    print_table(
        "A whole design by Riccati equations, beside the multiplier SDP with a constant gain",
        ["work", "Riccati, s", "peak, MB", "SDP, s", "peak, MB", "times quicker", "cost above"],
        _beside_the_sdp(full),
    )
    print_table(
        "Design from a long log of the disc, beside one numpy.linalg.lstsq of it",
        ["samples", "certificate", "design, s", "lstsq, s", "ratio", "peak, MB"],
        _long_logs([10**5, 10**6, 10**7] if full else [10**6]),
    )
    print_table(
        "The multiplier design's cost above the vertex design's",
        ["pendulums", "vertex cost", "s", "scheduled gain", "s", "constant gain", "s"],
        _against_vertices([2, 3, 4] if full else [2]),
    )
