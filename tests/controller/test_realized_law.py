import copy
import math

import numpy as np
import pytest
from controller_kit import example, features, lagged_disc, made_up, replay, uncertified
from hypothesis import given
from hypothesis import strategies as st

import velocityctl as vc
from velocityctl import RealizedController, Status

NAN = math.nan


def storage(design, x, reference):
    """Return z'Pz from the second sample on, for a design without lags."""
    tracked = [design.state_labels.index(name) for name in design.track]
    z = np.vstack([np.diff(x), reference - x[tracked, :-1]])
    return np.einsum("it,ij,jt->t", z, design.P, z)


def residuals(design, u, x, r, limits=(-np.inf, np.inf)):
    """Return how far each input is from the law, with p taken at that same input."""
    for k in range(1, len(x)):
        p = design.scheduling(x[k], u[k], x[k - 1], u[k - 1])
        z = np.append(x[k] - x[k - 1], r[k] - x[k - 1, : r.shape[1]])
        gain = design.gain(np.clip(p, *design.embedding.bounds.T))
        yield np.abs(np.clip(u[k - 1] + gain @ z, *limits) - u[k]).max()


def wander(n_samples, n_signals, seed=0, size=1.0):
    return size * np.random.default_rng(seed).uniform(-1, 1, (n_samples, n_signals))


def test_a_step_is_the_papers_law():
    _, design = example("UnbalancedDisc")
    controller = RealizedController(design)
    controller.reset([0.3, -1.0], 0.7)
    p = (math.sin(1.1) - math.sin(0.3)) / (1.1 - 0.3)
    gain = design.gains[0] + p * design.gains[1]
    assert controller.step([1.1, 2.0], 0.5) == pytest.approx(0.7 + gain @ [0.8, 3.0, 0.2])
    assert controller.status is Status.OK


@pytest.mark.parametrize("inputs", [["u"], list("uvwxyz")])
def test_few_and_many_gains_follow_the_same_law(inputs):
    design = made_up(features("sin(a)", "tanh(b)"), inputs=inputs)
    x, r = wander(20, 2), wander(20, 1, seed=1)
    u, _ = replay(RealizedController(design), x, r)
    assert max(residuals(design, u, x, r)) < 1e-14


def test_the_controller_keeps_its_own_lags():
    design = made_up(features(), inputs=["u", "v"], track=[], lags=(2, 3))
    y = wander(30, 2)
    u, _ = replay(RealizedController(design), y, [None] * 30)
    x = vc.DataDictionary(y.T, u.T, 0.1).with_lags(2, 3).states
    assert np.diff(u.T[:, 3:]) == pytest.approx(design.gain() @ np.diff(x))


@pytest.mark.parametrize("build", [lambda: example("UnbalancedDisc"), lagged_disc])
def test_a_start_at_an_equilibrium_has_no_bump(build):
    plant, design = build()
    p = plant.params
    holding = p["m"] * p["g"] * p["l"] / p["J"] * math.sin(1.0) * p["tau"] / p["Km"]
    loop = vc.closed_loop(plant, RealizedController(design))
    response = loop.simulate(np.arange(50) * plant.dt, 1.0, [1.0, 0.0], initial_input=holding)
    assert response.outputs["u"] == pytest.approx(holding, abs=1e-10)


def test_without_a_reset_the_first_measurement_is_also_the_previous_one():
    controller = RealizedController(made_up(features("sin(a)")), input_limits=(2, 5))
    assert controller.step([NAN, 0], 1) == 2
    assert controller.step([1e200, 0], 1) == 2
    assert controller.status is Status.BAD_MEASUREMENT
    assert controller.step([1.0, 7.0], 1.0) == 2
    assert controller.status is Status.OK
    controller.reset([0, 0], 3)
    controller.reset()
    assert controller.step([4.0, 7.0], 4.0) == 2


def test_a_long_saturation_winds_nothing_up():
    controller = RealizedController(made_up(features(), gains=[[[0, 0, 0.5]]]), (-1, 1))
    for _ in range(1000):
        u = controller.step([0, 0], 10)
    assert (u, controller.status) == (1, Status.SATURATED)
    assert (controller.step([0, 0], -1), controller.status) == (0.5, Status.OK)


