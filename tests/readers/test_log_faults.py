"""Damaged, ambiguous and oversized files."""

import struct
import warnings
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from velocityctl import DataDictionary
from velocityctl.errors import DataError, DataWarning
from velocityctl.readers import decoding, limits, read_table

LINES = [f"{k / 10},{k}.25,-{k}.75\n" for k in range(30)]
LOG = "t,y,u\n" + "".join(LINES)


@pytest.mark.parametrize("lost", range(2, len(LINES[-1])))
def test_a_last_line_cut_anywhere_is_left_out(load, lost):
    with pytest.warns(DataWarning, match="cut short"):
        data = load(LOG[:-lost])
    assert data["u"].tolist() == [-k - 0.75 for k in range(29)]


@pytest.mark.parametrize("options", [{}, {"time": False, "dt": 0.1}])
@pytest.mark.parametrize(
    "line",
    [
        "1.0,,-10.75",
        "1.0,ERR,1",
        "1.0,#N/A,1",
        "1.0,inf,1",
        "10.25,-10.75",
        "1.0,1,0,25",
        ",,",
        "t,y,u",
    ],
)
def test_a_bad_line_splits(load, line, options):
    with pytest.warns(DataWarning):
        data = load(LOG.replace(LINES[10], line + "\n"), **options)
    assert data.lengths == (10, 19)
    assert data["y"].tolist() == [k + 0.25 for k in range(30) if k != 10]


@pytest.mark.parametrize("line", ["0.0,ERR,-0.75", "25,-0.75", "5", "0.0,,"])
def test_a_damaged_first_row_is_reported(load, line):
    with pytest.warns(DataWarning, match="data row 1"):
        assert load(LOG.replace(LINES[0], line + "\n"))["y"][0] == 1.25


@pytest.mark.parametrize("line", ["about 0.0,0.25,-0.75", "０．０,0.25,-0.75", "0.0,(0.25),(0.75)"])
def test_a_garbled_first_row_is_not_taken_for_names_or_units(load, line):
    with pytest.raises(DataError, match="Data row 1 of"):
        load(LOG.replace(LINES[0], line + "\n"))


def test_a_repeated_header_with_units_is_a_restart(load):
    with pytest.warns(DataWarning, match="restart"):
        assert load(2 * LOG.replace("u\n", "u\ns,m,V\n")).lengths == (30, 30)


def test_stray_quotes_swallow_no_rows(load):
    text = "y,u,note\n" + "".join(f"{k},1,{chr(34) * (k in (3, 7))}a\n" for k in range(10))
    assert load(text, dt=1)["y"].tolist() == list(range(10))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,y,u\n", "no rows of numbers"),
        ("t,y,u\n0.5,1,2\n", "fewer than two"),
        ("t,y,u\n" + "0,1,2,5,3,5\n" * 9, "3 names"),
        ("t,x,y,u\n" + "".join(LINES), "4 names"),
        (LOG + "t,a,b\n" + LOG[6:], "columns change"),
        (LOG + "t,u,y\n" + LOG[6:], "columns change"),
        (LOG.replace("10.25", "10.2.5"), "row 11 of column 'y' holds '10.2.5'"),
        (LOG.replace("10.25", "10\0\0.25"), "row 11"),
        (LOG.replace("10.25", '"10,25"'), "decimal="),
        ("y\tu\n1,250\t2,500\n3,750\t1,000\n", "decimal="),
        ("y;u\n1.250;2\n3.750;1\n", "decimal="),
        ("y;u\n1.250;2,5\n3.750;1,5\n", "decimal="),
        ("".join(LINES), "by their 0-based index"),
        ("1.5," * 50 + "\n" + "2.5," * 50 + "\n", "Transpose"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or password-protected"),
        (bytes(range(256)) * 9, "neither text"),
    ],
)
def test_refusals(load, content, message):
    with pytest.raises(DataError, match=message) as caught:
        load(content, dt=0.1)
    assert caught.value.__context__ is None


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("y\tu\n1,250\t2\n3,750\t1\n", {"decimal": ","}, [1.25, 3.75]),
        ("y\tu\n1,250\t2\n3,750\t1\n", {"decimal": "."}, [1250, 3750]),
        ("y;u\n1.250,5;2\n3 750,5;1\n", {}, [1250.5, 3750.5]),
        ("y,u\nTRUE,2\nFALSE,1\n", {}, [1, 0]),
        ("y:u\n1.5:2\n3:1\n", {"separator": ":"}, [1.5, 3]),
        ("y,u\nfirst,second\n1.5,2\n3,1\n", {"header_line": 1}, [1.5, 3]),
        ("a,b,c\n1.5,2\n3,1\n", {"header_line": 0, "states": 0, "inputs": 1}, [1.5, 3]),
        ("угол,u\n1,2\n3,1\n".encode("cp1251"), {"encoding": "cp1251", "states": "угол"}, [1, 3]),
    ],
)
def test_options_settle_what_is_ambiguous(load, content, options, values):
    assert load(content, dt=1, **options).states[0].tolist() == values


