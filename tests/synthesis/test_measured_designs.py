import warnings

import numpy as np
import pytest
from scipy.integrate import odeint

import velocityctl as vc

ENCODER_STEP = 2 * np.pi / 2000


class Rig(vc.NLSystem):
    """The model that the rig's owner publishes, with its stiff friction and its encoder."""

    def __init__(self):
        super().__init__(["angle", "speed", "th"], ["u"], 0.025)

    def update(self, x, u, params):
        def slope(y, t):
            friction = 1.332834 * y[1] + 6.062730 * np.tanh(y[1] / 0.001)
            return [y[1], -(11.339847**2) * np.sin(y[0]) - friction + 28.136158 * u[0]]

        angle, speed = odeint(slope, x[:2], [0, self.dt], mxstep=10_000)[-1]
        return [angle, speed, ENCODER_STEP * round(angle / ENCODER_STEP)]


def load(path, states, inputs, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vc.DataWarning)
        return vc.DataDictionary.from_file(path, states, inputs, **options)


def design(data, features, track, **options):
    embedding = vc.LPVEmbedding.from_features(features)
    return vc.VelocitySynthesizer(embedding, track=track, **options).synthesize(data)


@pytest.fixture(scope="module")
def disc(logs):
    return load(logs / "disc.mat", ["th"], ["u"], time="t")


@pytest.mark.parametrize(
    ("start", "target"), [(0, 0.5), (0, -0.6), (np.pi - 0.2, np.pi), (np.pi, np.pi + 0.4)]
)
def test_the_disc_log_gives_a_controller_for_the_rig(disc, start, target):
    result = design(disc.with_lags(outputs=1, inputs=1), ["sin(th)"], "th")
    assert result.certificate.kind == "statistical"
    loop = vc.closed_loop(Rig(), vc.RealizedController(result, input_limits=(-3, 3)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vc.CertificateWarning)  # the start may saturate
        run = loop.simulate(np.arange(240) * 0.025, target, [start, 0, start])
    error = np.abs(run.outputs["angle"][-80:] - target).max()
    assert error < 0.01


def test_the_disc_log_suggests_its_own_structure(disc):
    lags = vc.suggest_lags(disc)
    assert (lags.outputs, lags.inputs) == (1, 1)
    assert vc.suggest_features(disc.with_lags(1, 1)).features == ["sin(th)"]


def test_the_disc_log_refuses_the_wrong_structure(disc):
    with pytest.raises(vc.StructureError, match=r"'sin\(th\)'"):
        design(disc.with_lags(1, 1), [], "th")
    with pytest.raises(vc.InfeasibleError, match=r"with_lags\(outputs=1, inputs=1\)"):
        design(disc, ["sin(th)"], "th")


def test_one_half_of_the_disc_log_validates_the_other(disc):
    result = design(disc.crop(stop=1200).with_lags(1, 1), ["sin(th)"], "th")
    validation = vc.validate(result, disc.crop(start=1200))
    assert validation, str(validation)
