"""Where the observed lives ended, and whether a model's simulated lives are like them.

A likelihood rewards getting each next reading right. A policy rests on whole lives, which need a check of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import beta, kstest

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Life
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.ends import despiked_levels
from cbmfit.models.sampling import sample_lives

SIMULATED = 4000


@dataclass(frozen=True)
class EndLevels:
    """The levels at which lives ended: the median is the failure level suggested."""

    median: float
    lowest: float
    highest: float
    count: int
    ending: str
    """`failure` if any life is known to have failed, else `replacement` if any was replaced, else `end`."""


def end_levels(lives: Sequence[Life], noisy: bool) -> EndLevels:
    lives = [life for life in lives if len(life.age) > 1]
    ending = next(kind for kind in ("failure", "replacement", "end") if any(life.ending == kind for life in lives))
    ends = [
        float(own[-1]) for life, own in zip(lives, despiked_levels(lives, noisy), strict=True) if life.ending == ending
    ]
    return EndLevels(float(np.median(ends)), min(ends), max(ends), len(ends), ending)


@dataclass(frozen=True, eq=False)
class LifeCheck:
    """The ages at which `level` is first reached. An observed life that never reaches it counts with its last age."""

    level: float
    observed: Floats
    """Under stress, each is the age of the same rank at the reference conditions."""
    reached: NDArray[np.bool_]
    simulated: Floats
    """Sorted."""
    converted: bool = False

    def quantiles(self) -> tuple[float, float, float]:
        low, middle, high = np.quantile(self.simulated, [0.1, 0.5, 0.9], method="nearest")
        return float(low), float(middle), float(high)

    def fault(self) -> str | None:
        count, (low, middle, high) = len(self.observed), self.quantiles()
        ranks = np.searchsorted(self.simulated, self.observed) / len(self.simulated)
        ranks += ~self.reached * (1 - ranks) * np.random.default_rng(0).random(count)
        test, seen = kstest(ranks, "uniform"), self.observed[self.reached]
        typical = float(np.median(self.observed))
        if test.pvalue < 0.02 and test.statistic > 0.15:
            how = "differ from"
        elif (
            self.reached.mean() >= 0.5
            and not 0.5 < middle / max(typical, 1e-300) < 2
            and (count < 10 or test.pvalue < 0.05)
        ):
            how = "are much shorter than" if middle < typical else "are much longer than"
        elif count > 3 and beta.cdf(np.ptp(ranks), count - 1, 2) < 0.02:
            how = "vary far more than"
        elif np.mean(self.reached & (ranks < 0.001)) + np.mean(ranks > 0.999) > 0.1:
            how = "vary far less than"
        else:
            return None
        span = f"{seen.min():.4g} to {seen.max():.4g}" if len(seen) > 1 else f"{seen[0]:.4g}"
        others = f", and {count - len(seen)} never did" if count > len(seen) else ""
        others += ". These ages are converted to the reference conditions" * self.converted
        return (
            f"{how} the observed ones. The model reaches {self.level:.4g} at a median age of {middle:.4g} (80 % "
            f"between {low:.4g} and {high:.4g}); the observed lives did at {span}{others}"
        )


def _clear_of_stops(dynamics: Dynamics, lives: Sequence[Floats], level: float) -> float:
    """A little lower, if many records end just short of the level: they were stopped for being worn, not at random."""
    scale, start, limit = dynamics.scales[0], dynamics.starts[0], dynamics.limits[0]
    peaks = np.array([scale.wear(levels).max() for levels in lives])
    near = peaks[(peaks < limit) & (peaks > limit - 0.2 * (limit - start))]
    lower = near.min(initial=limit) - 0.02 * (limit - start)
    seen_whole = all(scale.wear(levels[0]) < lower for levels in lives)
    return float(scale.level(lower)) if len(near) > len(lives) / 5 and seen_whole else level


def check_lives(
    model: Model, name: str, lives: Sequence[Life], noisy: bool, levels: Sequence[float], seed: int
) -> LifeCheck | None:
    """For one component, at the first of `levels` that a third of the lives reach. None if none serves."""
    stressed = bool(getattr(model.components[name], "stresses", None))
    if stressed and any(np.ptp(values[1:]) for life in lives if len(life.age) > 1 for values in life.stress.values()):
        return None
    steady = despiked_levels(lives, noisy)
    for level in levels:
        try:
            level = _clear_of_stops(model.marginal_dynamics(name, level), steady, level)
            dynamics = model.marginal_dynamics(name, level)
        except InputError:
            continue
        sign, passages = dynamics.scales[0].sign, []
        for life, own in zip(lives, steady, strict=True):
            short = sign * (level - own)
            k = int(np.argmax(short <= 0))
            if k:
                passages.append((np.interp(0, short[[k, k - 1]], life.age[[k, k - 1]]), True, life))
            elif short[0] > 0 and len(short) > 1:
                passages.append((life.age[-1], False, life))
        if passages and np.mean([each[1] for each in passages]) >= 1 / 3:
            ages, reached = (np.array([each[k] for each in passages]) for k in (0, 1))
            simulated = np.sort(sample_lives(dynamics, SIMULATED, seed_key(seed, 30)))
            if stressed:
                ages = _at_reference(model, name, level, [each[2] for each in passages], ages, simulated, seed)
            return LifeCheck(level, ages, reached, simulated, stressed)
    return None


def _at_reference(
    model: Model, name: str, level: float, lives: Sequence[Life], ages: Floats, usual: Floats, seed: int
) -> Floats:
    settings, found = [tuple(values[-1] for values in life.stress.values()) for life in lives], ages.copy()
    for setting in dict.fromkeys(settings):
        try:
            dynamics = model.at(dict(zip(lives[0].stress, setting, strict=True))).marginal_dynamics(name, level)
        except InputError:  # They start beyond the level.
            continue
        own = np.sort(sample_lives(dynamics, SIMULATED if len(lives) < 200 else 400, seed_key(seed, 30)))
        same, shares = [each == setting for each in settings], np.linspace(0, 1, 400)
        before, after = (np.log(np.quantile(each.clip(1e-300, 1e300), shares)) for each in (own, usual))
        found[same] = ages[same] * np.exp(np.interp(np.log(ages[same].clip(1e-300)), before, after - before))
    return found
