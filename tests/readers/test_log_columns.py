import numpy as np
import pandas as pd
import pytest

from velocityctl import DataDictionary
from velocityctl.errors import DataError

HEADERS = ["Heater 1 (%)", "angle (deg)", "angle (rad)", "0", "u_pct", "v", "V", "x[0]", "T.in [K]"]
FRAME = pd.DataFrame(np.arange(9) + np.zeros((20, 1)), columns=HEADERS).assign(last=-1)


def load(states):
    return DataDictionary.from_frame(FRAME, states, "last", dt=1)


@pytest.mark.parametrize(
    ("key", "column", "label"),
    [
        ("heater_1", 0, "heater_1"),
        ("HEATER1 [%]", 0, "HEATER1 [%]"),
        ("angle_rad", 2, "angle_rad"),
        ("0", 3, "0"),
        (0, 0, "Heater 1"),
        (np.int64(4), 4, "u"),
        ("u", 4, "u"),
        ("v", 5, "v"),
        ("V", 6, "V"),
        ("x[0]", 7, "x[0]"),
        ("T.in", 8, "T_in"),
        ({"q": 2}, 2, "q"),
    ],
)
def test_matching(key, column, label):
    data = load(key)
    assert (data.states[0, 0], data.state_labels) == (column, [label])


def test_units_stay_in_labels_that_would_collide():
    assert load([1, 2]).state_labels == ["angle (deg)", "angle (rad)"]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("angle", "several columns"),
        ("Heater 2", r"0: 'Heater 1 \(%\)', 1: 'angle \(deg\)'"),
        ("Heater 1 (W)", "No column"),
        ("v_m", "No column"),
        ("1", "not a string"),
        (10, "no column 10"),
        (-1, "no column -1"),
        (True, "name or 0-based index"),
        (1.0, "name or 0-based index"),
        ("", "name or 0-based index"),
        (["u", 4], "twice"),
        ({"u", "v"}, "no order"),
        ([], "empty"),
    ],
)
def test_refusals(key, message):
    with pytest.raises(DataError, match=message):
        load(key)


@pytest.mark.parametrize("cells", [[1j, 2j], ["on", "off"], pd.to_datetime(["2024", "2025"])])
def test_only_real_numbers_are_signals(cells):
    with pytest.raises(DataError, match="Choose a column of"):
        DataDictionary.from_frame(pd.DataFrame({"y": cells, "u": [1, 2]}), "y", "u", dt=1)
