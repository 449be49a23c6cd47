"""Failures in the transitions between states, and states where there is no change point. The data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

import cbmfit

RATES = np.array([0.25, 0.2, 0.4])
RUN_TO_FAILURE = {"costs": {"corrective": 1}, "policy": {"kind": "run-to-failure"}}


def runs(units=300, regular=True, seed=0, every=1.0):
    """Wear that climbs through three states at `RATES`, and is read at inspections and at its failure, at level 3."""
    random, frames = np.random.default_rng(seed), []
    for unit in range(units):
        moves = np.cumsum(random.exponential(1 / RATES))
        gaps = np.full(200, every) if regular else random.uniform(0.3, 3, 200)
        time = np.append(0, np.cumsum(gaps))
        time = np.append(time[time < moves[-1]], moves[-1])
        wear = np.searchsorted(moves, time, side="right") + 0.5 * time / moves[-1] * (time < moves[-1])
        frames.append(pd.DataFrame({"unit": unit, "time": time, "wear": wear}))
    return pd.concat(frames, ignore_index=True)


def mean_life(model):
    if model.age_bands:  # Summed here, since evaluate would simulate.
        part, alive, steps = model.components["wear"], np.eye(4)[0], 0.0
        for age in range(500):
            steps += alive[:3].sum()
            alive = alive @ (part.transition, *part.later_transitions)[np.searchsorted(model.age_bands, age, "right")]
        return steps
    return 1 / cbmfit.evaluate(model, RUN_TO_FAILURE).cost_rate


def ends(frame):
    return frame.groupby("unit").time.max()


def fit(frame, kind="states", **options):
    return cbmfit.fit(kind, frame, replacements="none", **options)


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"bands": "1,2", "failure_level": 3},
        {"bands": "1,2,3"},
        {"bands": "1,2"},
        {"bands": "1,2", "failure_level": 3, "age_bands": "6,12"},
        {"bands": "1,2", "failure_level": 5, "monotone": True},
    ],
)
def test_the_mean_life_comes_back(regular, options):
    """A chain fails at the end of a step, which is half a step late on average."""
    frame = runs(regular=regular)
    model = fit(frame, ends_in_failure=True, step=1, **options)
    assert len(model.components["wear"].thresholds) == 3
    assert mean_life(model) == pytest.approx(ends(frame).mean() + 0.5, rel=0.02)


@pytest.mark.parametrize("every", [1, 5])
def test_regular_inspections_give_the_mean_number_of_intervals_exactly(every):
    frame = runs(100, every=every)
    last = frame.groupby("unit").tail(1)
    events = last[["unit", "time"]].assign(event="failure")
    for data, options in (
        (frame, {"ends_in_failure": True}),
        (frame, {}),
        (frame.drop(last.index), {"events": events}),
    ):
        model = fit(data, bands="1,2", failure_level=3, **options)
        assert model.interval == every and not any("gap(s)" in warning for warning in model.fit.warnings)
        assert mean_life(model) == pytest.approx(every * np.ceil(ends(frame) / every).mean(), rel=1e-6)


def test_irregular_inspections_maximise_the_likelihood_with_exact_failure_times():
    frame = runs(40, regular=False)
    model = fit(frame, bands="1,2", failure_level=3, step=1, ends_in_failure=True)
    steps = frame.assign(gap=frame.groupby("unit").time.diff(), before=frame.wear.shift()).dropna()
    before, after = steps.before.to_numpy(int), steps.wear.to_numpy(int)
    moves = np.zeros((4, 4), bool)
    moves[before, after] = before != after

    def generator(logs):
        rates = np.zeros((4, 4))
        rates[moves] = np.exp(logs)
        return rates - np.diag(rates.sum(axis=1))

    def loss(logs):
        rows = expm(generator(logs) * steps.gap.to_numpy()[:, None, None])[np.arange(len(steps)), before]
        return -np.log(np.where(after == 3, rows @ generator(logs)[:, 3], rows[np.arange(len(steps)), after])).sum()

    best = minimize(loss, np.full(moves.sum(), -2.0), bounds=[(-15, 1)] * moves.sum())
    assert model.fit.log_likelihood == pytest.approx(-best.fun, abs=0.05)
    assert np.array(model.components["wear"].transition) == pytest.approx(expm(generator(best.x)), abs=0.003)
    unflagged = fit(frame, bands="1,2", failure_level=3)
    assert any("give --ends-in-failure" in warning for warning in unflagged.fit.warnings)


def test_a_failure_of_the_unit_is_laid_to_the_component_that_reached_its_level():
    frame = runs(50).assign(other=lambda rows: rows.time / 100)
    model = fit(frame, bands="wear=1,2;other=0.05", failure_level=3, columns="wear,other", ends_in_failure=True)
    assert model.components["wear"].transition[2][3] > 0.2
    assert [row[2] for row in model.components["other"].transition[:2]] == [0, 0]
    assert not any("several components at once" in warning for warning in model.fit.warnings)
    both = fit(frame, "hazard", bands="wear=1,2;other=0.05", columns="wear,other", ends_in_failure=True, cox=False)
    assert any("50 failures count for several components at once" in warning for warning in both.fit.warnings)


def test_the_transitions_of_a_hazard_are_given_survival():
    frame = runs(400)
    late = frame.assign(time=np.ceil(frame.time))
    for data in (frame, late):
        model = fit(data, "hazard", bands="1,2", failure_level=3, ends_in_failure=True, cox=False)
        assert [row[3] for row in model.components["wear"].transition[:3]] == [0, 0, 0]
        assert mean_life(model) == pytest.approx(ends(data).mean(), rel=0.05)
        assert not any("mean life" in warning for warning in model.fit.warnings)


def test_a_hazard_whose_states_are_not_markov_says_that_its_life_is_off():
    """The wear follows a smooth path, and noise moves its states back and forth."""
    random, frames = np.random.default_rng(0), []
    for unit, life in enumerate(random.integers(70, 130, 40)):
        wear = (np.arange(life + 1) / life) ** 4 + random.normal(0, 0.15, life + 1)
        frames.append(pd.DataFrame({"unit": unit, "time": range(life + 1), "wear": wear}))
    frame = pd.concat(frames, ignore_index=True)
    model = fit(frame, "hazard", bands="0.2,0.5,0.8", ends_in_failure=True, keep_stopped=True, cox=False)
    (warning,) = [each for each in model.fit.warnings if "mean life" in each]
    implied, observed = map(float, re.search(r"mean life of (\S+), but the lives had (\S+)", warning).groups())
    assert observed == pytest.approx(ends(frame).mean(), rel=1e-3)
    assert implied == pytest.approx(mean_life(model), rel=0.01)


def steady_wear(effect, units=60, seed=0, readings=1000):
    """Wear with no change point, and a hazard that grows by exp(`effect`) for each unit of it."""
    random, frames = np.random.default_rng(seed), []
    for unit in range(units):
        wear = np.append(0, np.cumsum(random.normal(random.uniform(0.05, 0.3), 0.1, 999)))
        life = np.searchsorted(np.cumsum(np.exp(effect * wear.clip(0, 50) - 4 - 5 * effect)), random.exponential()) + 2
        time = np.arange(min(life, 999) + 1)
        time = time if readings > len(time) else np.unique(np.linspace(0, time[-1], readings).astype(int))
        frames.append(pd.DataFrame({"unit": unit, "time": time, "wear": wear[time]}))
    return pd.concat(frames, ignore_index=True)


def study(frame, **options):
    from cbmfit.core.registry import FAMILIES
    from cbmfit.core.run import Run
    from cbmfit.estimators.hazard.discretisation import StateOptions
    from cbmfit.selection.base import ComparisonSettings, StudyContext
    from cbmfit.selection.hazard.study import HazardStudy

    readings = cbmfit.read_readings(frame, ends_in_failure=True, replacements="none")
    settings = ComparisonSettings({}, states=StateOptions(**options))
    return HazardStudy.conduct(StudyContext(FAMILIES["hazard"], readings, settings, Run(0, 1), {}))


@pytest.mark.parametrize(("effect", "verdict"), [(1, "independent"), (0, "age alone")])
def test_without_change_points_quantiles_give_the_states_and_the_verdict_is_tested(effect, verdict):
    frame = steady_wear(effect)
    found = study(frame)
    assert found.to_dict()["verdict"] == verdict and "independent" in found.tests()
    assert not found.model.fit.change_points and any("50, 75 and 90 %" in each for each in found.model.fit.warnings)
    edges = found.model.components["wear"].thresholds
    assert [np.mean(frame.wear < edge) for edge in edges] == pytest.approx([0.5, 0.75, 0.9], abs=0.01)
    falling = study(frame.assign(wear=-frame.wear)).model.components["wear"].thresholds
    assert falling == pytest.approx([-edge for edge in edges])


def test_records_too_short_to_search_get_quantiles_too():
    model = fit(steady_wear(1, readings=5), "hazard", ends_in_failure=True, cox=False)
    assert len(model.components["wear"].thresholds) == 3 and any("too short" in each for each in model.fit.warnings)


@pytest.mark.parametrize("options", [{"states": 1}, {"bands": 1000}])
def test_there_is_no_verdict_on_what_was_not_tested(options):
    found = study(steady_wear(1, 20), **options)
    assert found.to_dict()["verdict"] is None
    assert "not tested" in found.sentences()[0] and "age alone" not in found.sentences()[0]


def test_a_verdict_names_the_components_that_it_does_not_cover():
    frame = steady_wear(1, 30).rename(columns={"wear": "wear1"}).assign(wear2=lambda rows: rows.time / 100)
    assert "The state of wear2 was not tested" in study(frame, bands="wear1=3,5;wear2=1000").sentences()[0]


def test_the_risk_of_the_turbofans_goes_with_sensor_11(public_data):
    table = pd.read_csv(public_data / "cmapss/train_FD001.txt.gz", sep=r"\s+", header=None)
    found = study(table[[0, 1, 15]].set_axis(["unit", "cycle", "sensor"], axis=1))
    assert found.verdict == "independent"
    assert found.fits["age alone"].model.fit.bic - found.model.fit.bic > 51
