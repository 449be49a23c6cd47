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


def _probability(probability: float) -> str:
    return "over 99 %" if probability > 0.99 else "under 1 %" if probability < 0.01 else f"{100 * probability:.0f} %"


def _verdict(probability: float) -> str:
    if probability >= FAIRLY_SURE:
        return "sure" if probability >= SURE else "fairly sure"
    return "not sure" if probability > 0.2 else "unlikely"


def uncertainty_sentences(result: "PolicyResult") -> list[str]:
    """Return a paragraph on how sure the policy is to pay and how exact its values must be, if that is known."""
    sentences = []
    probabilities = {
        name: each.saving_probability
        for name, each in result.baselines.items()
        if each.saving_probability is not None and each.within_limits is not False and not each.on_bound
    }
    probabilities.pop(result.policy["kind"], None)
    if probabilities:
        verdict = _verdict(min(probabilities.values()))
        beats = ", and ".join(f"{BASELINE_WORDS[name]} is {_probability(p)}" for name, p in probabilities.items())
        sentences.append(
            f"If the model is of the right kind, it is {verdict} to pay: its probability of beating {beats}."
        )
    if result.objective == "expected" and result.expected_cost_rate is not None:
        sentences.append(
            "It was chosen for the least cost expected over the uncertainty of the parameters, which is "
            f"{number(result.expected_cost_rate)}."
        )
    ranges = (result.near_optimal or {}).items()
    if moves := [f"{label} from {number(low)} to {number(high)}" for label, (low, high) in ranges if low < high]:
        cost = "expected cost" if result.cost_interval else "cost"
        sentences.append(f"Moved one at a time, these add under {100 * NEAR:g} % to the {cost}: {'; '.join(moves)}.")
    return [" ".join(sentences)] if sentences else []


def limit_sentences(result: "PolicyResult") -> list[str]:
    """Return a paragraph on whether the policy keeps the plan's limits and what they cost, if there are any."""
    if not (limits := result.limits):
        return []
    phrases = {
        "failure_probability": f"at most {percent(limits.get('failure_probability', 0))} of lives failing",
        "availability": f"an availability of at least {percent(limits.get('availability', 0))}",
        "intervals": "the intervals that are possible",
        "lead_time": f"a lead time of {number(limits.get('lead_time', 0))}",
    }
    given = ", ".join(phrase for key, phrase in phrases.items() if key in limits)
    text = f"It {'keeps' if limits['kept'] else 'breaks'} the plan's limits: {given}."
    if "kept_probability" in limits:
        probability = _probability(limits["kept_probability"])
        text += f" Given the uncertainty of the parameters, the probability that they hold is {probability}."
    if (free := limits.get("without")) and abs(limits["cost"]) > 2 * (result.standard_error + free["standard_error"]):
        text += (
            f" Without them it would cost {number(free['cost_rate'])} {per_time(result.time_unit)}, which is "
            f"{number(abs(limits['cost']), 3)} {'less' if limits['cost'] > 0 else 'more'}, and "
            f"{percent(free['failure_probability'])} of lives would fail."
        )
    elif free:
        text += " They cost next to nothing."
    return [text]
