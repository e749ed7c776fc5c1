"""Semidefinite solvers, through picos. No solver's exception gets past this file."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _checks
from .._checks import Array
from .._progress import ticking
from ..errors import SolverError
from ..messages import Message

SOLVERS = ("cvxopt", "mosek", "qics")

NO_SOLVER = Message("leave solver=None", "leave out --solver")
_MOST_ITERATIONS = 80
_TOLERANCE = 1e-8
# picos passes cvxopt its options through a global.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """The solver's last point, which nobody has checked yet, and what it said."""

    point: Array | None
    optimal: bool
    report: str


def choose_solver(requested: str | None) -> str:
    """Return `requested` if it can run; by default a licensed MOSEK, or else cvxopt."""
    if requested is None:
        return "cvxopt" if _mosek_trouble() else "mosek"
    name = requested.lower() if isinstance(requested, str) else requested
    _checks.one_of(name, SOLVERS, "solver")
    if name == "mosek" and (trouble := _mosek_trouble()):
        raise SolverError(f"{trouble}, or " + NO_SOLVER + " to use the free solver.")
    if name == "qics" and importlib.util.find_spec("qics") is None:
        raise SolverError("QICS is not installed. Run pip install qics, or " + NO_SOLVER + ".")
    return name


@functools.cache
def _mosek_trouble() -> str:
    # picos would pick MOSEK whenever it imports, with or without a licence.
    try:
        mosek = importlib.import_module("mosek")
    except (ImportError, OSError):
        return "MOSEK is not installed. Install the extra 'mosek' and a licence"
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except Exception:
        return "MOSEK is installed but has no valid licence. Install one and restart Python"
    return ""


def minimize(objective: Array, lmis: list[tuple[Array, sparse.coo_array]], solver: str) -> Outcome:
    """Minimise ``objective · x`` subject to ``F₀ + mat(A x) ⪰ 0`` for each (F₀, A)."""
    with _ONE_AT_A_TIME, ticking("Solving the LMIs"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem, x = _program(objective, lmis)
            solution = problem.solve(
                solver=solver,
                primals=None,
                duals=False,
                verbosity=0,
                max_iterations=_MOST_ITERATIONS,
                abs_prim_fsb_tol=_TOLERANCE,
                rel_prim_fsb_tol=_TOLERANCE,
                abs_ipm_opt_tol=_TOLERANCE,
                rel_ipm_opt_tol=_TOLERANCE,
                cvxopt_kktsolver="chol",
            )
            status = str(solution.claimedStatus)
            found = x.valued and "infeasible" not in str(solution.problemStatus)
            point = np.array(x.value, dtype=float).ravel() if found else None
        except Exception as error:
            return Outcome(None, False, f"{solver} crashed with {type(error).__name__}: {error}")
    if point is not None and not np.isfinite(point).all():
        point = None
    return Outcome(point, status == "optimal", f"{solver} stopped with the status '{status}'")


def _program(objective: Array, lmis: list[tuple[Array, sparse.coo_array]]) -> tuple[Any, Any]:
    # Imported here, so that running a saved controller loads no GPL-licensed code.
    import cvxopt
    import picos

    problem, x = picos.Problem(), picos.RealVariable("x", objective.size)
    for constant, slopes in lmis:
        entries = cvxopt.spmatrix(
            cvxopt.matrix(slopes.data),
            cvxopt.matrix(slopes.row.astype(np.int64), tc="i"),
            cvxopt.matrix(slopes.col.astype(np.int64), tc="i"),
            slopes.shape,
        )
        coefficients = {(x,): entries, (): cvxopt.matrix(constant.ravel())}
        problem.add_constraint(
            picos.expressions.AffineExpression("F", constant.shape, coefficients) >> 0
        )
    problem.set_objective("min", picos.Constant(objective).T * x)
    return problem, x
