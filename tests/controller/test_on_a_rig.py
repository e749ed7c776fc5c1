"""Limits, overrides, angles, the filter and the reference term."""

import math
import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from controller_kit import example, features, lagged_disc, made_up, replay, with_everything
from hypothesis import given
from hypothesis import strategies as st
from linear_rigs import rig

import velocityctl as vc
from velocityctl import RealizedController, Status
from velocityctl.analysis.trajectories import storage_along

INTEGRAL = made_up(features(), gains=[[[0, 0, 1]]])


def pi_design(kp, ki):
    """A PI on the first-order rig. The error in z is a sample old, hence kp + ki."""
    return replace(rig("first order").design, gains=[[[-kp - ki, ki]]], reference_gain=[[kp]])


def closed(plant, step, references, rest=0.0, noise=0.0):
    """Return the true outputs and the inputs of a run from rest, on a plant of unit gain."""
    rng, run, y, rows = np.random.default_rng(0), plant.start(rest, rest), np.array([rest]), []
    for r in references:
        u = step(y + noise * rng.standard_normal(), r)
        rows.append([y[0], u[0]])
        y = run(u)
    return np.transpose(rows)


@pytest.mark.parametrize("options", [{}, {"rate_limits": 10}])
@pytest.mark.parametrize("level", [5, 95])
def test_noise_near_a_limit_leaves_an_offset_of_its_own_size_at_most(level, options):
    plant, offsets = rig("lags"), {}
    for kind in ("conditional", "clip"):
        controller = RealizedController(plant.design, (0, 100), anti_windup=kind, **options)
        controller.reset(level, level)
        y, _ = closed(plant, controller.step, [level] * 3000, level, noise=0.2)
        offsets[kind] = abs(y[1000:].mean() - level)
    # The noise moves this input by more than the way to its limit, which is the worst case.
    assert offsets["conditional"] < 0.25 < 1.5 < offsets["clip"]


def test_big_steps_are_on_a_par_with_a_pi_with_conditional_integration():
    kp, ki, integral = 6.0, 0.3, [0.0]

    def pi(y, r):
        wanted = integral[0] + (kp + ki) * (r - y)
        integral[0] += ki * (r - y[0]) * (0 <= wanted[0] <= 1)
        return wanted.clip(0, 1)

    references = np.repeat([0.9, 0.1, 3.0, 0.5], 200)
    steps = RealizedController(pi_design(kp, ki), (0, 1)).step, pi
    ours, theirs = (closed(rig("first order"), step, references)[0] for step in steps)
    reachable = references < 1
    assert (
        np.abs(ours - references)[reachable].sum()
        <= 1.05 * np.abs(theirs - references)[reachable].sum()
    )
    assert ours[:200].max() < 0.9 * 1.01


@pytest.mark.parametrize("name", ["lags", "filtered", "dead time"])
def test_the_time_at_a_limit_does_not_change_the_way_back(name):
    plant, ways = rig(name), []
    for held in (1500, 3000):
        step = RealizedController(plant.design, (0, 1)).step
        ways.append(closed(plant, step, [5.0] * held + [0.5] * 1000)[:, held:])
    assert ways[0] == pytest.approx(ways[1], abs=1e-6)
    assert ways[0][1, 0] < 1
    assert 0.45 < ways[0][0].min() <= ways[0][0, -1] < 0.501


@pytest.mark.parametrize("glitch", [-127, 9999, 1e9])
def test_a_wild_measurement_does_not_hold_the_input_at_a_limit(glitch):
    plant = rig("lags")
    controller, count = RealizedController(plant.design, (0, 1)), iter(range(10**6))
    controller.reset(0.5, 0.5)
    y, _ = closed(
        plant, lambda y, r: controller.step(glitch if next(count) == 5 else y, r), [0.5] * 600, 0.5
    )
    assert y[-50:] == pytest.approx(0.5, abs=1e-3)


