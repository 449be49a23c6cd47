"""The fuzz targets: a valid file for each reader, and what must hold of whatever is read once it is damaged.

Each target takes a seeded `random.Random` and a path to write to. For a long run: `python tests/fuzzing.py 5000`.
"""

import contextlib
import functools
import io
import json
import random
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from damage import changed, damaged, write_table
from scipy.io import savemat, wavfile

import cbmfit
from cbmfit.io.readings import read_readings
from cbmfit.io.rows import read_rows
from cbmfit.io.start_stop import read_start_stop
from cbmfit.policy.files import read_policy

STORED = Path(__file__).parent / "stored" / "v1"


def shortened(value):
    """With two draws, so that it is quick to copy."""
    for table in value.get("fit", {}).get("draws", {}).values():
        table.update({name: draws[:2] for name, draws in table.items()})
    return value


@functools.cache
def documents(form):
    found = [json.loads(path.read_text()) for path in sorted(STORED.glob("*.json"))]
    found = [shortened(each) for each in found if each["format"] == form]
    kept = ("format", "version", "policy")
    if form == "cbmfit-model":
        return found + [{key: item for key, item in each.items() if key != "fit"} for each in found]
    chart = {"kind": "optimal", "interval": 1, "map": {"edges": {"a": [1.0]}, "actions": ["011"]}}
    return [{key: each[key] for key in kept} for each in [*found, found[0] | {"policy": chart}]]


def write_json(choose, path, form):
    document = choose.choice(documents(form))
    if choose.random() < 0.15:
        path.write_bytes(damaged(choose, json.dumps(document).encode()))
    else:
        path.write_text(json.dumps(changed(choose, document)))


def models(choose, path):
    write_json(choose, path, "cbmfit-model")
    model = cbmfit.load_model(path)
    try:
        model.save(path)
        assert cbmfit.load_model(path) == model
        assert repr(model).encode() and model._repr_html_().encode()
    except cbmfit.InputError as error:
        raise AssertionError("a model that loads is then refused") from error


def policies(choose, path):
    write_json(choose, path, "cbmfit-policy")
    policy = read_policy(path)
    assert read_policy(policy) == policy


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


FULL_PLAN = """
system = {failure_level = {a = 1}, structure = {k = 1}, failures = "hidden", subsystems = {s = ["a", "b"]}}
policy = {kind = "sentinel", watch = ["a"], shared = ["interval"]}
limits = {failure_probability = 0.1, availability = 0.9, intervals = [1, 2], lead_time = 1}
search = {interval = [1, 2], preventive = {a = [1, 2, 0.5]}}
"""


def plans(choose, path):
    text = choose.choice([FULL_PLAN] * 4 + [each.read_text() for each in sorted(STORED.glob("*.toml"))])
    if choose.random() < 0.3:
        path.write_bytes(damaged(choose, text.encode()))
    else:
        tables = changed(choose, tomllib.loads(text))
        path.write_text("".join(f"{json.dumps(key)} = {toml(value)}\n" for key, value in tables.items()))
    assert repr(cbmfit.read_plan(path))


CLOCKS = [
    lambda k: f"{10 * k}",
    lambda k: f"{10 * k}",
    lambda k: f"2024-01-{k + 13:02} 08:00",
    lambda k: f"{k + 13}/01/2024",
    lambda k: f"{30 * k}:00:00",
]


def check_readings(readings):
    assert repr(readings) and readings.checksum()
    for life in (life for lives in readings.components.values() for life in lives):
        assert len(life.age) == len(life.level) > 0
        assert life.age[0] >= 0 and (np.diff(life.age) > 0).all()
        assert all(np.isfinite(values).all() for values in (life.age, life.level, *life.stress.values()))


def some(choose, **options):
    return {key: choose.choice(values) for key, values in options.items() if choose.random() < 0.25}


def readings(choose, path):
    clock, wide = choose.choice(CLOCKS), choose.random() < 0.15
    rows = [["unit", "time", "wear", "gap", "temp", "meter"]]
    for unit in "AB":
        rows += [[unit, clock(k), k % 8 + 0.5, k * k / 4, 20 + k % 3, 5 * k + k % 2] for k in range(12)]
    options = some(
        choose,
        stress=["temp", "temp:arrhenius", "temp:power"],
        ends_in_failure=[True],
        origin=["first", "zero"],
        keep_stopped=[True],
        time=["time"],
    )
    options |= choose.choice([{}, {"hour_meter": "meter"}, {"max_gap": choose.choice([1e-9, 35, 1e300])}])
    if wide:
        rows = [["time", "unit1", "unit2", "temp", "meter"], *(row[1:] for row in rows[1:13])]
        options |= {"layout": "wide"}
    else:
        options |= choose.choice([{}, {"columns": "wear"}, {"columns": "wear,gap"}, {"combine": "both=wear+gap"}])
    if logged := choose.random() < 0.5:
        first, second = ("unit1", "unit2") if wide else "AB"
        log = [["unit", "time", "component", "event"], [first, clock(7), "", "failure"]]
        log += [
            [first, clock(8), "", "replacement"],
            [second, clock(8), "", "replacement"],
            [second, clock(13), "", "end"],
        ]
        if choose.random() < 0.3:
            log += [[first, clock(k), "pump", "failure"] for k in (2, 3, 9)]
            options["repairable"] = "pump"
        options["events"] = path.with_name("events.csv")
        write_table(choose, options["events"], log, gently=choose.random() < 0.4)
    write_table(choose, path, rows, gently=logged)
    data = [path]
    if choose.random() < 0.1:
        data.append(path.with_name("more.csv"))
        write_table(choose, data[1], rows, gently=True)
    check_readings(read_readings(data, choose.choice([1, 2]), **options))


