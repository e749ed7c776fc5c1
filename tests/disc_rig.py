"""The rig behind the public log of the unbalanced disc."""

import warnings

import numpy as np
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


def read_disc(logs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vc.DataWarning)
        return vc.DataDictionary.from_file(logs / "disc.mat", ["th"], ["u"], time="t")


def error_on_rig(controller, start, target):
    """The largest error of the true angle in the last two of six seconds."""
    loop = vc.closed_loop(Rig(), controller)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vc.CertificateWarning)  # the start may saturate
        run = loop.simulate(np.arange(240) * 0.025, target, [start, 0, start])
    return np.abs(run.outputs["angle"][-80:] - target).max()
