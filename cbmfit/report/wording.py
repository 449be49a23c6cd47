"""The decision and the model, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from cbmfit.core.text import number, per_time, percent
from cbmfit.models.base import Model
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.policy.result import PolicyResult
from cbmfit.report.display import suggestion
from cbmfit.report.policy.tables import cost_sentence, ignoring_sentence
from cbmfit.report.policy.uncertainty import BASELINE_WORDS, limit_sentences, uncertainty_sentences
from cbmfit.selection.comparison import Comparison
from cbmfit.selection.diagnostics import Checks

MEANINGS = {
    "gamma": {"shape": "gamma shape per unit of time", "scale": "gamma scale; the mean rate is shape times scale"},
    "wiener": {"drift": "mean change per unit of time", "diffusion": "random swing per root unit of time"},
    "inverse-gaussian": {"drift": "mean wear per unit of time", "shape": "the larger, the steadier the wear"},
    "rate-state": {
        "shape": "gamma shape of the component's own wear, per step",
        "scale": "its gamma scale; the mean own wear per step is shape times scale",
        "coupling": "each step adds this times the other component's level to the power of the exponent",
        "exponent": "the larger, the more the harm is confined to the other's highest levels",
    },
    "copula": {
        "theta": "the strength of the dependence between the increments over one step",
        "df": "the smaller, the more the extremes come together",
        "tau": "Kendall's tau: 0 for independence, and 1 for increments that always rank alike",
        "lower_tail": "the chance that one increment is extremely low when another is",
        "upper_tail": "the chance that one increment is extremely high when another is",
        "shape": "gamma shape per unit of time; beside a drift, the larger, the steadier the wear",
    },
    "levy-gamma": {
        "theta": "how much the components share their jumps, from 0 for independence; with names, within that group",
    },
    "kijima": {
        "shape": "Weibull shape; above 1, the risk of failing rises with age",
        "scale": "the age by which 63 % of new units have failed",
    },
    "failure-interaction": {
        "shape": "Weibull shape of the repairable component, and gamma shape per unit of time of the degrading one",
        "scale": "the age by which 63 % of the first have failed, and the gamma scale of the second",
        "damage_mean": "the mean wear that a failure adds",
        "lethal_probability": "the chance that a failure destroys the degrading component at once",
    },
    "": {
        "age_factor": "what a repair leaves of the age: 0 is as good as new, and 1 as bad as old",
        "preventive_age_factor": "the same for preventive work",
        "power": "wear goes with time to this power, which then stands for time in the parameters above",
        "onset.shape": "Weibull shape of the age at which wear starts; the larger, the more alike units are",
        "onset.scale": "the age by which wear has started in 63 % of units",
        "onset.diffusion": "random swing per root unit of time before wear starts",
        "stress": "the rise in the log of the rate of wear: for one unit of the condition (log-linear), for one of "
        "its log (power), or as an activation energy in eV (Arrhenius); the others are those at the reference",
        "start_stress": "the rise in the level when new, or in its log, for the same change",
        "onset_stress": "the same for how fast the onset comes",
        "rate_sd": "standard deviation of the log of a unit's rate; the other parameters are the median unit's",
        "noise_sd": "standard deviation of the measurement noise",
        "start": "level when new, in the units of the readings",
        "start_sd": "standard deviation of that level between units",
    },
}


def meanings(model: Model) -> dict[str, str]:
    known = MEANINGS[""] | MEANINGS["wiener"] | MEANINGS["gamma"] | MEANINGS.get(model.kind, {})
    names = (name if name in known else name.partition(".")[0] for _, name, _ in model.reported_parameters())
    return {name: known[name] for name in names if name in known}


def opening(
    comparison: Comparison, policy: PolicyResult | None, cheaper: str | None, ignoring: Mapping[str, Any] | None
) -> list[str]:
    """A headline, and the paragraphs under it."""
    found, together = comparison._dependence, comparison._together
    coupled = [found.sentence()] if found and comparison.best.kind == "rate-state" else []
    coupled += [together.sentence()] if together and together.used else []
    coupled += [" ".join(comparison._stress.sentences())] if comparison._stress else []
    study = comparison._hazards
    if study and comparison.best is study.model:
        coupled += [
            f"The states of {name} begin at the readings {', '.join(map(number, part.thresholds))}; a new one is in "
            "state 0."
            for name, part in comparison.best.components.items()
            if part.thresholds
        ]
        coupled += study.sentences()[:1]
    coupled += [ignoring_sentence(ignoring, comparison.best.time_unit)] if ignoring else []
    coupled += comparison._repairs.sentences() if comparison._repairs else []
    if policy is None and comparison._repairs:
        return [
            f"The best model of these failures is {comparison.best.description()}.",
            *coupled,
            "To learn when to replace, put your costs in a plan, and run cbmfit analyze with --plan.",
        ]
    if policy is None:
        return [
            f"The best model of these readings is {comparison.best.description()}.",
            *coupled,
            *(suggestion(name, checks.ends) for name, checks in comparison._checks.items()),
            "To learn when to inspect and replace, put the failure level and your costs in a plan, and run "
            "cbmfit analyze with --plan.",
        ]
    lives = comparison.best.fit.lives if comparison.best.fit else 0
    caution = ["This rests on a single life, which cannot show how units differ: it is a first guess."] * (lives == 1)
    if cheaper == "periodic":
        best = policy.baselines[cheaper]
        return [
            best.instruction,
            f"It costs {number(best.cost_rate)} {per_time(policy.time_unit)}, and {percent(best.failure_probability)} "
            f"of lives end in failure. That is {percent(1 - best.cost_rate / policy.cost_rate)} less than the plan's "
            f"{policy.policy['kind']} policy, which does not pay at these costs.",
            f"The plan's policy, which is the one in policy.json: {policy.instruction} {cost_sentence(policy)}",
            *uncertainty_sentences(policy),
            *limit_sentences(policy),
            *coupled,
            *caution,
        ]
    savings = [
        f"{'saves' if each.saving >= 0 else 'loses'} {percent(abs(each.saving))} against {BASELINE_WORDS[name]}"
        for name, each in policy.baselines.items()
        if name != policy.policy["kind"]
        and not each.on_bound
        and abs(each.saving) > 1e-9
        and each.within_limits is not False
    ]
    headline = policy.instruction
    if policy.on_bound.get("interval") == "upper":
        headline = f"No best interval was found: the cost still falls at the longest one searched. {headline}"
    return [
        headline,
        cost_sentence(policy),
        *([f"It {', and '.join(savings)}."] if savings else []),
        *uncertainty_sentences(policy),
        *limit_sentences(policy),
        *coupled,
        *caution,
    ]


def _coupled_in_words(name: str, model: RateStateModel) -> str:
    part, step = model.components[name], f"{number(model.step)} {model.time_unit or 'time unit(s)'}"
    text = f"In the model, {name} starts at about {number(part.start, 3)}, and by itself wears "
    text += f"{number(part.shape * part.scale, 3)} in a step of {step}, on average."
    for source, effect in model.fit.effects.get(name, {}).items() if model.fit else ():
        share = "{} ({} to {})".format(*map(percent, (effect.share, *effect.share_interval)))
        text += f" {share} of its wear in these readings goes with the level of {source}."
    return text + f" Readings have a noise of about {number(part.noise_sd, 2)}." * bool(part.noise_sd)


def model_in_words(name: str, model: Model, checks: Checks) -> str:
    if isinstance(model, RateStateModel):
        return _coupled_in_words(name, model)
    part, unit = model.components[name], f" {model.time_unit}" if model.time_unit else ""
    moves = "rises" if part.wear_sign() > 0 else "falls"
    pace = "steadily" if abs(part.power - 1) < 0.1 else "ever faster" if part.power > 1 else "ever more slowly"
    at = " and ".join(
        f"{key} = {number(getattr(model, 'conditions', {})[key].reference)}" for key in sorted(part.stresses)
    )
    text = f"In the model, {f'at the reference of {at}, ' * bool(at)}{name} starts at about {number(part.start, 3)}"
    if part.onset:
        median = part.onset.scale * math.log(2) ** (1 / part.onset.shape)
        text += f", has no trend until an onset at a median age of {number(median, 3)}{unit},"
    text += f" and {'then ' * bool(part.onset)}{moves} {pace}{' on a log scale' * part.log}."
    if part.rate_sd:
        text += f" Two units in three have a rate within a factor of {number(math.exp(part.rate_sd), 3)} of the median."
    if part.noise_sd:
        noise = f"{number(100 * part.noise_sd, 2)} %" if part.log else number(part.noise_sd, 2)
        text += f" Readings have a noise of about {noise}."
    if checks.lives:
        low, middle, high = (number(age, 3) for age in checks.lives.quantiles())
        text += f" It reaches {number(checks.lives.level)} at a median age of {middle}{unit}, and 80 % of units do "
        text += f"between {low} and {high}."
    return text
