"""A plant whose velocity form has a B that depends on p."""

from __future__ import annotations

import math

from .._checks import Array
from ..systems.discrete import Params
from .example import ExamplePlant


class StateDependentGain(ExamplePlant):
    """``dv/dt = −gravity · sin q − damping · v + (1 + variation · cos q) u``, with ``dq/dt = v``.

    A pendulum whose drive weakens as it rises. The slope of ``u*cos(q)`` grows with the input,
    so the region bounds `u`.
    """

    _excitation = (-6.0, 6.0)

    def __init__(
        self,
        dt: float = 0.05,
        *,
        gravity: float = 2.0,
        damping: float = 1.0,
        variation: float = 0.4,
        integrator: str = "euler",
        name: str | None = None,
    ) -> None:
        params = {"gravity": gravity, "damping": damping, "variation": variation}
        super().__init__(["q", "v"], ["u"], dt, params, name, integrator=integrator)
        self.features, self.track = ["sin(q)", "u*cos(q)"], ["q"]
        self.region = {"u": (-10.0, 10.0)}

    def derivative(self, x: Array, u: Array, params: Params) -> list[float]:
        q, v = x.tolist()
        drive = (1 + params["variation"] * math.cos(q)) * u[0]
        return [v, drive - params["gravity"] * math.sin(q) - params["damping"] * v]
