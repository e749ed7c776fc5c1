import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from velocityctl import DataDictionary
from velocityctl.data.readers import read_table
from velocityctl.errors import DataError, DataWarning

K = np.arange(200)


def load(times, name="time", **options):
    rows = np.arange(len(times))
    frame = pd.DataFrame({name: times, "y": rows, "u": -rows})
    return DataDictionary.from_frame(frame, "y", "u", **options)


@pytest.mark.parametrize(
    ("name", "times", "options", "dt"),
    [
        ("t", K * 0.025, {}, 0.025),
        ("t", (K * 0.1).astype("f4"), {}, 0.1),
        ("t", K / 1024, {}, 1 / 1024),
        ("t", K * 0.0123456, {}, 0.0123456),
        ("t", np.round(K / 300, 3), {}, 1 / 300),
        ("t_ms", np.round(K * 2.5), {}, 0.0025),
        ("millis", K * 20, {}, 0.02),
        ("timeMs", K * 20, {}, 0.02),
        ("Zeit [µs]", K * 500, {}, 0.0005),
        ("Time (min)", K * 0.5, {}, 30),
        ("stamp (ms)", K * 5, {}, 0.005),
        ("timestamp_ns", 1_700_000_000_000_000_000 + K * 10**7, {}, 0.01),
        ("time", K * 10, {"time_unit": "ms"}, 0.01),
        ("time", K * 4, {"time_unit": 0.0025}, 0.01),
        ("time", K * 10, {"dt": 0.01}, 0.01),
        ("k", K, {"time": "k", "dt": 0.02}, 0.02),
        ("time (s)", K // 10, {"dt": 0.1}, 0.1),
        ("time", K**2, {"time": False, "dt": 0.1}, 0.1),
        ("time", [f"10:{k:02}" for k in range(50)], {"time_unit": "min"}, 60),
        ("time", [f"10:{k:02}" for k in range(50)], {"time_unit": "s"}, 1),
    ],
)
def test_sample_time(name, times, options, dt):
    data = load(times, name, **options)
    assert (data.dt, data.lengths) == (dt, (len(times),))


@pytest.mark.parametrize(
    ("name", "times", "options", "message"),
    [
        ("time", K, {}, "time_unit="),
        ("time", K * 10.02, {}, "time_unit="),
        ("time (ticks)", K * 0.5, {}, "time_unit="),
        ("time", 45_000 + K / 86_400, {}, "time_unit="),
        ("time", [f"10:{k:02}" for k in range(50)], {}, "time_unit="),
        ("time", K, {"time_unit": "weeks"}, "not known"),
        ("T", 20 + K * 0.1, {}, "No time column"),
        ("time", K * 0.01, {"dt": 0.02}, "disagrees"),
        ("time", K * 0.01, {"dt": 0.011}, "disagrees"),
        ("time (ms)", K * 10, {"dt": 10}, "disagrees"),
        ("time", -K * 0.1, {}, "backwards"),
        ("time (s)", K // 10, {}, "give dt="),
        ("time (s)", K // 10, {"dt": 0.2}, "does not advance"),
        ("time (s)", K**2 / 1e4, {}, "not constant"),
        ("time", np.cumsum(np.where(K < 100, 0.01, 0.012)), {}, "drifts"),
        ("time", np.cumsum(np.where(K < 100, 0.01, 0.03)), {}, "not constant"),
    ],
)
def test_doubtful_time_is_refused(name, times, options, message):
    with pytest.raises(DataError, match=message):
        load(times, name, **options)


def test_assumptions_and_jitter_are_noted():
    data = load(K * 0.01 + np.random.default_rng(0).uniform(0, 0.001, len(K)))
    assert data.dt == 0.01
    assert "taken as seconds" in data.notes[0]
    assert "jitter" in data.notes[1]


def test_a_unit_that_contradicts_the_file_warns():
    with pytest.warns(DataWarning, match="time_unit='ms' was used"):
        assert load(K, "time (s)", time_unit="ms").dt == 0.001


@given(
    st.lists(
        st.tuples(st.integers(12, 40), st.sampled_from([-5, 0, 2, 900])), min_size=2, max_size=6
    ),
    st.sampled_from([0.001, 0.025, 60.0]),
    st.sampled_from([0, 0.1]),
    st.booleans(),
)
def test_no_gap_or_restart_is_bridged(runs, dt, jitter, dt_is_given):
    ticks = np.cumsum([step for length, jump in runs for step in [jump] + [1] * (length - 1)])
    times = dt * (ticks + jitter * np.random.default_rng(0).uniform(size=len(ticks)))
    with pytest.warns(DataWarning) as caught:
        data = load(times, "t (s)", dt=dt if dt_is_given else None)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert data.lengths == tuple(length for length, _ in runs)
    assert data.dt == pytest.approx(dt, rel=jitter / 5 + 1e-12)
    assert "split" in data.notes[-1]


@given(st.sets(st.integers(1, 18), min_size=1), st.sampled_from(["time", "y", "u"]), st.booleans())
def test_empty_cells_split(holes, column, timed):
    frame = pd.DataFrame({"time": K * 0.1, "y": K * 1.0, "u": K * 2.0, "unused": np.nan})
    frame.loc[[10 * hole for hole in holes], column if timed else "y"] = np.nan
    with pytest.warns(DataWarning, match="empty"):
        data = DataDictionary.from_frame(frame, "y", "u", None if timed else False, 0.1)
    assert (len(data), len(data.lengths)) == (len(K) - len(holes), len(holes) + 1)
    assert all((np.diff(states) == 1).all() for states, _ in data.runs())


def test_rows_removed_from_a_frame_split():
    frame = pd.DataFrame({"y": K, "u": K}).drop([50, 51])
    with pytest.warns(DataWarning, match="index jumps"):
        assert DataDictionary.from_frame(frame, "y", "u", dt=1).lengths == (50, 148)


def test_the_order_of_day_and_month_is_asked_for_where_it_matters():
    stamps = pd.date_range("2024-02-01 23:59:50", periods=20, freq="s").strftime("%d/%m/%Y %X")
    assert load(stamps[:10]).dt == 1
    assert load(stamps, day_first=True).lengths == (20,)
    with pytest.raises(DataError, match="day_first=True"):
        load(stamps)


def test_timing_without_choosing_signals(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("y (m),t_ms\n" + "".join(f"1.5,{t}\n" for t in (0, 5, 10, 30, 35, 0, 5)))
    table = read_table(path)
    timing = table.timing()
    assert (table.names, table.units) == (["y", "t"], ["m", "ms"])
    assert table.time_column() is timing.column is table.columns[1]
    assert (timing.dt, timing.gaps, timing.restarts) == (0.005, (3,), (5,))
    assert [run.tolist() for run in timing.runs] == [[0, 1, 2], [3, 4], [5, 6]]
