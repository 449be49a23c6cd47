"""The main job on real measurements. data/README.md says where they are from."""

import numpy as np
import pandas as pd
import pytest
from helpers import plan

import cbmfit


@pytest.mark.slow
def test_one_ims_bearing_gets_a_two_phase_model_a_policy_and_a_caution(public_data, tmp_path):
    costs = {"inspection": 10, "preventive": 500, "corrective": 3000, "downtime": 200}
    options = {"time": "timestamp", "columns": "Bearing1_ch1_rms", "out": tmp_path}
    found = cbmfit.analyze(public_data / "ims/test2.csv", plan=plan(level=0.3, costs=costs), **options)
    assert found.model.fit.bic < -9000 and found.model.fit.observations == 981
    assert 0.08 < found.policy.policy["preventive"] < 0.2 and 2 < found.policy.policy["interval"] < 24
    report = (tmp_path / "report.html").read_text()
    assert "single life" in report and "rows 984, 985" in report


@pytest.mark.slow
def test_six_pronostia_bearings_foretell_the_order_of_the_seventh_life(public_data):
    *six, seventh = sorted((public_data / "pronostia/rms").glob("Bearing1_*.csv"))
    fitted = cbmfit.fit("wiener", six, columns="rms_h", log=True, onset=True, trend="power")
    (life,) = cbmfit.read_readings(seventh, columns="rms_h").components["rms_h"]
    table = cbmfit.simulate(fitted, units=2000, until=1e6, step=1e4, failure_level=float(np.median(life.level[-3:])))
    assert 0.5 < table.groupby("unit").time.max().median() / life.age[-1] < 2


@pytest.mark.parametrize(
    ("name", "lives", "falls"),
    [
        ("gaaslaser.csv", 15, False),
        ("deviceb.csv", 34, True),
        ("metalwear.csv", 12, False),
        ("resistor.csv", 29, False),
        ("crack3.csv", 6, False),
        ("RP2017_crack-growth.csv", 10, False),
        ("B0005.csv", 1, True),
        ("B0006.csv", 1, True),
    ],
)
@pytest.mark.slow
def test_the_degradation_sets_get_models_whose_lives_are_like_theirs(public_data, name, lives, falls):
    options = {"columns": "容量"} if name[0] == "B" else {"dependence": False, "onset": False}
    found = cbmfit.compare(public_data / "degradation" / name, **options)
    assert found.best.fit.lives == lives
    for component, checks in found.to_dict()["diagnostics"].items():
        assert (checks["end_levels"]["median"] < found.best.components[component].start) == falls
    assert "simulated lives" not in " ".join(found.warnings)


def test_bearings_on_one_shaft_move_together_but_show_no_coupling(public_data):
    columns = ["Bearing1_ch1_rms", "Bearing2_ch1_rms"]
    found = cbmfit.compare(public_data / "ims/test2.csv", columns=columns, trend="linear", onset=False)
    assert found.to_dict()["dependence"]["verdict"] == "independent"
    assert any("Cross-talk" in warning for warning in found.warnings)


@pytest.mark.slow
def test_the_17_pronostia_lives_give_a_control_limit(public_data, tmp_path):
    wanted = {"costs": {"preventive": 500, "corrective": 3000}, "policy": {"kind": "control-limit"}}
    found = cbmfit.analyze(
        public_data / "pronostia/rms", columns="rms_h", ends_in_failure=True, plan=wanted, out=tmp_path
    )
    assert found.model.fit.observations == 17 and found.model.components["rms_h"].coefficients["rms_h"] > 0
    assert found.policy.baselines["run-to-failure"].saving > 0.2
    assert (tmp_path / "report.html").read_text().count("<img") == 5


def test_the_heart_transplant_rows_give_the_fit_of_lifelines(public_data):
    options = {"unit": "id", "start": "start", "time": "stop", "event": "event", "columns": "age,surgery,transplant"}
    fitted = cbmfit.fit("hazard", public_data / "other/heart.csv", **options)
    assert fitted.fit.log_likelihood == pytest.approx(-490.9521, abs=2e-4)
    assert fitted.components["system"].coefficients["surgery"] == pytest.approx(-0.857637, abs=1e-3)


@pytest.mark.slow
def test_wild_spikes_leave_the_noise_of_a_gamma_process_its_usual_error(public_data):
    fitted = cbmfit.fit("gamma", sorted((public_data / "pronostia/rms").glob("Bearing1_*")), columns="rms_h", log=True)
    usual = fitted.components["rms_h"].noise_sd / np.sqrt(2 * fitted.fit.observations)
    assert fitted.fit.standard_errors["rms_h"]["noise_sd"] == pytest.approx(usual, rel=0.2)


@pytest.mark.parametrize("kind", ["copula", "levy-gamma"])
def test_cracks_and_the_two_channels_of_a_bearing_get_a_dependence_and_a_caution(public_data, kind):
    cracks = cbmfit.fit(kind, public_data / "degradation/crack3.csv", replicates=0)
    assert all(pair.interval[0] > 0.3 for pair in cracks.fit.pairs) and "speeds up" in " ".join(cracks.fit.warnings)
    bearing = cbmfit.fit(kind, public_data / "pronostia/rms/Bearing1_1.csv", columns="rms_h,rms_v", replicates=0)
    assert np.isfinite(bearing.fit.bic) and "unreliable" in " ".join(bearing.fit.warnings)


