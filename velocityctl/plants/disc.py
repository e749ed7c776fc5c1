"""The unbalanced disc of the paper."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ..embedding.embedding import LPVEmbedding
from ..systems.discrete import Params
from .example import ExamplePlant


class UnbalancedDisc(ExamplePlant):
    """``dω/dt = −(m g l / J) sin θ − ω / τ + (Km / τ) u``, with θ = 0 hanging down.

    The states are ``theta`` [rad] and ``omega`` [rad/s], and the input is ``u`` [V]. As in the
    paper it is stepped by Euler's method; ``integrator="accurate"`` solves the ODE instead.
    """

    _excitation = (-10.0, 10.0)

    def __init__(
        self,
        dt: float = 0.01,
        *,
        m: float = 0.07,
        g: float = 9.8,
        l: float = 0.042,  # noqa: E741
        J: float = 2.2e-4,
        tau: float = 0.5971,
        Km: float = 15.3145,
        integrator: str = "euler",
        name: str | None = None,
    ) -> None:
        params = {"m": m, "g": g, "l": l, "J": J, "tau": tau, "Km": Km}
        super().__init__(["theta", "omega"], ["u"], dt, params, name, integrator=integrator)
        self.features, self.region, self.track = ["sin(theta)"], {}, ["theta"]

    def derivative(self, x: Array, u: Array, params: Params) -> list[float]:
        theta, omega = x.tolist()
        gravity = params["m"] * params["g"] * params["l"] / params["J"]
        return [omega, (params["Km"] * u[0] - omega) / params["tau"] - gravity * math.sin(theta)]

    @staticmethod
    def paper_embedding() -> LPVEmbedding:
        """Return the paper's embedding: p = (sin θ − sin θ_prev) / (θ − θ_prev), in [−1, 1]."""
        return LPVEmbedding(_sine_slope, [(-1.0, 1.0)])


def _sine_slope(x: Array, u: Array, x_prev: Array, u_prev: Array) -> list[float]:
    return [math.cos((x[0] + x_prev[0]) / 2) * float(np.sinc((x[0] - x_prev[0]) / (2 * math.pi)))]
