"""The levels at which the observed lives ended, and a check of a model's first-passage times against theirs.

A likelihood rewards getting each next reading right. A policy rests on whole lives, which need a check of their own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import beta, kstest

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Flags, Floats, Life
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.ends import despiked_levels
from cbmfit.models.sampling import sample_lives

SIMULATED = 4000
RARE, LEAST_ENDS = 0.01, 8
"""Replacements in a smaller share of the lives say nothing of the fleet, and nor does the spread of fewer ends."""
FAR_WIDER = 1.5
"""Simulated lives vary far more if their central 80 % span this many times what the observed ones may."""


@dataclass(frozen=True)
class EndLevels:
    """The levels at which lives ended. Their median is the suggested failure level."""

    median: float
    lowest: float
    highest: float
    count: int
    ending: str
    """`failure` if any life is known to have failed, else `replacement` if enough were replaced, else `end`."""
    at_all_stages: bool = False
    """Whether records that did not end in failure stop at levels too far apart to suggest one for it."""


def end_levels(lives: Sequence[Life], noisy: bool) -> EndLevels:
    """Return the last levels, without spikes, of the lives whose ending says most about failure."""
    lives = [life for life in lives if len(life.age) > 1]
    endings = [life.ending for life in lives]
    ending = "failure" if "failure" in endings else "end"
    if ending == "end" and endings.count("replacement") > RARE * len(lives):
        ending = "replacement"
    paths = despiked_levels(lives, noisy)
    ends = [float(path[-1]) for life, path in zip(lives, paths, strict=True) if life.ending == ending]
    spread, usual_wear = np.ptp(np.quantile(ends, [0.1, 0.9])), np.median([abs(x[-1] - x[0]) for x in paths])
    at_all_stages = ending != "failure" and len(ends) >= LEAST_ENDS and bool(spread > 2 * usual_wear)
    return EndLevels(float(np.median(ends)), min(ends), max(ends), len(ends), ending, at_all_stages)


@dataclass(frozen=True, eq=False)
class LifeCheck:
    """Observed and simulated first-passage times to `level`. A life that never reaches it is censored at its end."""

    level: float
    observed: Floats
    reached: Flags
    simulated: Floats
    """The simulated times, in rising order."""
    steps: Floats
    """The gap between the readings that date each observed time. It is zero for a time after the last reading."""
    converted: bool = False
    """Whether each observed time was under stress, and is given as the same quantile at the reference conditions."""
    to_failure: bool = False
    """Whether the times are those of the failures, which come at no fixed level. `level` is then their median."""

    def quantiles(self) -> tuple[float, float, float]:
        """Return the 10, 50 and 90 % points of the simulated times."""
        low, middle, high = np.quantile(self.simulated, [0.1, 0.5, 0.9], method="nearest")
        return float(low), float(middle), float(high)

    def ranks(self) -> Floats:
        """Return the share of the simulated times below each observed one, which is uniform if the model is right.

        A censored time is drawn from all later ones. Tied times lie on a grid, so each is drawn from within its step.
        """
        _, group, sizes = np.unique(self.observed, return_inverse=True, return_counts=True)
        margins = np.where(self.reached & (sizes[group] > 1), self.steps / 2, 0.0)
        low = np.searchsorted(self.simulated, self.observed - margins) / len(self.simulated)
        high = np.searchsorted(self.simulated, self.observed + margins, "right") / len(self.simulated)
        return np.asarray(np.random.default_rng(0).uniform(low, np.where(self.reached, high, 1.0)))

    def _is_far_wider(self, ranks: Floats) -> bool:
        """Return whether the simulated times spread far more widely than the observed ones, give or take a step."""
        low, _, high = self.quantiles()
        times = np.where(self.reached, self.observed, np.quantile(self.simulated, ranks, method="nearest"))
        first, last = np.quantile(times, [0.1, 0.9], method="nearest")
        return bool(high - low > FAR_WIDER * (last - first + np.median(self.steps)))

    def fault(self) -> str | None:
        """Return a clause that says how the simulated lives are unlike the observed ones, or None if they agree."""
        count, (low, middle, high) = len(self.observed), self.quantiles()
        ranks = self.ranks()
        test, seen = kstest(ranks, "uniform"), self.observed[self.reached]
        typical = float(np.median(self.observed))
        medians_differ = self.reached.mean() >= 0.5 and not 0.5 < middle / max(typical, 1e-300) < 2
        if test.pvalue < 0.02 and test.statistic > 0.15:
            how = "differ from"
        elif medians_differ and (count < 10 or test.pvalue < 0.05):
            how = "are much shorter than" if middle < typical else "are much longer than"
        elif count > 3 and beta.cdf(np.ptp(ranks), count - 1, 2) < 0.02 and self._is_far_wider(ranks):
            how = "vary far more than"
        elif np.mean(self.reached & (ranks < 0.001)) + np.mean(ranks > 0.999) > 0.1:
            how = "vary far less than"
        else:
            return None
        observed = f"{seen.min():.4g} to {seen.max():.4g}" if len(seen) > 1 else f"{seen[0]:.4g}"
        if count > len(seen):
            observed += f", and {count - len(seen)} never did"
        if self.converted:
            observed += ". These ages are converted to the reference conditions"
        event = "fails" if self.to_failure else f"reaches {self.level:.4g}"
        return (
            f"{how} the observed ones. The model {event} at a median age of {middle:.4g} (80 % "
            f"between {low:.4g} and {high:.4g}); the observed lives did at {observed}"
        )


def _below_informative_censoring(dynamics: Dynamics, paths: Sequence[Floats], level: float) -> float:
    """Return `level`, or a little less if many records end just short of it, as those were stopped for being worn."""
    scale, start, limit = dynamics.scales[0], dynamics.starts[0], dynamics.limits[0]
    peaks = np.array([scale.wear(path).max() for path in paths])
    near = peaks[(peaks < limit) & (peaks > limit - 0.2 * (limit - start))]
    lower = near.min(initial=limit) - 0.02 * (limit - start)
    seen_whole = all(scale.wear(path[0]) < lower for path in paths)
    return float(scale.level(lower)) if len(near) > len(paths) / 5 and seen_whole else level


def check_lives(
    model: Model, name: str, lives: Sequence[Life], noisy: bool, levels: Sequence[float], seed: int
) -> LifeCheck | None:
    """Return one component's check at the first of `levels` that a third of the lives reach, or None if none does."""
    if _has_varying_stress(model, name, lives):
        return None
    paths = despiked_levels(lives, noisy)
    for level in levels:
        try:
            level = _below_informative_censoring(model.marginal_dynamics(name, level), paths, level)
            dynamics = model.marginal_dynamics(name, level)
        except InputError:
            continue
        sign, passages = dynamics.scales[0].sign, []
        for life, path in zip(lives, paths, strict=True):
            margin = sign * (level - path)
            if k := int(np.argmax(margin <= 0)):
                passages.append((life, np.interp(0, margin[[k, k - 1]], life.age[[k, k - 1]]), True))
            elif margin[0] > 0 and len(margin) > 1:
                passages.append((life, life.age[-1], False))
        if not passages:
            continue
        counted, times, reached = zip(*passages, strict=True)
        if np.mean(reached) >= 1 / 3:
            return _compared(model, name, level, counted, np.array(times), np.array(reached), seed)
    return None


