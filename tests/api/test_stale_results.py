"""Results that an earlier `analyze` left in the output folder are named in a warning, and never deleted."""

import re
from pathlib import Path

import pytest
from fleets import PLAN, QUICK, files_in, fleet

import cbmfit
from cbmfit.api.job import Findings


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Findings, "report", lambda *_: "")


def one_site():
    return fleet(["north"]).drop(columns="site")


def stale(data, **options):
    """Analyse into `out`, and return the names that the warning lists."""
    before = files_in(Path("out"))
    result = cbmfit.analyze(data, out="out", jobs=1, **QUICK, **options)
    found = re.search(r"earlier run, which this run did not write: (.*?)\. They", " ".join(result.warnings))
    names, after = found[1].split(", ") if found else [], files_in(Path("out"))
    assert before.keys() <= after.keys()
    assert all(after[file] == before[file] for file in before if file.startswith(tuple(names)))
    return names


def leave(*names):
    for name in names:
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text("earlier")


def test_every_result_that_is_not_written_again_is_named():
    assert stale(one_site(), plan=PLAN) == stale(one_site(), plan=PLAN) == []
    leave("hazard-model.json", "features.csv")
    assert stale(one_site(), plan=PLAN) == ["hazard-model.json", "features.csv"]
    assert stale(one_site()) == ["policy.json", "hazard-model.json", "features.csv"]


def test_inputs_plans_and_the_users_own_files_are_not_stale():
    leave("notes.txt", "index.html", "summary.csv", "plan.toml", "groups/photos/1.png", "groups/list.txt")
    one_site().to_csv("out/features.csv", index=False)
    assert stale("out/features.csv") == []


def test_a_group_that_is_gone_and_a_file_that_a_group_no_longer_has_are_named():
    frame = fleet()
    assert stale(frame, by="site") == stale(frame, by="site") == []
    leave("groups/north/hazard-model.json")
    assert stale(frame[frame.site != "west"], by="site") == ["groups/north/hazard-model.json", "groups/west"]
    assert "groups/west" in Path("out/index.html").read_text()


def test_the_folder_of_a_group_that_now_fails_is_named():
    frame = fleet(["north", "south"])
    stale(frame, by="site")
    frame.loc[frame.site == "south", "wear"] = 1.0
    assert stale(frame, by="site") == ["groups/south"]


def test_a_fleet_and_a_single_analysis_name_each_others_results():
    stale(one_site())
    assert stale(fleet(["north"]), by="site") == ["report.html", "comparison.csv", "model.json"]
    assert stale(one_site()) == ["index.html", "summary.csv", "groups/north"]
