"""The check of simulated lives allows for the spacing of the readings, and needs a difference that matters."""

import numpy as np
import pytest
from scipy.stats import norm

from cbmfit.selection.lives import LifeCheck


def fault(observed, mean=2000, sd=200, step=0.0):
    simulated = norm.ppf(np.linspace(0.0001, 0.9999, 4000), mean, sd)
    return LifeCheck(1.0, observed, np.full(len(observed), True), simulated, np.full(len(observed), step)).fault()


def on_grid(step, count=200):
    return step * np.round(norm.ppf(np.linspace(0.01, 0.99, count), 2000, 200) / step)


@pytest.mark.parametrize("step", [160, 250, 400])
def test_lives_on_a_grid_do_not_fault_the_true_model(step):
    assert fault(on_grid(step), step=step) is None


def test_lives_that_only_lack_the_tails_do_not_fault_it():
    assert fault(norm.ppf(np.linspace(0.08, 0.92, 60), 2000, 200)) is None


def test_a_wrong_model_is_still_found():
    assert fault(on_grid(160), mean=2250, step=160).startswith("differ from")
    assert fault(on_grid(160, count=8), sd=1200, step=160).startswith("vary far more than")
