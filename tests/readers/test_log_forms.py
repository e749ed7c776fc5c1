"""One log, saved in every form, gives the same samples and the same design."""

import contextlib
import datetime
from functools import partial

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import velocityctl as vc
from velocityctl.data.readers import read_table

N, DT = 60, 0.025
T = np.arange(N) * DT
U = np.random.default_rng(1).uniform(-3, 3, N)
TH = np.zeros(N)
for k in range(N - 1):
    TH[k + 1] = 0.9 * TH[k] - 0.05 * np.sin(TH[k]) + 0.3 * U[k]
COLUMNS = {"time": T, "th": TH, "u": U}
MATRIX = np.column_stack([T, TH, U])
START = datetime.datetime(2024, 2, 29, 23, 59, 59)
STAMPS = [START + datetime.timedelta(seconds=t) for t in T]


def rows(sep=",", decimal=".", layout="{}", times=None, end=""):
    cells = [[layout.format(value).replace(".", decimal) for value in r] for r in MATRIX.tolist()]
    if times is not None:
        cells = [[str(time), *row[1:]] for time, row in zip(times, cells, strict=True)]
    return "".join(sep.join(row) + end + "\n" for row in cells)


def stamped(layout):
    return rows(times=[stamp.strftime(layout) for stamp in STAMPS])


def labview(sep="\t", decimal=".", **options):
    head = (
        "LabVIEW Measurement|\nWriter_Version|2\nSeparator|Tab\nDecimal_Separator|.\n"
        "Date|2024/03/01\nTime|10:00:00.5\n***End_of_Header***|\n|\nChannels|2||\n"
        "Samples|60|60|\nDate|2024/03/01|2024/03/01|\nY_Unit_Label|rad|Volts|\n"
        "X_Dimension|Time|Time|\nX0|0.0E+0|0.0E+0|\nDelta_X|0.025|0.025|\n"
        "***End_of_Header***|||\nX_Value|th|u|Comment\n"
    )
    return head.replace("|", sep).replace(".", decimal) + rows(sep, decimal, **options)