def test_blocks_may_end_anywhere(load, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 50)
    values = [*range(40), *np.arange(40) + 0.5]
    text = "y;u\n" + "".join(f"{value};1\n" for value in values).replace(".", ",")
    assert load(text, dt=1)["y"].tolist() == values


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=2),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_numbers_come_back_exactly(load, rows, marks, end, encoding):
    separator, decimal = marks
    lines = [("y", "u"), (0.5, 0.5), *rows]
    text = "".join(separator.join(map(str, row)).replace(".", decimal) + end for row in lines)
    data = load(text.encode(encoding), dt=1)
    assert list(zip(data["y"], data["u"], strict=True)) == lines[1:]


@settings(max_examples=150)
@given(st.integers(0, len(LOG)), st.integers(0, 30), st.text(',;\t\n "#e-.:01x\0', max_size=6))
def test_mangled_text_is_read_or_refused_with_a_cause(load, at, lost, junk):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            outcome = repr(load(LOG[:at] + junk + LOG[at + lost :]))
        except DataError as error:
            outcome = str(error)
    assert "damaged" not in outcome


def test_paths_and_options(tmp_path, load):
    for wrong, message in [(tmp_path, "folder"), (tmp_path / "no", "no such file"), (3, "path")]:
        with pytest.raises(DataError, match=message):
            read_table(wrong)
    for option in ("encoding", "separator", "decimal", "header_line", "sheet", "day_first"):
        with pytest.raises(DataError, match=option):
            load(LOG, **{option: "wrong"})


def test_signals_of_different_lengths(tmp_path):
    np.savez(tmp_path / "log.npz", y=np.ones(11), u=np.ones(10))
    with pytest.raises(DataError, match="'y' has 11, 'u' has 10"):
        DataDictionary.from_file(tmp_path / "log.npz", "y", "u", dt=1)


def test_pickles_are_not_loaded(tmp_path, monkeypatch):
    np.save(tmp_path / "log.npy", np.array([{"y": 1}, None]))
    monkeypatch.delattr("pickle.load")
    with pytest.raises(DataError, match="never loaded"):
        read_table(tmp_path / "log.npy")


def test_a_sheet_is_asked_for(tmp_path):
    book = openpyxl.Workbook()
    for value, sheet in enumerate([book.active, book.create_sheet("Second")]):
        for row in (["y", "u"], [value, 1], [value, 2]):
            sheet.append(row)
    book.save(path := tmp_path / "log.xlsx")
    with pytest.raises(DataError, match="sheet="):
        read_table(path)
    assert [read_table(path, sheet=sheet)["y"][0] for sheet in (0, "Second")] == [0, 1]


def test_declared_sizes_are_refused_before_unpacking(path):
    savemat(path, {}, appendmat=False)
    packed = zlib.compress(struct.pack("<II", 14, 3 * 2**30))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(DataError, match="once unpacked"):
        read_table(path)
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("y", (10**6, 10**4), "f8", compression="gzip")
    with pytest.raises(DataError, match="once unpacked"):
        read_table(path)
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(DataError, match="limit is 20,000,000"):
        read_table(path)


def test_hdf5_cycles_and_links_are_not_followed(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["y"] = h5py.ExternalLink("other.mat", "y")
    with pytest.raises(DataError, match="not followed"):
        read_table(path)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["loop"] = file["/"]
    with pytest.raises(DataError, match="nested"):
        read_table(path)


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ("MAX_FILE_BYTES", "a.csv"),
        ("MAX_SAMPLES", "a.csv"),
        ("MAX_COLUMNS", "a.csv"),
        ("MAX_CELLS", "a.csv"),
        ("MAX_EXPANDED_BYTES", "a.npz"),
        ("MAX_WORKBOOK_BYTES", "a.xlsx"),
    ],
)
def test_limits(limit, name, tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(LOG)
    np.savez_compressed(tmp_path / "a.npz", y=np.zeros(9))
    openpyxl.Workbook().save(tmp_path / "a.xlsx")
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(DataError, match="limit is 2"):
        read_table(tmp_path / name)
