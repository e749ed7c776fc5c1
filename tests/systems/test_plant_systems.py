import math

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from true_plant import Map

import velocityctl as vc

A, B = np.array([[0.0, 1.0], [-4.0, -0.5]]), np.array([[0.0, 1.0], [2.0, 0.0]])
TIME = np.arange(20) * 0.1
INPUTS = np.random.default_rng(0).normal(size=(2, 20))


class ODE(vc.NLSystem):
    def __init__(self, f, states=1, inputs=1, **options):
        super().__init__(states, inputs, 0.1, **options)
        self.f = f

    def derivative(self, x, u, params):
        return self.f(x, u)


def held(A, B):
    """Return the exact zero-order-hold matrices."""
    both = expm(0.1 * np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))]))
    return np.hsplit(both[: len(A)], [len(A)])


def linear_run(A, B, x, inputs=INPUTS):
    states = [np.array(x, float)]
    for u in inputs.T[:-1]:
        states.append(A @ states[-1] + B @ u)
    return np.transpose(states)


def test_a_map_gives_a_labelled_response():
    plant = Map(lambda x, u, a: a * x + u, ["level"], ["flow"], params={"a": 0.5})
    response = plant.simulate(TIME, 1.0, 0.0)
    assert response.y[0] == pytest.approx(2 - 2 * 0.5 ** np.arange(20))
    assert response.success
    assert set(response.to_pandas()) >= {"time", "level", "flow"}
    assert plant.simulate(TIME, 1.0, params={"a": 1}).y[0].tolist() == list(range(20))
    assert plant.params == {"a": 0.5}


@pytest.mark.parametrize(
    "inputs",
    [
        [1, 2],
        np.array([1, 2]),
        {"u[1]": 2, "u[0]": np.ones(20)},
        [np.ones(20), 2],
        np.outer([1, 2], np.ones(20)),
    ],
)
def test_forms_of_inputs(inputs):
    response = Map(lambda x, u: u, 2, 2).simulate(TIME, inputs, {"x[1]": 7})
    assert response.y[:, :2].tolist() == [[0, 1], [7, 2]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"timepts": 2 * TIME}, "sample time"),
        ({"timepts": 5.0}, "1-D"),
        ({"inputs": INPUTS.T}, "transpose"),
        ({"inputs": INPUTS[:, 1:]}, "length"),
        ({"inputs": {"u[0]": 1}}, "lacks"),
        ({"inputs": [np.nan, 0]}, "NaN"),
        ({"initial_state": [1, 2, 3]}, "needs 2"),
        ({"params": {"b": 1}}, "params"),
    ],
)
def test_bad_arguments_of_simulate(arguments, message):
    with pytest.raises(vc.DataError, match=message):
        Map(lambda x, u: u, 2, 2).simulate(**{"timepts": TIME, **arguments})


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0},
        {"dt": True},
        {"inputs": 0},
        {"states": ["a", "a"]},
        {"states": ["a"], "inputs": ["a"]},
        {"states": ["a.b"]},
        {"name": "rig.1"},
        {"params": [1]},
        {"integrator": "rk4"},
    ],
)
def test_bad_arguments_of_a_plant(options):
    with pytest.raises(vc.DataError):
        vc.NLSystem(**{"states": 1, "inputs": 1, "dt": 0.1, **options})


@pytest.mark.parametrize("kind", [Map, ODE])
@pytest.mark.parametrize(
    "f", [lambda x, u: None, lambda x, u: x[0], lambda x, u: [x[0], u], lambda x, u: x * 1j]
)
def test_dynamics_that_return_the_wrong_thing(kind, f):
    with pytest.raises(vc.DataError, match="one number for each"):
        kind(f, 2).simulate(TIME, 0, 1)


def test_a_plant_without_dynamics():
    with pytest.raises(vc.DataError, match="Override update"):
        vc.NLSystem(1, 1, 0.1).simulate(TIME)


@pytest.mark.parametrize("kind", [Map, ODE])
def test_dynamics_may_overwrite_their_arguments_and_reuse_a_buffer(kind):
    buffer = np.zeros(2)

    def untidy(x, u):
        buffer[:] = A @ x + B @ u
        x[:] = u[:] = np.nan
        return buffer

    expected = linear_run(*((A, B) if kind is Map else held(A, B)), [1, 0])
    assert kind(untidy, 2, 2).simulate(TIME, INPUTS, [1, 0]).y == pytest.approx(expected)


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e-9), (1e6, 1e-6)])
@pytest.mark.parametrize("start", [(1, -1), (0, 0)])
def test_an_ode_matches_the_matrix_exponential_in_any_units(units, start):
    units = np.array(units)
    plant = ODE(lambda x, u: units * (A @ (x / units) + B @ u), 2, 2)
    states = plant.simulate(TIME, INPUTS, units * start).y / units[:, None]
    np.testing.assert_allclose(states, linear_run(*held(A, B), start), rtol=0, atol=1e-9)


