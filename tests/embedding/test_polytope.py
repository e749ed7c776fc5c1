"""A polytope in place of the box, where slopes share a signal."""

import numpy as np
import pytest
from true_plant import Map, log_of, worst_excess

import velocityctl as vc

REGION = {"x": (1, 4), "u": (-0.5, 2)}


@pytest.mark.parametrize(
    "features",
    [["u*x", "u*x**2"], ["u**2/x**2"], ["x**2", "x**3", "sin(u)"], ["sqrt(x)", "exp(-x)", "x*u"]],
)
def test_the_polytope_holds_every_pair_of_samples_and_is_smaller(features):
    box = vc.LPVEmbedding.from_features(features, REGION)
    schedule, rng = box.tightened().bind(["x"], ["u"]), np.random.default_rng(0)
    low, high = np.array(list(REGION.values()), float).T[..., np.newaxis]
    now, before = low + (high - low) * rng.beta(0.3, 0.3, (2, 2, 5000))
    for other in (before, now):
        assert schedule.set.holds(schedule.between(now, other)).all()
    assert schedule.set.holds(rng.uniform(*box.bounds.T, (5000, len(box.bounds))).T).mean() < 0.8


@pytest.mark.parametrize("features", [[], ["sin(x)"], ["x**2", "u**2"], ["sin(x)", "cos(3*x)"]])
def test_slopes_that_fill_their_box_keep_it(features):
    region = {"x": (-9, 9), "u": (-1, 1)}
    assert vc.LPVEmbedding.from_features(features, region).tightened() is None


def test_a_gain_that_changes_sign_only_in_a_corner_of_the_box_gets_a_design(tmp_path):
    plant = Map(lambda x, u: 0.5 * x + 1 + 0.02 * u * (5 + (x - 2.5) ** 2), ["x"], ["u"])
    data = log_of(plant, vc.random_steps(200, (-0.5, 2), 2, 0), 2.0)
    embedding = vc.LPVEmbedding.from_features(["u*x", "u*x**2"], REGION)
    with pytest.raises(vc.InfeasibleError):
        vc.VelocitySynthesizer(embedding, track="x", method="multiplier").synthesize(data)
    design = vc.VelocitySynthesizer(embedding, track="x").synthesize(data)
    assert design.schedule.set.corners is not None
    assert worst_excess(design, plant, [1, -0.5], [4, 2]) < 0

    controller = vc.RealizedController(design)
    controller.save(tmp_path / "c.json")
    loaded = vc.RealizedController.load(tmp_path / "c.json")
    assert np.array_equal(loaded.design.schedule.set.corners, design.schedule.set.corners)
    x = np.array([2.0])
    for _ in range(300):
        u = controller.step(x, 2.2)
        assert (loaded.step(x, 2.2), controller.status) == (u, 0)
        x = plant.f(x, u)
    assert x == pytest.approx(2.2, abs=1e-6)
