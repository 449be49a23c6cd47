"""The age of a component whose record may have begun in mid-life.

Such a component is either new at its first row, or was met at a random moment of a long run of renewals. In the second
case its age has the density S(age) / E[life]. The readings weigh the two cases against each other, and the ages within
the second. The share of components that were new is learnt from all those in the data, since an export that begins
in mid-life does so for most of its units.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from cbmfit.core.readings import Floats
from cbmfit.core.text import listed
from cbmfit.forecast.base import Forecaster
from cbmfit.forecast.unit_state import InferredAge, UnitState
from cbmfit.parallel.threads import in_threads

FEW_SAMPLES, MANY_SAMPLES = 8_000, 60_000
"""The numbers of samples that tell whether a component was new, and that infer its age."""
BAYES_FACTOR = 10.0
"""The evidence from which the data are taken to include components that were not new."""
SURELY_NEW = 0.95
REMEDY = "Give the age or the date of installation with --age (or --origin zero, if the times are ages)"


def mark_unknown_ages(
    forecaster: Forecaster[Any], units: Sequence[UnitState], jobs: int | None
) -> tuple[list[UnitState], list[str]]:
    """Return the units, each with the probability that its components were new if that is uncertain, and warnings."""
    # The age source of component i of unit k, wherever the age is only assumed.
    assumed = {
        (k, i): life.age_source
        for k, unit in enumerate(units)
        for i, life in enumerate(unit.lives)
        if life.age_source != "stated" and len(life.age) and life.ending != "failure"
    }
    worn = [(k, i) for k, i in assumed if forecaster.start_worn([units[k]], i)]
    dated = [(k, i) for k, i in assumed if assumed[k, i] == "calendar" and forecaster.depends_on_age(i)]
    # Times that count from zero are believed unless the first readings speak against them.
    suspects = {*dated, *worn}
    for component in {i for _, i in assumed if forecaster.depends_on_age(i)}:
        places = [(k, i) for k, i in assumed if i == component]
        if forecaster.start_worn([units[k] for k, _ in places], component):
            suspects.update(places)
    uncertain = [place for place in sorted(suspects) if assumed[place] in forecaster.inferable_ages]

    def log_ratio(place: tuple[int, int]) -> float:
        return forecaster.age_samples(units[place[0]], place[1], FEW_SAMPLES).log_ratio

    ratios = np.array(list(in_threads(log_ratio, uncertain, jobs)))
    probabilities: dict[int, dict[int, float]] = {}
    for (k, i), probability in zip(uncertain, _probabilities_of_new(ratios), strict=True):
        if probability < SURELY_NEW:
            probabilities.setdefault(k, {})[i] = float(probability)

    warnings, remedy = [], f"{REMEDY}, or confirm with --origin first that each was new."
    if probabilities:
        warnings.append(
            f"Unit {listed(units[k].name for k in probabilities)}: the record does not seem to begin with a new unit, "
            f"so the age is inferred from the readings, and the intervals allow for that. {remedy}"
        )
    if assumed_new := sorted({k for k, _ in dated} - {k for k, _ in worn} - set(probabilities)):
        warnings.append(
            f"Unit {listed(units[k].name for k in assumed_new)}: taken to be new at the first reading, as the readings "
            "do not show otherwise. The model depends on age, so the forecast is wrong if the record began "
            f"later. {remedy}"
        )
    return [replace(unit, new_probability=probabilities.get(k, {})) for k, unit in enumerate(units)], warnings


def _probabilities_of_new(log_ratios: Floats) -> Floats:
    """Return each component's posterior probability of having been new. The share of new ones has a uniform prior."""
    shares = (np.arange(200) + 0.5) / 200
    log_mixture = np.logaddexp(np.log(shares), np.log1p(-shares) + log_ratios[:, None])
    log_likelihood = log_mixture.sum(axis=0)
    if logsumexp(log_likelihood) - math.log(len(shares)) < math.log(BAYES_FACTOR):
        return np.ones(len(log_ratios))
    return np.asarray(np.exp(np.log(shares) - log_mixture) @ softmax(log_likelihood))


def with_inferred_ages(forecaster: Forecaster[Any], unit: UnitState, random: np.random.Generator) -> UnitState:
    """Return the unit with each life of unknown age at its median age, and with posterior samples of that age."""
    lives, inferred = list(unit.lives), {}
    for i, probability in unit.new_probability.items():
        samples = forecaster.age_samples(unit, i, MANY_SAMPLES)
        new, weights = samples.age == 0, np.zeros(len(samples.age))
        for case, share in (new, probability), (~new, 1 - probability):
            if np.isfinite(samples.log_weight[case].max(initial=-math.inf)):
                weights[case] = share * softmax(samples.log_weight[case])
        chosen = random.choice(len(weights), forecaster.sample_count, p=weights / weights.sum())
        median = float(np.median(samples.age[chosen]))
        lives[i] = lives[i].older_by(median)
        inferred[i] = InferredAge(samples.age[chosen] - median, samples.onset[chosen])
    return replace(unit, lives=tuple(lives), inferred_ages=inferred)


def worn_start_warnings(forecaster: Forecaster[Any], unit: UnitState) -> list[str]:
    """Return a clause for each component that is taken to be new at a first reading which shows wear."""
    return [
        f"'{name}' starts well worn, but is taken to be new at its first reading, and the model uses its age. {REMEDY}"
        for i, (name, life) in enumerate(zip(forecaster.model.names, unit.lives, strict=True))
        if len(life.age) and i not in unit.inferred_ages and forecaster.depends_on_age(i)
        if (life.age[0] == 0 or life.age_source != "stated") and forecaster.start_worn([unit], i)
    ]
