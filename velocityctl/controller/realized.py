"""A design as a controller that runs."""

from __future__ import annotations

from typing import Any

from .. import _checks
from ..synthesis.design import VelocityDesign
from ..systems.feedback import Controller, Step
from .law import Law


class RealizedController(Controller):
    """``u[k] = u[k−1] + K(p[k]) [x[k] − x[k−1]; r[k] − C x[k−1]]``, within limits.

    The inputs are the measured signals and then the references (``theta_ref``); the outputs are
    the plant's inputs. The controller keeps its own lags. For a loop of one's own, use `reset`,
    `step` and `status`.

    A measurement or reference that is not finite holds the last input and leaves the state as it
    was. A p outside its bounds is moved to the nearest point inside them. `status` reports both,
    as it does saturation and a fixed point that fails: no certificate covers such steps.

    Parameters
    ----------
    design : VelocityDesign
    input_limits : (low, high), list of pairs or dict by name, optional
    fixed_point : {"solve", "previous"}
        Where p depends on u[k], solve for it, or use u[k−1] in its place. The certificate does
        not cover that shortcut of the paper.
    name : str, optional
    """

    def __init__(
        self,
        design: VelocityDesign,
        input_limits: Any = None,
        *,
        fixed_point: str = "solve",
        name: str | None = None,
    ) -> None:
        _checks.instance_of(design, VelocityDesign, "design")
        self.design = design
        self.fixed_point = _checks.one_of(fixed_point, ("solve", "previous"), "fixed_point")
        super().__init__(
            design.measured_labels,
            design.track,
            design.input_labels,
            [f"{label}_prev" for label in design.state_labels + design.input_labels],
            design.dt,
            input_limits,
            name,
        )
        self._law = Law(design, self.input_limits, fixed_point == "solve")

    def advance(self, state: list[float], measured: list[float], reference: list[float]) -> Step:
        return self._law.advance(state, measured, reference)

    def start(self, measured: list[float], applied: list[float]) -> list[float]:
        lags = self.design.lags
        return measured * (1 + lags.outputs) + applied * (1 + lags.inputs)
