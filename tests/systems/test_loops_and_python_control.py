import copy
import math
import pickle

import control
import numpy as np
import pytest

import velocityctl as vc

TIME = np.arange(120) * 0.01
REFERENCE = np.where(TIME < 0.6, 1.0, -0.5)
GRAVITY = 0.07 * 9.8 * 0.042 / 2.2e-4
HOLDING = GRAVITY * math.sin(1.0) * 0.5971 / 15.3145


def designed(plant, track, features=None):
    embedding = vc.LPVEmbedding.from_features(features or plant.features)
    synthesizer = vc.VelocitySynthesizer(embedding, Q=1, R=2, track=track)
    return synthesizer.synthesize(plant.experiment(200, 0))


@pytest.fixture(scope="module")
def disc():
    return vc.plants.UnbalancedDisc(name="disc")


@pytest.fixture(scope="module")
def tracker(disc):
    return vc.RealizedController(designed(disc, ["theta"]), name="tracker")


@pytest.fixture(scope="module")
def regulator(disc):
    return vc.RealizedController(designed(disc, None), name="regulator")


def by_hand(plant, controller, references, x):
    controller, rows = controller.copy(), []
    controller.reset()
    for r in references:
        u = controller.step(x, r)
        rows.append([*x, *u])
        x = plant.dynamics(0, np.array(x, float), u)
    return np.transpose(rows)


@pytest.mark.filterwarnings("ignore::velocityctl.errors.CertificateWarning")
@pytest.mark.parametrize("limits", [None, (-3, 3)])
def test_every_way_to_run_the_loop_agrees(disc, tracker, limits):
    controller = vc.RealizedController(tracker.design, limits)
    loop = vc.closed_loop(disc, controller)
    response = loop.simulate(TIME, REFERENCE, [0.3, 1.0])
    assert (loop.input_labels, loop.output_labels) == (["theta_ref"], ["theta", "omega", "u"])
    assert response.status.any() == (limits is not None)
    assert (response.y == by_hand(disc, controller, REFERENCE, [0.3, 1.0])).all()

    start = [[0.3, 1.0], controller.initial_state([0.3, 1.0])]
    joined = control.interconnect(
        [disc, controller], inputs="theta_ref", outputs=loop.output_labels
    )
    for system in (loop, joined):
        theirs = control.input_output_response(system, TIME, REFERENCE, start)
        np.testing.assert_allclose(theirs.y, response.y, rtol=0, atol=1e-11)
        np.testing.assert_allclose(theirs.x, response.x, rtol=0, atol=1e-11)


def test_a_run_continues_from_its_last_whole_state(disc, tracker):
    loop = vc.closed_loop(disc, tracker)
    whole = loop.simulate(TIME, {"theta": REFERENCE}, {"theta": 0.3})
    rest = loop.simulate(TIME[70:], {"theta_ref": REFERENCE[70:]}, whole.x[:, 70])
    assert (rest.y == whole.y[:, 70:]).all()


def test_a_changed_parameter_leaves_no_offset(disc, tracker):
    response = vc.closed_loop(disc, tracker).simulate(np.arange(900) * 0.01, 1, params={"m": 0.09})
    assert response.y[:, -1] == pytest.approx([1, 0, HOLDING * 9 / 7], abs=1e-8)


class ReorderedChain(vc.NLSystem):
    def __init__(self, chain):
        super().__init__(["spare", *chain.state_labels[::-1]], chain.input_labels[::-1], chain.dt)
        self.chain = chain

    def update(self, x, u, params):
        return [7.0, *self.chain.dynamics(0, x[:0:-1], u[::-1])[::-1]]


def test_signals_connect_by_name():
    chain = vc.plants.PendulumChain(2)
    controller = vc.RealizedController(designed(chain, chain.track))
    arguments = (np.arange(40) * chain.dt, [1.0, -0.5], {"theta1": 0.2})
    previous = {"u1": 1.0, "u2": -2.0}
    plain = vc.closed_loop(chain, controller).simulate(*arguments, initial_input=previous)
    loop = vc.closed_loop(ReorderedChain(chain), controller)
    reordered = loop.simulate(*arguments, initial_input=previous)
    for name in plain.output_labels:
        assert (reordered.outputs[name] == plain.outputs[name]).all()
    theirs = control.input_output_response(loop, reordered.time, reordered.u, reordered.x[:, 0])
    assert theirs.y == pytest.approx(reordered.y)


def linear_disc(dt, gravity=GRAVITY):
    A, B = [[0, 1], [-gravity, -1 / 0.5971]], [[0], [15.3145 / 0.5971]]
    system = control.ss(A, B, np.eye(2), 0, states=["theta", "omega"], inputs="u")
    return system.sample(dt) if dt else system


@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_python_control_plant_goes_into_the_loop(tracker, dt):
    response = vc.closed_loop(linear_disc(dt), tracker).simulate(TIME, REFERENCE)
    assert response.y == pytest.approx(by_hand(linear_disc(0.01), tracker, REFERENCE, [0, 0]))


def test_a_loop_that_diverges_returns_its_finite_part(tracker):
    response = vc.closed_loop(linear_disc(0, -1e6), tracker).simulate(TIME, 1.0)
    assert not response.success
    assert 1 < len(response.time) == len(response.status) < len(TIME)
    assert np.isfinite(response.x).all()