def test_the_danube_rows_give_the_fit_of_pyvinecopulib(public_data):
    fitted = cbmfit.fit("copula", public_data / "other/danube.csv", increments=False, replicates=0)
    assert (fitted.family, fitted.theta, fitted.fit.log_likelihood) == pytest.approx(("gumbel", 2.138313, 278.1482))


def test_the_rms_of_the_snapshots_is_that_of_the_published_tables(public_data):
    ims = cbmfit.features(public_data / "ims/waveforms").table.set_index("time").filter(regex=r"\d_rms")
    wanted = pd.read_csv(public_data / "ims/test2.csv", index_col="timestamp", parse_dates=True).filter(like="_rms")
    assert ims.shape == (23, 4) and ims.to_numpy() == pytest.approx(wanted.loc[ims.index].to_numpy(), rel=1e-12)
    pronostia = dict(iter(cbmfit.features(public_data / "pronostia/waveforms").table.groupby("unit")))
    tables = [(own, f"pronostia/rms/{unit}.csv", "time_s") for unit, own in pronostia.items()]
    tables += [(cbmfit.features(public_data / "xjtu/waveforms").table, "xjtu/rms/Bearing1_1.csv", "snapshot")]
    assert [len(own) for own, *_ in tables] == [24, 24, 6]
    for own, name, time in tables:
        wanted = pd.read_csv(public_data / name, index_col=time).loc[own.time.round(), ["rms_h", "rms_v"]]
        assert own.filter(regex="(?<!_ac)_rms").to_numpy() == pytest.approx(wanted.to_numpy(), rel=5e-6)


def test_the_seeded_fault_of_case_western_shows_at_the_inner_race(public_data):
    row = cbmfit.features(public_data / "other/IR007_0.mat", rate=12_000, bearing=(9, 0.3126, 1.537, 0)).table.iloc[0]
    assert row.X105_DE_time_inner > 3 * row[["X105_DE_time_outer", "X105_DE_time_ball", "X105_DE_time_cage"]].max()
    assert row.X105_DE_time_outer < row.X105_DE_time_inner / 10


def test_the_rate_of_mfpt_and_the_short_snapshots_of_pronostia(public_data):
    found = cbmfit.features(public_data / "other/InnerRaceFault_vload_1.mat", window=1)
    assert len(found.table) == 3 and "48,828 Hz, from the variable 'sr'" in found.notes[0]
    table = cbmfit.features(public_data / "pronostia/waveforms", bearing=(13, 3.5, 25.6, 0), rpm=1800).table
    assert table.ch1_outer.notna().sum() == 48 and "ch1_cage" not in table


@pytest.mark.slow
def test_the_forecasts_of_the_lasers_beat_age(public_data):
    found = cbmfit.backtest(public_data / "degradation/gaaslaser.csv", failure_level=6)
    assert found.improvement > 0.3 and found.coverage > 0.8


@pytest.mark.parametrize(
    ("name", "codes", "failures", "shape", "best"),
    [
        ("truck_data.txt", None, 129, 1.806, "imperfect repair, type 2"),
        ("OREngines.csv", "-1=failure,1=preventive", 208, 2.663, "imperfect repair, type 1"),
        ("valveseat.csv", "replacement=failure", 48, 1.40, "minimal repair"),
        ("halfbeak.csv", "report=failure", 71, 2.760, "minimal repair"),
    ],
)
def test_each_repair_log_is_read_by_its_own_codes_or_refused(public_data, name, codes, failures, shape, best):
    found = cbmfit.compare(public_data / "repairs" / name, event_map=codes)
    assert (found.best.fit.failures, found.rankings[0].rows[0].model) == (failures, best)
    assert found.best.shape == pytest.approx(shape, abs=0.005)
    if codes:
        with pytest.raises(cbmfit.InputError, match="--event-map"):
            cbmfit.compare(public_data / "repairs" / name)


def test_device_b_wears_faster_when_hot_as_surpyval_also_finds(public_data):
    path, fixed = public_data / "degradation/deviceb.csv", {"onset": False, "unit_variation": False, "noise": "none"}
    found = cbmfit.compare(path, stress="celsius:arrhenius", **fixed).to_dict()["stress"]
    assert found["matters"] and found["bic_gain"] > 50
    assert any("--stress celsius" in warning for warning in cbmfit.compare(path, **fixed).warnings)
    # surpyval: WienerProcess.fit(hours, -powerdrop, device, threshold=50, Z=celsius).gamma
    plain = cbmfit.fit("wiener", path, stress="celsius", stress_effect="clock", noise="none")
    assert plain.components["powerdrop"].stress["celsius"] == pytest.approx(0.03580467, rel=2e-4)


@pytest.mark.slow
def test_a_healthy_fan_whose_first_reading_is_a_spike_gets_a_report_and_no_policy(public_data):
    table = pd.read_csv(public_data / "plant/dryer_3_fan_1_2020.csv", sep=";", decimal=",")
    readings = table.drop_duplicates("Timestamp").head(2000)
    plan = {"system": {"failure_level": 4.5}, "costs": {"inspection": 1, "preventive": 100, "corrective": 900}}
    plain = {"onset": False, "log": False, "trend": "linear"}
    found = cbmfit.analyze(readings, time="Timestamp", columns="Z_Axis_RMS_Velocity", plan=plan, **plain)
    assert found.policy is None and "no wear" in found.no_policy
