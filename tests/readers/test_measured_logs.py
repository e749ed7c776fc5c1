import h5py
import numpy as np
import pytest
from scipy.io import loadmat

from velocityctl import DataDictionary
from velocityctl.readers import read_table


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


@pytest.mark.parametrize(
    ("name", "states", "inputs", "options", "dt", "length"),
    [
        ("buck_converter.csv", "y", "input", {}, 1e-5, 1001),
        ("buck_converter_2.csv", "y", "input", {}, 1e-5, 999),
        ("cascaded_tanks.csv", "yEst", "uEst", {}, 4, 1024),
        ("level_pilot_plant.csv", "output", "input", {"time_unit": "s"}, 1, 7110),
        ("level_pilot_plant_2.csv", "output", "input", {"dt": 1}, 1, 3590),
        ("ball_and_hoop.mat", "y", "u", {"dt": 0.1}, 0.1, 8150),
        ("tclab_short.txt", "Temperature 1", "Heater 1", {}, 3, 201),
        ("tclab_step_test.xlsx", 2, 1, {"time": 0, "time_unit": "s"}, 1, 571),
        ("motor_iddata.mat", "Angular Velocity", "Input Voltage", {}, 0.02, 4801),
        ("three_tanks_timetable.mat", 3, 1, {}, 0.01, 23_171),
    ],
)
def test_the_other_logs(logs, name, states, inputs, options, dt, length):
    data = DataDictionary.from_file(logs / name, states, inputs, **options)
    assert (data.dt, data.lengths) == (pytest.approx(dt, rel=0.01), (length,))


def test_the_values_of_an_iddata_object(logs):
    table = read_table(logs / "motor_iddata.mat")
    stored = loadmat(logs / "motor_iddata.mat")["data"][0, 0]
    np.testing.assert_array_equal(table["y"], stored["OutputData"][0, 0][:, 0])
    np.testing.assert_array_equal(table["u"], stored["InputData"][0, 0][:, 0])
    assert table.units == ["s", "rad/s", "V"]
