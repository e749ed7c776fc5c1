"""Two water tanks, one above the other."""

from __future__ import annotations

import math

from .._checks import Array
from ..systems.discrete import Params
from .example import ExamplePlant


class CoupledTanks(ExamplePlant):
    """``dh1/dt = pump · u − upper · √h1`` and ``dh2/dt = upper · √h1 − lower · √h2``.

    The levels are in cm, and the pump's input in V. The lower level is tracked. The region keeps
    away from an empty tank, where the slope of the root is unbounded: start from filled tanks.
    """

    _excitation = (3.0, 14.0)
    _hold = 10
    _start = 10.0

    def __init__(
        self,
        dt: float = 1.0,
        *,
        pump: float = 0.2,
        upper: float = 0.5,
        lower: float = 0.5,
        integrator: str = "euler",
        name: str | None = None,
    ) -> None:
        params = {"pump": pump, "upper": upper, "lower": lower}
        super().__init__(["h1", "h2"], ["u"], dt, params, name, integrator=integrator)
        self.features, self.track = ["sqrt(h1)", "sqrt(h2)"], ["h2"]
        self.region = {"h1": (1.0, 30.0), "h2": (1.0, 30.0)}

    def derivative(self, x: Array, u: Array, params: Params) -> list[float]:
        root1, root2 = (math.sqrt(max(level, 0.0)) for level in x.tolist())
        between = params["upper"] * root1
        return [params["pump"] * u[0] - between, between - params["lower"] * root2]
