"""Semidefinite solvers, through picos. No solver's exception gets past this file."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _checks
from .._checks import Array
from .._progress import ticking
from ..errors import SolverError
from ..messages import Message

SOLVERS = ("cvxopt", "mosek", "qics")
Lmi = tuple[Array, sparse.coo_array]

NO_SOLVER = Message("leave solver=None", "leave out --solver")
_MOST_ITERATIONS = 80
_TOLERANCE = 1e-8
# picos is not thread-safe.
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


def minimize(objective: Array, lmis: list[Lmi], solver: str | None) -> Outcome:
    """Minimise ``objective · x`` subject to ``F₀ + mat(A x) ⪰ 0`` for each (F₀, A)."""
    chosen = choose_solver(solver)
    outcome = _minimize(objective, lmis, chosen)
    if solver is None and chosen != "cvxopt" and outcome.point is None:
        return _minimize(objective, lmis, "cvxopt")  # a licence may lack what this program needs
    return outcome


def _minimize(objective: Array, lmis: list[Lmi], solver: str) -> Outcome:
    with _ONE_AT_A_TIME, ticking("Solving the LMIs"), _private_options(), np.errstate(all="ignore"):
        try:
            problem, x = _program(objective, lmis)
            solution = problem.solve(
                solver=solver,
                primals=None,
                duals=False,
                apply_solution=False,  # which would warn of a point that is not optimal
                verbosity=-1,
                max_iterations=_MOST_ITERATIONS,
                abs_prim_fsb_tol=_TOLERANCE,
                rel_prim_fsb_tol=_TOLERANCE,
                abs_ipm_opt_tol=_TOLERANCE,
                rel_ipm_opt_tol=_TOLERANCE,
                cvxopt_kktsolver="chol",
            )
            status = str(solution.claimedStatus)
            values = solution.primals.get(x)
            found = values is not None and "infeasible" not in str(solution.problemStatus)
            point = np.array(values, dtype=float).ravel() if found else None
        except Exception as error:
            return Outcome(None, False, f"{solver} crashed with {type(error).__name__}: {error}")
    if point is not None and not np.isfinite(point).all():
        point = None
    return Outcome(point, status == "optimal", f"{solver} stopped with the status '{status}'")


@contextmanager
def _private_options() -> Iterator[None]:
    """Keep picos, in this thread, from overwriting the global ``cvxopt.solvers.options``.

    Restoring them afterwards would still change them under the user's other threads.
    """
    import cvxopt
    from picos.solvers import solver_cvxopt

    owner = threading.get_ident()
    options: dict[str, Any] = {}
    conelp = functools.partial(cvxopt.solvers.conelp, options=options)
    private = SimpleNamespace(options=options, conelp=conelp)

    class View:
        def __getattr__(self, name: str) -> Any:
            ours = name == "solvers" and threading.get_ident() == owner
            return private if ours else getattr(cvxopt, name)

    solver_cvxopt.cvxopt = View()
    try:
        yield
    finally:
        solver_cvxopt.cvxopt = cvxopt


def _program(objective: Array, lmis: list[Lmi]) -> tuple[Any, Any]:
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
