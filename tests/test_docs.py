"""Every example in the README and the manual is run, on simulated files with the names that it uses."""

import json
import re
import runpy
import shlex
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import typer
from fleets import fleet
from helpers import FAST_GEARS, coupled_model, coupled_runs, hazard_model, hazard_runs, model, simulated
from machines import machines, with_speeds
from paths import path_fleet
from repairs import KIJIMA, repair_log, system, system_runs
from scipy.io import wavfile
from stress import stressed
from thesis import levy_model
from typer.testing import CliRunner

import cbmfit
from cbmfit.cli.main import app
from cbmfit.policy.rules.registry import RULES

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
WEAR = {"shape": 1.6, "scale": 0.4}
PLAN = "[system]\nfailure_level = 10\n[costs]\ninspection = 2\npreventive = 100\ncorrective = 600\ndowntime = 50\n"
FIXED = PLAN + "[policy]\ninterval = 2\n"


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", PAGES[page].read_text())


def commands(text):
    return [words for line in text.splitlines() if (words := shlex.split(line, comments=True))]


def wear(units=6, seed=0, **part):
    return simulated("gamma", WEAR | part, units=units, readings=22, seed=seed)


def by_file(folder, frame):
    return {f"{folder}/{unit}.csv": own.drop(columns="unit") for unit, own in frame.groupby("unit")}


def recordings(folder, count=16, seconds=0.1, rate=25_600):
    random, time = np.random.default_rng(0), np.arange(round(seconds * rate)) / rate
    sizes = 1 + np.cumsum(random.gamma(2, 0.1, count))
    tone = np.sin(2 * np.pi * 1450 * time) + random.normal(0, 0.1, len(time))
    return {f"{folder}{k}.wav": (rate, (size * tone).astype(np.float32)) for k, size in enumerate(sizes)}


def run_to_failure(column):
    frame, random = wear(units=14, start=1).rename(columns={"wear": column}), np.random.default_rng(0)
    return frame[frame.time <= frame.unit.map(dict(enumerate(random.integers(12, 22, 15))))]


def for_hazards():
    readings, events = hazard_runs(hazard_model(), 25)
    return {"readings.csv": readings, "events.csv": events, **by_file("bearings", run_to_failure("rms_h"))}


def for_rate_state():
    readings, events = coupled_runs(coupled_model(FAST_GEARS, noise_sd=0.01), 3, failures=2)
    return {"gears.csv": readings, "events.csv": events}


def for_repairs():
    readings, events = system_runs(system(), 12)
    log = repair_log(KIJIMA, 10, 60)
    plan = '[costs]\nrepair = 5\npreventive = 40\n[policy]\nkind = "age"'
    coded = log.assign(event=log.event.map({"failure": -1, "end": 0}))
    return {"log.csv": log, "engines.csv": coded, "wear.csv": readings, "events.csv": events, "plan.toml": plan}


def for_sensors():
    names = {"a": "temperature", "b": "pressure", "c": "flow", "hum": "voltage"}
    frame = with_speeds(machines(6, life=30)).drop(columns="wear").rename(columns=names)
    return {"history.csv": frame, "running.csv": frame.query("unit < 2 and time < 15")}


def for_stress():
    frame = stressed("gamma", WEAR | {"stress": 0.02}, readings=12).rename(columns={"load": "celsius"})
    frame["load"] = 1 + frame.unit % 2
    plan = FIXED + "[conditions]\ncelsius = 60\nload = 1.5\n"
    return {"readings.csv": frame, "running.csv": frame[frame.time < 4], "plan.toml": plan}


def for_copulas():
    frame = cbmfit.simulate(levy_model(), units=4, until=15, step=1)
    return {"readings.csv": frame, "pairs.csv": frame.groupby("unit").diff().dropna().iloc[:, 1:3]}


def for_policies():
    plan = FIXED.replace("= 10\n", "= 0.8\n").replace("interval = 2", "interval = 10")
    return {"model.json": coupled_model(FAST_GEARS), "other-model.json": coupled_model(), "plan.toml": plan}