def test_the_disc_reaches_its_reference_through_saturation_and_the_run_says_so():
    plant, design = example("UnbalancedDisc")
    loop = vc.closed_loop(plant, RealizedController(design, (-4.8, 4.8)))
    with pytest.warns(vc.CertificateWarning, match="saturated at"):
        response = loop.simulate(np.arange(1500) * plant.dt, 3.0)
    assert np.abs(response.outputs["u"]).max() == 4.8
    assert ((response.status == Status.SATURATED) == (np.abs(response.outputs["u"]) == 4.8)).all()
    assert response.outputs["theta"][-1] == pytest.approx(3.0, abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ((-1, 2), [[-1, 2], [-1, 2]]),
        ([(0, 1), (None, 3)], [[0, 1], [-np.inf, 3]]),
        ({"v": (0, None)}, [[-np.inf, np.inf], [0, np.inf]]),
    ],
)
def test_forms_of_limits(limits, expected):
    controller = RealizedController(made_up(features(), inputs=["u", "v"]), limits)
    assert controller.input_limits.tolist() == expected


@pytest.mark.parametrize(
    "limits", [3, (1, -1), (0, NAN), (1, 2, 3), {"w": (0, 1)}, "ab", ("a", "b"), [(0, 1), (2,)]]
)
def test_bad_limits_are_refused(limits):
    with pytest.raises(vc.DataError, match="input_limits"):
        RealizedController(made_up(features(), inputs=["u", "v"]), limits)


def test_settings_cannot_be_changed_to_no_effect():
    controller = copy.deepcopy(RealizedController(made_up(features()), (-1, 1)))
    for name in ("design", "fixed_point", "rate_limits", "wrapped", "anti_windup"):
        with pytest.raises(AttributeError):
            setattr(controller, name, None)
    with pytest.raises(ValueError, match="read-only"):
        controller.input_limits[0, 0] = -5


@pytest.mark.parametrize(
    ("x", "r"),
    [
        (np.array([1.0, 2.0]), np.float64(3)),
        ((1, 2), 3),
        ([np.float32(1), 2], [3]),
        (np.array([[1], [2]]), np.array(3.0)),
        ({"b": 2, "a": 1, "other": 9}, {"a": 3}),
        ([1.0, 2.0], {"a_ref": 3}),
    ],
)
def test_forms_of_a_sample(x, r):
    controller = RealizedController(made_up(features(), gains=[[[1, 10, 100]]]))
    controller.reset([0, 0])
    assert controller.step(x, r).tolist() == [321]


@pytest.mark.parametrize(
    ("x", "r"), [([1.0], 0), ([1, 2, 3], 0), ([1, 2], None), ({"a": 1}, 0), ("ab", 0), ([1j, 0], 0)]
)
def test_a_malformed_sample_is_refused_and_changes_nothing(x, r):
    controller = RealizedController(made_up(features(), gains=[[[1, 10, 100]]]))
    controller.reset([0, 0])
    with pytest.raises(vc.DataError):
        controller.step(x, r)
    with pytest.raises(vc.DataError):
        controller.reset([NAN, 0])
    with pytest.raises(vc.DataError):
        controller.reset([0, 0], 1e200)
    assert controller.step([1, 2], 3) == 321


def test_p_outside_its_bounds_is_flagged_and_the_gain_is_not_extrapolated():
    embedding = vc.LPVEmbedding(lambda x, u, xp, up: [math.sqrt(x[1])], [(1, 3)])
    controller = RealizedController(made_up(embedding, gains=[[[0, 0, 0]], [[0, 0, 1]]]))
    for b, p, status in [(9, 3, 0), (100, 3, 2), (0, 1, 2), (-1, 2, 2)]:
        controller.reset([0, b])
        assert (controller.step([0, b], 1), controller.status) == (p, status)


def test_p_outside_a_polytope_is_flagged_inside_its_box():
    embedding = vc.LPVEmbedding(lambda x, u, xp, up: x, vertices=[[0, 0], [1, 0], [0, 1]])
    _, flags = replay(RealizedController(made_up(embedding)), [[0.5, 0.5], [0.6, 0.6]], [0, 0])
    assert flags.tolist() == [Status.OK, Status.OUTSIDE_SET]


