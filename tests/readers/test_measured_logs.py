import h5py
import numpy as np
import pytest
from scipy.io import loadmat

from velocityctl import DataDictionary


@pytest.mark.parametrize(
    ("name", "states", "inputs", "time", "columns", "dt"),
    [
        ("pendulum_swing_up.csv", ["position", "velocity"], ["torque"], "time", [1, 2, 3], 0.005),
        ("propeller_arm.csv", ["angulo_deg"], ["u_pct"], "tempo_ms", [1, 2], 0.010015),
        ("tclab_steps.txt", ["Temperature 1"], ["Heater 1", "Heater 2"], "Time", [3, 1, 2], 1.0015),
    ],
)
def test_text_logs(logs, name, states, inputs, time, columns, dt):
    expected = np.loadtxt(logs / name, delimiter=",", skiprows=1)[:, columns].T
    for clock in (time, None):
        data = DataDictionary.from_file(logs / name, states, inputs, clock)
        np.testing.assert_array_equal(np.vstack([data.states, data.inputs]), expected)
        assert (data.dt, data.labels, len(data.lengths)) == (dt, states + inputs, 1)
        assert "jitter" in data.notes[-1]


def test_disc(logs):
    data = DataDictionary.from_file(logs / "disc.mat", ["th"], ["u"], time="t")
    expected = loadmat(logs / "disc.mat")
    np.testing.assert_array_equal([data.states, data.inputs], [expected["th"], expected["u"]])
    assert (data.dt, data.lengths) == (0.025, (95_240,))


def test_ball_and_beam(logs):
    path = logs / "ball_and_beam_dspace.mat"
    data = DataDictionary.from_file(path, ["In1", "In2"], ["In7"])
    with h5py.File(path) as file:
        references = file["aquisicao_02_mpc_modelo_NARX/Y/Data"][:, 0]
        expected = [file[reference][:, 0] for reference in references]
    np.testing.assert_array_equal(np.vstack([data.states, data.inputs]), expected)
    assert (data.dt, data.lengths) == (0.001, (56_748,))
