import warnings

import cvxopt
import numpy as np
import picos
import pytest
from true_plant import DISC, SINE, design_for, noisy

import velocityctl as vc
from velocityctl.lmi import sdp_refinement, sdp_solvers


def test_a_mosek_that_cannot_solve_gives_way_unless_it_was_asked_for(monkeypatch):
    solve = picos.Problem.solve

    def unlicensed(self, **options):
        if options["solver"] == "mosek":
            raise RuntimeError("PTON is not licensed")
        return solve(self, **options)

    monkeypatch.setattr(sdp_solvers, "_mosek_trouble", lambda: "")
    monkeypatch.setattr(picos.Problem, "solve", unlicensed)
    design = design_for(DISC, Q=1, R=2)
    assert (design.method, design.cost) == ("vertex", pytest.approx(4769.32, rel=1e-3))
    assert vc.baselines.de_persis_tesi(DISC.experiment(100), 1, 2) is not None
    with pytest.raises(vc.SolverError, match="PTON"):
        design_for(DISC, solver="mosek")


def test_the_users_settings_are_untouched_even_while_solving(monkeypatch, capsys):
    mine, conelp, seen = {"maxiters": 1, "show_progress": True}, cvxopt.solvers.conelp, []
    for name, value in mine.items():
        monkeypatch.setitem(cvxopt.solvers.options, name, value)

    def watched(*args, **options):
        seen.append((dict(cvxopt.solvers.options), list(warnings.filters)))
        return conelp(*args, **options)

    design_for(DISC, solver="cvxopt")  # libraries may add filters of their own on import
    monkeypatch.setattr(cvxopt.solvers, "conelp", watched)
    assert design_for(DISC, Q=1, R=2, solver="cvxopt").cost == pytest.approx(4769.32, rel=1e-3)
    assert seen
    assert all(each == (mine, warnings.filters) for each in seen)
    assert cvxopt.solvers.options == mine
    assert not capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_an_infeasible_program_raises_no_warning():
    with pytest.raises(vc.InfeasibleError):
        design_for(vc.plants.CoupledTanks(), decay_rate=0.3, method="vertex")


def test_no_sdp_design_is_tried_where_a_frozen_plant_has_no_design(monkeypatch):
    monkeypatch.setattr(sdp_refinement, "solve", None)
    data = noisy(DISC.experiment(1000), [0.001, 0.02], np.random.default_rng(0))
    with pytest.raises(vc.InfeasibleError, match="tracking other or fewer signals"):
        vc.VelocitySynthesizer(SINE, track="omega").synthesize(data)