def test_a_stiff_ode():
    stiff = np.array([[-1e7, 1e7], [0.0, -1.0]])
    states = ODE(lambda x, u: stiff @ x + B @ u, 2, 2).simulate(TIME, INPUTS, [1, 0]).y
    np.testing.assert_allclose(states, linear_run(*held(stiff, B), [1, 0]), rtol=0, atol=1e-8)


def test_a_nonlinear_ode_matches_its_closed_form():
    logistic = ODE(lambda x, u: u * x * (1 - x)).simulate(TIME, 3.0, 0.1)
    assert logistic.y[0] == pytest.approx(1 / (1 + 9 * np.exp(-3 * TIME)), abs=1e-10)
    assert not ODE(lambda x, u: u * x).simulate(TIME).y.any()


def test_euler_on_request():
    plant = ODE(lambda x, u: A @ x + B @ u, 2, 2, integrator="euler")
    expected = linear_run(np.eye(2) + 0.1 * A, 0.1 * B, [1, 0])
    assert plant.simulate(TIME, INPUTS, [1, 0]).y == pytest.approx(expected)


@pytest.mark.parametrize(
    "plant",
    [
        Map(lambda x, u: x**4),
        Map(lambda x, u: math.exp(x[0])),
        Map(lambda x, u: np.sqrt(x - 1)),
        ODE(lambda x, u: x**2),
        ODE(lambda x, u: math.exp(x[0]) + math.sin(x[0])),
        ODE(lambda x, u: -np.sqrt(x - 1.9) - 1),
        ODE(lambda x, u: x * np.nan),
    ],
)
def test_a_run_that_diverges_returns_its_finite_part_quietly(plant, capfd, recwarn):
    response = plant.simulate(TIME, 0, 2.0)
    assert not response.success
    assert "diverged" in response.message
    assert 0 < len(response.time) == response.y.shape[1] == response.u.shape[1] < 20
    assert np.isfinite(response.y).all()
    assert (tuple(capfd.readouterr()), len(recwarn)) == (("", ""), 0)


def linear_dynamics(t, x, u, params):
    return params["k"] * A @ x + B @ u


def nonlinear_system(dt):
    return control.nlsys(linear_dynamics, states=["q", "v"], inputs=2, dt=dt, params={"k": 1.0})


@pytest.mark.parametrize(
    ("system", "dt", "matrices"),
    [
        (control.ss(A, B, [[1, 0]], 0), 0.1, held(A, B)),
        (control.ss(A, B, [[1, 0]], 0, 0.1), None, (A, B)),
        (control.ss(A, B, [[1, 0]], 0, True), 0.1, (A, B)),
        (nonlinear_system(0), 0.1, held(A, B)),
        (nonlinear_system(0.1), 0.1, (A, B)),
    ],
)
def test_from_control(system, dt, matrices):
    plant = vc.NLSystem.from_control(system, dt)
    assert (plant.output_labels, plant.dt) == (system.state_labels, 0.1)
    assert plant.simulate(TIME, INPUTS, [1, 0]).y == pytest.approx(linear_run(*matrices, [1, 0]))


def test_params_reach_a_wrapped_system_and_do_not_stick():
    plant = vc.NLSystem.from_control(nonlinear_system(0.1))
    for params, k in [({"k": 0.1}, 0.1), (None, 1.0)]:
        response = plant.simulate(TIME, INPUTS, params=params)
        assert response.y == pytest.approx(linear_run(k * A, B, [0, 0]))


def test_from_a_transfer_function():
    plant = vc.NLSystem.from_control(control.tf(1, [1, 2]), 0.1)
    assert plant.simulate(TIME, 0, 1).y[0] == pytest.approx(np.exp(-2 * TIME))


@pytest.mark.parametrize(
    ("system", "dt", "message"),
    [
        (nonlinear_system(0), None, "Give dt"),
        (nonlinear_system(True), None, "Give dt"),
        (nonlinear_system(0.1), 0.2, "sample time is 0.1"),
        (nonlinear_system(0.1), "fast", "positive number"),
        (control.tf(2, 1), 0.1, "at least one state"),
        (control.tf([1, 0], 1), 0.1, "state-space"),
        (control.nlsys(linear_dynamics, states=2), 0.1, "inputs="),
        (A, 0.1, "python-control system"),
    ],
)
def test_from_control_refusals(system, dt, message):
    with pytest.raises(vc.DataError, match=message):
        vc.NLSystem.from_control(system, dt)


