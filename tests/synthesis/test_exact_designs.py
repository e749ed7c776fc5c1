import copy
import dataclasses
import pickle
import re

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from true_plant import (
    DISC,
    SINE,
    Map,
    design_for,
    embedding_of,
    linear,
    log_of,
    short_runs,
    storage_along,
    worst_excess,
)

import velocityctl as vc

LINEAR = vc.LPVEmbedding.from_features()
METHODS = ["vertex", "multiplier", "full-block"]
seeds = st.integers(0, 2**31)


def test_the_papers_experiment_on_a_hundred_seeds():
    synthesizer = vc.VelocitySynthesizer(DISC.paper_embedding(), Q=1, R=2, track=["theta"])
    for seed in range(100):
        rng = np.random.default_rng(seed)
        data = log_of(DISC, rng.normal(0, 3, 9), rng.uniform(0, 1, 2))
        design = synthesizer.synthesize(data)
        assert design.certificate.kind == "exact"
        assert design.cost == pytest.approx(4769.32, rel=0.005)
        run = vc.closed_loop(DISC, vc.RealizedController(design)).simulate(
            np.arange(120) * 0.01, np.pi / 2, [np.pi / 4, 5]
        )
        assert (np.diff(storage_along(design, run, np.pi / 2)) < 0).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("embedding", [SINE, DISC.paper_embedding()], ids=["features", "psi"])
@pytest.mark.parametrize(("track", "cost"), [(None, 1504.18), ("theta", 4769.32)])
def test_every_method_reaches_the_model_based_optimum(method, embedding, track, cost):
    synthesizer = vc.VelocitySynthesizer(embedding, Q=1, R=2, track=track, method=method)
    design = synthesizer.synthesize(DISC.experiment(60))
    assert design.method == method
    assert design.cost == pytest.approx(cost, rel=1e-3)
    assert worst_excess(design, DISC, -10, 10) < 0


@given(seeds, st.integers(1, 4), st.integers(1, 3), st.booleans())
def test_linear_plants_match_dlqr(seed, n, m, tracking):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m))
    plant = linear(A, B)
    if tracking:
        A = np.block([[A, np.zeros((n, 1))], [-np.eye(1, n), np.ones((1, 1))]])
        B = np.vstack([B, np.zeros(m)])
    root = rng.normal(size=A.shape)
    Q, R = root @ root.T + 0.1 * np.eye(len(A)), np.diag(10 ** rng.uniform(-2, 2, m))
    track = plant.state_labels[:1] if tracking else None
    design = vc.VelocitySynthesizer(LINEAR, Q, R, track).synthesize(short_runs(plant, rng))
    K, P, _ = control.dlqr(A, B, Q, R)
    assert np.linalg.norm(design.P - P) < 1e-3 * np.linalg.norm(P)
    assert np.linalg.norm(design.gain() + K) < 1e-3 * np.linalg.norm(K)


FEATURES = {
    "sin(a)": lambda a, b, u: np.sin(a),
    "tanh(a - 2*b)": lambda a, b, u: np.tanh(a - 2 * b),
    "b**3": lambda a, b, u: b**3,
    "a*b": lambda a, b, u: a * b,
    "atan(u)": lambda a, b, u: np.arctan(u),
    "u*cos(b)": lambda a, b, u: u * np.cos(b),
    "abs(a)": lambda a, b, u: abs(a),
    "exp(b)/(2 + a**2)": lambda a, b, u: np.exp(b) / (2 + a**2),
}


def random_plant(seed, names, units):
    """Return a plant in these units of (a, b, u), and its embedding."""
    rng = np.random.default_rng(seed)
    A = [[0.9, 0.5], [0, 0.8]] + 0.15 * rng.normal(size=(2, 2))
    B, c, E = np.array([0.1, 1.0]), 0.1 * rng.normal(size=2), rng.normal(size=(2, len(names)))
    E *= [[0.01], [0.06]]

    def f(x, u):
        (a, b), u = x / units[:2], u[0] / units[2]
        return units[:2] * (c + A @ [a, b] + B * u + E @ [FEATURES[n](a, b, u) for n in names])

    scaled = {name: f"({name}/{unit!r})" for name, unit in zip("abu", units.tolist(), strict=True)}
    formulas = [re.sub(r"\b[abu]\b", lambda m: scaled[m[0]], name) for name in names]
    region = {name: (-unit, unit) for name, unit in zip("abu", units, strict=True)}
    return Map(f, ["a", "b"], ["u"]), vc.LPVEmbedding.from_features(formulas, region)


