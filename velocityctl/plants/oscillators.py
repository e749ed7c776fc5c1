"""Two classic oscillators, each driven by a force."""

from __future__ import annotations

from .._checks import Array
from ..systems.discrete import Params
from .example import ExamplePlant


class Duffing(ExamplePlant):
    """``dv/dt = −damping · v − linear · q − cubic · q³ + u``, with ``dq/dt = v``.

    By default it has wells at q = ±1, and an unstable equilibrium between them.
    """

    _excitation = (-2.0, 2.0)

    def __init__(
        self,
        dt: float = 0.05,
        *,
        damping: float = 0.4,
        linear: float = -1.0,
        cubic: float = 1.0,
        integrator: str = "euler",
        name: str | None = None,
    ) -> None:
        params = {"damping": damping, "linear": linear, "cubic": cubic}
        super().__init__(["q", "v"], ["u"], dt, params, name, integrator=integrator)
        self.features, self.region, self.track = ["q**3"], {"q": (-2.5, 2.5)}, ["q"]

    def derivative(self, x: Array, u: Array, params: Params) -> list[float]:
        q, v = x.tolist()
        spring = params["linear"] * q + params["cubic"] * q**3
        return [v, u[0] - params["damping"] * v - spring]


class VanDerPol(ExamplePlant):
    """``dv/dt = mu (1 − q²) v − q + u``, with ``dq/dt = v``. Unforced, it has a limit cycle."""

    _excitation = (-2.0, 2.0)

    def __init__(
        self,
        dt: float = 0.05,
        *,
        mu: float = 1.0,
        integrator: str = "euler",
        name: str | None = None,
    ) -> None:
        super().__init__(["q", "v"], ["u"], dt, {"mu": mu}, name, integrator=integrator)
        self.features, self.track = ["q**2*v"], ["q"]
        self.region = {"q": (-2.5, 2.5), "v": (-4.0, 4.0)}

    def derivative(self, x: Array, u: Array, params: Params) -> list[float]:
        q, v = x.tolist()
        return [v, params["mu"] * (1 - q * q) * v - q + u[0]]