def test_mistakes_in_closing_the_loop(disc, tracker, regulator):
    for plant, controller, message in [
        (vc.plants.UnbalancedDisc(dt=0.02), tracker, r"0\.02 s and the controller's 0\.01"),
        (linear_disc(0.02), tracker, r"0\.02 s and the controller's 0\.01"),
        (vc.plants.Duffing(dt=0.01), tracker, "'theta', which is not among"),
        (vc.NLSystem(["theta", "omega"], ["u", "d"], 0.01), tracker, "'d', which is not among"),
        (disc, tracker.design, "RealizedController"),
        (tracker, disc, "needs a controller"),
    ]:
        with pytest.raises(vc.DataError, match=message):
            vc.closed_loop(plant, controller)
    for start in ([1, 2, 3], [[1, 2], [3]], [np.nan, 0]):
        with pytest.raises(vc.DataError, match="initial_state"):
            vc.closed_loop(disc, tracker).simulate(TIME, 0, start)
    with pytest.raises(vc.DataError, match="track="):
        vc.closed_loop(disc, regulator).simulate(TIME, 1.0)


def test_feedback_and_a_loop_without_references(disc, regulator):
    loop = vc.closed_loop(disc, regulator)
    response = loop.simulate(TIME, initial_state=[1.0, 2.0])
    assert (response.y == by_hand(disc, regulator, [None] * len(TIME), [1.0, 2.0])).all()
    assert len(response.to_pandas()) == len(TIME)
    for system in (control.feedback(disc, regulator, sign=1), loop):
        theirs = control.input_output_response(system, TIME, 0, response.x[:, 0])
        assert theirs.y[:2] == pytest.approx(response.y[:2], abs=1e-11)


def test_series(disc, tracker, regulator):
    double = control.ss([], [], [], [[2.0]], 0.01)
    for system in (disc, vc.closed_loop(disc, tracker), vc.VelocityForm(disc)):
        theirs = control.input_output_response(control.series(double, system), TIME, REFERENCE)
        assert theirs.y == pytest.approx(system.simulate(TIME, 2 * REFERENCE).y)
    run = disc.simulate(TIME, REFERENCE)
    half = np.array([[0.5, 0]])
    for sensor in (half, control.ss([], [], [], half, 0.01)):
        theirs = control.input_output_response(control.series(disc, sensor), TIME, REFERENCE)
        assert 2 * theirs.y[0] == pytest.approx(run.y[0])
    theirs = control.input_output_response(control.series(disc, regulator), TIME, REFERENCE)
    assert theirs.y == pytest.approx(regulator.simulate(TIME, run.y).y)


def test_the_plants_operating_point_and_linearization(disc):
    point = control.find_operating_point(disc, [0.5, 0], 0, [1, 0], output_indices=[0])
    assert point.inputs == pytest.approx([HOLDING])
    linear = control.linearize(disc, point)
    assert linear.dt == 0.01
    expected = [[1, 0.01], [-0.01 * GRAVITY * math.cos(1), 1 - 0.01 / 0.5971]]
    np.testing.assert_allclose(linear.A, expected, atol=1e-5)


@pytest.mark.parametrize("integrator", ["euler", "accurate"])
def test_the_loops_operating_point(tracker, integrator):
    loop = vc.closed_loop(vc.plants.UnbalancedDisc(integrator=integrator), tracker)
    point = control.find_operating_point(loop, loop.initial_state([0.8, 0], 3), 1.0)
    assert point.states == pytest.approx(loop.initial_state([1, 0], HOLDING), abs=1e-6)


def test_the_linearized_loop_has_the_designs_poles(disc, tracker):
    loop = vc.closed_loop(disc, tracker)
    linear = control.linearize(loop, loop.initial_state([1, 0], HOLDING), 1.0)
    poles = np.sort_complex(linear.poles())
    assert poles[:3] == pytest.approx(0, abs=1e-2)  # the stored sample adds only delays
    assert poles[3:] == pytest.approx(np.sort_complex(tracker.design.poles(math.cos(1))), abs=1e-4)
    assert linear.dcgain()[0] == pytest.approx(1, abs=1e-4)


def test_the_linearized_controller_has_the_designs_gain(tracker):
    linear = control.linearize(tracker, tracker.initial_state([1, 0]), [1, 0, 1])
    np.testing.assert_allclose(linear.D, tracker.design.gain(math.cos(1)), atol=1e-5)


def wrapped_dynamics(t, x, u, params):
    return -params["a"] * x**3 + u


def every_kind_of_system(disc, tracker):
    paper = vc.VelocitySynthesizer(disc.paper_embedding(), Q=1, R=2, track="theta")
    wrapped = control.nlsys(wrapped_dynamics, states=1, inputs=1, params={"a": 2})
    return [
        disc,
        vc.NLSystem.from_control(linear_disc(0), 0.01),
        vc.NLSystem.from_control(wrapped, 0.01),
        vc.VelocityForm(disc),
        tracker,
        vc.RealizedController(paper.synthesize(disc.experiment(50, 0))),
        vc.closed_loop(disc, tracker),
    ]


def test_systems_survive_copy_and_pickle(disc, tracker):
    for system in every_kind_of_system(disc, tracker):
        ours = system.simulate(TIME[:9], 0.5, 0.1)
        for twin in (system.copy(), copy.deepcopy(system), pickle.loads(pickle.dumps(system))):
            assert twin.updfcn.__self__ is twin.outfcn.__self__ is twin
            assert len({system, twin}) == 2
            assert twin.name in str(twin)
            assert (twin.simulate(TIME[:9], 0.5, 0.1).y == ours.y).all()
            theirs = control.input_output_response(twin, TIME[:9], 0.5, ours.x[:, 0])
            assert theirs.y == pytest.approx(ours.y)


def test_a_copy_of_a_running_controller_runs_on_alone(tracker):
    running = tracker.copy()
    running.step([0.5, 0], 1.0)
    twin = pickle.loads(pickle.dumps(running))
    other = running.copy()
    other.step([9, 9], 9)
    assert twin.step([0.6, 1], 1.0) == running.step([0.6, 1], 1.0)
