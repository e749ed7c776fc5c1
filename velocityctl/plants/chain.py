"""A plant of any size."""

from __future__ import annotations

import numpy as np

from .. import _checks
from .._checks import Array
from ..systems.discrete import Params
from .example import ExamplePlant


class PendulumChain(ExamplePlant):
    """``dω_i/dt = −gravity · sin θ_i − damping · ω_i + spring · Σ_j (θ_j − θ_i) + u_i``.

    There are `n` pendulums, each with its own drive and with springs to its neighbours j. The
    states are ``theta1``, …, then ``omega1``, …, and the inputs ``u1``, …. All angles are tracked.
    """

    _excitation = (-25.0, 25.0)

    def __init__(
        self,
        n: int = 3,
        dt: float = 0.02,
        *,
        gravity: float = 10.0,
        damping: float = 1.0,
        spring: float = 2.0,
        integrator: str = "euler",
        name: str | None = None,
    ) -> None:
        numbers = range(1, _checks.whole_number(n, "n", least=1) + 1)
        angles, speeds, inputs = ([f"{s}{i}" for i in numbers] for s in ("theta", "omega", "u"))
        params = {"gravity": gravity, "damping": damping, "spring": spring}
        super().__init__(angles + speeds, inputs, dt, params, name, integrator=integrator)
        self.features, self.region, self.track = [f"sin({a})" for a in angles], {}, angles

    def derivative(self, x: Array, u: Array, params: Params) -> Array:
        theta, omega = x.reshape(2, -1)
        torque = u - params["gravity"] * np.sin(theta) - params["damping"] * omega
        pull = params["spring"] * (theta[1:] - theta[:-1])
        torque[:-1] += pull
        torque[1:] -= pull
        return np.concatenate([omega, torque])
