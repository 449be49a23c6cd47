"""How sure a policy is, and what its limits cost, in words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import duration, number, per_time, percent
from cbmfit.policy.search.local import NEAR

if TYPE_CHECKING:
    from cbmfit.policy.result import Baseline, PolicyResult

BASELINE_WORDS = {
    "periodic": "the best fixed replacement schedule",
    "run-to-failure": "running to failure",
    "age": "replacement at the best fixed age",
    "count": "replacement at the best count of failures",
    "threshold": "the best threshold rule",
    "opportunistic": "the best opportunistic rule",
}
SURE, FAIRLY_SURE = 0.95, 0.8


def other_baselines(result: "PolicyResult") -> dict[str, "Baseline"]:
    """Return the baselines but for any that is the policy itself, under its own name or another.

    Such a one has the same instruction, though either may open by saying that preventive replacement does not pay.
    """
    return {
        name: each
        for name, each in result.baselines.items()
        if not (result.instruction.endswith(each.instruction) or each.instruction.endswith(result.instruction))
    }


def is_always_repaired(result: "PolicyResult") -> bool:
    """Return whether the policy is for a repairable system whose life no failure ends, as under a Kijima model."""
    repairable = result.repairs_per_life is not None or result.mean_life is not None
    probabilities = [result.failure_probability, *(each.failure_probability for each in result.baselines.values())]
    return repairable and not any(probabilities)


def failure_verb(policy: Mapping[str, Any]) -> str:
    """Return what the lives do that a policy's `failure_probability` counts."""
    return "fail" if policy.get("repairs", "none") == "none" else "need a repair"


def _probability(probability: float) -> str:
    return "over 99 %" if probability > 0.99 else "under 1 %" if probability < 0.01 else f"{100 * probability:.0f} %"


def _verdict(probability: float) -> str:
    if probability >= FAIRLY_SURE:
        return "sure" if probability >= SURE else "fairly sure"
    return "not sure" if probability > 0.2 else "unlikely"


def uncertainty_sentences(result: "PolicyResult") -> list[str]:
    """Return a paragraph on how sure the policy is to pay and how exact its values must be, if that is known."""
    sentences, kind = [], result.policy["kind"]
    probabilities = {
        name: each.saving_probability
        for name, each in other_baselines(result).items()
        if each.saving_probability is not None and each.within_limits is not False and not each.on_bound
    }
    probabilities.pop(kind, None)
    if probabilities:
        verdict = _verdict(min(probabilities.values()))
        beats = (f"of beating {BASELINE_WORDS[name]} is {_probability(p)}" for name, p in probabilities.items())
        sentences.append(f"If the model is of the right kind, the {kind} policy is {verdict} to pay.")
        sentences.append(f"Its probability {', and that '.join(beats)}.")
    if result.objective == "expected" and result.expected_cost_rate is not None:
        sentences.append(
            "It was chosen for the least cost expected over the uncertainty of the parameters, which is "
            f"{number(result.expected_cost_rate)}."
        )
    ranges = (result.near_optimal or {}).items()
    if moves := [f"{label} from {number(low)} to {number(high)}" for label, (low, high) in ranges if low < high]:
        cost = "expected cost" if result.cost_interval else "cost"
        sentences.append(
            f"Changing any one setting within its range adds under {100 * NEAR:g} % to the {cost}: {'; '.join(moves)}."
        )
    return [" ".join(sentences)] if sentences else []


def limit_sentences(result: "PolicyResult") -> list[str]:
    """Return a paragraph on the plan's limits and lead time, and on what they cost, if there are any."""
    if not (limits := result.limits):
        return []
    phrases = {
        "failure_probability": f"at most {percent(limits.get('failure_probability', 0))} of lives failing",
        "availability": f"an availability of at least {percent(limits.get('availability', 0))}",
        "intervals": "the intervals that are possible",
    }
    sentences, subjects = [], []
    if given := ", ".join(phrase for key, phrase in phrases.items() if key in limits):
        sentences.append(f"It {'keeps' if limits['kept'] else 'breaks'} the plan's limits: {given}.")
        subjects.append("the limits")
    if "kept_probability" in limits:
        probability = _probability(limits["kept_probability"])
        sentences.append(f"Given the uncertainty of the parameters, the probability that they hold is {probability}.")
    if "lead_time" in limits:
        sentences.append(f"It allows for a lead time of {duration(number(limits['lead_time']), result.time_unit)}.")
        subjects.append("the lead time")
    if "without" in limits:
        sentences += _without_sentences(result, limits, " and ".join(subjects))
    return [" ".join(sentences)]


def _without_sentences(result: "PolicyResult", limits: Mapping[str, Any], subject: str) -> Iterator[str]:
    """Yield what the policy would cost without the `subject`, which is its limits, its lead time or both."""
    free, extra = limits["without"], limits["cost"]
    if abs(extra) <= 2 * (result.standard_error + free["standard_error"]):
        yield f"Without {subject} it would cost about the same."
        return
    text = (
        f"Without {subject} it would cost {number(free['cost_rate'])} {per_time(result.time_unit)}, which is "
        f"{number(abs(extra), 3)} {'less' if extra > 0 else 'more'}"
    )
    if not is_always_repaired(result):
        text += f", and {percent(free['failure_probability'])} of lives would {failure_verb(result.policy)}"
    yield f"{text}."
    if extra < 0 and "lead_time" in limits:
        yield (
            "A lead time can lower the cost because it puts off each replacement. That is no reason to want slow "
            "spares, since the same delay could be planned."
        )
    if extra < 0 and result.objective == "expected":
        yield "Both policies were chosen for their expected cost, and these costs are at the estimates."
