"""Plants whose whole state is measured."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint

from .. import _checks
from .._checks import Array
from ..errors import DataError
from .discrete import DiscreteSystem, Labels, Params, diverged

_TOLERANCE = 1e-12
_MOST_EVALUATIONS = 50_000
_NUDGE = 1e-6


class _TooMuchWork(Exception):
    pass


class NLSystem(DiscreteSystem):
    """A plant ``x[k+1] = f(x[k], u[k])`` with ``y = x``.

    Subclasses override `update` for a discrete map, or `derivative` for an ODE, whose input is
    then held between samples.

    Parameters
    ----------
    states, inputs : int or list of str
        The signals' names, or their number.
    dt : float
        Sample time in seconds.
    params : dict, optional
        Passed to `update` or `derivative`.
    name : str, optional
    integrator : {"accurate", "euler"}
        How an ODE is stepped: by LSODA, which also copes with stiff terms, or by one Euler step.
    """

    def __init__(
        self,
        states: Labels,
        inputs: Labels,
        dt: float,
        params: Params | None = None,
        name: str | None = None,
        *,
        integrator: str = "accurate",
    ) -> None:
        states = _checks.signal_labels(states, "x", "states")
        inputs = _checks.signal_labels(inputs, "u", "inputs")
        _checks.names(states + inputs, "the states and inputs")
        if not states or not inputs:
            raise DataError("A plant needs at least one state and one input.")
        self.integrator = _checks.one_of(integrator, ("accurate", "euler"), "integrator")
        super().__init__(states, inputs, states, dt, params, name)

    def update(self, x: Array, u: Array, params: Params) -> ArrayLike:
        """Return the next state."""
        slope = self._checked(self.derivative, x.copy(), u.copy(), params)
        if self.integrator == "euler":
            return x + self.dt * slope
        if not np.isfinite(slope).all():
            return np.full(x.shape, np.nan)
        return self._integrate(x, u, params, self._sizes(x, u, params, slope))

    def _sizes(self, x: Array, u: Array, params: Params, slope: Array) -> Array:
        """Return each state's own size, so that the tolerances do not depend on units.

        At rest the slope is a sum of terms that cancel, and their round-off sets the size.
        """
        terms, sample = np.abs(slope), np.concatenate([x, u])
        for nudged in sample * (1 - _NUDGE * np.eye(len(sample))):
            change = self._checked(self.derivative, nudged[: len(x)], nudged[len(x) :], params)
            terms = terms + np.nan_to_num(np.abs(change - slope) / _NUDGE, posinf=0.0)
        size = np.maximum(np.abs(x), self.dt * terms)
        return np.where(size > 0, size, 1e-6 * size.max()) + 1e-100

    def _integrate(self, x: Array, u: Array, params: Params, size: Array) -> Array:
        def rate(state: Array, _: float) -> ArrayLike:
            if next(evaluations) == _MOST_EVALUATIONS:  # before odeint gives up, which it warns of
                raise _TooMuchWork
            if diverged(state.tolist()):  # before math.sin(inf) raises in the user's code
                raise OverflowError
            return self.derivative(state.copy(), u.copy(), params)

        # A jump in the slope, or round-off from a hidden constant, defeats the first tolerance.
        for rtol, atol in ((_TOLERANCE, _TOLERANCE * size), (1e-7, 1e-5 * size.max() + 1e-15)):
            evaluations = itertools.count()
            try:
                path, report = odeint(
                    rate,
                    x,
                    (0.0, self.dt),
                    rtol=rtol,
                    atol=atol,
                    mxstep=_MOST_EVALUATIONS,
                    full_output=True,
                )
            except (_TooMuchWork, ODEintWarning):  # the second if the user's filters raise it
                continue
            except OverflowError:
                break
            if report["message"] == "Integration successful.":
                return path[-1]
        return np.full(x.shape, np.nan)

    def derivative(self, x: Array, u: Array, params: Params) -> ArrayLike:
        """Return dx/dt."""
        raise DataError(
            f"{type(self).__name__} has no dynamics. Override update(x, u, params) for a discrete "
            "map, or derivative(x, u, params) for an ODE."
        )

    def _next_state(self, x: Array, u: Array, params: Params) -> Array:
        return self._checked(self.update, x, u, params)

    def _checked(
        self, method: Callable[[Array, Array, Params], Any], x: Array, u: Array, params: Params
    ) -> Array:
        try:
            returned = method(x, u, params)
        except OverflowError:
            return np.full(self.nstates, np.nan)
        try:
            result = np.array(returned)  # a copy, since a plant may reuse its buffer
            if result.dtype.char != "d":
                result = _checks.real_array(result, "The result")
        except (TypeError, ValueError):
            result = np.empty(0)
        if returned is None or result.size != self.nstates:
            raise DataError(
                f"{type(self).__name__}.{method.__name__} must return one number for each of "
                f"{_checks.listing(self.state_labels)}, but returned {returned!r}. Note that x "
                "and u are arrays: the first input is u[0]."
            )
        return result if result.ndim == 1 else result.ravel()

    @staticmethod
    def from_control(sys: Any, dt: float | None = None) -> NLSystem:
        """Wrap a python-control system, with its states as the outputs.

        A continuous-time system needs `dt`, and is sampled with a zero-order hold. The system
        must not depend on time: its dynamics are called with t = 0.
        """
        if isinstance(sys, control.TransferFunction):
            try:
                sys = control.ss(sys)
            except (ValueError, NotImplementedError) as error:
                raise DataError(
                    f"python-control found no state-space form ({error}). Give a proper system, "
                    "made with control.ss."
                ) from None
        if not isinstance(sys, control.NonlinearIOSystem):
            raise DataError(
                f"from_control needs a python-control system, not a {type(sys).__name__}."
            )
        if not sys.nstates or not sys.ninputs:
            raise DataError(
                "A plant needs at least one state and one input. With control.nlsys, declare them "
                "by states=... and inputs=...."
            )
        if dt is not None:
            dt = _checks.positive_number(dt, "The sample time dt")
        discrete = sys.isdtime(strict=True)
        if discrete and sys.dt is not True:
            if dt is not None and not _checks.same_sample_time(dt, sys.dt):
                raise DataError(
                    f"The system's sample time is {sys.dt:g} s, but dt={dt:g}. Leave dt out."
                )
            dt = sys.dt
        if dt is None:
            raise DataError("The system has no sample time of its own. Give dt in seconds.")
        if isinstance(sys, control.StateSpace):
            return _Linear(sys, sys if discrete else sys.sample(dt), dt)
        return _WrappedMap(sys, dt) if discrete else _WrappedODE(sys, dt)


class _Linear(NLSystem):
    """Keeps the matrices alone, because a StateSpace does not pickle."""

    def __init__(self, named: Any, sampled: Any, dt: float) -> None:
        super().__init__(named.state_labels, named.input_labels, dt, name=_own_name(named))
        self._A, self._B = np.array(sampled.A), np.array(sampled.B)

    def update(self, x: Array, u: Array, params: Params) -> Array:
        return self._A @ x + self._B @ u


class _Wrapped(NLSystem):
    def __init__(self, system: Any, dt: float) -> None:
        super().__init__(
            system.state_labels, system.input_labels, dt, system.params, _own_name(system)
        )
        self._system = system

    def _dynamics(self, x: Array, u: Array, params: Params) -> Array:
        return self._system.dynamics(0.0, x, u, params)


class _WrappedMap(_Wrapped):
    update = _Wrapped._dynamics


class _WrappedODE(_Wrapped):
    derivative = _Wrapped._dynamics


def _own_name(system: Any) -> str | None:
    return None if system.name.startswith("sys[") else system.name
