"""Linear plants with known equations, and LQ designs for them made without the synthesizer."""

import functools
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

import velocityctl as vc


class Rig(NamedTuple):
    """``y[k+1] = Σ a[j] y[k−j] + Σ b[j] u[k−delay−j]``, whose loop settles within `horizon`."""

    a: np.ndarray
    b: np.ndarray
    delay: int
    horizon: int
    design: vc.VelocityDesign

    @property
    def n_measured(self):
        return self.b.shape[1]

    @property
    def n_inputs(self):
        return self.b.shape[2]

    def start(self, y=0.0, u=0.0):
        """Return the plant, from rest, as a function from u[k] to y[k+1]."""
        outputs = deque([np.full(self.n_measured, y)] * len(self.a), len(self.a))
        depth = self.delay + len(self.b)
        inputs = deque([np.full(self.n_inputs, u)] * depth, depth)

        def run(applied):
            inputs.appendleft(np.array(applied))
            driven = sum(b @ inputs[self.delay + j] for j, b in enumerate(self.b))
            outputs.appendleft(driven + sum(a @ outputs[j] for j, a in enumerate(self.a)))
            return outputs[0]

        return run


def _second_order(first, second):
    gain = abs((1 - first) * (1 - second))
    return [(first + second).real, -(first * second).real], [0.5 * gain, 0.5 * gain]


_RESONANCE = 0.999 * np.exp(0.3j)
# a, b, the dead time, the weight on Δu, the horizon, and whether there is a filter.
RIGS = {
    "first order": ([0.95], [0.05], 0, 30, 300, False),
    "lags": (*_second_order(0.95, 0.88), 5, 10, 800, False),
    "filtered": (*_second_order(0.95, 0.88), 5, 10, 800, True),
    "dead time": ([0.98], [0.02], 200, 1000, 4000, False),
    "oversampled": (*_second_order(0.9995, 0.998), 0, 1e4, 5000, False),
    "unstable": (*_second_order(1.05, 0.9), 1, 1, 800, False),
    "resonant": (*_second_order(_RESONANCE, _RESONANCE.conjugate()), 0, 100, 800, False),
    "two inputs": ([[[0.9, 0.05], [0, 0.95]]], [[[0.1, 0.06], [-0.02, 0.05]]], 0, 10, 500, False),
}


def _riccati(A, G, H):
    """Solve by doubling, which copes with poles near 1 and with hundreds of lags."""
    for _ in range(17):
        W = np.linalg.inv(np.eye(len(A)) + G @ H)
        A, G, H = A @ W @ A, G + A @ W @ G @ A.T, H + A.T @ H @ W @ A
    return (H + H.T) / 2


@functools.cache
def rig(name):
    a, b, delay, effort, horizon, filtered = RIGS[name]
    a, b = (np.reshape(v, (-1, 1, 1)) if np.ndim(v) == 1 else np.array(v) for v in (a, b))
    n_y, n_u = b.shape[1:]
    lags = vc.Lags(len(a) - 1, len(b) - 1 + delay, (delay,) * n_u if delay else ())
    first = n_y * len(a)
    n = first + n_u * lags.inputs
    on_inputs = np.hstack([np.zeros((n_y, n_u * delay)), *b])
    coefficients = np.vstack(
        [
            np.hstack([*a, on_inputs[:, n_u:], on_inputs[:, :n_u]]),
            np.eye(n + n_u)[lags.shifted_from(n_y, n_u)],
        ]
    )
    measured = ("y", "w")[:n_y]
    design = vc.VelocityDesign(
        gains=np.zeros((1, n_u, n + n_y)),
        P=np.eye(n + n_y),
        Q=np.diag([0.0] * n + [1.0] * n_y),
        R=effort * np.eye(n_u),
        certificate=vc.Certificate("nominal", margin=0.0, decay_rate=1.0),
        embedding=vc.LPVEmbedding.from_features([]),
        measured_labels=measured,
        input_labels=("u", "v")[:n_u],
        track=measured,
        lags=lags,
        dt=1.0,
        method="riccati",
        coefficients=coefficients,
        residual_rms=np.zeros(n_y),
        n_samples=0,
        data_digest="none",
    )
    A, B = design.matrices()
    P = _riccati(A, B @ np.linalg.solve(design.R, B.T), design.Q)
    K = -np.linalg.solve(design.R + B.T @ P @ B, B.T @ P @ A)
    design = replace(design, gains=K[np.newaxis], P=P)
    return Rig(a, b, delay, horizon, with_filter(design) if filtered else design)


def with_filter(design, noise=300.0):
    """Take the measured increments from a Kalman predictor of them and of a drifting load."""
    n_y, n = len(design.measured_labels), len(design.state_labels)
    first = n_y * (1 + design.lags.outputs)
    model = np.eye(first + n_y)
    model[:first, :first] = design.coefficients[:first, :first]
    model[:n_y, first:] = np.eye(n_y)
    sensor, drift = np.eye(n_y, first + n_y), np.diag([0.0] * first + [1.0] * n_y)
    S = solve_discrete_are(model.T, sensor.T, drift, noise**2 * np.eye(n_y))
    gain = model @ S @ sensor.T @ np.linalg.inv(sensor @ S @ sensor.T + noise**2 * np.eye(n_y))
    G = np.zeros((first + n_y, design.coefficients.shape[1]))
    G[:first, first:], G[:, :n_y] = design.coefficients[:first, first:], gain
    K = design.gains[0]
    # The load is cancelled at the input, and among the past inputs that the gain acts on.
    on_load = -np.linalg.pinv(np.sum(np.hsplit(G[:n_y, first:], design.lags.inputs + 1), axis=0))
    on_load = (1 - K[:, first:n].sum()) * on_load
    gains = np.hstack([np.zeros((len(K), first)), K[:, first:], K[:, :first], on_load])
    size = np.eye(gains.shape[1])
    observer = np.hstack([model - gain @ sensor, G])
    return replace(design, gains=gains[np.newaxis], observer=observer, P=size, Q=size)
