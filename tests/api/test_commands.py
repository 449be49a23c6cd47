"""The command line, used as a script would use it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAST_GEARS, coupled_model, hazard_model, model
from thesis import FOUR, levy_model
from typer.testing import CliRunner

import cbmfit
from cbmfit.cli.main import app

PLAN = "[system]\nfailure_level = 10\n[costs]\ninspection = 2\npreventive = 100\ncorrective = 1000\ndowntime = 1\n"


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def document(line):
    return json.loads(run(f"{line} --json").stdout, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("truth.json").write_text(json.dumps(model(wear={"shape": 0.004, "scale": 0.5})))
    Path("plan.toml").write_text(PLAN)
    run("simulate truth.json --units 8 --until 6000 --step 400 -o data.csv")


def test_help_loads_no_numerical_package():
    heavy = {"numpy", "scipy", "pandas", "numba", "matplotlib", "statsmodels", "pyarrow", "lifelines"}
    for words in (["--help"], ["analyze", "--help"], ["--version"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "cbmfit", *words], capture_output=True, text=True
        )
        loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert done.returncode == 0 and "cbmfit" in done.stdout and "typer" in loaded and not loaded & heavy


def test_each_command_feeds_the_next():
    fitted = document("fit gamma data.csv -o model.json")
    assert fitted == json.loads(Path("model.json").read_text()) == cbmfit.fit("gamma", "data.csv").to_dict()
    best = document("optimize model.json plan.toml")
    Path("policy.json").write_text(json.dumps(best))
    again = document("evaluate model.json plan.toml --policy policy.json")
    assert again["cost_rate"] == pytest.approx(best["cost_rate"], rel=1e-9)
    assert best["cost_interval"][0] < best["cost_rate"] < best["cost_interval"][1]
    assert sum(best["cost_split"].values()) == pytest.approx(best["cost_rate"])
    assert best["instruction"] in run("evaluate model.json plan.toml --policy policy.json").stdout


def test_the_rate_state_commands_write_their_tables_and_plots():
    Path("gears.json").write_text(json.dumps(coupled_model(FAST_GEARS, noise_sd=0.01)))
    run("simulate gears.json --units 3 --until 500 --failure-level 0.8 -o gears.csv")
    fitted = document("fit rate-state gears.csv --prior exponent=2:6 --particles 100 --levels levels.csv")
    assert fitted["fit"]["priors"]["gear1"] == {"exponent": [2, 6]} and fitted["fit"]["particles"] == 100
    assert len(pd.read_csv("levels.csv")) == 2 * len(pd.read_csv("gears.csv"))
    found = document("sensitivity truth.json plan.toml --vary inspection=1:3:1 -o table.csv --plot plot.pdf")
    assert [row["cost_rate"] for row in found["rows"]] == pytest.approx(list(pd.read_csv("table.csv").cost_rate))
    assert Path("plot.pdf").read_bytes().startswith(b"%PDF")


def test_the_hazard_commands_take_readings_or_start_stop_rows():
    Path("bearings.json").write_text(json.dumps(hazard_model()))
    run("simulate bearings.json --units 30 --until 20 -o bearings.csv --events-output events.csv")
    fitted = document("fit hazard bearings.csv --events events.csv --bands 47,87,137 --no-dependence --no-cox")
    assert list(fitted["components"]["bearing2"]["coefficients"]) == ["bearing2"]
    assert "to 2" in run("fit states bearings.csv --bands 47 --failure-level 137 --plot states.png").stdout
    Path("rows.csv").write_text("Life;Failed\n3,5;1\n5;1\n6;0\n9;1\n")
    assert document("fit hazard rows.csv --time life --event failed")["fit"]["observations"] == 3


def test_compare_takes_the_variants_and_writes_a_report():
    found = document("compare data.csv --no-onset --no-unit-variation --trend linear --report report.html")
    assert [row["model"] for row in found["rankings"][0]["rows"]] == ["gamma", "inverse-gaussian", "wiener"]
    assert "The best model of these readings is gamma." in Path("report.html").read_text()


def test_analyze_leaves_a_plan_that_works_once_its_costs_are_filled_in():
    shown = run("analyze data.csv --no-onset --out out")
    assert sorted(os.listdir("out")) == ["comparison.csv", "model.json", "plan.toml", "report.html"]  # noqa: PTH208
    assert "Suggested failure level" in shown.stdout and "Time is from 'time'" in shown.stderr
    assert "no costs" in run("analyze data.csv --plan out/plan.toml --out out", status=2).stderr
    filled = Path("out/plan.toml").read_text()
    for cost in ("inspection = 10 ", "preventive = 500", "corrective", "downtime"):
        filled = filled.replace(f"\n# {cost}", f"\n{cost}")
    Path("out/plan.toml").write_text(filled)
    found = document("analyze data.csv --no-onset --plan out/plan.toml --out out --objective estimate")
    assert found["policy"] == json.loads(Path("out/policy.json").read_text())
    assert pd.read_csv("out/comparison.csv").bic[0] == pytest.approx(cbmfit.load_model("out/model.json").fit.bic)
    assert "left as it is" in run("analyze data.csv --no-onset --out out").stderr
    assert Path("out/plan.toml").read_text() == filled


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit gama data.csv", "Did you mean 'gamma'"),
        ("fit gamma absent.csv", "absent.csv"),
        ("fit gamma data.csv --columns waer", "Did you mean 'wear'"),
        ("fit gamma data.csv --noise loud", "--noise"),
        ("fit gamma data.csv --jobs 0", "--jobs"),
        ("fit gamma data.csv -o data.csv", "would be written over"),
        ("analyze data.csv --out data.csv", "not a folder"),
        ("analyze data.csv --plan truth.json --out out", "not a plan file"),
        ("evaluate truth.json plan.toml", "has no interval"),
        ("evaluate plan.toml truth.json", "not a plan file"),
        ("optimize truth.json plan.toml --method guess", "--method"),
        ("optimize truth.json plan.toml --plot plot.doc", ".png"),
        ("fit gamma data.csv --particles 100", "It is for: rate-state"),
        ("simulate truth.json --units 1 --until 5 --failure-level high", "--failure-level"),
    ],
)
def test_bad_input_exits_with_2_and_touches_nothing(line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(f"{line} --json", status=2)
    assert message in result.stderr and not result.stdout
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_names_stay_text_in_the_terminal_and_in_csv():
    part = {"shape": 1, "scale": 1}
    Path("odd.json").write_text(json.dumps(model(**{"=1+1": part, "[red]\x1b[2J": part})))
    assert run("simulate odd.json --units 1 --until 5").stdout.startswith("unit,time,'=1+1,")
    shown = str(cbmfit.load_model("odd.json"))
    assert "[red]" in shown and "\x1b" not in shown


def test_the_commands_for_components_that_wear_together():
    Path("truth.json").write_text(json.dumps(levy_model(FOUR[:3], 1, {(0, 1): 3})))
    run("simulate truth.json --units 20 --until 20 --step 1 -o data.csv")
    found = document("fit levy-gamma data.csv --groups c1,c2 --replicates 0 -o model.json --plot ranks.png")
    assert found["dependence"]["groups"][0]["theta"] == pytest.approx(3, rel=0.25) and Path("ranks.png").exists()
    table = run("gumbel-approximation model.json --spans 1,2 --replicates 0").stdout
    assert table.startswith("first,second,span,tau,theta") and table.count("\n") == 7
    found = document("fit copula data.csv --columns c1,c2 --increments no --family frank --method tau --replicates 25")
    assert (found["family"], found["fit"]["rows"], found["fit"]["replicates"]) == ("frank", 420, 25)


@pytest.mark.slow
def test_all_policies_that_apply_are_ranked():
    Path("plan.toml").write_text(PLAN + "[search]\ninterval = [800, 800, 1]\n")
    found = document("optimize truth.json plan.toml --policies all")
    assert [each["cost_rate"] for each in found["ranking"]] == sorted(each["cost_rate"] for each in found["ranking"])
    assert {"threshold", "risk-limit", "periodic"} < {each["kind"] for each in found["ranking"]}
    assert "several components" in found["not_ranked"]["cascade"]
    assert "Did you mean 'threshold'" in run("optimize truth.json plan.toml --policies treshold", 2).stderr


def test_the_commands_for_machines_in_service():
    Path("run").mkdir()
    for k in range(12):
        np.savetxt(f"run/{k}.txt", np.random.default_rng(k).normal(0, 1 + k / 10, 600))
    assert run("features run --rate 6000 --band low=10:500").stdout.startswith("time,ch1_rms,ch1_peak")
    assert document("features run -o table.csv")["row_count"] == len(pd.read_csv("table.csv")) == 12
    assert "would be written over" in run("features run -o run/3.txt", 2).stderr
    assert "features.csv" in document("analyze run --out out --trend linear --no-log --no-onset")["files"]
    units = document("predict truth.json data.csv --plan plan.toml --horizon 500 -o units.csv")["units"]
    assert [unit["unit"] for unit in units] == list(pd.read_csv("units.csv", dtype=str).unit) and len(units) == 8
    assert {"median", "lower", "upper"} < set(units[0]["remaining_life"]) and units[0]["action"]["what"] == "replace"
    found = document("backtest data.csv --failure-level 7 --kind gamma --at 0.5 --plot plot.png -o forecasts.csv")
    assert {"coverage", "median_absolute_error"} < set(found) & set(found["baseline"]) and Path("plot.png").exists()
