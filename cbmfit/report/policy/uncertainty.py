"""How sure a policy is, and what its limits cost, in words."""

from typing import TYPE_CHECKING

from cbmfit.core.text import number, per_time, percent
from cbmfit.policy.search.local import NEAR

if TYPE_CHECKING:
    from cbmfit.policy.result import PolicyResult

BASELINE_WORDS = {
    "periodic": "the best fixed replacement schedule",
    "run-to-failure": "running to failure",
    "age": "replacing at the best fixed age",
    "count": "replacing at the best count of failures",
    "threshold": "the best threshold rule",
    "opportunistic": "the best opportunistic rule",
}
SURE, FAIRLY_SURE = 0.95, 0.8


def chance_words(chance: float) -> str:
    return "over 99 %" if chance > 0.99 else "under 1 %" if chance < 0.01 else f"{100 * chance:.0f} %"


def uncertainty_sentences(result: "PolicyResult") -> list[str]:
    sentences = []
    chances = {
        name: each.saving_probability
        for name, each in result.baselines.items()
        if each.saving_probability is not None and each.within_limits is not False and not each.on_bound
    }
    chances.pop(result.policy["kind"], None)
    if chances:
        least = min(chances.values())
        verdict = (
            "sure"
            if least >= SURE
            else "fairly sure"
            if least >= FAIRLY_SURE
            else "not sure"
            if least > 0.2
            else "unlikely"
        )
        beats = ", and ".join(f"{BASELINE_WORDS[name]} is {chance_words(chance)}" for name, chance in chances.items())
        sentences.append(f"If the model is of the right kind, it is {verdict} to pay: its chance of beating {beats}.")
    if result.objective == "expected" and result.expected_cost_rate is not None:
        sentences.append(
            f"It was chosen for the least cost expected over the doubt about the parameters, which is "
            f"{number(result.expected_cost_rate)}."
        )
    ranges = [
        f"{label} from {number(low)} to {number(high)}"
        for label, (low, high) in (result.near_optimal or {}).items()
        if low < high
    ]
    if ranges:
        cost = "expected cost" if result.cost_interval else "cost"
        sentences.append(f"Moved one at a time, these add under {100 * NEAR:g} % to the {cost}: {'; '.join(ranges)}.")
    return [" ".join(sentences)] * bool(sentences)


def limit_sentences(result: "PolicyResult") -> list[str]:
    if not (own := result.limits):
        return []
    given = [f"at most {percent(own[key])} of lives failing" for key in ["failure_probability"] if key in own]
    given += [f"an availability of at least {percent(own[key])}" for key in ["availability"] if key in own]
    given += ["the intervals that are possible"] * ("intervals" in own)
    given += [f"a lead time of {number(own[key])}" for key in ["lead_time"] if key in own]
    text = f"It {'keeps' if own['kept'] else 'breaks'} the plan's limits: {', '.join(given)}."
    if "kept_probability" in own:
        chance = chance_words(own["kept_probability"])
        text += f" Given the doubt about the parameters, the chance that they hold is {chance}."
    if (free := own.get("without")) and abs(own["cost"]) > 2 * (result.standard_error + free["standard_error"]):
        text += (
            f" Without them it would cost {number(free['cost_rate'])} {per_time(result.time_unit)}, which is "
            f"{number(abs(own['cost']), 3)} {'less' if own['cost'] > 0 else 'more'}, and "
            f"{percent(free['failure_probability'])} of lives would fail."
        )
    elif free:
        text += " They cost next to nothing."
    return [text]