def check_failures(model: Model, name: str, lives: Sequence[Life], seed: int) -> LifeCheck | None:
    """Return the check of the ages at which a component fails as the model learnt, if a third of its lives failed.

    A failure at a life's last reading may have come at any time in the last step. Few readings would otherwise make a
    good model look bad, so those ages are spread over that step if they then agree with it.
    """
    failed = np.array([life.ending == "failure" for life in lives])
    if failed.mean() < 1 / 3 or _has_varying_stress(model, name, lives):
        return None
    ages = np.array([life.age[-1] if life.end_age is None else life.end_age for life in lives])
    check = _compared(model, name, math.nan, lives, ages, failed, seed)
    if check.fault():
        last_steps = np.array([np.ptp(life.age[-2:]) for life in lives])
        when_read = failed & np.isclose(ages, [life.age[-1] for life in lives], rtol=1e-9, atol=0)
        earlier = np.where(when_read, ages - last_steps * np.random.default_rng(0).random(len(ages)), ages)
        if not (spread_out := _compared(model, name, math.nan, lives, earlier, failed, seed)).fault():
            check = spread_out
    return replace(check, level=float(model.levels_at_failure(name, [0.5])[0]), to_failure=True)


def _has_varying_stress(model: Model, name: str, lives: Sequence[Life]) -> bool:
    stresses = (values for life in lives if len(life.age) > 1 for values in life.stress.values())
    return bool(model.stresses_of(name)) and any(np.ptp(values[1:]) for values in stresses)


def _compared(
    model: Model, name: str, level: float, lives: Sequence[Life], ages: Floats, reached: Flags, seed: int
) -> LifeCheck:
    """Return these observed ages beside simulated ones, at a level or, for NaN, at the failures as learnt."""
    simulated = np.sort(sample_lives(model.marginal_dynamics(name, level), SIMULATED, seed_key(seed, 30)))
    steps = np.array([_step_at(life, age) for life, age in zip(lives, ages, strict=True)])
    if stressed := bool(model.stresses_of(name)):
        converted = _at_reference(model, name, level, lives, ages, simulated, seed)
        ages, steps = converted, steps * converted / ages.clip(1e-300)
    return LifeCheck(level, ages, reached, simulated, steps, stressed)


def _step_at(life: Life, age: float) -> float:
    """Return the gap between the two readings that enclose an age, or zero if none do."""
    after = int(np.searchsorted(life.age, age * (1 - 1e-9)))
    return float(life.age[after] - life.age[after - 1]) if 0 < after < len(life.age) else 0.0


def _at_reference(
    model: Model, name: str, level: float, lives: Sequence[Life], ages: Floats, reference: Floats, seed: int
) -> Floats:
    """Return each life's age as the same quantile of `reference`, the simulated times at the reference conditions."""
    settings, converted = [tuple(values[-1] for values in life.stress.values()) for life in lives], ages.copy()
    for setting in dict.fromkeys(settings):
        try:
            dynamics = model.at(dict(zip(lives[0].stress, setting, strict=True))).marginal_dynamics(name, level)
        except InputError:  # At these conditions, a new unit starts beyond the level.
            continue
        stressed = sample_lives(dynamics, SIMULATED if len(lives) < 200 else 400, seed_key(seed, 30))
        same, shares = [other == setting for other in settings], np.linspace(0, 1, 400)
        before, after = (np.log(np.quantile(times.clip(1e-300, 1e300), shares)) for times in (stressed, reference))
        converted[same] = ages[same] * np.exp(np.interp(np.log(ages[same].clip(1e-300)), before, after - before))
    return converted
