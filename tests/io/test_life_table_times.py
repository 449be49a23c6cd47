"""Life tables with a mistyped time, calendar times or unknown codes. All but the public data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cbmfit
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.hazard.suspect_times import far_time_warnings
from cbmfit.estimators.hazard.weibull import shape_and_likelihood

RANDOM = np.random.default_rng(0)
LIVES = pd.DataFrame({"hours": np.ceil(900 * RANDOM.weibull(3.5, 60)), "failed": 1 * (np.arange(60) % 4 != 3)})


def fit(frame, event="failed", **options):
    return cbmfit.fit("hazard", frame, event=event, **options)


def shape_by_scipy(frame):
    return stats.weibull_min.fit(stats.CensoredData.right_censored(frame.hours, frame.failed == 0), floc=0)[0]


@pytest.mark.parametrize("wrong", [{4: 85_000}, {4: 8_500}, {3: 85_000}, {4: 0.85}, {4: 85_000, 9: 70_000}])
def test_a_far_time_is_named_and_kept(wrong):
    frame = LIVES.copy()
    frame.loc[list(wrong), "hours"] = list(wrong.values())
    model = fit(frame)
    (warning,) = [text for text in model.fit.warnings if text.startswith("The time")]
    assert all(f"{value:,} in row {index + 1}" in warning for index, value in wrong.items())
    assert f"the shape is {shape_by_scipy(frame.drop(list(wrong))):.3g}." in warning
    assert model.components["system"].shape == pytest.approx(shape_by_scipy(frame), rel=1e-3)


@pytest.mark.parametrize(("size", "censored"), [(6, False), (15, True), (60, False), (60, True)])
@pytest.mark.parametrize("shape", [0.5, 3])
def test_clean_samples_rarely_have_a_far_time(shape, size, censored):
    random, ones, warned = np.random.default_rng(size), np.ones(size), 0
    for _ in range(300):
        life = random.weibull(shape, size)
        stop = np.minimum(life, random.uniform(0, 2, size)) if censored else life
        units = np.arange(size)
        rows = StartStopRows(0 * ones, stop, 1.0 * (stop == life), units, ones, np.empty((size, 0)), (), (), units)
        if rows.failures >= 3 and (fitted := shape_and_likelihood(rows)):
            warned += bool(far_time_warnings(rows, *fitted))
    assert warned < 3


@pytest.mark.parametrize("name", ["power_transformer", "heart", "bearingcage"])
def test_the_public_tables_have_no_suspect_times(name, public_data):
    said = " ".join(fit(public_data / f"other/{name}.csv", "event").fit.warnings)
    assert "The time" not in said and "calendar" not in said


def test_calendar_times_are_told_from_ages():
    installed, years = 1980 + np.arange(60) % 20, np.ceil(LIVES.hours / 60)
    frame = pd.DataFrame({"start": installed, "stop": installed + years, "failed": LIVES.failed})
    assert "calendar times" in fit(frame).fit.warnings[0]
    assert "calendar years" in fit(frame.drop(columns="start")).fit.warnings[0]
    with pytest.raises(cbmfit.InputError, match="calendar times"):
        fit(frame + np.array([40_000, 40_000, 0]))
    assert "calendar" not in " ".join(fit(frame.assign(start=years / 2, stop=years)).fit.warnings)


@pytest.mark.parametrize("kind", [str, "datetime64[ns]"])
def test_dates_are_refused_with_the_way_to_ages(kind):
    removed = (pd.Timestamp("2020-01-01") + pd.to_timedelta(LIVES.hours, "D")).astype(kind)
    with pytest.raises(cbmfit.InputError, match=r"needs ages.*minus its unit's date of installation"):
        fit(LIVES.assign(installed="2020-01-01", removed=removed), start="installed", time="removed")


def test_unknown_codes_are_listed_with_no_meaning_suggested():
    with pytest.raises(cbmfit.InputError, match='"F=MEANING,S=MEANING"') as caught:
        fit(LIVES.assign(failed=np.where(LIVES.failed, "F", "S")))
    assert "=failure" not in str(caught.value)


@pytest.mark.parametrize(("name", "codes"), [("failed", ("Y", "N")), ("still_running", ("N", "Y"))])
def test_y_and_n_are_yes_and_no(name, codes):
    frame = pd.DataFrame({"hours": LIVES.hours, name: np.where(LIVES.failed, *codes)})
    assert fit(frame, name).components == fit(LIVES).components
