"""What microcontrollers, loggers and spreadsheets write, and logs that are packed."""

import bz2
import datetime
import gzip
import io
import lzma
import tempfile
import threading
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from velocityctl import DataError, DataWarning
from velocityctl.readers import decoding, limits, read_table
from velocityctl.readers.libraries import overheard

K = range(12)
Y, U = [1.5 * k - 3 for k in K], [k % 3 for k in K]
START = datetime.datetime(2020, 1, 2, 3, 4, 5)


def lines(layout, step=0.1, end="\n"):
    text = ""
    for k in K:
        stamp = START + datetime.timedelta(seconds=k * step)
        fields = {"t": round(k * step, 6), "ms": round(1000 * k * step), "k": k, "y": Y[k]}
        text += layout.format(**fields, u=U[k], s=stamp, f=f"{stamp:%f}"[:3]) + end
    return text


def assert_whole(data, dt):
    assert (data.dt, data.states[0].tolist(), data.inputs[0].tolist()) == (dt, Y, U)
    assert len(data.lengths) == 1


@pytest.mark.parametrize("step", [1.07, 0.25, 0.02, 1, 2.5])
@pytest.mark.parametrize("header", ["", "time,y,u\n", "# run 3\n"])
@pytest.mark.parametrize("stamp", ["{s:%F %T},{f}", "{s:%T},{f}", "{s:%FT%T,%f}"])
def test_a_comma_before_the_milliseconds(load, stamp, header, step):
    assert_whole(load(header + lines(stamp + ",{y},{u}", step), 1, 2), step)


@pytest.mark.parametrize(
    "layout", ["{s:%T};{f};{y};{u}", "{s:%T}, {f}, {y}, {u}", '"{s:%T}","{f}","{y}","{u}"']
)
def test_milliseconds_that_a_spreadsheet_has_saved_again(load, layout):
    text = lines(layout, 1.07)
    assert_whole(load("Run 3,,,\n" + text, 1, 2), 1.07)
    assert_whole(load(lines(layout, 0.27).replace(";080;", ";80;"), 1, 2), 0.27)


@pytest.mark.parametrize("step", [1, 0.5])
def test_small_numbers_after_whole_seconds_are_no_fraction(load, step):
    assert_whole(load(lines("{s:%T},{u},{y}", step), 2, 1, dt=step), step)


@pytest.mark.parametrize("header", ["", "time,adc,u\n"])
def test_a_signal_of_three_digits_is_no_fraction(load, header):
    counts = [512, 730, 145, 999, 300, 301, 870, 100]
    text = "".join(f"12:00:0{k},{count},1\n" for k, count in enumerate(counts))
    data = load(header + text, 1, 2)
    assert (data.dt, data.states[0].tolist()) == (1, counts)


@pytest.mark.parametrize(("first", "step"), [(500, 1), (0, 70)])
def test_digits_that_read_both_ways_are_reported(load, first, step):
    with pytest.warns(DataWarning, match="may be its milliseconds"):
        load("".join(f"12:00:0{k},{first + step * k},{k},1\n" for k in range(9)), 2, 3)


def stamped(times, places=1):
    return "t (s),y,u\n" + "".join(f"{t:.{places}f},{k},1\n" for k, t in enumerate(times))


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("dt", "places", "n"),
    [(0.11, 1, 24), (0.105, 1, 300), (0.15, 1, 60), (0.125, 1, 40), (0.09, 1, 50), (1.07, 0, 200)],
)
def test_rounded_stamps(load, dt, places, n, given):
    data = load(stamped(dt * np.arange(n), places), dt=dt if given else None)
    assert (data.dt, data.lengths) == (dt, (n,))


@settings(max_examples=60)
@given(st.floats(0.055, 0.195).filter(lambda dt: abs(dt - 0.1) > 0.003), st.floats(0, 1e9))
def test_any_step_near_the_resolution(load, dt, start):
    data = load(stamped(start + dt * np.arange(300)))
    assert (data.dt, data.lengths) == (pytest.approx(dt, rel=0.005), (300,))


def test_rounded_stamps_of_a_loop_that_wanders(load):
    times = np.cumsum(np.random.default_rng(0).normal(0.11, 0.002, 2000))
    data = load(stamped(times))
    assert (data.dt, data.lengths) == (pytest.approx(0.11, rel=0.002), (2000,))


