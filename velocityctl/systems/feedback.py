"""What every controller that goes into `closed_loop` has in common."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..errors import DataError
from .discrete import DiscreteSystem, Params
from .status import Status, warn_of

Step = tuple[list[float], list[float], int]


class Controller(DiscreteSystem):
    """A feedback law from measured signals and references to a plant's inputs.

    Subclasses define `advance` and `start`. python-control's callbacks, `step` and `closed_loop`
    all go through these two, so they cannot disagree.

    Parameters
    ----------
    measured, tracked, outputs, states : list of str
        The measured signals, those of them that follow a reference, the plant's inputs, and the
        controller's own states.
    dt : float
    input_limits : (low, high), list of pairs or dict by name, optional
        One pair for all of the plant's inputs, or one for each. None or inf leaves a side open.
    name : str, optional
    """

    def __init__(
        self,
        measured: Sequence[str],
        tracked: Sequence[str],
        outputs: Sequence[str],
        states: Sequence[str],
        dt: float,
        input_limits: Any = None,
        name: str | None = None,
    ) -> None:
        self.measured_labels = list(measured)
        self.tracked_labels = list(tracked)
        self.reference_labels = [f"{label}_ref" for label in tracked]
        self.input_limits = _limits(input_limits, outputs)
        inputs = self.measured_labels + self.reference_labels
        super().__init__(states, inputs, outputs, dt, name=name)
        self._memory: list[float] | None = None
        self._flags = 0

    def advance(self, state: list[float], measured: list[float], reference: list[float]) -> Step:
        """Return (the plant's input, the next state, `Status` flags), changing nothing."""
        raise NotImplementedError

    def start(self, measured: list[float], applied: list[float]) -> list[float]:
        """Return the state after a long rest at these measurements and this input."""
        raise NotImplementedError

    @property
    def status(self) -> Status:
        """The flags of the last `step`."""
        return Status(self._flags)

    def initial_state(self, x: Any, u: Any = None) -> Array:
        """Return the state from which the controller starts without a bump.

        `x` holds the measured signals, and `u` the input that the plant had until now: by
        default zero, or the limit nearest to it.
        """
        measured = _checks.vector(x, self.measured_labels, "x")
        applied = self._idle() if u is None else _checks.vector(u, self.output_labels, "u")
        return np.array(self.start(measured.tolist(), applied.tolist()), dtype=float)

    def reset(self, x: Any = None, u: Any = None) -> None:
        """Set the previous sample for `step`. With no arguments, forget it."""
        if x is None and u is not None:
            raise DataError("reset needs the measured signals x together with the input u.")
        self._memory = None if x is None else self.initial_state(x, u).tolist()
        self._flags = 0

    def step(self, x: Any, r: Any = None) -> Array:
        """Return the plant's input for measurements `x` and references `r`, and remember both.

        Without a `reset`, the first measurement also serves as the previous one. `status` tells
        whether the certificate covers this step.
        """
        measured = _floats(x, self.measured_labels, "x")
        reference = _floats(r, self.reference_labels, "r")
        memory = self._memory
        if memory is None:
            if not math.isfinite(sum(measured)):
                self._flags = Status.BAD_MEASUREMENT
                return self._idle()
            memory = self.start(measured, self._idle().tolist())
        applied, self._memory, self._flags = self.advance(memory, measured, reference)
        return np.array(applied)

    def simulate(
        self,
        timepts: ArrayLike,
        inputs: Any = 0.0,
        initial_state: Any = None,
        *,
        params: Params | None = None,
    ) -> control.TimeResponseData:
        """Replay recorded measurements and references; ``response.status`` holds the flags.

        By default the controller starts without a bump. See `DiscreteSystem.simulate`.
        """
        time, signals = self._sampled(timepts, inputs)
        if initial_state is None:
            initial_state = self.initial_state(signals[: len(self.measured_labels), 0])
        response = super().simulate(time, signals, initial_state, params=params)
        samples = zip(response.x.T, response.u.T, strict=True)
        response.status = np.array([self._advance_arrays(x, u)[2] for x, u in samples])
        warn_of(response.status, time)
        return response

    def _idle(self) -> Array:
        return np.clip(0.0, *self.input_limits.T)

    def _advance_arrays(self, x: Array, u: Array) -> Step:
        signals, n = u.tolist(), len(self.measured_labels)
        return self.advance(x.tolist(), signals[:n], signals[n:])

    def _next_state(self, x: Array, u: Array, params: Params) -> Array:
        return np.array(self._advance_arrays(x, u)[1], dtype=float)

    def _output(self, x: Array, u: Array, params: Params) -> Array:
        return np.array(self._advance_arrays(x, u)[0])


_FLOAT = np.dtype(float)


def _floats(value: Any, labels: list[str], what: str) -> list[float]:
    """Return one float for each label. NaN passes: the law deals with it."""
    # The common forms come first, because this runs in the control loop.
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim == 1:
        result = value.tolist()
    elif isinstance(value, float):
        result = [float(value)]
    elif value is None:
        result = []
    else:
        if isinstance(value, Mapping):
            found = (value.get(label, value.get(label.removesuffix("_ref"))) for label in labels)
            value = [each for each in found if each is not None]
        result = _checks.real_array(value, what).ravel().tolist()
    if len(result) != len(labels):
        raise DataError(
            f"step needs {len(labels)} value(s) in {what}, for {_checks.listing(labels)}, but got "
            f"{len(result)}."
        )
    return result


def _limits(given: Any, labels: Sequence[str]) -> Array:
    """Return (low, high) for each input, shaped (inputs, 2)."""
    if given is None:
        given = (None, None)
    elif isinstance(given, Mapping):
        _checks.indices_of(given, labels, "input_limits")
        given = [given.get(label, (None, None)) for label in labels]
    pairs = np.array(given, dtype=object)
    if pairs.shape not in ((2,), (len(labels), 2)):
        raise DataError(
            "input_limits must be (low, high), or one such pair for each of "
            f"{_checks.listing(labels)}, not {given!r}."
        )
    rows = np.broadcast_to(pairs, (len(labels), 2))
    limits = _checks.real_array(
        [(-np.inf if lo is None else lo, np.inf if hi is None else hi) for lo, hi in rows],
        "input_limits",
    )
    if limits.ndim != 2 or not (limits[:, 0] < limits[:, 1]).all():
        raise DataError(f"input_limits needs low < high for each input, not {given!r}.")
    return _checks.frozen(limits)
