"""The measurement filter and the reference term, against the true plant."""

import control
import numpy as np
import pytest
from scipy.signal import lfilter
from true_plant import DISC, SINE, embedding_of, noisy

import velocityctl as vc

LINEAR = vc.LPVEmbedding.from_features()
TWO_LAGS = control.c2d(control.tf([1], [160, 28, 1]), 1.0)
NUMERATOR, DENOMINATOR = [0, *TWO_LAGS.num[0][0]], TWO_LAGS.den[0][0]


def two_lags_design(unit=1.0, **options):
    u = vc.random_steps(2000, (10, 90), 20, 0)[0]
    y = lfilter(NUMERATOR, DENOMINATOR, u) + 0.3 * np.random.default_rng(0).normal(size=2000)
    data = vc.DataDictionary(unit * y, u, 1.0, ["y"], ["u"]).with_lags(1, 1)
    return vc.VelocitySynthesizer(LINEAR, track="y", **options).synthesize(data)


def step_on_two_lags(design, noise, unit=1.0):
    controller, rng = vc.RealizedController(design), np.random.default_rng(1)
    controller.reset([0.0], 0.0)
    y, u = np.zeros(1502), np.zeros(1502)
    for k in range(1, 1501):
        (u[k],) = controller.step([unit * (y[k] + noise * rng.normal())], 10.0 * unit)
        y[k + 1] = -DENOMINATOR[1:] @ y[[k, k - 1]] + np.dot(NUMERATOR[1:], u[[k, k - 1]])
    return y[1:-1] - 10, u[1:-1]


def test_the_filter_calms_the_input_and_keeps_the_step():
    raw = two_lags_design()
    filtered = two_lags_design(Q=raw.Q, R=raw.R, filter_time=10)
    assert (raw.z_labels, filtered.n_filter) == (["y", "y_lag1", "u_lag1", "y_error"], 3)
    (raw_error, _), (error, _) = (step_on_two_lags(each, 0.0) for each in (raw, filtered))
    assert np.abs(error).sum() == pytest.approx(np.abs(raw_error).sum(), rel=0.05)
    raw_input, calm = (step_on_two_lags(each, 0.3)[1][300:] for each in (raw, filtered))
    assert np.diff(calm).std() < np.diff(raw_input).std() / 5


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_filter_ignores_the_units(unit):
    plain, scaled = (
        step_on_two_lags(two_lags_design(u, filter_time=10), 0.3, u)[1] for u in (1.0, unit)
    )
    assert scaled == pytest.approx(plain, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    "plant",
    [DISC, vc.plants.CoupledTanks(), vc.plants.StateDependentGain(), vc.plants.PendulumChain(2)],
    ids=lambda plant: type(plant).__name__,
)
def test_the_storage_falls_on_the_true_plant_whatever_the_filters_state(plant):
    clean = plant.experiment(1500)
    data = noisy(clean, 0.01 * np.diff(clean.states).std(axis=1), np.random.default_rng(0))
    options = {"track": plant.track, "filter_time": 4 * plant.dt}
    design = vc.VelocitySynthesizer(embedding_of(plant), **options).synthesize(data)
    truth = (
        vc.VelocitySynthesizer(embedding_of(plant), method="riccati").synthesize(clean).coefficients
    )
    n, root = plant.nstates, np.linalg.inv(np.linalg.cholesky(design.P))
    for p in design.schedule.set.sample(20):
        (A, B), K = design.matrices(p), design.gain(p)
        A[:n, :n], B[:n] = np.hsplit(truth @ design.schedule.lift(p), [n])
        fall = design.P - (A + B @ K).T @ design.P @ (A + B @ K) - design.Q - K.T @ design.R @ K
        assert np.linalg.eigvalsh(root @ fall @ root.T)[0] > -1e-9


def test_the_disc_swings_up_behind_a_filter_from_its_angle_alone():
    full = DISC.experiment(1500)
    data = vc.DataDictionary(full["theta"], full.inputs, 0.01, ["theta"], ["u"]).with_lags(1, 1)
    embedding = vc.LPVEmbedding.from_features(["sin(theta_lag1)"])
    design = vc.VelocitySynthesizer(embedding, track="theta", filter_time=0.05).synthesize(data)
    run = vc.closed_loop(DISC, vc.RealizedController(design)).simulate(np.arange(800) * 0.01, np.pi)
    assert run.y[0, -1] == pytest.approx(np.pi, abs=1e-6)


def test_the_reference_term_quickens_a_step_and_leaves_the_loop_alone():
    plain, quick = two_lags_design(), two_lags_design(reference_weight=0.3)
    assert quick.gains == pytest.approx(plain.gains)
    assert quick.reference_gain[0, 0] == pytest.approx(-0.3 * plain.gain()[0, :2].sum())
    slow, fast = (np.abs(step_on_two_lags(each, 0.0)[0]) for each in (plain, quick))
    assert fast.sum() < 0.9 * slow.sum()
    assert fast[-1] < 1e-9


def test_a_filter_that_is_too_slow_names_one_that_is_not():
    with pytest.raises(vc.InfeasibleError, match=r"filter_time=([\d.]+)") as caught:
        two_lags_design(filter_time=200, settling_time=150)
    shorter = float(str(caught.value).split("filter_time=")[1].rstrip(".").split(". ")[0])
    assert two_lags_design(filter_time=shorter, settling_time=150).n_filter


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter_time": 0}, "filter_time must be a positive"),
        ({"reference_weight": -1}, "reference_weight must be a positive"),
        ({"reference_weight": 0.3}, "needs track"),
        ({"filter_time": 1, "objective": "l2-gain", "track": "theta"}, "behind a filter"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(vc.DataError, match=message):
        vc.VelocitySynthesizer(SINE, **options)