@pytest.mark.parametrize("lost", [1, 2, 30])
@pytest.mark.parametrize("at", [100, 103, 105])
def test_a_gap_among_rounded_stamps_is_not_bridged(load, lost, at):
    with pytest.warns(DataWarning, match="gap"):
        data = load(stamped(0.11 * np.delete(np.arange(300), range(at, at + lost))))
    assert data.dt == 0.11
    assert at in np.cumsum(data.lengths) or at not in data["y"]


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_samples_lost_at_random_are_not_taken_for_rounding(load, seed, count):
    lost = np.random.default_rng(seed).choice(range(2, 398), count, replace=False)
    with pytest.warns(DataWarning, match="gap"):
        assert load(stamped(0.1 * np.delete(np.arange(400), lost))).dt == 0.1


def test_samples_lost_at_even_intervals_are_gaps_once_dt_is_given(load):
    with pytest.warns(DataWarning, match="gap"):
        assert load(stamped([k / 10 for k in range(99) if k % 11]), dt=0.1).lengths == (10,) * 9


@pytest.mark.parametrize(
    "layout",
    [
        "Time: {t}s\ty: {y} RPM\tu: {u}",
        "t:{t},y:{y},u:{u}",
        "t={t} y={y} u={u}",
        "\x1b[0;32mI (25) rig: t:\u00a0{t} y: {y} u: {u}\x1b[0m",
        "time = {ms} ms, y = {y} °C, u = {u} %",
        "Time: {ms} ms y: {y} rad/s u: {u} V",
        "Time (ms): {ms} | Mode: AUTO | y: {y} | u: {u} |",
        "millis:{ms}; y:{y}; u:{u};",
        ">t:{t}\n>y:{y}\n>u:{u}",
        "t: {t} s\ny: {y} m, u: {u}\n",
        "{s:%T}.{f} -> y:{y} u:{u}",
        "{s:%F %T},{f} - rig - INFO - y={y}, u={u}",
        "[{s:%T}.{f}] INFO y={y} u={u}",
        '{{"t": {t}, "y": {y}, "u": {u}}}',
    ],
)
@pytest.mark.parametrize("above", ["", "Booting\nKp: 2.5\n\n"])
def test_labelled_lines(load, layout, above):
    assert_whole(load(above + lines(layout)), 0.1)


def test_labelled_lines_keep_names_and_units_across_blocks(path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 200)
    path.write_text(lines("Time: {t}s\tMotor speed: {y} RPM\tDuty 1: {u}").replace(".", ","))
    table = read_table(path)
    assert (table.names, table.units) == (["Time", "Motor speed", "Duty 1"], ["s", "RPM", ""])
    assert table["motor speed"].tolist() == Y


@pytest.mark.parametrize(
    "line",
    ["y:4.5", "u:2", "y:nan,u:2", "y:4x5,u:2", "y:4.y:4.5,u:2", "Rebooting", "5,u:2", "y:,u:2"],
)
def test_a_damaged_labelled_line_splits(load, line):
    with pytest.warns(DataWarning):
        data = load(lines("y:{y},u:{u}").replace("y:4.5,u:2", line), dt=1)
    assert (data.lengths, data["y"].tolist()) == ((5, 6), Y[:5] + Y[6:])


def test_a_labelled_line_that_is_cut_short_is_left_out(load):
    with pytest.warns(DataWarning, match="cut short"):
        assert load(lines("u:{u},y:{y:.2f}")[:-3], dt=1)["y"].tolist() == Y[:-1]


def test_a_unit_that_changes_is_refused(load):
    with pytest.raises(DataError, match="from V to mV"):
        load(lines("y: {y} V, u: {u}").replace("4.5 V", "4500 mV"), dt=1)


def test_metadata_and_remarks_are_not_labelled_lines(load):
    above = "".join(f"Gain {name}: 2\n" for name in "abcdefghijklmnopqrstuvwxyz")
    assert_whole(load(above + "t,y,u,note\n" + lines("{t},{y},{u},mode=3")), 0.1)


@pytest.mark.parametrize(
    "text",
    [
        "Timestamp,Data\n" + lines("{s:%F %T}.{f},{y:g},{u}"),
        "Time (ms),Data\n" + lines("{ms},{y},{u}"),
        "Time (ms);Data\n" + lines("{ms};{y};{u}").replace(".", ","),
    ],
)
def test_a_short_header(load, text):
    data = load(text, 1, 2)
    assert_whole(data, 0.1)
    assert "2 names for 3 columns" in data.notes[0]
    with pytest.raises(DataError, match="0-based index"):
        load(text, "Data", 2)


