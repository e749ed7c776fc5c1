"""The anti-windup: which part of what a limit cut off the next step asks for again.

A kick from noise must be kept, or its return would pull the input off the limit. The integral term
adds nothing to this excess, and while that term pulls away from the limit the excess fades, so that
no fault of a sensor holds the input there for long.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..synthesis.design import VelocityDesign
from ..systems.discrete import LARGEST

# An excess below this share of the input and of what was cut off is round-off.
NO_EXCESS = 1e-9
# For a design whose model gives no rate of its own.
_DEFAULT_FADE = 0.9


class Windup(NamedTuple):
    """What the anti-windup takes from the design's model.

    Attributes
    ----------
    fade : float
        The factor by which an excess fades at each sample: the loop's slowest pole.
    keeps_kick : bool
        Whether the part of the reference term that a limit cut off is asked for again. Not on an
        unstable plant: at its limit for that long, the input no longer holds it up.
    """

    fade: float
    keeps_kick: bool

    def excess(
        self, wanted: float, u: float, outside: float, integral: float, kick: float
    ) -> float:
        """Return one input's excess, given this step's integral term and reference term.

        `outside` is how far the last input lies beyond limits that have moved in since. That
        distance was never asked for.
        """
        side = 1.0 if wanted > u else -1.0
        size, push = side * (wanted - u) - max(side * outside, 0.0), side * integral
        size = size - push if push > 0 else size * self.fade
        if not self.keeps_kick:
            size -= max(side * kick, 0.0)
        return side * size if NO_EXCESS * (abs(wanted - u) + abs(u)) < size < LARGEST else 0.0


def windup_of(design: VelocityDesign) -> Windup:
    within = design.schedule.set
    slowest = float(np.abs(design.poles(within.middle)).max())
    n = len(design.measured_labels) * (1 + design.lags.outputs)
    plants = (design.matrices(p)[0][:n, :n] for p in design.frozen_points)
    stable = all(np.abs(np.linalg.eigvals(A)).max() < 1 for A in plants)
    return Windup(slowest if 0 < slowest < 1 - 1e-9 else _DEFAULT_FADE, stable)
