"""A fault raises its own indicator and no other, or a warning says so. All signals are simulated."""

import numpy as np
import pytest

import cbmfit
from cbmfit.indicators.recipe import fault_orders

RATE, SHAFT, BEARING = 20_000, 30, (9, 0.3126, 1.537, 0)
HERTZ = {name: SHAFT * order for name, order in fault_orders(BEARING).items()}


def measured(folder, lines, seconds=4.0, **options):
    """Of a carrier whose envelope has an amplitude of 0.05 at each of the lines."""
    time = np.arange(round(seconds * RATE)) / RATE
    envelope = 1 + sum(0.05 * np.cos(2 * np.pi * line * time) for line in lines)
    np.save(folder / "signal.npy", envelope * np.sin(2 * np.pi * 5000 * time))
    return cbmfit.features(folder / "signal.npy", rate=RATE, **options)


@pytest.mark.parametrize("slip", [0.99, 1, 1.01])
@pytest.mark.parametrize("fault", HERTZ)
def test_the_harmonics_and_sidebands_of_one_fault_raise_no_other(fault, slip, tmp_path):
    lines = [k * slip * HERTZ[fault] for k in range(1, 6)]
    if side := {"inner": SHAFT, "ball": HERTZ["cage"]}.get(fault):
        lines += [line + sign * side for line in lines[:3] for sign in (-1, 1)]
    found = measured(tmp_path, lines, bearing=BEARING, rpm=60 * SHAFT)
    values = {name: found.table[f"ch1_{name}"][0] for name in HERTZ}
    assert values.pop(fault) > 0.99 * 0.05 / 2**0.5 and max(values.values()) < 1e-3
    assert not found.warnings and "'outer' 1 and 2" in " ".join(found.notes)


def test_named_frequencies_are_kept_apart_too(tmp_path):
    row = measured(tmp_path, [162, 324, 486], envelope={"a": 107.4, "b": 162}).table.iloc[0]
    assert row.ch1_a < 1e-3 and row.ch1_b == pytest.approx(0.05, rel=0.01)
    assert measured(tmp_path, [162, 324, 486], envelope={"b": 162}).table.ch1_b[0] == pytest.approx(0.05 * 1.5**0.5)


def test_a_short_snapshot_loses_only_the_cage_and_names_the_faults_that_it_confuses(tmp_path):
    options = {"bearing": (13, 3.5, 25.6, 0), "rpm": 1800}
    found = measured(tmp_path, [168.3], 0.1, **options)
    assert "ch1_cage" not in found.table and found.table.ch1_outer[0] == pytest.approx(0.05 / 2**0.5, rel=0.02)
    said = " ".join(found.warnings)
    assert "'cage' is left out. It needs 0.386 seconds" in said and "'ball' can raise 'inner'" in said
    with pytest.raises(cbmfit.InputError, match="'inner' needs"):
        measured(tmp_path, [], 0.01, **options)