@pytest.mark.parametrize(
    "name", ["sampling_time", "Sample Time", "RunTime", "uptime", "ts", "clock"]
)
def test_more_names_for_time(load, name):
    assert_whole(load(f"{name},y,u\n" + lines("{t},{y},{u}")), 0.1)
    assert_whole(load(f"{name},y,u,time\n" + lines("{k},{y},{u},{t}")), 0.1)


def test_a_name_that_only_hints_at_time_yields_to_dt(load):
    with pytest.warns(DataWarning, match="does not bear out"):
        assert_whole(load("on_time,y,u\n" + lines("{t},{y},{u}"), dt=3), 3)


@pytest.mark.parametrize(
    ("name", "first", "rest", "dt"),
    [
        ("Ts", 4, "", 4),
        ("Ts [-]", 4, "", 4),
        ("Ts (ms)", 20, 20, 0.02),
        ("dt", 0.5, 0.5, 0.5),
        ("sampling_time", 0.01, 0.01, 0.01),
        ("fs", 50, "", 0.02),
        ("Ts", 25, 25, None),
        ("Ts (°C)", 25, "", None),
        ("dT", 5, 5, None),
    ],
)
def test_a_sample_time_stated_once(load, name, first, rest, dt):
    text = f"y,u,{name}\n" + "".join(f"{Y[k]},{U[k]},{rest if k else first}\n" for k in K)
    if dt is None:
        with pytest.raises(DataError, match="No time column"):
            load(text)
        return
    assert_whole(data := load(text), dt)
    assert name in data.notes[0]
    with pytest.warns(DataWarning, match="used as given"):
        assert_whole(load(text, dt=7), 7)


def zipped(content, names=("runs/log.csv",)):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._log.csv", "x")
        for name in names:
            archive.writestr(name, content)
    return packed.getvalue()


LOG = ("t,y,u\n" + lines("{t},{y},{u}")).encode()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_logs(load, pack, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert_whole(load(pack(LOG)), 0.1)
    assert_whole(load(pack(LOG.replace(b",", b"!")), separator="!"), 0.1)
    savemat(mat := io.BytesIO(), {"y": Y, "u": U, "Ts": 0.1})
    assert_whole(load(pack(mat.getvalue())), 0.1)
    with pytest.raises(DataError, match="damaged or cut short"):
        load(pack(LOG)[:-9])
    with pytest.raises(DataError, match="within an archive"):
        load(pack(pack(LOG)))
    monkeypatch.setattr(limits, "MAX_EXPANDED_BYTES", 1000)
    with pytest.raises(DataError, match="1,048,576 or more bytes once unpacked"):
        load(pack(b"1,2\n" * 2**19))
    assert not list(tmp_path.iterdir())


def test_an_archive_of_several_logs_is_refused(load):
    with pytest.raises(DataError, match=r"2 files, with .*a\.csv.*b\.csv"):
        load(zipped(LOG, ["a.csv", "b.csv"]))


def workbook(start, step, style):
    book = openpyxl.Workbook()
    book.active.append(["time", "y", "u"])
    for k in K:
        book.active.append([start + k * step / 86400, Y[k], U[k]])
        book.active.cell(k + 2, 1).number_format = style
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("step", [0.0005, 0.1, 600, 14_400])
@pytest.mark.parametrize("start", [0, 0.99999999, 59.5, 45_000.99999])
@pytest.mark.parametrize("style", ["mm:ss.000", "h:mm:ss AM/PM", "[h]:mm", "yyyy-mm-dd hh:mm:ss"])
def test_time_cells_of_a_workbook(load, start, step, style):
    assert_whole(load(workbook(start, step, style)), step)


def test_a_library_warns_only_the_threads_that_do_not_read(load, monkeypatch):
    source = zipfile.ZipFile(io.BytesIO(workbook(0, 1, "h:mm:ss")))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            extension = b'<extLst><ext uri="{0}"/></extLst></worksheet>'
            archive.writestr(name, source.read(name).replace(b"</worksheet>", extension))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with monkeypatch.context() as patch:
            patch.delattr(warnings, "catch_warnings")
            with overheard("openpyxl") as heard:
                openpyxl.load_workbook(content)
                other = threading.Thread(target=openpyxl.load_workbook, args=[content])
                other.start()
                other.join()
        assert (len(heard), len(caught)) == (1, 1)
        assert "openpyxl" in caught[0].filename
        assert_whole(load(content.getvalue()), 1)
        assert len(caught) == 1
