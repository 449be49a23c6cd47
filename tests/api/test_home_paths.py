"""A leading `~` is the home folder in every input and output, also where no shell has replaced it."""

import json
from pathlib import Path

import numpy as np
import pytest
from fleets import QUICK, fleet
from helpers import model, simulated
from typer.testing import CliRunner

import cbmfit
from cbmfit.api.job import Findings
from cbmfit.cli.main import app

WEAR = {"shape": 1.6, "scale": 0.4}
PLAN = """
system = {failure_level = 10}
costs = {inspection = 2, preventive = 100, corrective = 600, downtime = 50}
policy = {interval = 2}
"""
FLAGS = "--jobs 1 --noise none --trend linear --no-log --no-onset --no-unit-variation"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """A home folder with inputs, and a current folder that must stay empty."""
    home, current = tmp_path / "home", tmp_path / "current"
    (home / "rig").mkdir(parents=True)
    current.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.chdir(current)
    monkeypatch.setattr(Findings, "report", lambda *_: "")
    simulated("gamma", WEAR, units=4, readings=22).to_csv(home / "data.csv", index=False)
    (home / "model.json").write_text(json.dumps(model(wear=WEAR)))
    (home / "plan.toml").write_text(PLAN)
    for k in range(1, 4):
        np.save(home / f"rig/{k}.npy", k * np.sin(np.arange(500)))
    yield home
    assert not list(current.iterdir())


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_results_are_saved_in_the_home_folder(home):
    fitted = cbmfit.load_model("~/model.json")
    fitted.save("~/m.json")
    cbmfit.optimize(fitted, "~/plan.toml", plot="~/new/cost.svg", jobs=1).save(Path("~/new/p.json"))
    cbmfit.predict("~/m.json", "~/data.csv", plan="~/plan.toml", policy="~/new/p.json", jobs=1).save_report("~/f.html")
    cbmfit.features("~/rig", jobs=1).save("~/features.csv")
    assert all((home / name).is_file() for name in ("m.json", "new/cost.svg", "new/p.json", "f.html", "features.csv"))


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("fit gamma ~/data.csv --output=~/m.json", "m.json"),
        ("simulate ~/model.json --units 2 --until 5 --output=~/s.csv", "s.csv"),
        ("features ~/rig --output=~/rig/features.csv", "rig/features.csv"),
        (f"analyze ~/data.csv --out=~/out {FLAGS}", "out/plan.toml"),
    ],
)
def test_a_flag_may_name_the_home_folder(home, line, written):
    done = run(line)
    assert done.exit_code == 0 and (home / written).is_file(), done.stderr


def test_analyze_finds_its_earlier_files_there(home):
    (home / "out").mkdir()
    (home / "out/plan.toml").write_text(PLAN)
    result = cbmfit.analyze("~/data.csv", out="~/out", jobs=1, **QUICK)
    assert (home / "out/plan.toml").read_text() == PLAN and result.files["model.json"] == home / "out/model.json"


def test_a_fleet_finds_its_plans_and_resumes_there(home):
    fleet(["north"]).to_csv(home / "fleet.csv", index=False)
    (home / "north.toml").write_text(PLAN)
    line = f"analyze ~/fleet.csv --by site --plan=~ --out=~/out --objective estimate {FLAGS}"
    assert run(line).exit_code == 0 and (home / "out/groups/north/policy.json").is_file()
    assert "1 group was kept" in run(line).stderr


@pytest.mark.parametrize(
    "line",
    [
        "fit gamma ~/data.csv --output=~/data.csv",
        "fit gamma ~/data.csv --output=../home/data.csv",
        "fit gamma ../home/data.csv --output=~/data.csv",
        "compare ~ --report=~/data.csv",
        "optimize ~/model.json ~/plan.toml --output=~/model.json",
        "features ~/rig --output=~/rig/1.npy",
    ],
)
def test_an_input_there_is_not_written_over(line):
    done = run(line)
    assert done.exit_code == 2 and "is an input" in done.stderr


def test_one_file_under_two_spellings_is_refused_as_two_outputs():
    done = run("simulate ~/model.json --units 2 --until 5 --output=~/s.csv --events-output=../home/s.csv")
    assert done.exit_code == 2 and "named for two outputs" in done.stderr


def test_a_name_may_start_with_a_tilde_but_an_unknown_user_has_no_home():
    fitted = cbmfit.load_model("~/model.json")
    fitted.save("~draft.json")
    assert cbmfit.load_model("~draft.json") == fitted
    Path("~draft.json").unlink()
    with pytest.raises(cbmfit.InputError, match="no home folder is known for ~no-such-user"):
        fitted.save("~no-such-user/m.json")