def test_both_samples_of_a_step_must_lie_in_the_region():
    controller = RealizedController(made_up(features("sin(a)", a=(-1, 2))))
    _, flags = replay(controller, [[0, 0], [-1.1, 0], [0, 0], [0, 0]], [0] * 4)
    assert flags.tolist() == [0, Status.OUTSIDE_SET, Status.OUTSIDE_SET, 0]


ANY_NUMBER = st.one_of(st.floats(-3, 3), st.floats(), st.sampled_from([NAN, 9e149, -1.7e308]))


@given(
    st.lists(st.tuples(ANY_NUMBER, ANY_NUMBER, ANY_NUMBER), min_size=5, max_size=30),
    st.sampled_from([None, (-2, 3)]),
    st.sampled_from([(0, 0), (2, 1)]),
)
def test_no_measurement_gives_a_bad_input_or_leaves_the_controller_stuck(samples, limits, lags):
    embedding = features("exp(a)", "sqrt(b)", "u*sin(a)", a=(-3, 3), b=(1, 3), u=(-5, 5))
    controller = RealizedController(made_up(embedding, lags=lags), limits)
    samples = np.array([*samples, *[(0.0, 2.0, 0.0)] * 5])
    u, flags = replay(controller, samples[:, :2], samples[:, 2])
    assert np.isfinite(u).all()
    assert (np.clip(u, *controller.input_limits[0]) == u).all()
    assert not flags[-1] & (Status.BAD_MEASUREMENT | Status.RECOVERING)


@pytest.mark.parametrize("bad", [([NAN, 0], 0), ([0, np.inf], 0), ([0, 0], NAN), ([None, 0], 0)])
@pytest.mark.parametrize("n_lags", [0, 1, 3])
def test_a_dropout_holds_the_input_and_is_flagged_until_no_estimate_is_in_use(bad, n_lags):
    controller = RealizedController(made_up(features("sin(a)"), lags=(n_lags, 1)))
    x, r = zip(*[([1, 2], 3), bad, bad, *[([2, 1], 3)] * 5], strict=True)
    u, flags = replay(controller, x, r)
    assert u[0] == u[1] == u[2] != u[3]
    recovering = [Status.RECOVERING] * (1 + n_lags)
    assert flags.tolist() == [0, *[Status.BAD_MEASUREMENT] * 2, *recovering] + [0] * (4 - n_lags)


@pytest.mark.parametrize("lags", [(0, 0), (1, 1), (3, 0), (2, 4)])
@pytest.mark.parametrize("missed", [1, 2, 5])
def test_a_dropout_on_a_ramp_leaves_no_trace(lags, missed):
    # With a constant gain and no tracking, the law is u = K x + constant.
    design = made_up(features(), inputs=["u", "v"], track=[], lags=lags)
    y = np.outer(np.arange(25), [1.0, -0.5])
    seen = y.copy()
    seen[10 : 10 + missed] = NAN
    u, flags = replay(RealizedController(design), seen, [None] * 25)
    x = vc.Lags(*lags).stack(y.T, u.T)
    constant = (u.T[:, max(lags) :] - design.gain() @ x)[:, flags[max(lags) :] != 8]
    assert np.ptp(constant, axis=1) == pytest.approx(0, abs=1e-12)


def test_the_storage_falls_at_every_unflagged_step_of_a_run_with_dropouts():
    plant, design = example("UnbalancedDisc")
    controller, x, flags, states = RealizedController(design), np.zeros(2), [], []
    for k in range(200):
        states.append(x)
        u = controller.step([NAN, NAN] if k % 13 in (5, 6) else x, 2.0)
        flags.append(controller.status)
        x = plant.dynamics(0, x, u)
    change = np.diff(storage(design, np.transpose(states), 2.0))
    covered = np.array(flags[1:-1]) == 0
    assert (change[covered] < 0).all()
    assert (change[~covered] > 0).any()


def test_the_fixed_point_keeps_the_certificate_on_the_true_plant():
    plant, design = example("StateDependentGain")
    loop = vc.closed_loop(plant, RealizedController(design))
    response = loop.simulate(np.arange(150) * plant.dt, 2.0)
    x, u = response.y[:2].T, response.y[2:].T
    assert max(residuals(design, u, x, np.full((150, 1), 2.0))) < 1e-12
    assert (np.diff(storage(design, x.T, 2.0)) < 0).all()


