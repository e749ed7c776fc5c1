"""What the example plants share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .. import _checks
from .._checks import Array
from ..data.dictionary import DataDictionary
from ..data.signals import random_steps
from ..errors import DataError
from ..systems.nonlinear import NLSystem

# A shorter run holds no pair of increments.
_SHORTEST_RUN = 4


class ExamplePlant(NLSystem):
    """A plant that is ``x[k+1] = c + A x + B u + E φ(x, u)`` under one Euler step.

    Attributes
    ----------
    features : list of str
        The formulas φ, for `LPVEmbedding.from_features`.
    region : dict
        Where it is meant to run.
    track : list of str
        The states that are to follow a reference.
    """

    features: Sequence[str]
    region: Mapping[str, tuple[float, float]]
    track: Sequence[str]

    _excitation: tuple[float, float]
    _hold = 5
    _start = 0.0

    def experiment(self, n_samples: int, seed: int | None = 0) -> DataDictionary:
        """Return a noise-free log under random steps of the input, in open loop.

        A run that would leave `region` ends there, and the log goes on with a new one.
        """
        n_samples = _checks.whole_number(n_samples, "n_samples", least=_SHORTEST_RUN)
        inputs = random_steps(n_samples, [self._excitation] * self.ninputs, self._hold, seed)
        states, restarts = np.empty((self.nstates, n_samples)), []
        x = start = np.full(self.nstates, self._start)
        for k, u in enumerate(inputs.T):
            if not self._in_region(x):
                x = start
                restarts.append(k)
            states[:, k] = x
            x = self._next_state(x.copy(), u.copy(), self.params)
        if (np.diff([0, *restarts]) < _SHORTEST_RUN).any():
            raise DataError(
                f"With these parameters {type(self).__name__} leaves its region at once. Choose a "
                "shorter dt, or make a log of your own with simulate."
            )
        return DataDictionary(
            np.hsplit(states, restarts),
            np.hsplit(inputs, restarts),
            self.dt,
            self.state_labels,
            self.input_labels,
        )

    def _in_region(self, x: Array) -> bool:
        bounds = (self.region.get(label, (-np.inf, np.inf)) for label in self.state_labels)
        return all(low < value < high for value, (low, high) in zip(x, bounds, strict=True))
