import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import velocityctl as vc
from velocityctl.studies import forced_equilibrium, shifted_cost, shifted_stability

DISC = vc.plants.UnbalancedDisc()
DATA = DISC.experiment(100)
SINE = vc.LPVEmbedding.from_features(DISC.features)
STARTS = [[0, 0], [1, -20]]


@pytest.fixture(scope="module")
def constant():
    return vc.VelocitySynthesizer(SINE, 1, 2, "theta", gain="constant").synthesize(DATA)


@given(st.floats(-10, 10))
def test_the_equilibrium_of_the_disc_balances_gravity(theta):
    x, u = forced_equilibrium(DISC, {"theta": theta})
    np.testing.assert_allclose(x, [theta, 0], atol=1e-9)
    torque = 0.07 * 9.8 * 0.042 / 2.2e-4 * np.sin(theta)
    np.testing.assert_allclose(u, [torque * 0.5971 / 15.3145], atol=1e-9)


def test_an_equilibrium_can_be_fixed_by_its_input():
    x, _ = forced_equilibrium(vc.plants.CoupledTanks(lower=0.25), {"u": 5}, guess=10)
    np.testing.assert_allclose(x, [4, 16])


@pytest.mark.parametrize("held", [{"u": 9.0}, {"omega": 1.0}, {"theta": 1, "omega": 0, "u": 0}])
def test_what_the_plant_cannot_hold_is_refused(held):
    with pytest.raises(vc.DataError, match="No equilibrium"):
        forced_equilibrium(DISC, held)


def test_every_equilibrium_attracts_and_the_storage_falls_as_certified():
    design = vc.VelocitySynthesizer(SINE, 1, 2, "theta").synthesize(DATA)
    study = shifted_stability(DISC, design, [-np.pi, 0, 2, 7], 5, STARTS)
    assert study.distance.shape == (8, 500)
    assert study.covered.all()
    assert study.distance[:, 0] == pytest.approx(
        np.hypot(study.initial_states[:, 0] - study.set_points[:, 0], study.initial_states[:, 1])
    )
    assert study.distance[:, -1].max() < 1e-6
    assert 1 <= study.least_fall.min() < 1.1
    assert "8 runs" in repr(study)


@pytest.mark.parametrize("Km", [-15.0, 1500.0])
def test_the_measurements_contradict_a_design_on_another_plant(constant, Km):
    task = (vc.plants.UnbalancedDisc(Km=Km), constant, [np.pi], 3)
    stability, cost = shifted_stability(*task), shifted_cost(*task)
    assert stability.least_fall[0] < 1
    assert cost.ratio[0] > 1
    for study in (stability, cost):
        figure = study.plot()
        figure.canvas.draw()
        plt.close(figure)


def test_for_a_linear_plant_the_shifted_cost_is_the_riccati_value():
    A, B = np.array([[0.9, 0.2], [0.0, 1.1]]), np.array([[0.0], [1.0]])
    plant = vc.NLSystem.from_control(control.ss(A, B, np.eye(2), 0, 1.0))
    log = plant.simulate(np.arange(12), np.random.default_rng(0).normal(size=12))
    synthesizer = vc.VelocitySynthesizer(vc.LPVEmbedding.from_features(), 1, 2, "x[0]")
    design = synthesizer.synthesize(vc.DataDictionary.from_response(log))
    study = shifted_cost(plant, design, [2.0], 200)
    augmented = np.block([[A, np.zeros((2, 1))], [-1, 0, 1]])
    K, P, _ = control.dlqr(augmented, [[0], [1], [0]], np.eye(3), 2)
    # x* = (2, 1) and u* = −0.1. The first input is the integrator's answer to the error of 2.
    first_input = -K[0, 2] * 2
    w = np.array([-2, -1, (first_input + 0.1 + K[0, :2] @ [-2, -1]) / -K[0, 2]])
    assert study.cost == pytest.approx([w @ P @ w], rel=1e-3)
    assert study.ratio == pytest.approx([1], abs=1e-3)


@settings(max_examples=10)
@given(st.floats(-7, 7), st.floats(-7, 7), st.floats(-30, 30))
def test_with_a_constant_gain_the_storage_bounds_the_shifted_cost(constant, target, theta, omega):
    assert shifted_cost(DISC, constant, [target], 2, [theta, omega]).ratio[0] <= 1


def test_a_design_with_lags_is_measured_on_the_whole_plant():
    data = vc.DataDictionary(DATA["theta"], DATA.inputs, DISC.dt, ["theta"], ["u"]).with_lags(1, 1)
    embedding = vc.LPVEmbedding.from_features(["sin(theta_lag1)"])
    design = vc.VelocitySynthesizer(embedding, [1, 1, 0.01, 1], 1, "theta").synthesize(data)
    study = shifted_stability(DISC, design, [2.0], 5, STARTS)
    assert study.distance[:, -1].max() < 1e-4
    assert study.least_fall.min() >= 1


def test_a_run_outside_the_region_is_marked_and_plotted_apart():
    plant = vc.plants.Duffing()
    embedding = vc.LPVEmbedding.from_features(plant.features, plant.region)
    design = vc.VelocitySynthesizer(embedding, track="q").synthesize(plant.experiment(100))
    study = shifted_stability(plant, design, [1.0], 5, [[0, 0], [2.6, 0]])
    assert study.covered.tolist() == [True, False]
    figure = study.plot()
    assert [line.get_linestyle() for line in figure.axes[0].lines] == ["-", "--"]
    plt.close(figure)


def test_a_design_that_does_not_track_is_refused():
    design = vc.VelocitySynthesizer(SINE).synthesize(DATA)
    with pytest.raises(vc.DataError, match="track"):
        shifted_stability(DISC, design, [1.0], 1)
