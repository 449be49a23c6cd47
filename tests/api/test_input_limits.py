"""What is too large, too deep or endless is refused before it is unpacked."""

import os
import struct
import threading
import zipfile
import zlib

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cbmfit
from cbmfit import InputError
from cbmfit.io import text
from cbmfit.io.tables import table
from cbmfit.io.tables.columns import levels
from cbmfit.io.tables.formats import delimited, parquet, workbook
from cbmfit.io.tables.formats import loader as sources
from cbmfit.io.tables.timeline import records

CSV = "unit,time,gear1,gear2\nA,0,1,1\nA,1,2.5,3\nB,0,1,1\nB,1,2,4\n"
GAMMA = {"shape": 1, "scale": 1}
MODEL = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"a": GAMMA}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input"


@pytest.mark.parametrize(
    ("module", "limit", "value", "message"),
    [
        (table, "MAX_COLUMNS", 3, "3 columns"),
        (table, "MAX_CELLS", 14, "14 cells"),
        (table, "MAX_NAME", 4, "column 3, 'gear1', is longer"),
        (table, "MAX_ROWS", 7, r"up to .*b.csv.* 7 rows"),
        (delimited, "MAX_LINE", 12, "row 1 is longer"),
        (levels, "MAX_LEVELS", 1, "2 columns of levels"),
        (records, "MAX_UNITS", 3, "4 units"),
        (sources, "MAX_FILES", 1, "limit of 1 tables"),
    ],
)
def test_tables(tmp_path, monkeypatch, module, limit, value, message):
    for name in "a.csv", "b.csv":
        (tmp_path / name).write_text(CSV)
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match=message):
        cbmfit.read_readings(tmp_path)


def test_short_rows_under_a_wide_header(path):
    path.write_text("time,wear," + ",".join(f"c{k}" for k in range(20_000)) + "\n" + "1,1\n" * 11_000)
    with pytest.raises(InputError, match="200,000,000 cells"):
        cbmfit.read_readings(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipes_and_devices(path, monkeypatch):
    os.mkfifo(path)
    for read, source in (cbmfit.features, path), (cbmfit.features, "/dev/zero"), (cbmfit.load_model, "/dev/zero"):
        with pytest.raises(InputError, match=r"is a (pipe or a )?device"):
            read(source)
    monkeypatch.setattr(text, "PIPE_WAIT", 60)
    threading.Thread(target=path.write_text, args=[CSV], daemon=True).start()
    assert cbmfit.read_readings(path).count == 8
    threading.Thread(target=path.write_text, args=["#" * 1_000_001], daemon=True).start()
    with pytest.raises(InputError, match="larger than 1 MB"):
        cbmfit.read_plan(path)
    monkeypatch.setattr(text, "PIPE_WAIT", 0)
    with pytest.raises(InputError, match="nothing was written"):
        cbmfit.read_readings(path)


def test_workbooks(path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", "x"
    book.save(path)
    with pytest.raises(InputError, match="far from the table"):
        cbmfit.read_readings(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(10**6))
    monkeypatch.setattr(text, "ANY_RATIO_BYTES", 1000)
    with pytest.raises(InputError, match="200 times its size"):
        cbmfit.read_readings(path)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux limits the memory")
def test_a_sheet_of_repeated_cells(path, monkeypatch):
    cell = '<table:table-cell table:number-columns-repeated="20" office:value-type="float" office:value="1"/>'
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="S">{row}</table:table>')
    monkeypatch.setattr(workbook, "BASE_MEMORY", 60_000_000)
    with pytest.raises(InputError, match="more memory than the limit"):
        cbmfit.read_readings(path)


@pytest.mark.parametrize("typed", [True, False])
def test_a_text_repeated_in_parquet(path, monkeypatch, typed):
    notes = pa.DictionaryArray.from_arrays(np.zeros(50_000, "i4"), ["x" * 100_000])
    pq.write_table(pa.table({"note": notes}), path, store_schema=typed)
    monkeypatch.setattr(parquet, "MAX_TEXT", 10**7)
    monkeypatch.setattr(parquet, "BATCH_BYTES", 10**6)
    with pytest.raises(InputError, match=r"MB of text.*'note'"):
        cbmfit.read_readings(path)


def test_lists_in_parquet_are_skipped(path):
    pq.write_table(pa.table({"spectrum": [[1, 2], [3]], "time": [0, 1], "wear": [1.5, 2]}), path)
    found = cbmfit.read_readings(path)
    assert found.components["wear"][0].level.tolist() == [1.5, 2]
    assert any("skipped spectrum" in note for note in found.notes)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8 * (kind != 15))


def matrix(form, shape, data):
    parts = (6, struct.pack("<II", form, 0)), (5, struct.pack("<ii", *shape)), (1, b"a")
    return element(14, b"".join(element(*part) for part in parts) + data)


def cells(depth):
    return matrix(1, (1, 1), cells(depth - 1) if depth else b"")


MAT = {
    "32 structures": cells(40),
    "10,000 arrays": cells(0) * 10_001,
    "holds no waveform": matrix(1, (10**9, 10**9), b""),
    "its shape asks for": matrix(6, (10**9, 1), element(9, bytes(800))),
    "lacks its numbers": matrix(6, (100, 1), element(14, bytes(800))),
    "200 times its size": element(15, zlib.compress(struct.pack("<II", 14, 3 * 10**9))),
    "stated size": element(15, zlib.compress(struct.pack("<II", 14, 64) + bytes(10**6))),
}


@pytest.mark.parametrize("message", MAT)
def test_mat_files(path, message):
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + MAT[message])
    with pytest.raises(InputError, match=message):
        cbmfit.features(path)


MODELS = {
    "1 to 64 components": {"components": {str(k): {} for k in range(65)}},
    "100,000 entries": {"fit": [0] * 100_001},
    "100,000 characters": {"time_unit": "x" * 100_001},
    "1,000 characters": {"x" * 1001: 1},
    "1e300": {"version": 10**5000},
    "half of a Unicode": {"time_unit": "\ud800"},
}


@pytest.mark.parametrize("message", MODELS)
def test_models(message):
    with pytest.raises(InputError, match=message):
        cbmfit.load_model(MODEL | MODELS[message])


def test_the_deepest_groups_load_and_deeper_do_not():
    names, group = [f"c{k}" for k in range(64)], {"theta": 1, "components": ["c0", "c1"]}
    for name in names[2:]:
        group = {"theta": 1, "components": [name], "groups": [group]}
    document = MODEL | {"kind": "levy-gamma", "components": dict.fromkeys(names, GAMMA)}
    model = cbmfit.load_model(document | {"dependence": {"theta": 1, "groups": group["groups"]}})
    assert cbmfit.load_model(model.to_dict()) == model
    group["groups"] = [group]
    with pytest.raises(InputError, match="140 tables"):
        cbmfit.load_model(document | {"dependence": group})


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("a." * 200_000 + "a = 1", "140 tables"),
        ("a = " + "[" * 5000, "140 tables"),
        ("[system.subsystems]\n" + "".join(f's{k} = ["a"]\n' for k in range(65)), "64 subsystems"),
    ],
    ids=["dotted", "lists", "subsystems"],
)
def test_plans(path, plan, message):
    path.write_text(plan)
    with pytest.raises(InputError, match=message):
        cbmfit.read_plan(path)
