"""A design as a controller that runs."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from .. import _checks
from .._files import as_path
from ..embedding.embedding import Psi
from ..synthesis.design import VelocityDesign
from ..systems.feedback import Controller, Step
from . import export, storage
from .law import FIXED_POINT_CHOICES, Law


class RealizedController(Controller):
    """``u[k] = u[k−1] + K(p[k]) [x[k] − x[k−1]; r[k] − C x[k−1]]``, within limits.

    The inputs are the measured signals and then the references (``theta_ref``); the outputs are
    the plant's inputs. The controller keeps its own lags. For a loop of one's own, use `reset`,
    `step` and `status`.

    A measurement or reference that is not finite holds the last input, and the next good sample
    continues from the last good one. A p outside its bounds is moved to the nearest point inside
    them. `status` reports all of these, as it does saturation and a fixed point that fails: no
    certificate covers such steps.

    Parameters
    ----------
    design : VelocityDesign
    input_limits : (low, high), list of pairs or dict by name, optional
    fixed_point : {"solve", "previous"}
        Where p depends on u[k], solve for it, or use u[k−1] in its place. The certificate does
        not cover that shortcut of the paper, and each step that it alters has `Status.SHORTCUT`.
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
        _checks.one_of(fixed_point, FIXED_POINT_CHOICES, "fixed_point")
        super().__init__(
            design.measured_labels,
            design.track,
            design.input_labels,
            [f"{label}_prev" for label in design.state_labels + design.input_labels]
            + ["dropout_count"],
            design.dt,
            input_limits,
            name,
        )
        self._design = design
        self._law = Law(design, self.input_limits, fixed_point == "solve")

    @property
    def design(self) -> VelocityDesign:
        return self._design

    @property
    def fixed_point(self) -> str:
        return "solve" if self._law.solves else "previous"

    def __str__(self) -> str:
        limits = zip(self.output_labels, self.input_limits, strict=True)
        ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in limits)
        lines = [super().__str__(), f"Limits: {ranges}", f"Certificate: {self.design.certificate}"]
        return "\n".join(lines + self._law.caveats())

    def advance(self, state: list[float], measured: list[float], reference: list[float]) -> Step:
        return self._law.advance(state, measured, reference)

    def start(self, measured: list[float], applied: list[float]) -> list[float]:
        return self._law.start(measured, applied)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design, the limits and the options as JSON. The running state is left out.

        If writing fails, a file that was there stays as it was.
        """
        name = None if self.name.startswith("sys[") else self.name
        stored = storage.Stored(self.design, self.input_limits, self.fixed_point, name)
        storage.save(as_path(path, "path"), stored)

    @classmethod
    def load(cls, path: str | os.PathLike[str], psi: Psi | None = None) -> RealizedController:
        """Read a file that `save` wrote. Nothing in it is run as code.

        Parameters
        ----------
        path : str or path
        psi : callable, optional
            For a design made with ``LPVEmbedding(psi, ...)``, that same function. It is checked
            against values in the file.
        """
        design, input_limits, fixed_point, name = storage.load(as_path(path, "path"), psi)
        return cls(design, input_limits, fixed_point=fixed_point, name=name)

    def export_c(
        self, folder: str | os.PathLike[str], name: str, *, precision: str = "double"
    ) -> tuple[Path, Path]:
        """Write the controller as C99, and return the paths of ``name.h`` and ``name.c``.

        The code allocates nothing, has no global state and needs only libm. It needs a design
        made from features, because a Python psi cannot be translated.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist.
        name : str
            Also the prefix of the functions, as in ``name_step``.
        precision : {"double", "float"}
        """
        return export.export_c(self.design, self._law, as_path(folder, "folder"), name, precision)
