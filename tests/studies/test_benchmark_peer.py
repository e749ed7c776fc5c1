import control
import numpy as np
import pytest

import velocityctl as vc

peer = pytest.importorskip("benchmarks._peer")
pytestmark = pytest.mark.skipif(not peer.installed(), reason="needs the extra 'bench'")


def test_the_peer_finds_the_true_model():
    plant = vc.plants.Duffing()
    slopes = np.array([[0, 0, 1, 0, 0], [0, 1, -0.4, 1, -1]])  # of 1, q, v, u and q³
    found = peer.identify(plant.experiment(100), plant.features)
    np.testing.assert_allclose(found, np.eye(2, 5, 1) + plant.dt * slopes, atol=1e-9)


def test_the_peer_has_the_velocity_designs_cost_and_keeps_its_limits():
    plant = vc.NLSystem.from_control(control.ss(0.9, 0.5, 1, 0, 1.0, states="x", inputs="u"))
    log = plant.simulate(np.arange(20), np.random.default_rng(0).normal(size=20))
    mpc = peer.SindyMPC(vc.DataDictionary.from_response(log), [], ["x"], [1, 2], 3, (-1, 1))
    # From rest the first move is the LQR's, for the state [Δx; r − x] and a cost on the next Δx.
    A, B = np.array([[0.9, 0], [-0.9, 1]]), np.array([[0.5], [-0.5]])
    K = control.dlqr(A, B, np.diag([1, 2]), 3)[0]
    assert mpc.step(0.0, 0.1) == pytest.approx(-K @ [0, 0.1], rel=1e-4)
    mpc.reset(0.0)
    assert mpc.step(0.0, 100.0) == pytest.approx([1.0])
