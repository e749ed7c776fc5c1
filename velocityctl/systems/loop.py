"""A plant and a controller, connected by name."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Mapping
from math import hypot
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._progress import counted
from ..errors import DataError
from .discrete import LARGEST, DiscreteSystem, Params
from .feedback import Controller
from .nonlinear import NLSystem
from .status import warn_of


def closed_loop(plant: NLSystem, controller: Controller, name: str | None = None) -> ClosedLoop:
    """Close the loop around `plant`, which may also be a python-control system.

    The result's inputs are the references, and its outputs are the plant's states and then its
    inputs. The controller may measure only some of the states.
    """
    if not isinstance(controller, Controller):
        raise DataError(
            f"closed_loop(plant, controller) needs a controller, not a "
            f"{type(controller).__name__}. A design becomes one by RealizedController(design)."
        )
    if not isinstance(plant, NLSystem):
        has_own_rate = getattr(plant, "dt", None) not in (None, 0) and plant.dt is not True
        plant = NLSystem.from_control(plant, None if has_own_rate else controller.dt)
    return ClosedLoop(plant, controller, name)


class ClosedLoop(DiscreteSystem):
    """The system that `closed_loop` returns. Its state is the plant's, then the controller's."""

    def __init__(self, plant: NLSystem, controller: Controller, name: str | None = None) -> None:
        if not _checks.same_sample_time(plant.dt, controller.dt):
            raise DataError(
                f"The plant's sample time is {plant.dt:g} s and the controller's "
                f"{controller.dt:g} s. A controller holds only at the rate of its log: simulate "
                "the plant at that rate, or design from a log at the plant's."
            )
        self.plant, self.controller = plant, controller
        self._measured = _checks.indices_of(
            controller.measured_labels, plant.state_labels, "The controller, as a measurement,"
        )
        self._controller_order = _checks.indices_of(
            controller.output_labels, plant.input_labels, "The controller, as a plant input,"
        )
        self._plant_order = _checks.indices_of(
            plant.input_labels, controller.output_labels, "The plant, as a controller output,"
        )
        super().__init__(
            plant.state_labels + controller.state_labels,
            controller.reference_labels,
            plant.state_labels + plant.input_labels,
            plant.dt,
            plant.params,
            name,
        )

    def initial_state(self, x: Any, u: Any = None) -> Array:
        """Return the whole state for a start without a bump, from the plant's state and input."""
        x = _checks.vector(x, self.plant.state_labels, "initial_state")
        if u is not None:
            u = _checks.vector(u, self.plant.input_labels, "initial_input")[self._controller_order]
        return np.concatenate([x, self.controller.initial_state(x[self._measured], u)])

    def simulate(
        self,
        timepts: ArrayLike,
        inputs: Any = 0.0,
        initial_state: Any = 0.0,
        *,
        params: Params | None = None,
        initial_input: Any = None,
        warn: bool = True,
    ) -> control.TimeResponseData:
        """Simulate the loop, with the references as `inputs`.

        `initial_state` is the plant's state alone, for a start without a bump from
        `initial_input` (default zero), or the whole loop's. ``response.status`` holds the
        `Status` flags of each step, and a `CertificateWarning` sums up any that are set, unless
        `warn` is false. See `DiscreteSystem.simulate`.
        """
        if self.nstates != self.plant.nstates + self.controller.nstates:  # it has got limits since
            self.set_states(self.plant.state_labels + self.controller.state_labels)
        if isinstance(inputs, Mapping):
            names = dict(zip(self.controller.tracked_labels, self.input_labels, strict=True))
            inputs = {names.get(label, label): signal for label, signal in inputs.items()}
        time, references = self._sampled(timepts, inputs)
        n = self.plant.nstates
        if not isinstance(initial_state, dict):
            initial_state = _checks.finite_array(initial_state, "initial_state")
            initial_state = self.controller._completed(initial_state, n)
        if isinstance(initial_state, dict) or initial_state.size in (1, n):
            whole = self.initial_state(initial_state, initial_input)
        elif initial_state.size == self.nstates and initial_input is None:
            whole = _checks.vector(initial_state, self.state_labels, "initial_state")
        else:
            raise DataError(
                f"initial_state needs the plant's {_checks.listing(self.plant.state_labels)}, or "
                f"all {self.nstates} states of the loop and no initial_input."
            )

        rows = self._run(whole, counted(references.T, "Simulating"), self._merged(params))
        states, applied, flags = rows[:, : self.nstates], rows[:, self.nstates : -1], rows[:, -1]
        response = self._response(time, references, states, np.hstack([states[:, :n], applied]))
        response.plant_labels = (self.plant.state_labels, self.plant.input_labels)
        response.status = flags.astype(int)
        if warn:
            warn_of(response.status, time)
        return response

    def _run(
        self, whole: Array, references: Iterable[Array], params: Params, noise: Array | None = None
    ) -> Array:
        """Return a row [state, plant's input, flags] for each sample before any divergence.

        `noise` has a row for each sample, which adds to the plant's state as it is measured.
        """
        n, n_u = self.plant.nstates, self.plant.ninputs
        x, memory = whole[:n].tolist(), whole[n:].tolist()
        advance, plant_step, as_array = self.controller.advance, self.plant._next_state, np.array
        measured = None if self._measured == list(range(n)) else self._measured
        order = None if self._plant_order == list(range(n_u)) else self._plant_order
        rows = array("d")  # a quarter of the memory of lists, and no work for the collector
        with np.errstate(all="ignore"):
            for k, reference in enumerate(references):
                seen = x if noise is None else (x + noise[k]).tolist()
                y = [seen[i] for i in measured] if measured else seen
                u, following, flags = advance(memory, y, reference.tolist())
                u = [u[i] for i in order] if order else u
                rows.fromlist([*x, *memory, *u, flags])
                x, memory = plant_step(as_array(x), as_array(u), params).tolist(), following
                if not hypot(*x) < LARGEST:
                    break
        return np.frombuffer(rows).reshape(-1, self.nstates + n_u + 1)

    def _control(self, x: Array, u: Array) -> tuple[Array, Array, list[float]]:
        state, memory = np.split(x, [self.plant.nstates])
        applied, following, _ = self.controller.advance(
            memory.tolist(), state[self._measured].tolist(), u.tolist()
        )
        return state, np.array(applied)[self._plant_order], following

    def _next_state(self, x: Array, u: Array, params: Params) -> Array:
        state, applied, memory = self._control(x, u)
        return np.concatenate([self.plant._next_state(state, applied, params), memory])

    def _output(self, x: Array, u: Array, params: Params) -> Array:
        return np.concatenate(self._control(x, u)[:2])