feature_sets = st.lists(st.sampled_from(list(FEATURES)), min_size=1, max_size=2, unique=True)
unit_choices = st.tuples(*[st.sampled_from([1e-6, 1.0, 1e6])] * 3)


@given(seeds, feature_sets, unit_choices)
def test_certificates_hold_on_random_plants_and_ignore_the_units(seed, names, units):
    costs = []
    for each in (np.ones(3), np.array(units)):
        plant, embedding = random_plant(seed, names, each)
        data = short_runs(plant, np.random.default_rng(seed), size=0.6 * each)
        design = vc.VelocitySynthesizer(embedding, track=["a"]).synthesize(data)
        assert design.certificate.kind == "exact"
        assert worst_excess(design, plant, -each, each, pairs=150) < 0
        costs.append(np.trace(np.linalg.solve(design.Q, design.P)))
    assert costs[1] == pytest.approx(costs[0], rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_certificates_hold_where_b_depends_on_p(method):
    plant = Map(
        lambda x, u: [
            x[0] + 0.2 * x[1],
            0.9 * x[1] + 0.3 * np.sin(x[0]) + u[0] + 0.8 * np.sin(u[0]),
        ],
        ["q", "v"],
        ["u"],
    )
    embedding = vc.LPVEmbedding.from_features(["sin(q)", "sin(u)"])
    synthesizer = vc.VelocitySynthesizer(embedding, 1, 0.1, "q", method=method, gain="scheduled")
    design = synthesizer.synthesize(short_runs(plant, np.random.default_rng(0), size=3))
    assert design.gains[2].any()
    assert worst_excess(design, plant, -4, 4, pairs=1000) < 0
    # The loop is quadratic in p, so its worst case can lie between the vertices.
    for p in np.mgrid[-1:1:5j, -1:1:41j].reshape(2, -1).T:
        K = design.gain(p)
        closed = np.array([[1, 0.2, 0], [0.3 * p[0], 0.9, 0], [-1, 0, 1]])
        closed += np.outer([0, 1 + 0.8 * p[1], 0], K)
        fall = design.P - closed.T @ design.P @ closed - design.Q - K.T @ design.R @ K
        assert np.linalg.eigvalsh(fall)[0] > 0


def test_a_polytope_is_certified_and_costs_less_than_its_box():
    plant = Map(
        lambda x, u: [0.8 * x[0] + 0.5 * np.sin(x[0]) + u[0] + 0.5 * np.cos(x[0])],
        ["q"],
        ["u"],
    )

    def psi(x, u, x_prev, u_prev):
        middle, ratio = (x[0] + x_prev[0]) / 2, np.sinc((x[0] - x_prev[0]) / (2 * np.pi))
        return [np.cos(middle) * ratio, -np.sin(middle) * ratio]

    angles = np.arange(8) * np.pi / 4 + np.pi / 8
    octagon = np.c_[np.cos(angles), np.sin(angles)] / np.cos(np.pi / 8)
    data = short_runs(plant, np.random.default_rng(0), size=3)
    box, polytope = (
        vc.VelocitySynthesizer(embedding, 1, 1, "q").synthesize(data)
        for embedding in (
            vc.LPVEmbedding(psi, [(-1, 1)] * 2),
            vc.LPVEmbedding(psi, vertices=octagon),
        )
    )
    assert worst_excess(polytope, plant, -5, 5) < 0
    assert polytope.cost < 0.95 * box.cost


@pytest.mark.parametrize(
    ("plant", "start", "target"),
    [
        (DISC, [0, 0], 3.0),
        (vc.plants.Duffing(), [1, 0], 0.0),
        (vc.plants.VanDerPol(), [0, 0], 1.0),
        (vc.plants.CoupledTanks(), [8, 8], 12.0),
        (vc.plants.StateDependentGain(), [0, 0], 2.0),
    ],
    ids=lambda value: type(value).__name__,
)
def test_default_weights_track_without_tuning(plant, start, target):
    design = design_for(plant)
    loop = vc.closed_loop(plant, vc.RealizedController(design))
    run = loop.simulate(np.arange(400) * plant.dt, target, start)
    assert run.outputs[plant.track[0]][-1] == pytest.approx(target, abs=1e-3)
    assert (np.diff(storage_along(design, run, target)[:60]) < 0).all()


def test_a_constant_offset_needs_no_feature():
    plant = Map(lambda x, u: 1.1 * x + u + 40.0, ["level"], ["u"])
    data = short_runs(plant, np.random.default_rng(0))
    design = vc.VelocitySynthesizer(LINEAR, track="level").synthesize(data)
    run = vc.closed_loop(plant, vc.RealizedController(design)).simulate(np.arange(200) * 0.1, 2.0)
    assert run.y[:, -1] == pytest.approx([2.0, -40.2], abs=1e-4)


def test_an_exact_log_of_a_continuous_time_plant_gives_a_storage_that_falls():
    plant = vc.plants.UnbalancedDisc(integrator="accurate")
    design = design_for(plant, 500)
    assert design.certificate.kind == "statistical"
    for target in (1.0, np.pi, -5.0):
        loop = vc.closed_loop(plant, vc.RealizedController(design))
        run = loop.simulate(np.arange(100) * plant.dt, target)
        assert (np.diff(storage_along(design, run, target)) < 0).all()


def test_lags_stand_in_for_the_velocity():
    full = DISC.experiment(200)
    data = vc.DataDictionary(full["theta"], full["u"], 0.01, ["theta"], ["u"]).with_lags(1, 1)
    embedding = vc.LPVEmbedding.from_features(["sin(theta_lag1)"])
    design = vc.VelocitySynthesizer(embedding, track="theta").synthesize(data)
    assert design.certificate.kind == "exact"
    run = vc.closed_loop(DISC, vc.RealizedController(design)).simulate(np.arange(500) * 0.01, np.pi)
    assert run.y[0, -1] == pytest.approx(np.pi, abs=1e-6)


def test_a_log_with_no_spare_equation_says_that_it_assumes_exact_data():
    data = log_of(DISC, np.random.default_rng(0).normal(0, 3, 6), [1, 5])
    with pytest.warns(vc.CertificateWarning, match="assumes exact data"):
        design = vc.VelocitySynthesizer(SINE).synthesize(data)
    assert "assumes exact data" in str(design)


@pytest.mark.parametrize("method", METHODS)
def test_a_guaranteed_decay_rate(method):
    free, fast = (design_for(DISC, Q=1, R=2, method=method, decay_rate=r) for r in (None, 0.9))
    assert worst_excess(fast, DISC, -10, 10, decay=0.9) < 0
    assert worst_excess(free, DISC, -10, 10, decay=0.9) > 0
    assert fast.certificate.decay_rate <= 0.9


def test_a_settling_time_is_met_on_the_true_plant():
    design = design_for(DISC, Q=1, R=200, settling_time=0.3)
    run = vc.closed_loop(DISC, vc.RealizedController(design)).simulate(np.arange(40) * 0.01, 3.0)
    storage = storage_along(design, run, 3.0)
    assert storage[30] < 0.02**2 * storage[0]


def test_the_l2_gain_of_a_linear_plant_is_its_h_infinity_norm():
    A, B = np.array([[0.9, 0.3], [-0.2, 0.8]]), np.array([[0.0], [0.5]])
    data = short_runs(linear(A, B), np.random.default_rng(0))
    norms = {}
    for objective in ("cost", "l2-gain"):
        design = vc.VelocitySynthesizer(LINEAR, 1, 1, "x[0]", objective=objective).synthesize(data)
        inputs = np.vstack([B, [0]])
        closed = np.block([[A, np.zeros((2, 1))], [-1, 0, 1]]) + inputs @ design.gain()
        response = control.ss(closed, inputs, [[0, 0, 1]], 0, True)
        norms[objective] = np.abs(response(np.exp(1j * np.linspace(0, np.pi, 2000)))).max()
    assert norms["l2-gain"] <= design.certificate.l2_gain < 1.01 * norms["l2-gain"]
    assert norms["l2-gain"] < 0.8 * norms["cost"]


def test_the_l2_gain_bounds_disturbed_runs_of_the_disc():
    design = design_for(DISC, Q=1, R=2, objective="l2-gain")
    ratios = []
    for target, frequency in [(0, 0.02), (np.pi, 0.02), (np.pi, 0.1), (1, 0.5)]:
        x = np.array([target, 0.0])
        controller = vc.RealizedController(design)
        controller.reset(x, -DISC.derivative(x, [0], DISC.params)[1] * 0.5971 / 15.3145)
        disturbance, errors = 0.5 * (1 - np.cos(frequency * np.arange(1500))), []
        for d in disturbance:
            x = DISC.dynamics(0, x, controller.step(x, [target]) + d)
            errors.append(target - x[0])
        ratios.append(np.linalg.norm(errors) / np.linalg.norm(np.diff(disturbance)))
    assert 0.5 * design.certificate.l2_gain < max(ratios) <= design.certificate.l2_gain


def test_the_cost_of_a_given_gain_is_the_lyapunov_solution():
    A, B, K = np.array([[1.1, 0.3], [0, 0.8]]), np.array([[0.0], [1.0]]), np.array([[-0.9, -0.9]])
    data = short_runs(linear(A, B), np.random.default_rng(0))
    design = vc.analyze_gain(K, data, LINEAR, Q=1, R=2)
    assert design.gain() == pytest.approx(K)
    assert (
        pytest.approx(control.dlyap((A + B @ K).T, np.eye(2) + 2 * K.T @ K), rel=1e-4) == design.P
    )
    with pytest.raises(vc.InfeasibleError, match="No storage function for this gain"):
        vc.analyze_gain(0.1 * K, data, LINEAR)


def test_a_gain_for_the_hanging_disc_is_not_certified_everywhere():
    data, best = DISC.experiment(100), design_for(DISC, Q=1, R=200)
    again = vc.analyze_gain(best.gains, data, SINE, 1, 200, "theta")
    assert again.cost == pytest.approx(best.cost, rel=1e-3)
    hanging, _, _ = control.dlqr(*best.matrices([1]), np.eye(3), 200)
    with pytest.raises(vc.InfeasibleError):
        vc.analyze_gain(-hanging, data, SINE, 1, 200, "theta")
    with pytest.raises(vc.DataError, match="shape"):
        vc.analyze_gain([[1, 2]], data, SINE, track="theta")


def test_weights_in_every_form_agree():
    forms = [[1, 2, 3], np.diag([1, 2, 3]), {"theta": 1, "omega": 2, "theta_error": 3}]
    costs = [design_for(DISC, Q=Q, R={"u": 2}).cost for Q in forms]
    assert costs == pytest.approx([design_for(DISC, Q=forms[0], R=2).cost] * 3)


def test_a_design_is_an_immutable_value():
    design = design_for(vc.plants.Duffing())
    for twin in (design, copy.deepcopy(design), pickle.loads(pickle.dumps(design))):
        assert (twin.gain([1.0]) == design.gain([1.0])).all()
        with pytest.raises(dataclasses.FrozenInstanceError):
            twin.dt = 1.0
        with pytest.raises(ValueError, match="read-only"):
            twin.P[0, 0] = 0
    assert "q stays in [-2.5, 2.5]" in str(design)
    assert design.embedding.features == embedding_of(vc.plants.Duffing()).features