def test_a_step_that_makes_up_for_a_limit_is_flagged():
    controller = RealizedController(made_up(features(), gains=[[[-1, 0, 0.25]]]), (-1, 1))
    u, flags = replay(controller, [[0, 0], [-3, 0], [0, 0], [0, 0]], [0.4, 0, -3, 0])
    assert flags.tolist() == [0, Status.SATURATED, Status.RECOVERING, 0]
    assert u[:2, 0].tolist() == [0.1, 1]
    assert u[2] > -0.2  # the clipped input alone would give −2


@pytest.mark.parametrize(("pole", "second"), [(0.9, 1.0), (1.1, 0.5)])
def test_a_cut_off_reference_kick_is_asked_for_again_only_on_a_stable_plant(pole, second):
    design = replace(pi_design(5, 0), coefficients=[[pole, 0.05]])
    controller = RealizedController(replace(design, gains=[[[-5, 1e-9]]]), (-1, 1))
    assert replay(controller, [0, 0.1], [1, 1])[0][:, 0] == pytest.approx([1, second])


@given(st.integers(0, 1000), st.sampled_from([[], ["tanh(u)"]]))
def test_no_step_passes_a_rate_or_a_limit(seed, texts):
    design = with_everything(made_up(features(*texts), inputs=["u", "v"], lags=(1, 2), gains=1.0))
    controller = RealizedController(design, (-1, 0.5), rate_limits=[2, None])
    x, r = np.hsplit(np.random.default_rng(seed).normal(size=(30, 3)), [2])
    u, _ = replay(controller, x, r)
    assert np.abs(np.diff(u[:, 0], prepend=0)).max() == pytest.approx(2 * design.dt)
    assert (u.clip(-1, 0.5) == u).all()


def test_new_limits_hold_at_once_and_leave_nothing_to_unwind():
    controller = RealizedController(INTEGRAL, rate_limits=20)
    controller.reset([0, 0], 80)
    controller.input_limits = (0, 50)
    assert (controller.step([0, 0], 1), controller.status) == (50, Status.SATURATED)
    assert (controller.step([0, 0], -1), controller.status) == (49, Status.OK)
    with pytest.raises(vc.DataError, match="low < high"):
        controller.input_limits = (60, 40)
    assert controller.input_limits.tolist() == [[0, 50]]


def test_limits_that_come_later_act_as_if_they_had_been_given(tmp_path):
    plant, design = example("UnbalancedDisc")
    late, given = RealizedController(design), RealizedController(design, (-5, 5))
    loop, run = vc.closed_loop(plant, late), (np.arange(200) * plant.dt, 3.0)
    assert late.step([0, 0], 0.1) == given.step([0, 0], 0.1)
    late.input_limits = (-5, 5)
    late.save(tmp_path / "c.json")
    assert RealizedController.load(tmp_path / "c.json").input_limits.tolist() == [[-5, 5]]
    assert late.state_labels == given.state_labels
    samples = np.hsplit(np.random.default_rng(0).normal(size=(30, 3)), [2])
    np.testing.assert_equal(replay(late, *samples), replay(given, *samples))
    expected = vc.closed_loop(plant, given).simulate(*run, warn=False)
    assert (loop.simulate(*run, warn=False).x == expected.x).all()


def test_a_state_that_is_built_without_the_excess_still_serves():
    plant, design = example("UnbalancedDisc")
    controller, time = RealizedController(design, (-5, 5)), np.arange(50) * plant.dt
    loop, short = vc.closed_loop(plant, controller), [0.1, 0, 2, 0]
    by_hand, whole = (loop.simulate(time, 0.2, [0.1, 0, *s]) for s in (short, [*short, 0]))
    assert (by_hand.x == whole.x).all()
    assert controller.simulate(time[:2], [0.1, 0, 0.2], short).y[0, 0] == whole.outputs["u"][0]
    assert controller.advance(short, [0.1, 0], [0.2])[0] == whole.outputs["u"][0]


def test_the_return_from_a_manual_mode_has_no_bump():
    controller = RealizedController(INTEGRAL, (0, 100))
    controller.reset([0, 0], 99)
    for _ in range(50):
        u = controller.step([0, 0], 2, applied=20)
    assert (u, controller.status) == (22, Status.SATURATED)
    assert (controller.step([0, 0], 2, applied=u), controller.status) == (24, Status.OK)
    controller.reset()
    assert controller.step([0, 0], 2, applied={"u": 40}) == 42


