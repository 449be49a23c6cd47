"""`analyze --by`: splitting the rows, the table, bad groups, resuming, and names that must stay text."""

import json
import os
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fleets import PLAN, QUICK, files_in, fleet
from typer.testing import CliRunner

import cbmfit
from cbmfit.api.fleet.store import folder_names
from cbmfit.api.job import Findings, Job
from cbmfit.cli.main import app
from cbmfit.io.readings import read_groups

NAMES = ["<script>alert(1)</script>", "=1+1", "$\\x$", "[red]\x07", "../x", "NUL"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def runs(monkeypatch):
    """The checksums of the groups that are analysed. Their reports, which are slow to draw, are left blank."""
    seen, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda job, own, jobs: seen.append(own.checksum()) or run(job, own, jobs))
    monkeypatch.setattr(Findings, "report", lambda *_: "")
    return seen


def analyzed(data, **options):
    return cbmfit.analyze(data, **{"by": "site", "jobs": 1, **QUICK, **options})


def test_each_group_gets_what_it_would_get_alone():
    frame = fleet(["north", "south"])
    result = analyzed(frame, plan=PLAN)
    alone = cbmfit.analyze(frame[frame.site == "south"].drop(columns="site"), plan=PLAN, **QUICK)
    assert result.models["south"] == alone.model and result.policies["south"] == alone.policy.to_dict()
    row, rival = result.summary().iloc[1], min(alone.policy.baselines.values(), key=lambda each: each.cost_rate)
    assert (row.group, row.kind, row.units, row.cost_rate) == ("south", alone.model.kind, 5, alone.policy.cost_rate)
    assert (row.saving, row.saving_low, row.saving_high) == (rival.saving, *rival.saving_interval)
    assert row["policy.preventive"] == alone.policy.policy["preventive"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["groups"][1]["cost_rate"] == row.cost_rate


def test_a_bad_group_is_reported_and_stops_no_other(runs, monkeypatch):
    frame = fleet(["good", "typo", "flat", "fault"]).astype({"wear": object})
    frame.loc[80, "wear"], frame.loc[frame.site == "flat", "wear"], frame.loc[3, "site"] = "1.2.3", 1.0, ""
    frame.to_csv("fleet.csv", index=False)
    fault, run = cbmfit.read_readings(frame[frame.site == "fault"]).checksum(), Job.run
    monkeypatch.setattr(Job, "run", lambda job, own, jobs: 1 / 0 if own.checksum() == fault else run(job, own, jobs))
    result = analyzed("fleet.csv", out="out", columns="wear")
    table = pd.read_csv("out/summary.csv", keep_default_na=False).set_index("group")
    assert table.status.to_dict() == dict.fromkeys(["", "fault", "flat", "typo"], "failed") | {"good": "done"}
    assert "fleet.csv, row 82, column 'wear'" in table.message["typo"] and "row 5: 'site' is blank" in table.message[""]
    assert "never changes" in table.message["flat"] and "ZeroDivisionError" in table.message["fault"]
    assert sum("failed" in warning for warning in result.warnings) == 4
    assert "never changes" in Path("out/index.html").read_text() and list(result.models) == ["good"]


def test_if_no_group_works_it_is_an_error_and_nothing_is_written():
    with pytest.raises(cbmfit.InputError, match=r"No group could be analysed.*no column 'rms'"):
        analyzed(fleet(), columns="rms", out="out")
    with pytest.raises(cbmfit.InputError, match="Did you mean 'site'"):
        analyzed(fleet(), by="sites", out="out")
    with pytest.raises(cbmfit.InputError, match="limit is 10,000"):
        analyzed(pd.DataFrame({"site": range(10_001), "time": 0, "wear": 1}), out="out")
    assert not Path("out").exists()


def test_an_interrupted_run_keeps_what_was_finished_and_resumes(runs, monkeypatch):
    frame, run = fleet(), Job.run
    analyzed(frame, out="whole")
    runs.clear()

    def interrupted(job, own, jobs):
        if len(runs) == 2:
            raise KeyboardInterrupt
        return run(job, own, jobs)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Job, "run", interrupted)
        analyzed(frame, out="out")
    assert pd.read_csv("out/summary.csv").status.tolist() == ["done", "done", "not finished"]
    result = analyzed(frame.sample(frac=1, random_state=0), out="out")
    assert len(runs) == 3 and "2 groups were kept" in result.notes[-1]
    assert files_in(Path("out")) == files_in(Path("whole"))


def test_only_what_changed_is_done_again(runs):
    frame = fleet()
    analyzed(frame, out="out")

    def redone(**options):
        runs.clear()
        analyzed(frame, out="out", **options)
        return len(runs)

    assert redone() == 0
    frame.loc[len(frame) - 1, "wear"] += 0.1
    assert redone() == 1
    Path("out/groups/north/model.json").write_text("{}")
    Path("out/groups/south/receipt.json").write_text("[[")
    assert redone() == 2
    assert redone(seed=1) == 3


def test_each_group_can_have_a_plan_of_its_own(runs):
    frame = fleet()
    analyzed(frame, out="out")
    north = Path("out/plans/north.toml")
    text = north.read_text().replace("# preventive = 500", "preventive = 5").replace("# corrective", "corrective")
    north.write_text(text := text.replace("# interval = 100", "interval = 1").replace("# downtime", "downtime"))
    Path("out/plans/south.toml").write_text("[costs]\ninspektion = 1")
    Path("out/plans/west.toml").unlink()
    result = analyzed(frame, out="out", plan="out/plans")
    assert result.summary().status.tolist() == ["done", "failed", "done"] and list(result.policies) == ["north"]
    assert "Did you mean 'inspection'" in result.summary().message[1] and north.read_text() == text
    assert any("no west.toml" in each for each in result.warnings)
    assert any("earlier run" in each and "south" in each for each in result.warnings)