HEAD = "time,th,u\n"
ACCENTED = "time (s),th (°),u (µV)\n" + rows()
TEXTS = {
    "comma": HEAD + rows(),
    "comma and space": "time, th, u\n" + rows(", "),
    "semicolon": "time;th;u\n" + rows(";"),
    "tab": "time\tth\tu\n" + rows("\t"),
    "bar": "time|th|u\n" + rows("|"),
    "spaces": "  time   th   u\n" + rows(" ", layout="{:25.17e}"),
    "spaces and units": "time (s) th (rad) u (V)\n" + rows(" "),
    "decimal comma": "time;th;u\n" + rows(";", ","),
    "decimal comma and tab": "time\tth\tu\n" + rows("\t", ","),
    "decimal comma and spaces": "time th u\n" + rows(" ", ","),
    "quoted decimal comma": HEAD + rows(",", ",", '"{}"'),
    "unicode minus": HEAD + rows().replace("-", "−"),
    "crlf": (HEAD + rows()).replace("\n", "\r\n"),
    "cr": (HEAD + rows()).replace("\n", "\r"),
    "crcrlf": (HEAD + rows()).replace("\n", "\r\r\n"),
    "title": "Disc, run 3\nRate,40\nGains,1,2\n\n" + HEAD + rows(),
    "padded title": "Disc,,\n,,\n" + HEAD + rows() + ",,\n,,\n",
    "numbers above the header": "1,2,3\n" + HEAD + rows(),
    "long preamble": "".join(f"gain {i},{i}\n" for i in range(200)) + HEAD + rows(),
    "excel hint": "sep=;\ntime;th;u\n" + rows(";"),
    "hash": "# rig 2\n# time,th,u\n" + rows(),
    "hash and spaces": "# time th u\n" + rows(),
    "percent": "% time th u\n" + rows(" "),
    "comments": HEAD + "# started\n" + rows().replace("\n", "\n# 1,2,3\n", 5),
    "remark below the header": "# time th u\n# logged by rig\n" + rows(" "),
    "footer": HEAD + rows() + "Total,4.5,6.5\nEnd of log\n",
    "units row": HEAD + "s,rad,V\n" + rows(),
    "bracketed units row": HEAD + "[ms],[-],[furlong]\n" + rows(times=range(0, 25 * N, 25)),
    "units in names": "Time [ms],TH_rad,U / V\n" + rows(times=range(0, 25 * N, 25)),
    "quoted": '"time","th (rad, raw)","u"\n' + rows(layout='"{}"'),
    "line break in names": '"time\n(s)","th\n(rad)",u\n' + rows(),
    "trailing separators": "time,th,u,\n" + rows(end=","),
    "trailing separators in rows": HEAD + rows(end=",,"),
    "empty last column": "time,th,u,event\n" + rows(end=","),
    "full-width brackets": "time（s）,th（rad）,u\n" + rows(),
    "midnight as a date": HEAD + stamped("%Y/%m/%d %H:%M:%S.%f").replace(" 00:00:00.000000", ""),
    "midnight in words": HEAD + stamped("%d %b %Y %H:%M:%S.%f").replace(" 00:00:00.000000", ""),
    "blank lines": "\n" + HEAD + "\n" + rows().replace("\n", "\n\n  \n", 9) + "\n\n",
    "empty rows": HEAD + rows().replace("\n", "\n,,\n", 3),
    "no final line end": HEAD + rows().rstrip(),
    "trailing nuls": HEAD + rows() + "\0" * 99,
    "text column": "time,th,u,mode\n" + rows(end=',"run, fast"'),
    "leading text column": "mode,time,th,u\n" + rows(times=[f"run,{t}" for t in T]),
    "iso stamps": HEAD + rows(times=STAMPS),
    "zoned stamps": HEAD + stamped("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "european stamps": HEAD + stamped("%d.%m.%Y %H:%M:%S.%f"),
    "american stamps": HEAD + stamped("%m/%d/%Y %I:%M:%S.%f %p"),
    "matlab stamps": HEAD + stamped("%d-%b-%Y %H:%M:%S.%f"),
    "time of day": HEAD + stamped("%H:%M:%S.%f"),
    "minutes and seconds": HEAD + stamped("%M:%S.%f"),
    "unix time": HEAD + rows(times=1.7e9 + T),
    "lvm": labview(),
    "lvm with decimal commas": labview(decimal=","),
    "lvm with commas": labview(","),
    "lvm without times": labview(times=[""] * N),
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def save_mat73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, list):
            node = group.create_group(name)
            for field in value[0]:
                refs = [[put(heap, str(len(heap)), each[field]).ref] for each in value]
                node.create_dataset(field, data=refs, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2")
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        classes = {dict: "struct", list: "struct", str: "char"}
        node.attrs["MATLAB_class"] = np.bytes_(classes.get(type(value), "double"))
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        heap = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_mat5(path, variables, **options):
    def struct_arrays(value):
        if isinstance(value, dict):
            return {name: struct_arrays(item) for name, item in value.items()}
        if isinstance(value, list):
            return np.array([tuple(each.values()) for each in value], [(k, "O") for k in value[0]])
        return value

    savemat(path, struct_arrays(variables), appendmat=False, **options)


def save_workbook(path, table, notes=False):
    book = openpyxl.Workbook()
    if notes:
        book.active.append(["Notes on the run", 3])
    sheet = book.create_sheet("Log") if notes else book.active
    for row in table:
        sheet.append(row)
    book.save(path)


def save_numpy(save, path, *arrays, **named):
    with open(path, "wb") as file:
        save(file, *arrays, **named)


SIGNALS = [{"values": TH[:, None], "label": "th"}, {"values": U[:, None], "label": "<u>"}]
CHANNELS = [
    {"Name": "th", "Path": "Model Root", "Unit": "rad", "XIndex": 2, "Data": TH},
    {"Name": "Value", "Path": "Model Root/a", "Unit": "V", "XIndex": 1, "Data": U[::2]},
    {"Name": "Value", "Path": "Model Root/b", "Unit": "V", "XIndex": 1, "Data": TH[::2]},
    {"Name": "u", "Path": "Model Root", "Unit": "V", "XIndex": 2, "Data": U},
]
DSPACE = {"rec": {"X": [{"Data": T[::2]}, {"Data": T}], "Y": CHANNELS}}
VARIABLES = {
    "rows": COLUMNS | {"gain": 2.0, "rig": "disc"},
    "columns": {name: values[:, None] for name, values in COLUMNS.items()},
    "structure": {"log": COLUMNS},
    "simulink": {"scope": {"time": T[:, None], "signals": SIGNALS, "blockName": "rig/Scope"}},
    "simulink blocks": {
        name: {"time": T, "signals": {"values": COLUMNS[name], "dimensions": 1}}
        for name in ("th", "u")
    },
    "dspace": DSPACE,
}
WRITERS = {
    **{name: lambda p, text=text: p.write_bytes(text.encode()) for name, text in TEXTS.items()},
    **{code: lambda p, code=code: p.write_bytes(ACCENTED.encode(code)) for code in ENCODINGS},
    **{f"mat5 {name}": lambda p, v=v: save_mat5(p, v) for name, v in VARIABLES.items()},
    **{f"mat73 {name}": lambda p, v=v: save_mat73(p, v) for name, v in VARIABLES.items()},
    "mat7": lambda p: save_mat5(p, DSPACE, do_compression=True),
    "npz": lambda p: save_numpy(np.savez, p, **COLUMNS, settings={"pickled": 1}),
    "compressed npz": lambda p: save_numpy(np.savez_compressed, p, **COLUMNS),
    "npy": lambda p: save_numpy(np.save, p, pd.DataFrame(COLUMNS).to_records(index=False)),
    "pandas csv": lambda p: pd.DataFrame(COLUMNS).to_csv(p),
}
WORKBOOKS = {
    "plain": [list(COLUMNS), *MATRIX.tolist()],
    "offset": [["Disc"], [], [None, *COLUMNS], *([None, *row] for row in MATRIX.tolist())],
    "units": [list(COLUMNS), ["s", "rad", "V"], *MATRIX.tolist()],
    "stamps": [list(COLUMNS), *zip(STAMPS, TH, U, strict=True)],
    "durations": [list(COLUMNS), *zip([s - START for s in STAMPS], TH, U, strict=True)],
    "numbers as text": [list(COLUMNS), *([str(v) for v in row] for row in MATRIX.tolist())],
}


def assert_is_the_log(data, rtol=0):
    np.testing.assert_allclose(data.states, [TH], rtol=rtol)
    np.testing.assert_allclose(data.inputs, [U], rtol=rtol)
    assert (data.dt, data.lengths) == (DT, (N,))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


@pytest.mark.parametrize("form", WRITERS)
def test_each_form_gives_the_same_samples(form, path):
    WRITERS[form](path)
    assert_is_the_log(vc.DataDictionary.from_file(path, ["th"], ["u"]))


def design_from(data):
    embedding = vc.LPVEmbedding.from_features(["sin(th)"])
    return vc.VelocitySynthesizer(embedding, Q=1, R=2, track=["th"]).synthesize(data)


def test_each_form_gives_the_same_design(path):
    clean = vc.DataDictionary(TH, U, DT, ["th"], ["u"])
    expected = design_from(clean)
    workbooks = [partial(save_workbook, table=table) for table in WORKBOOKS.values()]
    # A design follows from the log alone, so one for each distinct log covers every form.
    logs = {}
    for write in [*WRITERS.values(), *workbooks]:
        write(path)
        data = vc.DataDictionary.from_file(path, "th", "u")
        logs[data.digest()] = data
    assert clean.digest() in logs
    for design in map(design_from, logs.values()):
        assert (design.certificate.kind, design.dt) == ("exact", DT)
        np.testing.assert_allclose(design.P, expected.P, rtol=1e-5)
        np.testing.assert_allclose(design.gains, expected.gains, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("form", WORKBOOKS)
@pytest.mark.parametrize("notes", [False, True])
def test_workbooks(form, notes, path):
    save_workbook(path, WORKBOOKS[form], notes)
    # openpyxl writes 16 digits.
    assert_is_the_log(vc.DataDictionary.from_file(path, "th", "u"), rtol=1e-15)


@pytest.mark.parametrize(
    "write",
    [
        lambda p: p.write_text(rows()),
        lambda p: p.write_text("A title\n" + rows(";", ",")),
        lambda p: np.savetxt(p, MATRIX),
        lambda p: pd.DataFrame(MATRIX).to_csv(p, index=False),
        lambda p: save_numpy(np.save, p, MATRIX),
        lambda p: save_numpy(np.save, p, MATRIX.T),
    ],
)
def test_forms_without_names(write, path):
    write(path)
    data = vc.DataDictionary.from_file(path, [1], [2], time=0)
    assert_is_the_log(data)
    assert data.labels == ["x[0]", "u[0]"]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).set_index("time"),
        pd.DataFrame(COLUMNS).astype("Float64"),
        pd.DataFrame(COLUMNS).astype(object),
        pd.DataFrame(COLUMNS | {"time": STAMPS}),
        pd.DataFrame({"th": TH, "u": U}, index=T),
        pd.DataFrame({"th": TH, "u": U}, index=pd.to_timedelta(T, unit="s")),
        pd.DataFrame({"th": TH, "u": U}, index=pd.DatetimeIndex(STAMPS, tz="UTC")),
    ],
)
def test_frames(frame):
    assert_is_the_log(vc.DataDictionary.from_frame(frame, "th", "u"))


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
def test_a_matrix_gives_all_its_columns(save, path):
    save(path, {"tout": T, "x": np.column_stack([TH, -TH]), "u": U})
    data = vc.DataDictionary.from_file(path, "x", "u")
    assert data.state_labels == ["x[0]", "x[1]"]
    np.testing.assert_array_equal(data.states, [TH, -TH])


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
def test_dspace_channels_keep_their_own_time(save, path):
    save(path, DSPACE)
    data = vc.DataDictionary.from_file(path, "b/Value", "Model Root/a/Value", time="time")
    assert (data.dt, data.states.tolist()) == (2 * DT, [TH[::2].tolist()])
    with pytest.raises(vc.DataError, match="several columns"):
        vc.DataDictionary.from_file(path, "Value", "u")
    with pytest.raises(vc.DataError, match="different time bases"):
        vc.DataDictionary.from_file(path, "a/Value", "u")