def repair_logs(choose, path):
    clock, kinds = (
        choose.choice(CLOCKS),
        choose.choice([("failure", "failure", "end"), ("failure", "replacement", "end"), "110"]),
    )
    rows = [["unit", "time", "event", "component"]]
    rows += [[unit, clock(3 * k + 1), kinds[k * 2 // 5], "pump"] for unit in "AB" for k in range(6)]
    write_table(choose, path, [row[: 3 + (clock is CLOCKS[0])] for row in rows])
    found = read_readings(path, **some(choose, event=["event"], origin=["first", "zero"], event_map=["x=failure"]))
    check_readings(found)
    for values in vars(found.repairs).values() if found.repairs else ():
        assert not isinstance(values, np.ndarray) or values.dtype.kind != "f" or np.isfinite(values).all()


def start_stop_rows(choose, path):
    rows = [["id", "start", "stop", "event", "load"]]
    write_table(choose, path, rows + [[unit, k, k + 1, int(k == 2), k / 2] for unit in "AB" for k in range(3)])
    found, _ = read_start_stop(path, "event", None, some(choose, columns=["load"], unit=["id"], time=["stop"]))
    assert (found.stop > found.start).all() and (found.start >= 0).all() and np.isfinite(found.covariates).all()


def copula_rows(choose, path):
    write_table(choose, path, [["n", "x", "y"], *([k, k * k / 4, k % 3 + 0.5] for k in range(8))])
    names, values, _ = read_rows(path, some(choose, columns=["x,y"], decimal=[".", ","]))
    assert len(names) == len(values) > 1 and np.isfinite(values).all()


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


@functools.cache
def table_files():
    frame = pd.DataFrame({"unit": list("AAABBB"), "time": pd.date_range("2024-01-01", periods=6), "wear": range(6)})
    typed = frame.astype({"unit": "category", "wear": "Float64"}).set_index("time").tz_localize("UTC")
    return [saved(frame.to_parquet), saved(lambda stream: typed.to_parquet(stream, compression=None))], frame


def parquet_files(choose, path):
    path.write_bytes(damaged(choose, choose.choice(table_files()[0])))
    check_readings(read_readings(path))


@functools.cache
def workbook_parts():
    with zipfile.ZipFile(io.BytesIO(saved(lambda stream: table_files()[1].to_excel(stream, index=False)))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def workbooks(choose, path):
    parts = workbook_parts()
    name = choose.choice([*parts, *["xl/worksheets/sheet1.xml"] * 9, ""])
    with zipfile.ZipFile(path, "w") as archive:
        for title, content in parts.items():
            archive.writestr(zipfile.ZipInfo(title), damaged(choose, content) if title == name else content)
    if not name:
        path.write_bytes(damaged(choose, path.read_bytes()))
    check_readings(read_readings(path))


@functools.cache
def waveform_files():
    wave = np.sin(np.arange(64.0)).reshape(32, 2)
    variables = {"run": {"x": wave[:, 0], "note": "a", "Fs": 100.0}, "y": wave[:, 1]}
    return [
        saved(lambda stream: wavfile.write(stream, 100, (wave * 999).astype("i2"))),
        saved(lambda stream: wavfile.write(stream, 100, wave.astype("f4"))),
        saved(lambda stream: np.save(stream, wave)),
        saved(lambda stream: np.save(stream, np.rec.fromarrays([np.arange(32) / 8, wave[:, 0]], names="time,x"))),
        b"MATLAB".ljust(116) + saved(lambda stream: savemat(stream, variables))[116:],
        b"MATLAB".ljust(116) + saved(lambda stream: savemat(stream, variables, do_compression=True))[116:],
        saved(lambda stream: savemat(stream, {"x": wave}, format="4")),
    ]


def waveforms(choose, path):
    if choose.random() < 0.5:
        path = path.with_suffix(".mat")
        path.write_bytes(damaged(choose, choose.choice(waveform_files())))
    else:
        clock = choose.choice([lambda k: [k / 100], lambda k: [f"10:00:{k:02}"], lambda k: [9, 5, 1, 40 * k]])
        rows = [[*clock(k), k * 7 % 5 - 2, k % 3] for k in range(20)]
        write_table(choose, path, [["time", "x", "y"]] * (len(rows[0]) == 3) + rows)
    assert len(cbmfit.features(path, jobs=1, **some(choose, window=[0.16, 16], rate=[100])).table)


TARGETS = [models, policies, plans, readings, repair_logs, start_stop_rows, copula_rows]
TARGETS += [parquet_files, workbooks, waveforms]


def run(target, seeds, folder):
    """How many of the inputs were read. All others must be refused with an InputError."""
    read = 0
    for seed in seeds:
        try:
            with contextlib.suppress(cbmfit.InputError):
                target(random.Random(seed), Path(folder, "input"))
                read += 1
        except Exception as error:
            error.add_note(f"{target.__name__}, seed {seed}")
            raise
    return read


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for each in TARGETS:
            print(each.__name__, run(each, range(int(sys.argv[1])), scratch), "read")