@given(st.integers(0, 1000), st.sampled_from([0.1, 1.0, 30.0]), st.sampled_from([1.0, np.inf]))
def test_one_input_has_a_fixed_point_even_where_iteration_diverges(seed, size, limit):
    design = made_up(features("tanh(3*u)", "sin(u + a)"), gains=size)
    x, r = wander(8, 2, seed), wander(8, 1, seed + 1)
    u, flags = replay(RealizedController(design, (-limit, limit), anti_windup="clip"), x, r)
    assert not (flags & Status.FIXED_POINT_FAILED).any()
    assert max(residuals(design, u, x, r, (-limit, limit))) < 1e-9 * size


@pytest.mark.parametrize(("size", "most_failures"), [(0.2, 0), (3.0, 10)])
def test_several_inputs_are_solved_together_or_the_step_is_flagged(size, most_failures):
    embedding = features("tanh(u - v)", "sin(v + w)", "atan(w)")
    design = made_up(embedding, inputs=["u", "v", "w"], gains=size)
    x, r = wander(100, 2), wander(100, 1, 1)
    u, flags = replay(RealizedController(design, (-2, 2), anti_windup="clip"), x, r)
    failed = (flags[1:] & Status.FIXED_POINT_FAILED) != 0
    misses = np.array(list(residuals(design, u, x, r, (-2, 2))))
    assert misses[~failed].max() < 1e-8
    assert failed.sum() <= most_failures


def test_a_fixed_point_that_does_not_exist_is_flagged_after_bounded_work():
    calls = []

    def psi(x, u, x_prev, u_prev):
        calls.append(u[0])
        return [-1.0 if u[0] > 0 else 1.0]

    design = made_up(vc.LPVEmbedding(psi, [(-1, 1)]), gains=[[[0, 0, 0]], [[0, 0, 1]]])
    controller = RealizedController(design)
    assert controller.step([0, 0], 1.0) == 1.0  # the shortcut's input
    assert controller.status is Status.FIXED_POINT_FAILED
    assert len(calls) <= 643


def test_the_shortcut_uses_the_previous_input_and_is_visibly_uncertified():
    plant, design = example("StateDependentGain")
    controller = RealizedController(design, fixed_point="previous")
    controller.reset([0.5, 0], 1.0)
    gain = design.gain(design.scheduling([0.6, 0.1], 1.0, [0.5, 0], 1.0))
    assert controller.step([0.6, 0.1], 2.0) == pytest.approx(1 + gain @ [0.1, 0.1, 1.5], abs=1e-14)
    assert controller.status is Status.SHORTCUT
    assert "NOT CERTIFIED" in str(controller)
    assert "NOT CERTIFIED" not in str(RealizedController(design))
    with pytest.warns(vc.CertificateWarning, match="previous input"):
        vc.closed_loop(plant, controller).simulate(np.arange(20) * plant.dt, 1.0)


def test_the_shortcut_is_exact_for_a_psi_that_ignores_the_input():
    design = made_up(vc.plants.UnbalancedDisc.paper_embedding())
    x, r = wander(10, 2), wander(10, 1)
    u, flags = replay(RealizedController(design, fixed_point="previous"), x, r)
    assert not flags.any()
    assert (u == replay(RealizedController(design), x, r)[0]).all()


@uncertified
def test_step_simulate_and_python_control_agree_on_a_log_with_gaps():
    design = made_up(features("sin(a)", "tanh(u)"), lags=(2, 1), gains=0.5)
    controller = RealizedController(design, (-1, 1))
    time, samples = np.arange(60) * design.dt, wander(60, 3)
    samples[[7, 20, 21, 23], [0, 1, 2, 0]] = NAN
    u, flags = replay(controller, samples[:, :2], samples[:, 2])
    response = controller.simulate(time, samples.T)
    assert (response.y == u.T).all()
    assert (response.status == flags).all()
    state = controller.initial_state(samples[0, :2])
    for sample, expected in zip(samples, u, strict=True):
        assert controller.output(0, state, sample) == expected
        state = controller.dynamics(0, state, sample)