def test_names_stay_text_in_paths_pages_tables_and_the_terminal(runs):
    Path("work").mkdir()
    fleet(NAMES).to_csv("work/fleet.csv", index=False)
    flags = "--jobs 1 --noise none --trend linear --no-log --no-onset --no-unit-variation"
    done = CliRunner().invoke(app, f"analyze work/fleet.csv --by site --out work/out {flags}".split())
    assert done.exit_code == 0 and "[red]\\x07" in done.stdout and "\x07" not in done.stdout + done.stderr
    assert all(name.startswith(("out/", "fleet.csv")) for name in files_in(Path("work"))) and os.listdir() == ["work"]  # noqa: PTH208
    table, page = pd.read_csv("work/out/summary.csv"), Path("work/out/index.html").read_text()
    assert {*table.group} == {*NAMES} - {"=1+1"} | {"'=1+1"}
    assert all(Path("work/out", each).is_file() and each.count("/") == 2 for each in table.report)
    assert "<script>" not in page and escape(NAMES[0]) in page


def test_no_two_names_share_a_folder_on_any_disk():
    names = [*NAMES, "a", "A", "a/b", "a-b", "a b", ".", "..", "泵1", "x" * 300, "x" * 301, "con.1", "a.", "pump_1.5"]
    folders = folder_names(names)
    assert len({each.casefold() for each in folders.values()}) == len(names)
    assert all(len(each) < 50 and not {*each} & {*'/\\:<>"|?*'} for each in folders.values())
    assert [name for name in names if folders[name] == name] == ["a-b", "a b", "泵1", "pump_1.5"]


@pytest.mark.parametrize(
    ("encoding", "stems"), [("ascii", ["S-d", "S-d", "1", "west"]), ("latin-1", ["Süd", "Söd", "1", "west"])]
)
def test_folders_use_only_letters_that_the_locale_has(monkeypatch, encoding, stems):
    with monkeypatch.context() as patch:
        patch.setattr("sys.getfilesystemencoding", lambda: encoding)
        folders = list(folder_names(["Süd", "Söd", "泵1", "west"]).values())
    assert [each.split("~")[0] for each in folders] == stems and len(set(folders)) == 4


def failures(groups):
    return {
        name: own
        if isinstance(own, str)
        else [life.unit for life in own.components["wear"] if life.ending == "failure"]
        for name, own in groups.items()
    }


def test_events_go_to_their_groups_by_name_or_by_unit():
    frame = fleet(["north", "south"])
    events = pd.DataFrame({"site": ["North", "south", "east"], "unit": [1, 2, 3], "time": 14, "event": "failure"})
    groups, log = read_groups(frame, "site", {"events": events})
    assert failures(groups) == {"north": ["1"], "south": ["2"]} and "row 3: these events are of no" in log.warnings[0]
    groups, _ = read_groups(frame, "site", {"events": events.drop(columns="site")})
    assert "unit '1' is in several groups (north, south)" in groups["north"]
    frame["unit"] = frame.site.str[0] + frame.unit.astype(str)
    events = pd.DataFrame({"unit": ["n4", "n5"], "time": 14, "event": "failure"})
    assert failures(read_groups(frame, "site", {"events": events})[0]) == {"north": ["n4", "n5"], "south": []}
    found = failures(read_groups(frame.drop(columns="site"), "unit", {"events": events})[0])
    assert len(found) == 10 and {name for name, own in found.items() if own == [name]} == {"n4", "n5"}


def test_groups_may_span_files_or_be_files():
    frame = fleet(["north", "south"])
    frame[frame.unit < 3].to_csv("a.csv", index=False)
    frame[frame.unit >= 3].to_csv("b.csv", index=False, sep=";")
    groups, whole = read_groups(["a.csv", "b.csv"], "Site", {})[0], read_groups(frame, "site", {})[0]
    assert [own.checksum() for own in groups.values()] == [own.checksum() for own in whole.values()]
    frame[frame.site == "north"].to_csv("a.csv", index=False)
    assert read_groups(["a.csv"], "file", {})[0]["a"].checksum() == whole["north"].checksum()


def test_a_group_whose_dates_are_ambiguous_follows_the_others():
    dates = ["01/02/2024", "02/02/2024", "03/02/2024", "12/02/2024", "13/02/2024", "14/02/2024"]
    groups, _ = read_groups(pd.DataFrame({"site": [*"aaabbb"], "date": dates, "wear": [1, 2, 4] * 2}), "site", {})
    assert [own.components["wear"][0].age.tolist() for own in groups.values()] == [[0, 24, 48]] * 2


def test_each_folder_of_recordings_can_be_a_group():
    random = np.random.default_rng(0)
    for name in ("left", "right"):
        Path("rig", name).mkdir(parents=True)
        for k, size in enumerate(1 + np.cumsum(random.gamma(2, 0.1, 12))):
            np.save(f"rig/{name}/{k}.npy", size * np.sin(np.arange(500)))
    table = analyzed("rig", by="unit", spacing=60).summary()
    assert table[["group", "readings", "components", "time_unit"]].to_numpy().tolist() == [
        [name, 12, "ch1_rms", "seconds"] for name in ("left", "right")
    ]
