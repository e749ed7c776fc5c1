"""Designs without weights, on the true plant."""

import numpy as np
import pytest
from tuning_rigs import HEATER, Lagging

import velocityctl as vc

LINEAR = vc.LPVEmbedding.from_features()


def servo(x, u):
    return np.array([x[0] + 0.005 * x[1], 0.95 * x[1] + 1.2 * u])


def servo_log():
    x, angles = np.zeros(2), []
    inputs = vc.random_steps(4000, (-4, 5), 20, 0).ravel()
    for u in inputs:
        angles.append(0.003 * np.round(x[0] / 0.003))
        x = servo(x, u)
    return vc.DataDictionary(angles, inputs, 0.005, ["angle"], ["u"]).with_lags(1, 1)


def test_a_servo_that_wandered_far_in_its_log_does_not_crawl():
    log = servo_log()
    assert np.ptp(log["angle"]) > 100
    design = vc.VelocitySynthesizer(LINEAR, track="angle").synthesize(log)
    controller, x = vc.RealizedController(design, (-10, 10)), np.zeros(2)
    controller.reset(0.0, 0.0)
    for _ in range(300):
        x = servo(x, controller.step(x[0], 1.0)[0])
    assert x[0] == pytest.approx(1, abs=0.02)


def test_noise_through_lags_does_not_shake_the_input():
    log = HEATER.log().with_lags(1, 1, HEATER.delay)
    design = vc.VelocitySynthesizer(LINEAR, track="y").synthesize(log)
    errors, inputs = HEATER.closed(vc.RealizedController(design, (0, 100)))
    assert np.diff(inputs[:, -100:]).std() < 5
    assert np.abs(errors[:, -50:].mean(axis=1)).max() < 0.2


def test_what_is_left_out_beside_given_weights_is_the_inverse_variance():
    log = HEATER.log().with_lags(1, 1, HEATER.delay)
    design = vc.VelocitySynthesizer(LINEAR, {"y_error": 1e-4}, track="y").synthesize(log)
    assert design.R[0, 0] == pytest.approx(1 / log["u"].var())
    assert design.Q[0, 0] == pytest.approx(1 / log["y"].var())


def test_a_region_that_forces_a_noisy_loop_is_warned_of():
    # Far beyond the log the square may make the plant unstable, and then only a high gain holds.
    log = Lagging((60.0,), 0, 0.6).log(600)
    near, far = (
        vc.LPVEmbedding.from_features(["y**2"], {"y": (50 - w, 50 + w)}) for w in (30, 1500)
    )
    vc.VelocitySynthesizer(near, track="y").synthesize(log)
    with pytest.warns(vc.VelocityWarning, match="certified, but poor"):
        design = vc.VelocitySynthesizer(far, track="y").synthesize(log)
    inputs = Lagging((60.0,), 0, 0.6).closed(vc.RealizedController(design))[1]
    assert np.diff(inputs[:, -100:]).std() > 0.1 * np.ptp(log["u"])
