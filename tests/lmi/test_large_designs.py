import io
import sys

import numpy as np
import pytest
from true_plant import design_for, embedding_of, noisy, worst_excess

import velocityctl as vc
from velocityctl import _progress
from velocityctl.embedding.scheduling_set import SchedulingSet
from velocityctl.lmi import sdp


@pytest.mark.parametrize("n", [2, 3])
def test_the_multiplier_costs_what_the_vertices_do(n):
    plant = vc.plants.PendulumChain(n)
    vertex, multiplier = (design_for(plant, Q=1, R=1, method=m) for m in ("vertex", "multiplier"))
    assert multiplier.cost == pytest.approx(vertex.cost, rel=0.01)
    assert worst_excess(multiplier, plant, -6, 6) < 0


def test_a_long_noisy_chain_is_certified_without_listing_its_vertices(monkeypatch):
    monkeypatch.setattr(SchedulingSet, "vertices", None)
    plant = vc.plants.PendulumChain(6)
    data = plant.experiment(3000)
    data = noisy(data, 0.01 * np.diff(data.states).std(axis=1), np.random.default_rng(0))
    design = vc.VelocitySynthesizer(embedding_of(plant), track=plant.track).synthesize(data)
    assert (design.method, design.scheduled) == ("riccati", False)
    assert design.certificate.kind == "statistical"
    assert worst_excess(design, plant, -6, 6) < 0


@pytest.mark.parametrize(
    ("n", "method", "size"),
    [
        (30, "multiplier", "90 states"),
        (101, "auto", "303 states"),
        (12, "vertex", "4,097 LMIs"),
        (8, "full-block", "unknowns"),
    ],
)
def test_a_problem_too_large_is_refused_with_its_size(monkeypatch, n, method, size):
    monkeypatch.setattr(sdp, "minimize", None)
    with pytest.raises(vc.DataError, match=f"too large.*{size}"):
        design_for(vc.plants.PendulumChain(n), 800, method=method)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    design_for(vc.plants.UnbalancedDisc())
    assert ("Solving the LMIs" in stream.getvalue()) if terminal else not stream.getvalue()