def test_a_stated_sample_time_must_agree_with_dt(path):
    path.write_text(TEXTS["lvm without times"])
    with pytest.raises(vc.DataError, match="disagrees"):
        vc.DataDictionary.from_file(path, "th", "u", dt=0.05)


def test_labview_units_and_segments(path):
    text = labview()
    path.write_text(text + text[text.index("\t\nChannels") :])
    assert read_table(path).units[:3] == ["s", "rad", "Volts"]
    with pytest.warns(vc.DataWarning, match="restart"):
        data = vc.DataDictionary.from_file(path, "th", "u")
    assert (data.lengths, data["u"].tolist()) == ((N, N), 2 * U.tolist())


@pytest.mark.parametrize("form", ["mat5 dspace", "mat7", "mat73 rows", "compressed npz", "npy"])
def test_damaged_binary_files_raise_nothing_but_data_errors(form, path):
    WRITERS[form](path)
    content = path.read_bytes()
    random = np.random.default_rng(0)
    for size in (10, 200, len(content) // 2, len(content) - 9):
        path.write_bytes(content[:size])
        with pytest.raises(vc.DataError):
            vc.DataDictionary.from_file(path, "th", "u")
    for _ in range(0 if form == "mat73 rows" else 100):
        damaged = bytearray(content)
        damaged[random.integers(len(content))] = random.integers(256)
        path.write_bytes(damaged)
        with contextlib.suppress(vc.DataError):
            read_table(path)
