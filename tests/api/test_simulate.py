"""`simulate` draws from the law that the model file states, in a form that `fit` reads."""

import numpy as np
import pytest
from helpers import flat, model, options_for, simulated
from scipy import stats

import cbmfit

CORES = {
    "gamma": {"shape": 2.0, "scale": 0.25},
    "wiener": {"drift": 0.5, "diffusion": 0.3},
    "inverse-gaussian": {"drift": 0.5, "shape": 1.2},
}
EVERYTHING = {"power": 1.2, "rate_sd": 0.3, "noise_sd": 0.2, "start": 2.0, "start_sd": 0.3}
ONSET = {"onset": {"shape": 3.0, "scale": 4.0, "diffusion": 0.1}}


@pytest.mark.parametrize("extras", [{}, EVERYTHING, EVERYTHING | ONSET | {"log": True}])
@pytest.mark.parametrize("kind", CORES)
def test_levels_have_the_law_of_an_independent_simulator(kind, extras):
    part = CORES[kind] | extras
    ours = cbmfit.simulate(model(kind, wear=part), units=20_000, until=8, step=2)
    theirs = simulated(kind, part, units=1500, readings=9)
    for age in (2, 8):
        assert stats.ks_2samp(ours.wear[ours.time == age], theirs.wear[theirs.time == age]).pvalue > 0.001


@pytest.mark.parametrize("kind", CORES)
def test_a_simulated_table_gives_its_parameters_back(kind):
    part = CORES[kind] | {"power": 1.2}
    table = cbmfit.simulate(model(kind, wear=part), units=40, until=30, step=1)
    found = cbmfit.fit(kind, table, **options_for(part)).summary().set_index("parameter")
    for name, value in flat(part).items():
        assert abs(found.estimate[name] - value) < 3.5 * found.standard_error[name]


def test_a_unit_ends_at_the_moment_of_failure_however_long_the_step():
    def lives(kind):
        table = cbmfit.simulate(model(kind, wear=CORES[kind]), units=5000, until=100, step=7, failure_level=5)
        last = table.groupby("unit").tail(1)
        assert (last.wear >= 5).all() and (table.drop(last.index).wear < 5).all()
        return last.time

    assert stats.kstest(lives("gamma"), lambda age: stats.gamma.sf(5, 2 * age, scale=0.25)).pvalue > 0.001
    shape = (5 / 0.3) ** 2
    assert stats.kstest(lives("wiener"), stats.invgauss(10 / shape, scale=shape).cdf).pvalue > 0.001


def test_the_seed_decides_the_table():
    first, again, other = (cbmfit.simulate(model(), units=2, until=1000, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not np.allclose(first.wear, other.wear)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": 0}, "--units"),
        ({"units": 1.5}, "--units"),
        ({"units": "3"}, "must be numbers"),
        ({"until": float("nan")}, "--until"),
        ({"step": 0}, "--step"),
        ({"step": 1e-9}, "more than 20,000,000"),
        ({"failure_level": -1}, "does not wear towards"),
        ({"failure_level": "high"}, "must be numbers"),
        ({"failure_level": {"waer": 1}}, "Did you mean 'wear'"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.simulate(model(), **{"units": 2, "until": 10} | options)
