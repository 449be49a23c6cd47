"""A race finds what fitting every candidate in full finds, and a quick refit what a full search does."""

import numpy as np
import pytest
from helpers import simulated

import cbmfit
from cbmfit.estimators.process import warm_start
from cbmfit.estimators.process.fit import make_fitters
from cbmfit.estimators.process.result import MleResult
from cbmfit.estimators.process.uncertainty import sampling_distribution
from cbmfit.models.process.model import Variant
from cbmfit.selection.process import race
from cbmfit.selection.process.candidates import Candidate, bic, candidates, successful
from cbmfit.selection.process.heterogeneity import heterogeneity_warning
from cbmfit.selection.process.search import try_candidates

ONSET = {"shape": 4.0, "scale": 20.0, "diffusion": 0.02}
BEARING = {"drift": 0.1, "diffusion": 0.08, "start": 5.0, "onset": ONSET}
FIXED = {"noise": False, "robust": False, "power": False, "stress": False}
OPEN = dict.fromkeys(("log", "onset", "unit_variation"))


def fitter_of(frame):
    return make_fitters(cbmfit.read_readings(frame, replacements="none"))["wear"]


def test_a_race_ranks_true_maxima_and_drops_only_losers(monkeypatch):
    frame, wanted = simulated("wiener", BEARING, units=36, readings=60), candidates(FIXED | OPEN)
    wanted = [candidate for candidate in wanted if candidate.kind == "wiener"]
    raced = try_candidates(fitter_of(frame), wanted, jobs=1)
    threaded = try_candidates(fitter_of(frame), wanted, jobs=2)
    assert {x: bic(fit) for x, fit in successful(raced).items()} == {x: bic(f) for x, f in successful(threaded).items()}
    monkeypatch.setattr(race, "FEWEST_LIVES", 100)
    full = successful(try_candidates(fitter_of(frame), wanted, jobs=1))
    winner = min(full, key=lambda candidate: bic(full[candidate]))
    assert winner == Candidate("wiener", Variant(onset=True)) and winner in successful(raced)
    for candidate, fit in successful(raced).items():
        assert fit.paths.lives == 36
        assert fit.log_likelihood == pytest.approx(full[candidate].log_likelihood, abs=0.1)
    dropped = [candidate for candidate, outcome in raced.items() if outcome == race.BEATEN]
    assert dropped and all(bic(full[candidate]) > bic(full[winner]) + 20 for candidate in dropped)


def test_a_very_large_fleet_finishes_only_the_best_of_those_that_trail(monkeypatch):
    monkeypatch.setattr(race, "MARGIN", np.inf)
    monkeypatch.setattr(race, "CHASERS_BUDGET", 0)
    variants = (Variant(onset=True, log=log, noise=noise) for log in (False, True) for noise in (False, True))
    wanted = [Candidate("wiener", variant) for variant in variants]
    outcomes = try_candidates(fitter_of(simulated("wiener", BEARING, units=36, readings=60)), wanted, jobs=1)
    assert list(successful(outcomes)) == wanted[:2]
    assert [outcomes[candidate] for candidate in wanted[2:]] == [race.OVER_BUDGET] * 2


def test_one_of_several_components_keeps_the_best_fit_of_every_kind():
    frame = simulated("gamma", {"shape": 0.5, "scale": 0.3, "onset": ONSET | {"diffusion": 1e-3}}, 36, 60)
    wanted = [Candidate(kind, Variant(onset=True)) for kind in ("gamma", "wiener")]
    assert list(successful(try_candidates(fitter_of(frame), wanted, jobs=1))) == wanted[:1]
    assert list(successful(try_candidates(fitter_of(frame), wanted, jobs=1, alone=False))) == wanted


def test_a_variance_that_the_sample_lacks_is_found_on_all_lives():
    fitter, variant = (
        fitter_of(simulated("wiener", {"drift": 0.5, "diffusion": 0.6, "noise_sd": 0.4}, 20)),
        Variant(noise=True),
    )
    best = fitter.fit("wiener", variant)
    stuck = best.space.point(fitter.fit("wiener", Variant()).parameters)
    pilot = MleResult("wiener", variant, best.space, stuck, best.objective(stuck), best.function)
    assert pilot.log_likelihood < best.log_likelihood - 5
    assert warm_start.finish_from(fitter, pilot).log_likelihood == pytest.approx(best.log_likelihood, abs=0.05)


@pytest.mark.parametrize("start", [5.0, 50.0])
def test_the_scores_of_the_lives_add_up_to_the_likelihood_on_the_users_scale(start):
    part = {"drift": 0.02, "diffusion": 0.03, "start": start, "log": True, "direction": "falling"}
    fitter = fitter_of(simulated("wiener", part))
    for log in (False, True):
        fit = fitter.fit("wiener", Variant(log=log, power=True))
        assert warm_start.score_lives(fitter, fit).sum() == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize("rate_sd", [0.0, 0.3])
def test_a_quick_refit_has_the_estimate_and_the_intervals_of_a_full_one(monkeypatch, rate_sd):
    frame = simulated(
        "wiener", {"drift": 0.2, "diffusion": 0.3, "power": 1.5, "noise_sd": 0.5, "rate_sd": rate_sd}, 150
    )
    earlier = fitter_of(frame).fit("wiener", Variant(noise=True, power=True, unit_variation=rate_sd > 0))
    fold = fitter_of(frame[frame.unit.isin(frame.unit.unique()[50:])])
    full = warm_start.refit_from(fold, earlier)
    monkeypatch.setattr(warm_start, "COSTLY_WORK", 0)
    quick = warm_start.refit_from(fold, earlier)
    assert quick.parent is earlier and full.parent is None
    assert quick.log_likelihood == pytest.approx(full.log_likelihood, abs=0.05)
    ours, theirs = (sampling_distribution(fit).limits for fit in (quick, full))
    assert (np.abs(ours - theirs) < 0.12 * np.diff(theirs)).all()


def test_onsets_within_the_first_step_are_no_wide_difference_between_units():
    frame = simulated("wiener", BEARING | {"drift": 1.0, "onset": ONSET | {"shape": 0.7, "scale": 0.5}}, 20, 20)
    fit = fitter_of(frame).fit("wiener", Variant(onset=True))
    assert fit.parameters.onset_shape < 1.5  # The 90 % point of such a law is over 7 times the 10 % point.
    assert heterogeneity_warning(cbmfit.read_readings(frame), "wear", fit) is None
