import math
from dataclasses import replace

import control
import numpy as np
import pytest
from linear_rigs import RIGS, rig

import velocityctl as vc


def growth(name, gain=1.0, delay=0, channel=0):
    """Return how the running controller's loop grows, with one input scaled or delayed."""
    plant = rig(name)
    controller, n = vc.RealizedController(plant.design), plant.horizon
    controller.reset(np.zeros(plant.n_measured))
    queue, run, sizes = [0.0] * delay, plant.start(), []
    y = np.zeros(plant.n_measured)
    for k in range(3 * n):
        u = controller.step(y, np.full(len(plant.design.track), float(k == 0)))
        queue.append(gain * u[channel])
        u[channel] = queue.pop(0)
        y = run(u)
        sizes.append(np.abs(y).max())
        if sizes[-1] > 1e20:
            return math.inf
    return max(sizes[2 * n :]) / max(max(sizes[n : 2 * n]), 1e-12)


def unstable(name, **change):
    return any(growth(name, channel=i, **change) > 1 for i in range(rig(name).n_inputs))


@pytest.mark.parametrize("name", RIGS)
def test_a_simulated_loop_goes_unstable_at_the_margins(name):
    design = rig(name).design
    margins = design.margins()
    assert not unstable(name, gain=0.96 * margins.gain)
    assert unstable(name, gain=1.04 * margins.gain)
    assert (margins.lower_gain > 0) == (name == "unstable")
    if margins.lower_gain:
        assert not unstable(name, gain=1.04 * margins.lower_gain)
        assert unstable(name, gain=0.96 * margins.lower_gain)
    samples = margins.delay / design.dt
    assert not unstable(name, delay=math.floor(0.96 * samples))
    assert unstable(name, delay=math.ceil(1.04 * samples))


@pytest.mark.parametrize("name", RIGS)
def test_the_open_loop_closes_to_the_designs_poles_and_has_the_same_response(name):
    design = rig(name).design
    L, loop = design.open_loop(), design.frozen_loop()
    assert (L.dt, L.input_labels) == (design.dt, list(design.input_labels))
    closed = control.feedback(L, np.eye(L.ninputs))
    assert np.abs(closed.poles()).max() == pytest.approx(np.abs(design.poles()).max())
    for i in np.linspace(30, len(loop.omega) - 1, 6).astype(int):
        value = L(np.exp(1j * loop.omega[i]), squeeze=False)
        expected = np.linalg.inv(np.eye(L.ninputs) + value)
        assert loop.sensitivity[i] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["filtered", "unstable", "resonant"])
def test_the_disk_margin_is_python_controls(name):
    design = rig(name).design
    omega = np.geomspace(1e-3, math.pi, 3000) / design.dt * (1 - 1e-9)
    theirs = control.disk_margins(design.open_loop(), omega)[0]
    assert design.margins().disk == pytest.approx(theirs, rel=5e-3)


def test_an_integrator_has_the_margins_of_its_closed_form():
    # y⁺ = u and Δu = k (r − y), so L = k / (z − 1).
    k, design = 0.2, rig("first order").design
    design = replace(design, coefficients=[[0, 1]], gains=[[[-k, k]]], dt=0.5)
    crossover = 2 * math.asin(k / 2)
    phase = math.pi / 2 - crossover / 2
    expected = (2 / k, 0, math.degrees(phase), 0.5 * phase / crossover)
    assert design.margins()[:4] == pytest.approx(expected, rel=1e-4)
    assert design.margins().peak_sensitivity == pytest.approx(1 / (1 - k / 2))


def test_without_tracking_the_lower_margin_lies_at_rest():
    # y⁺ = 1.5 y + u under u = −g y is stable for g in (0.5, 2.5).
    design = replace(
        rig("first order").design, coefficients=[[1.5, 1]], gains=[[[-1]]], P=[[1]], track=()
    )
    assert design.margins()[:2] == pytest.approx((2.5, 0.5), rel=1e-6)
    lost = replace(design, gains=[[[-3]]], sensor_noise=[1.0])
    assert (lost.margins().disk, lost.input_noise[0]) == (0, math.inf)
    assert "not stable" in str(lost)


def test_the_margins_do_not_depend_on_the_inputs_units():
    design = rig("two inputs").design
    scale = np.array([1.0, 1e4])
    coefficients = design.coefficients / np.append([1, 1], scale)
    other = replace(design, gains=design.gains * scale[:, None], coefficients=coefficients)
    assert other.margins() == pytest.approx(design.margins(), rel=1e-6)


def test_the_worst_margins_are_taken_across_p():
    plant = vc.plants.UnbalancedDisc()
    embedding = vc.LPVEmbedding.from_features(plant.features)
    design = vc.VelocitySynthesizer(embedding, Q=1, R=2, track="theta").synthesize(
        plant.experiment(200)
    )
    each = np.array([design.margins(p) for p in np.linspace(-1, 1, 9)])
    expected = np.where([0, 1, 0, 0, 0, 1], each.max(axis=0), each.min(axis=0))
    assert design.margins() == pytest.approx(expected, rel=1e-2)
    assert design.margins(1.0).lower_gain < design.margins().lower_gain
    with pytest.raises(vc.DataError, match="p needs 1"):
        design.open_loop([0, 1])


@pytest.mark.parametrize("name", ["filtered", "dead time", "unstable", "two inputs"])
def test_the_predicted_input_noise_is_that_of_a_noisy_run(name):
    plant, rng = rig(name), np.random.default_rng(0)
    noise = 0.1 * np.arange(1, 1 + plant.n_measured)
    design = replace(plant.design, sensor_noise=noise)
    controller, run, y, inputs = vc.RealizedController(design), plant.start(), 0 * noise, []
    for sample in noise * rng.standard_normal((12_000, len(noise))):
        inputs.append(controller.step(y + sample, np.zeros(len(design.track))))
        y = run(inputs[-1])
    assert design.input_noise == pytest.approx(np.std(inputs[2000:], axis=0), rel=0.06)
    moves = design.frozen_loop().input_noise(noise, of_increments=True)
    assert moves == pytest.approx(np.diff(inputs[2000:], axis=0).std(axis=0), rel=0.06)
    assert plant.design.input_noise is None


def test_a_design_prints_plain_lines_first_and_claims_only_what_is_certified():
    certificate = vc.Certificate("exact", 0.1, 0.999, l2_gain=2.0, settling_rate=0.99)
    design = replace(rig("filtered").design, certificate=certificate, sensor_noise=[0.1])
    plain, rest = str(design).split("\n\n")
    headings = [line.split(":")[0] for line in plain.splitlines()[1:]]
    assert headings == ["Certificate", "Holds", "Settling", "Margins", "Input noise"]
    assert "z'Pz" not in plain
    assert "390 s at worst" in plain  # log(0.02) / log(0.99) is 389.2
    assert "z'Pz" in rest
    weaker = str(replace(design, certificate=replace(certificate, storage_falls=False)))
    assert "no offset" in weaker
    assert not any(claim in weaker for claim in ("z'Pz", "at worst", "l2 gain"))