POINTS = st.lists(st.floats(-6, 6), min_size=6, max_size=6).map(np.array)


@given(POINTS, st.sampled_from([0, 1e-9, 1e-4, 1]))
def test_the_discs_velocity_form_is_the_papers(point, distance):
    now, before = point[:3], point[:3] + distance * point[3:]
    form = vc.VelocityForm(vc.plants.UnbalancedDisc())
    A_v, B_v = form.matrices(now[:2], now[2], before[:2], before[2])
    p = math.cos((now[0] + before[0]) / 2) * np.sinc((now[0] - before[0]) / (2 * math.pi))
    expected = [[1, 0.01, 0], [-0.01 * 0.07 * 9.8 * 0.042 / 2.2e-4 * p, 1 - 0.01 / 0.5971, 0]]
    expected[1][2] = 0.01 * 15.3145 / 0.5971
    np.testing.assert_allclose(np.hstack([A_v, B_v]), expected, rtol=0, atol=1e-7)


@settings(max_examples=10)
@given(POINTS)
def test_the_velocity_identity_holds_across_kinks_and_products(point):
    def f(x, u):
        return np.array([abs(x[1]) + x[0] * u[0], np.clip(u[0], -1, 1) * math.cos(x[0])])

    x, u, x_prev, u_prev = np.split(point, [2, 3, 5])
    A_v, B_v = vc.VelocityForm(Map(f, 2)).matrices(x, u, x_prev, u_prev)
    change = A_v @ (x - x_prev) + B_v @ (u - u_prev)
    assert change == pytest.approx(f(x, u) - f(x_prev, u_prev), abs=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("a", "b"), [(2.0, 0.5), (1.0, 1.0), (1.0, -1.0), (0.0, 1.0), (0.0, 0.0)])
def test_the_velocity_form_does_not_depend_on_units(unit, a, b):
    form = vc.VelocityForm(Map(lambda x, u: unit * np.sin(x / unit) + u))
    A_v, _ = form.matrices(a * unit, 0, b * unit, 0)
    slope = (math.sin(a) - math.sin(b)) / (a - b) if a != b else math.cos(a)
    assert A_v[0, 0] == pytest.approx(slope, abs=1e-7)


def test_the_velocity_form_of_an_ode():
    form = vc.VelocityForm(ODE(lambda x, u: A @ x + B @ u, 2, 2))
    matrices = form.matrices([1, 2], [0, 1], [-1, 0], [3, 1])
    np.testing.assert_allclose(np.hstack(matrices), np.hstack(held(A, B)), rtol=0, atol=1e-6)


def test_the_velocity_form_is_refused_where_the_plant_is_undefined():
    with pytest.raises(vc.DataError, match="not finite"):
        vc.VelocityForm(Map(lambda x, u: np.sqrt(x) + u)).matrices(1, 0, -1, 0)


def test_the_velocity_form_simulates_the_plants_increments():
    plant, u = vc.plants.UnbalancedDisc(), 3 * INPUTS[0]
    x = plant.simulate(TIME / 10, u, [1, 0]).y
    form = vc.VelocityForm(plant)
    response = form.simulate(TIME[1:] / 10, np.diff(u), form.initial_state([1, 0], u[0]))
    assert response.output_labels == ["d_theta", "d_omega"]
    assert response.y == pytest.approx(np.diff(x), abs=1e-12)


@pytest.mark.parametrize("torque", [0.2, 0.92, 2.0])
@pytest.mark.parametrize("origin", [0.0, 1.0])
def test_an_ode_that_comes_to_rest_has_not_diverged(torque, origin):
    rest = np.arcsin(8 * torque / 19.6)
    shift = origin * rest  # puts the equilibrium at zero, where a constant cancels the input

    class Damped(vc.NLSystem):
        def derivative(self, x, u, params):
            return [x[1], -19.6 * np.sin(x[0] + shift) - 4 * x[1] + 8 * u[0]]

    run = Damped(2, 1, 0.05).simulate(np.arange(600) * 0.05, torque, [0.1, 0])
    assert run.success
    assert run.x[:, -1] == pytest.approx([rest - shift, 0], abs=1e-9)


def test_a_value_too_small_to_take_a_step_from_counts_as_zero():
    form = vc.VelocityForm(vc.plants.UnbalancedDisc())
    tiny, zero = (np.hstack(form.matrices([0, 0], u, [0, 0], u)) for u in (5e-324, 0.0))
    assert tiny == pytest.approx(zero)
