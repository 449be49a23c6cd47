"""The age of a component whose record may have begun in mid-life.

Such a component is either new at its first row, or was met at a random moment of a long run of renewals. In the second
case its age has the density S(age) / E[life]. The readings weigh the two cases against each other, and the ages within
the second. The share of components that were new is learnt from all those in the data, since an export that begins
in mid-life does so for most of its units.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from cbmfit.core.readings import Floats
from cbmfit.core.text import listed
from cbmfit.forecast.base import REMEDY, Forecaster
from cbmfit.forecast.unit_state import InferredAge, UnitState
from cbmfit.parallel.threads import in_threads

FEW_SAMPLES, MANY_SAMPLES = 8_000, 60_000
"""To tell whether a component was new, and to infer its age."""
EVIDENCE = 10.0
"""The Bayes factor from which the data are taken to include components that were not new."""
SURELY_NEW = 0.95


def mark_unknown_ages(
    source: Forecaster, units: Sequence[UnitState], jobs: int | None
) -> tuple[list[UnitState], list[str]]:
    """Return the units, each with the probability that its components were new if that is uncertain, and warnings."""
    assumed = [
        (k, i)
        for k, unit in enumerate(units)
        for i, life in enumerate(unit.lives)
        if life.age_source != "stated" and len(life.age) and life.ending != "failure"
    ]
    worn = [(k, i) for k, i in assumed if source.look_worn([units[k]], i)]
    dated = [(k, i) for k, i in assumed if units[k].lives[i].age_source == "calendar" and source.depends_on_age(i)]
    # Times that count from zero are believed unless the first readings speak against them.
    uncertain = [*dated, *worn]
    for component in {i for _, i in assumed if source.depends_on_age(i)}:
        own = [k for k, i in assumed if i == component]
        if source.look_worn([units[k] for k in own], component):
            uncertain += [(k, component) for k in own]
    uncertain = [(k, i) for k, i in sorted(set(uncertain)) if source.infers_age(units[k].lives[i])]

    def log_ratio(place: tuple[int, int]) -> float:
        return source.age_samples(units[place[0]], place[1], FEW_SAMPLES).log_ratio

    ratios = np.array(list(in_threads(log_ratio, uncertain, jobs)))
    probabilities: dict[int, dict[int, float]] = {}
    for (k, i), probability in zip(uncertain, _probabilities_of_new(ratios), strict=True):
        if probability < SURELY_NEW:
            probabilities.setdefault(k, {})[i] = float(probability)

    warnings, starts_worn = [], {k for k, _ in worn}
    if probabilities:
        warnings.append(
            f"Unit {listed(units[k].name for k in probabilities)}: the record does not seem to begin with a new unit, "
            "so the age is inferred from the readings, and the intervals allow for that. "
            f"{REMEDY}, or confirm with --origin first that each was new."
        )
    if assumed_new := [
        k for k in dict.fromkeys(k for k, _ in dated) if k not in probabilities and k not in starts_worn
    ]:
        warnings.append(
            f"Unit {listed(units[k].name for k in assumed_new)}: taken to be new at the first reading, as the readings "
            "do not show otherwise. The model goes by age, so the forecast is wrong if the record began later. "
            f"{REMEDY}, or confirm with --origin first that each was new."
        )
    marked = [replace(unit, new_probability=probabilities.get(k, {})) for k, unit in enumerate(units)]
    return marked, warnings


def _probabilities_of_new(log_ratios: Floats) -> Floats:
    """Return each component's probability of having been new. The share of such has a uniform prior."""
    shares = (np.arange(200) + 0.5) / 200
    mixed = np.logaddexp(np.log(shares), np.log1p(-shares) + log_ratios[:, None])
    likelihood = mixed.sum(axis=0)
    if logsumexp(likelihood) - math.log(len(shares)) < math.log(EVIDENCE):
        return np.ones(len(log_ratios))
    return np.asarray(np.exp(np.log(shares) - mixed) @ softmax(likelihood))


def with_inferred_ages(source: Forecaster, unit: UnitState, count: int, random: np.random.Generator) -> UnitState:
    """Return the unit with each life of unknown age at its median age, and with `count` samples of its past."""
    lives, inferred_ages = list(unit.lives), {}
    for i, probability in unit.new_probability.items():
        samples = source.age_samples(unit, i, MANY_SAMPLES)
        new, weights = samples.age == 0, np.zeros(len(samples.age))
        for case, share in (new, probability), (~new, 1 - probability):
            if np.isfinite(samples.log_weight[case].max(initial=-math.inf)):
                weights[case] = share * softmax(samples.log_weight[case])
        chosen = random.choice(len(weights), count, p=weights / weights.sum())
        median = float(np.median(samples.age[chosen]))
        lives[i] = lives[i].older_by(median)
        inferred_ages[i] = InferredAge(samples.age[chosen] - median, samples.onset[chosen])
    return replace(unit, lives=tuple(lives), inferred_ages=inferred_ages)