IN_SERVICE = {"model.json": model(wear=WEAR), "running.csv": wear(3).query("time < 8"), "plan.toml": FIXED}
SAVED = {"format": "cbmfit-policy", "version": 1, "policy": {"kind": "threshold", "interval": 2, "preventive": 7}}
FILES = {
    "README": lambda: {**IN_SERVICE, "readings.csv": wear(), "out/plan.toml": FIXED, "fleet.csv": fleet(["a", "b"])},
    "architecture": dict,
    "comparison": lambda: {"readings.csv": wear()},
    "copulas": for_copulas,
    "features": lambda: {
        **recordings("snapshots/"),
        "run.wav": recordings("", 1, 30)["0.wav"],
    },
    "fleets": lambda: {"fleet.csv": fleet(["north", "south"]), "plan.toml": FIXED},
    "forecasts": lambda: {**IN_SERVICE, "policy.json": SAVED, "history.csv": wear(4)},
    "hazards": for_hazards,
    "paths": lambda: {"history.csv": path_fleet(10, step=10), "running.csv": path_fleet(2).query("time < 50")},
    "policies": for_policies,
    "processes": lambda: by_file("bearings", wear(start=1, log=True, scale=0.05).rename(columns={"wear": "rms"})),
    "rate-state": for_rate_state,
    "reading": lambda: by_file("runs", run_to_failure("rms_h").assign(rms_v=1.0)),
    "repairs": for_repairs,
    "risk": lambda: {"model.json": cbmfit.fit("gamma", wear()).to_dict(), "plan.toml": FIXED},
    "sensors": for_sensors,
    "stress": for_stress,
    "tutorial": dict,
}
LONG = ("README", "copulas", "fleets", "hazards", "policies", "stress")


def write(name, content):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content.to_csv(path, index=False)
    elif isinstance(content, tuple):
        wavfile.write(path, *content)
    else:
        path.write_text(content if isinstance(content, str) else json.dumps(content))


def without_figures(text):
    """Another processor may move a last digit, and with it a column."""
    return " ".join(re.sub(r"[-+]?\d[\d.,]*", "#", text).split())


@pytest.mark.parametrize("page", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in FILES])
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES[page]().items():
        write(name, content)
    printed, names, ran = "", {"cbmfit": cbmfit}, 0
    for _, text in (each for each in blocks(page) if each[0] == "toml" and "plan.toml" not in FILES[page]()):
        write("plan.toml", text)
    with ExitStack() as stack, patch.dict(RULES):
        for language, text in blocks(page):
            if language == "python":
                exec(text, names)
                ran += 1
            for line in text.splitlines() if language == "text" else ():
                assert without_figures(line) in without_figures(printed)
            for words in commands(text) if language == "sh" else ():
                if words[0] == "python":
                    monkeypatch.setattr(sys, "argv", words[1:])
                    runpy.run_path(str(ROOT / words[1]), run_name="__main__")
                elif words[0] == "cbmfit":
                    result = CliRunner().invoke(app, on_a_cluster(words[1:], stack), catch_exceptions=False)
                    assert result.exit_code == 0, (words, result.stderr)
                    printed, ran = result.stdout, ran + 1
    assert ran


def on_a_cluster(words, stack):
    """One of this test's own, on a free port, stands for the page's."""
    if "--scheduler" not in words:
        return words
    cluster = pytest.importorskip("distributed").LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    address = stack.enter_context(cluster).scheduler_address
    return [*words[: words.index("--scheduler")], "--scheduler", address, "--out", "elsewhere"]


def test_every_example_is_of_a_page_that_is_run_and_is_well_formed():
    known = typer.main.get_command(app).commands
    for page, (language, text) in ((name, block) for name in PAGES for block in blocks(name)):
        lines = [words for words in commands(text) if words[0] == "cbmfit"] if language == "sh" else []
        assert page in FILES or not (lines or language == "python")
        for _, name, *words in lines:
            known[name].make_context(name, words)
        if language == "toml":
            cbmfit.read_plan(tomllib.loads(text))
        elif language == "json":
            cbmfit.load_model(json.loads(text) if text.startswith("{") else model() | json.loads(f"{{{text}}}"))


def test_every_link_leads_somewhere():
    for page in [*PAGES.values(), ROOT / "data/README.md"]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in titles]