def test_an_applied_input_that_was_only_rounded_changes_nothing():
    design = with_everything(made_up(features("sin(a)"), lags=(1, 1), gains=1.0))
    told, untold, u = *(RealizedController(design, (-0.7, 0.3)) for _ in "ab"), None
    for *x, r in np.random.default_rng(0).normal(size=(50, 3)):
        u = told.step(x, r, None if u is None else u.astype(np.float32))
        assert (u, told.status) == (untold.step(x, r), untold.status)


@pytest.mark.parametrize("bad", [math.nan, math.inf, [None]])
def test_an_applied_input_that_is_not_finite_is_a_missed_sample(bad):
    controller = RealizedController(INTEGRAL)
    assert (controller.step([0, 0], 1, bad), controller.status) == (0, Status.BAD_MEASUREMENT)
    assert controller.step([0, 0], 1) == 1
    assert (controller.step([0, 0], 1, bad), controller.status) == (1, Status.BAD_MEASUREMENT)
    assert (controller.step([0, 0], 1, 1), controller.status) == (2, Status.RECOVERING)
    with pytest.raises(vc.DataError, match="in applied"):
        controller.step([0, 0], 1, [1, 2])


def test_the_disc_settles_behind_a_rate_limiter_that_it_is_told_of():
    plant, design = lagged_disc()
    controller, x, u = RealizedController(design), np.zeros(2), np.zeros(1)
    for _ in range(600):
        u = u + np.clip(controller.step(x[:1], 0.5, applied=u) - u, -0.3, 0.3)
        x = plant.dynamics(0, x, u)
    assert x[0] == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("overridden", [False, True])
def test_the_filter_and_the_lags_see_the_input_that_was_applied(overridden):
    embedding = features("sin(a + u)", "tanh(v_lag1)")
    design = with_everything(made_up(embedding, inputs=["u", "v"], lags=(1, 2)))
    design = replace(design, gains=design.gains * np.eye(3, 1)[:, :, None])
    (F, G), rng = np.hsplit(design.observer, [3]), np.random.default_rng(0)
    controller, f, u, r_prev = RealizedController(design), np.zeros(3), np.array([0.1, 0.2]), 1
    controller.reset([1, 2], u)
    before = np.array([1, 2, 1, 2, *u, *u, *u])
    for *y, r in rng.normal(size=(30, 3)):
        x = np.concatenate([y, before[:2], u, before[4:6]])
        z = np.concatenate([x - before[:-2], [r - before[0]], f])
        expected = u + design.gain() @ z + design.reference_gain[:, 0] * (r - r_prev)
        assert controller.step(y, r, u) == pytest.approx(expected, abs=1e-12)
        u = expected + overridden * rng.normal(size=2)
        now = np.append(x, u)
        f = F @ f + G @ np.diff(design.schedule.terms(np.column_stack([before, now])))[:, 0]
        before, r_prev = now, r


def test_the_first_step_to_a_new_reference_gets_the_reference_term():
    controller = RealizedController(pi_design(2, 0.1))
    controller.reset(5, 1)
    assert replay(controller, [5, 5], [6, 6])[0][:, 0] == pytest.approx([3.1, 3.2])


@pytest.mark.parametrize("sensor", [lambda a: a % 360, lambda a: (a + 180) % 360 - 180])
def test_a_wrapped_angle_runs_as_an_unwrapped_one(sensor):
    design = made_up(features("sin(a_lag1*pi/180)"), lags=(2, 1))
    design, rng = with_everything(design), np.random.default_rng(0)
    x = np.cumsum(rng.normal(25, 30, (100, 2)), axis=0)
    r = x[:, 0] + rng.uniform(-40, 40, 100)
    x[40] = math.nan
    expected = replay(RealizedController(design), x, r)
    x[:, 0] = sensor(x[:, 0])
    u, flags = replay(RealizedController(design, wrapped={"a": 360}), x, sensor(r) - 720)
    assert u == pytest.approx(expected[0], abs=1e-8)
    assert (flags == expected[1]).all()


