"""The task that each example plant is given, in the sweep and in the paper's two claims."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import velocityctl as vc

N_SAMPLES = 500


class Case(NamedTuple):
    """Steps from rest at `start` to set-points within `span`, in `duration` seconds."""

    plant: vc.plants.ExamplePlant
    span: tuple[float, float]
    duration: float
    input_limits: tuple[float, float]
    start: float = 0.0

    @property
    def name(self) -> str:
        return type(self.plant).__name__

    @property
    def embedding(self) -> vc.LPVEmbedding:
        return vc.LPVEmbedding.from_features(self.plant.features, self.plant.region)

    @property
    def rest(self) -> tuple[np.ndarray, np.ndarray]:
        held = dict.fromkeys(self.plant.track, self.start)
        return vc.studies.forced_equilibrium(self.plant, held, self.start)

    def weights(self, data: vc.DataDictionary, factor: float) -> tuple[np.ndarray, np.ndarray]:
        """Diagonals of Q and R: one over each signal's variance, times `factor` for an error."""
        errors = [factor / data[name].var() for name in self.plant.track]
        return np.append(1 / data.states.var(axis=1), errors), 1 / data.inputs.var(axis=1)

    def velocity_design(self, data: vc.DataDictionary, Q: np.ndarray, R: np.ndarray):
        return vc.VelocitySynthesizer(self.embedding, Q, R, self.plant.track).synthesize(data)

    def set_points(self, shares: np.ndarray) -> np.ndarray:
        """Several tracked states get 1, 2/3, 1/3, … of the value, so that they pull apart."""
        low, high = self.span
        return np.outer(
            low + (high - low) * shares, np.linspace(1, 0, len(self.plant.track), False)
        )


def cases() -> list[Case]:
    plants = vc.plants
    return [
        Case(plants.UnbalancedDisc(), (-2 * np.pi, 2 * np.pi), 2.5, (-10, 10)),
        Case(plants.Duffing(), (-2, 2), 10, (-15, 15)),
        Case(plants.VanDerPol(), (-2, 2), 10, (-10, 10)),
        Case(plants.CoupledTanks(), (3, 22), 200, (0, 20), start=10.0),
        Case(plants.StateDependentGain(), (-2 * np.pi, 2 * np.pi), 12, (-10, 10)),
        Case(plants.PendulumChain(3), (-2 * np.pi, 2 * np.pi), 4, (-40, 40)),
    ]
