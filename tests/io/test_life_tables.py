"""Life tables and repair logs as people keep them: counts, flags of survival and durations. The data are simulated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from repairs import KIJIMA, repair_log
from scipy import stats

import cbmfit
from cbmfit.estimators.hazard.fit import fit_start_stop
from cbmfit.io.start_stop import read_start_stop
from cbmfit.report.hazard.plots import draw_residuals

LOG = repair_log(KIJIMA, 8, 15).round(3)


def lives(size=60, seed=0):
    random = np.random.default_rng(seed)
    load = random.integers(3, size=size)
    life, watched = 100 * random.weibull(2, size) * np.exp(-0.3 * load), random.uniform(20, 150, size)
    return pd.DataFrame({"hours": np.ceil(np.minimum(life, watched)), "event": 1 * (life < watched), "load": load})


def grouped(seed=0):
    return lives(seed=seed).assign(count=np.random.default_rng(seed).integers(1, 9, 60))


def expanded(frame):
    return frame.loc[frame.index.repeat(frame["count"])].drop(columns="count")


def fit(frame, event="event", **options):
    return cbmfit.fit("hazard", frame, event=event, **options)


def weibull(model):
    return model.components["system"].shape, model.components["system"].scale


def said(model):
    return " ".join(model.fit.warnings)


def by_scipy(times, failed):
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(times, ~failed), floc=0)
    return pytest.approx((shape, scale), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_count_gives_the_fit_of_as_many_rows(seed):
    frame = grouped(seed).assign(entry=lambda rows: rows.hours * (rows.index % 3) / 4)
    short, long = (fit(each, columns="load").fit for each in (frame, expanded(frame)))
    for key in ("log_likelihood", "bic", "observations", "lives", "failures"):
        assert getattr(short, key) == pytest.approx(getattr(long, key), rel=1e-9)
    for key in ("intervals", "robust_standard_errors", "hazard_ratios", "cox", "proportionality_p_values"):
        found, wanted = (np.array([*getattr(each, key)["system"].values()]) for each in (short, long))
        assert found.size and found == pytest.approx(wanted, rel=1e-4)


def test_a_count_gives_the_plots_of_as_many_rows():
    figures = Figure(), Figure()
    for figure, frame in zip(figures, (grouped(), expanded(grouped())), strict=True):
        rows, _ = read_start_stop(frame, "event", None, {}, None)
        draw_residuals(figure, fit_start_stop(rows, [], False, 0), "system")
    (residuals, by_age), (long_residuals, long_by_age) = (figure.axes for figure in figures)
    for line, other in zip(by_age.lines, long_by_age.lines, strict=True):
        assert line.get_ydata() == pytest.approx(other.get_ydata())
    assert by_age.lines[0].get_ydata()[-1] == expanded(grouped()).event.sum()
    assert residuals.lines[0].get_xydata() == pytest.approx(long_residuals.lines[0].get_xydata(), rel=1e-5)


def test_huge_counts_narrow_the_intervals_and_take_no_memory():
    few = fit(grouped().assign(count=lambda rows: 50 * rows["count"]), columns="load")
    tracemalloc.start()
    many = fit(grouped().assign(count=lambda rows: 50e8 * rows["count"]), columns="load")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6 and weibull(many) == pytest.approx(weibull(few), rel=1e-6)
    assert many.fit.observations == few.fit.observations * 10**8
    errors = [each.fit.standard_errors["system"]["shape"] for each in (few, many)]
    assert errors[1] == pytest.approx(errors[0] / 1e4, rel=1e-3)
    assert np.multiply(many.fit.cox["system"]["load"], [1, 1e4]) == pytest.approx(few.fit.cox["system"]["load"], 1e-3)


@pytest.mark.parametrize("name", ["Quantity", "qty", "n", "Freq", "No. of units", "Number in State", "weight"])
def test_a_count_is_found_by_its_name(name):
    model, every = fit(grouped().rename(columns={"count": name})), expanded(grouped())
    assert weibull(model) == by_scipy(every.hours, every.event == 1)
    assert f"'{name}' as --count" in said(model)


def test_other_columns_are_no_count_and_are_listed():
    plain = weibull(fit(lives()))
    model = fit(lives().assign(n=range(1, 61), weight=120, frequency=50, pump="A"))
    assert weibull(model) == plain and "not used: 'load', 'n', 'weight', 'frequency', 'pump'" in said(model)
    assert weibull(fit(grouped(), count="none")) == plain
    assert fit(grouped(), columns="count").fit.lives == 60
    assert weibull(fit(grouped().rename(columns={"count": "lot"}), count="lot")) == weibull(fit(grouped()))
    assert not fit(lives().drop(columns="load")).fit.warnings


def test_a_count_of_zero_stands_for_no_unit():
    frame = grouped().assign(count=lambda rows: rows["count"] - 1)
    assert weibull(fit(frame)) == pytest.approx(weibull(fit(expanded(frame))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 1.5}, "row 1, column 'count'.*not a whole number of units"),
        ({"count": -1}, "not a whole number of units"),
        ({"count": 0}, "no time at risk"),
        ({"qty": 2}, "several columns could count"),
        ({"unit": np.arange(60) // 6}, "differs from the count in another row"),
    ],
)
def test_counts_that_cannot_be_right_are_refused(change, message):
    with pytest.raises(cbmfit.InputError, match=message):
        fit(grouped().assign(**change))


@pytest.mark.parametrize("name", ["censored", "Suspended", "survived", "still_running", "isCensored", "not failed"])
def test_a_flag_of_survival_is_never_read_as_failure(name):
    right = by_scipy(lives().hours, lives().event == 1)
    frame = pd.DataFrame({"hours": lives().hours, name: 1 - lives().event})
    with pytest.raises(cbmfit.InputError, match="--event-map 0=failure,1=end"):
        fit(frame, name)
    assert weibull(fit(frame, name, event_map="0=failure,1=end")) == right
    assert weibull(fit(frame.replace({name: {0: "No", 1: "Yes"}}), name)) == right
    log = LOG.assign(**{name: 1 * (LOG.event == "end")}).drop(columns="event")
    with pytest.raises(cbmfit.InputError, match="--event-map 0=failure,1=end"):
        cbmfit.compare(log)
    worded = cbmfit.read_readings(log.replace({name: {0: "no", 1: "yes"}}))
    assert worded.checksum() == cbmfit.read_readings(LOG).checksum()


@pytest.mark.parametrize("name", ["uncensored", "status (1=failed, 0=censored)", "failed"])
def test_a_flag_of_failure_keeps_its_sense(name):
    assert weibull(fit(lives().rename(columns={"event": name}), name)) == weibull(fit(lives()))


def test_swapped_codes_under_a_neutral_name_are_pointed_out():
    with pytest.raises(cbmfit.InputError, match="leaves '1' as a failure too"):
        fit(lives().assign(event=1 + lives().event), event_map="2=failure")
    hours = np.random.default_rng(0).weibull(1.2, 40) * 100
    stopped = pd.DataFrame({"hours": hours.clip(0, 80), "event": 1 * (hours < 80)})
    assert "swapped" not in said(fit(stopped))
    stopped.loc[:2, "event"] = 0
    assert "swapped" in said(fit(stopped.assign(event=1 - stopped.event)))


def durations(log):
    return log.assign(time=log.groupby("unit").time.diff().fillna(log.time))


@pytest.mark.parametrize(
    "frame",
    [
        durations(LOG),
        durations(LOG[LOG.event == "failure"]),
        durations(LOG).sort_values("time", ignore_index=True).rename(columns={"time": "hours_between_failures"}),
    ],
)
def test_durations_between_failures_are_never_sorted_into_a_clock(frame):
    time = next(name for name in frame if name not in ("unit", "event"))
    model = fit(frame, time=time)
    assert weibull(model) == by_scipy(frame[time], frame.event == "failure")
    assert "durations between failures" in said(model) and model.fit.lives == len(frame)
    for command in (cbmfit.compare, lambda *data, **options: cbmfit.fit("kijima", *data, **options)):
        with pytest.raises(cbmfit.InputError, match="durations between failures"):
            command(frame, time=time)


def test_sorted_durations_are_pointed_out_and_can_be_told_to_be_lives():
    frame = durations(LOG[LOG.event == "failure"]).sort_values("time", ignore_index=True)
    assert "give --unit none" in said(fit(frame.drop_duplicates("time")))
    with pytest.raises(cbmfit.InputError, match="durations between failures, give --unit none"):
        fit(pd.concat([frame, frame[-1:]]))
    assert weibull(fit(frame, unit="none")) == by_scipy(frame.time, frame.event == "failure")


@pytest.mark.parametrize("order", [lambda log: log[::-1], lambda log: log.sample(frac=1, random_state=0)])
def test_a_clock_in_another_order_stays_a_clock(order):
    started = LOG.assign(start=LOG.groupby("unit").time.shift(fill_value=0))
    assert weibull(fit(order(LOG))) == pytest.approx(weibull(fit(started)))
    assert cbmfit.read_readings(order(LOG)).checksum() == cbmfit.read_readings(LOG).checksum()


def test_a_shuffled_log_without_ends_is_read_as_a_clock_with_a_warning():
    log = LOG[LOG.event == "failure"]
    shuffled = cbmfit.read_readings(log.sample(frac=1, random_state=0, ignore_index=True))
    assert shuffled.checksum() == cbmfit.read_readings(log).checksum()
    assert any("durations between failures" in warning for warning in shuffled.warnings)


def test_a_log_sorted_by_the_kind_of_work_stays_a_clock():
    log = repair_log(KIJIMA | {"preventive_age_factor": 0.2}, 8, 12, 0, 4).query("event != 'end'")
    by_kind = log.sort_values(["unit", "event"], kind="stable")
    assert cbmfit.read_readings(by_kind).checksum() == cbmfit.read_readings(log).checksum()


def test_a_repair_log_names_its_counts_and_unused_columns():
    for frame in (grouped(), grouped().replace({"event": {0: "Censored", 1: "Failed"}})):
        with pytest.raises(cbmfit.InputError, match="fit hazard with --event and --count"):
            cbmfit.compare(frame.drop(columns="load"))
    with pytest.raises(cbmfit.InputError, match="fit hazard with --event"):
        cbmfit.compare(lives().drop(columns="load"))
    warnings = " ".join(cbmfit.read_readings(LOG.assign(count=1 + LOG.index % 2, crew="day")).warnings)
    assert "row 2, column 'count': the count is not used" in warnings and "not used: 'count', 'crew'" in warnings


def test_a_cox_fit_that_does_not_converge_is_named_and_left_out():
    hours = np.sort(np.random.default_rng(0).weibull(2, 12))
    model = fit(pd.DataFrame({"hours": hours, "event": 1, "rank": np.arange(12)}), columns="rank")
    assert not model.fit.cox["system"] and "Cox fit of 'system' on rank did not converge" in said(model)


def test_a_cox_fit_that_runs_out_of_steps_is_not_reported_as_an_estimate(monkeypatch):
    from functools import partialmethod

    from lifelines import CoxTimeVaryingFitter

    assert fit(lives().assign(load=lives().load * 1e-6), columns="load").fit.cox["system"]
    hurried = partialmethod(CoxTimeVaryingFitter.fit, fit_options={"max_steps": 1})
    monkeypatch.setattr(CoxTimeVaryingFitter, "fit", hurried)
    model = fit(lives(), columns="load")
    assert not model.fit.cox["system"] and "did not converge" in said(model)


def test_the_bearing_cages_give_the_published_fit(public_data):
    model = fit(public_data / "other/bearingcage.csv")
    assert weibull(model) == pytest.approx((2.03532, 11792.2), rel=1e-4)
    assert (model.fit.observations, model.fit.lives) == (6, 1703)
    assert model.fit.log_likelihood == pytest.approx(-76.4369, abs=1e-3)


def test_a_warning_about_a_log_in_several_files_names_the_rows_of_each():
    logs = [pd.DataFrame({"unit": unit, "time": [5, 5, 9], "event": ["failure", "failure", "end"]}) for unit in "AB"]
    (warning,) = cbmfit.read_readings(logs).warnings
    assert warning.startswith("DataFrame 1, row 2; DataFrame 2, row 2: a failure at the same time")
