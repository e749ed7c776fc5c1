"""What a Python user would pick today: a model from pysindy, and predictive control by do-mpc.

It gets what the velocity design gets: the same log, the same features and the same cost.
"""

from __future__ import annotations

import importlib.util
import warnings
from functools import cached_property
from typing import Any

import numpy as np

import velocityctl as vc
from velocityctl.data.candidates import evaluated
from velocityctl.embedding.expression import along
from velocityctl.embedding.formula import parse

HORIZON = 30
# Far below the least true coefficient of any example plant, and far above round-off.
_THRESHOLD = 1e-6

# do-mpc calls NumPy on CasADi's symbols, as `along` does here, and CasADi repeats a notice on that.
warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)


def installed() -> bool:
    return all(importlib.util.find_spec(name) for name in ("pysindy", "do_mpc"))


def identify(data: vc.DataDictionary, features: list[str]) -> np.ndarray:
    """Return Θ of ``x⁺ = Θ [1; x; u; φ]`` by sparse regression."""
    import pysindy

    states, following, others = [], [], []
    for x, u in data.runs():
        states.append(x.T[:-1])
        following.append(x.T[1:])
        others.append(np.vstack([u, evaluated(features, data.labels, np.vstack([x, u]))]).T[:-1])
    model = pysindy.DiscreteSINDy(
        optimizer=pysindy.STLSQ(threshold=_THRESHOLD, alpha=0.0),
        feature_library=pysindy.PolynomialLibrary(degree=1),
    )
    model.fit(states, t=data.dt, x_next=following, u=others)
    return model.coefficients()


class SindyMPC(vc.Controller):
    """Minimise ``Σ [Δx; e]ᵀQ[Δx; e] + ΔuᵀRΔu`` over a horizon, for diagonals Q and R.

    Its state is the last input. The optimiser also keeps its last solution as a warm start.
    """

    def __init__(self, data, features, track, Q, R, input_limits=None, horizon=HORIZON) -> None:
        inputs = data.input_labels
        memory = [f"{name}_prev" for name in inputs]
        super().__init__(data.state_labels, track, inputs, memory, data.dt, input_limits)
        self.features, self.horizon = list(features), horizon
        self.coefficients = identify(data, self.features)
        self.Q = np.broadcast_to(Q, len(data.states) + len(track))
        self.R = np.broadcast_to(R, len(inputs))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_optimizer"}

    @cached_property
    def _optimizer(self) -> tuple[Any, Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about optional parts of do-mpc
            import casadi
            import do_mpc

        model = do_mpc.model.Model("discrete")
        x = model.set_variable("_x", "x", (len(self.measured_labels), 1))
        u = model.set_variable("_u", "u", (self.noutputs, 1))
        r = model.set_variable("_tvp", "r", (len(self.tracked_labels), 1))
        labels = self.measured_labels + self.output_labels
        signals = dict(zip(labels, casadi.vertsplit(casadi.vertcat(x, u)), strict=True))
        terms = casadi.vertcat(1, x, u, *(along(parse(f), signals) for f in self.features))
        following = casadi.sparsify(casadi.DM(self.coefficients)) @ terms
        model.set_rhs("x", following)
        error = r - casadi.vertcat(*(signals[name] for name in self.tracked_labels))
        on_increments, on_error = np.split(self.Q, [x.numel()])
        model.set_expression("terminal", casadi.dot(casadi.DM(on_error), error**2))
        model.set_expression("motion", casadi.dot(casadi.DM(on_increments), (following - x) ** 2))
        model.setup()

        mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = self.horizon, self.dt
        mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        mpc.settings.nlpsol_opts["show_eval_warnings"] = False
        terminal = model.aux["terminal"]
        mpc.set_objective(lterm=terminal + model.aux["motion"], mterm=terminal)
        mpc.set_rterm(u=np.array(self.R, dtype=float))
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = self.input_limits.T
        references = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: references)
        mpc.setup()
        return mpc, references

    def start(self, measured: list[float], applied: list[float]) -> list[float]:
        mpc, _ = self._optimizer
        mpc.reset_history()
        mpc.x0, mpc.u0 = np.array(measured), np.array(applied)
        mpc.set_initial_guess()
        return applied

    def advance(self, state: list[float], measured: list[float], reference: list[float]):
        mpc, references = self._optimizer
        references.master[:] = np.tile(reference, self.horizon + 1)
        mpc.u0 = np.array(state)
        u = np.clip(mpc.make_step(np.array(measured)).ravel(), *self.input_limits.T).tolist()
        return u, u, 0


def disc_mpc() -> SindyMPC:
    """The peer on the paper's disc, with the paper's weights and ±10 V."""
    disc = vc.plants.UnbalancedDisc()
    return SindyMPC(disc.experiment(500), disc.features, disc.track, 1.0, 2.0, (-10, 10))
