import numpy as np
import pytest
from scipy.signal import lfilter

import velocityctl as vc

DISC = vc.plants.UnbalancedDisc()


def with_noise(data, level, seed=0):
    rng, size = np.random.default_rng(seed), level * np.diff(data.states).std(axis=1)[:, None]
    return data.with_runs([(x + size * rng.normal(size=x.shape), u) for x, u in data.runs()])


@pytest.mark.parametrize("level", [0, 0.02])
@pytest.mark.parametrize(
    "plant",
    [DISC, vc.plants.Duffing(), vc.plants.VanDerPol(), vc.plants.PendulumChain(2)],
    ids=lambda plant: type(plant).__name__,
)
def test_the_true_features_are_found(plant, level):
    found = vc.suggest_features(with_noise(plant.experiment(2000), level))
    assert sorted(found.features) == sorted(plant.features)
    assert found.embedding.features == tuple(found.features)


def test_a_region_comes_only_with_an_unbounded_slope():
    data = vc.plants.CoupledTanks().experiment(500)
    found = vc.suggest_features(data)
    assert sorted(found.features) == ["sqrt(h1)", "sqrt(h2)"]
    assert found.region["h1"] == pytest.approx(data.ranges()["h1"], rel=0.01)
    assert vc.suggest_features(DISC.experiment(300)).region == {}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n_samples", [60, 2000])
def test_noise_on_a_linear_plant_earns_no_feature_and_no_lag(seed, n_samples):
    u, w = np.random.default_rng(seed).normal(size=(2, n_samples))
    data = vc.DataDictionary(lfilter([0, 1], [1, -0.8], u + 0.3 * w), u, 0.1, ["x"], ["u"])
    lags = vc.suggest_lags(data)
    assert (vc.suggest_features(data).features, lags.outputs, lags.inputs) == ([], 0, 0)


@pytest.mark.parametrize("name", ["UnbalancedDisc", "Duffing", "VanDerPol", "CoupledTanks"])
def test_the_traces_of_sampling_are_not_taken_for_features(name):
    plant = getattr(vc.plants, name)(integrator="accurate")
    assert sorted(vc.suggest_features(plant.experiment(1000)).features) == plant.features


def test_candidates_of_ones_own():
    data = vc.plants.StateDependentGain().experiment(500)
    found = vc.suggest_features(data, ["log(q - 99)", "v**3", "u*cos(q)", "sin(q)", "sin(2*q)"])
    assert sorted(found.features) == ["sin(q)", "u*cos(q)"]
    assert found.errors["v"][-1] < 1e-6 * found.errors["v"][0]
    with pytest.raises(vc.DataError, match="'qq'"):
        vc.suggest_features(data, ["sin(qq)"])


@pytest.mark.parametrize(("order", "delay"), [(1, 0), (1, 3), (2, 0), (3, 2)])
def test_the_order_and_the_delay_are_found(order, delay):
    u, w = np.random.default_rng(0).normal(size=(2, 3000))
    poles = np.poly([0.8] * order)
    y = lfilter([0] * (1 + delay) + [1], poles, u) + lfilter([0.02], poles, w)
    found = vc.suggest_lags(vc.DataDictionary(y, u, 0.1), features=[])
    assert (found.outputs, found.inputs) == (order - 1, delay)
    assert f"with_lags(outputs={order - 1}, inputs={delay})" in str(found)


def test_lags_and_features_from_the_angle_alone():
    full = DISC.experiment(1000)
    data = vc.DataDictionary(full["theta"], full["u"], 0.01, ["the angle"], ["u"])
    lags = vc.suggest_lags(data)
    assert (lags.outputs, lags.inputs) == (1, 1)
    assert vc.suggest_features(data.with_lags(1, 1)).features == ["sin(`the angle_lag1`)"]


@pytest.mark.parametrize("suggest", [vc.suggest_features, vc.suggest_lags])
def test_a_log_too_short_to_hold_some_out(suggest):
    with pytest.raises(vc.ExcitationError, match="Too few samples"):
        suggest(DISC.experiment(9))