def test_the_disc_takes_the_short_way_round():
    plant, design = example("UnbalancedDisc")
    controller = RealizedController(design, wrapped={"theta": 2 * math.pi})
    run = vc.closed_loop(plant, controller).simulate(np.arange(400) * plant.dt, -3.0, [3.0, 0])
    assert run.y[0, -1] == pytest.approx(2 * math.pi - 3, abs=1e-5)
    controller.reset([3.1, 0])
    controller.step([3.2, 0], 0.0)  # across the point opposite the reference
    assert controller.status is Status.OUTSIDE_SET


def test_a_linear_plant_that_leaves_its_region_is_flagged():
    controller = RealizedController(made_up(features(a=(0, 1))))
    assert replay(controller, [[0.5, 9], [1.5, 9]], [0, 0])[1].tolist() == [0, Status.OUTSIDE_SET]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"rate_limits": rate}, "rate of 'u'.*positive")
            for rate in (0, -1, math.nan, "1", True)
        ),
        ({"rate_limits": (-1, 1)}, "holds up and down"),
        ({"rate_limits": {"w": 1}}, "rate_limits names 'w'"),
        ({"wrapped": {"u": 1}}, "wrapped names 'u'"),
        *(({"wrapped": {"a": period}}, "period of 'a'") for period in (0, math.inf, None)),
        ({"wrapped": ["a"]}, "dict of periods"),
        ({"anti_windup": "none"}, "Choose from"),
    ],
)
def test_bad_settings_get_one_clear_error(options, message):
    with pytest.raises(vc.DataError, match=message):
        RealizedController(INTEGRAL, **options)


def test_python_control_runs_and_linearizes_a_controller_with_everything():
    design = replace(rig("filtered").design, reference_gain=[[0.5]])
    controller = RealizedController(design, (-1, 1), rate_limits=0.5)
    controller, time = pickle.loads(pickle.dumps(controller)), np.arange(40.0)
    samples = np.random.default_rng(0).normal(size=(2, 40))
    start = controller.initial_state(samples[0, 0])
    theirs = control.input_output_response(controller, time, samples, start)
    assert theirs.y[0] == pytest.approx(replay(controller, *samples)[0][:, 0])

    linear = control.linearize(controller, controller.initial_state(0), [0, 0])
    plant, z = rig("filtered"), np.exp(0.1j)
    gain = np.polyval(plant.b.ravel(), z) / (z**2 - np.polyval(plant.a.ravel(), z)) / z**plant.delay
    assert -gain * linear(z)[0, 0] == pytest.approx(design.open_loop()(z), rel=1e-5)


def test_the_storage_includes_the_filter_and_a_rise_counts_only_against_a_claim():
    plant, design = example("UnbalancedDisc")
    filtered = with_everything(design)
    filtered = replace(filtered, gains=np.pad(design.gains, [(0, 0), (0, 0), (0, 3)]))
    loop = vc.closed_loop(plant, RealizedController(filtered))
    run = loop.simulate(np.arange(200) * plant.dt, 1.0)
    stored = storage_along(filtered, run)
    labels = {"output_labels": run.output_labels, "input_labels": run.input_labels}
    bare = control.TimeResponseData(run.time, run.y, inputs=run.u, **labels)
    # That run does not tell the input before it, which the filter soon forgets.
    assert storage_along(filtered, bare).z[:, 40:] == pytest.approx(stored.z[:, 40:], abs=1e-12)
    assert stored.rises.any()  # for this P is made up
    study = vc.studies.shifted_stability(plant, filtered, [1.0], 2.0)
    assert study.storage[0] == pytest.approx(stored.values[1:])

    weaker = replace(filtered, certificate=replace(design.certificate, storage_falls=False))
    assert not storage_along(weaker, run).rises.any()
    assert "no claim" in repr(vc.studies.shifted_stability(plant, weaker, [1.0], 2.0))
