"""The opening of the report: the decision, or else the best model, in plain words."""

from collections.abc import Mapping
from typing import Any

from cbmfit.core.text import number, per_time, percent
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.warnings import cheaper_baseline
from cbmfit.report.base import sections_of, study_sections
from cbmfit.report.forecast.choice import age_verdict, choice_sentences
from cbmfit.report.plan_template import suggested_levels
from cbmfit.report.policy.tables import cost_sentence, ignoring_sentence
from cbmfit.report.policy.uncertainty import BASELINE_WORDS, limit_sentences, other_baselines, uncertainty_sentences
from cbmfit.selection.comparison import Comparison


def opening(comparison: Comparison, policy: PolicyResult | None, ignoring: Mapping[str, Any] | None) -> list[str]:
    """Return a headline, and the paragraphs under it."""
    model, findings, by_age = comparison.best, _findings(comparison, ignoring), age_verdict(comparison)
    if policy:
        headline, *decision = _decision(policy)
        paragraphs = [headline, " ".join(by_age)] if by_age else [headline]
        paragraphs += [*decision, *uncertainty_sentences(policy), *limit_sentences(policy), *findings]
        if model.fit and model.fit.lives == 1:
            paragraphs.append("This rests on a single life, which cannot show how units differ, so it is provisional.")
        return paragraphs
    data, advice = "failures", "when to replace, put your costs"
    if model.mechanism == "wear":
        needed = "the failure level and your costs" if model.needs_failure_level else "your costs"
        data, advice = "readings", f"when to inspect and replace, put {needed}"
    return [
        *by_age,
        f"The best model of these {data} is {model.description()}.",
        *findings,
        *suggested_levels(comparison),
        f"To learn {advice} in a plan, and run cbmfit analyze with --plan.",
    ]


def _findings(comparison: Comparison, ignoring: Mapping[str, Any] | None) -> list[str]:
    """Return why the model was chosen, what other studies found, what its dependence is worth, and what it says."""
    chosen = sections_of(comparison.best)
    paragraphs = [*chosen.verdict(comparison.chosen)]
    for sections, study in study_sections(comparison):
        if not study.chosen:
            paragraphs += sections.findings(study)
    if ignoring:
        paragraphs.append(ignoring_sentence(ignoring, comparison.best.time_unit))
    return paragraphs + chosen.findings(comparison.chosen) + choice_sentences(comparison)


def _decision(policy: PolicyResult) -> list[str]:
    """Return what to do, what that costs, and what it saves. Periodic replacement leads if it is cheaper."""
    kind = policy.policy["kind"]
    if cheaper_baseline(policy.baselines, kind) == "periodic":
        best = policy.baselines["periodic"]
        return [
            best.instruction,
            f"It costs {number(best.cost_rate)} {per_time(policy.time_unit)}, and {percent(best.failure_probability)} "
            f"of lives end in failure. That is {percent(1 - best.cost_rate / policy.cost_rate)} less than the plan's "
            f"{kind} policy, which does not pay at these costs.",
            f"The plan's policy, which is the one in policy.json: {policy.instruction} {cost_sentence(policy)}",
        ]
    headline = policy.instruction
    if policy.on_bound.get("interval") == "upper":
        headline = f"No best interval was found: the cost still falls at the longest one searched. {headline}"
    paragraphs = [headline, cost_sentence(policy)]
    savings = [
        f"{'saves' if rival.saving >= 0 else 'loses'} {percent(abs(rival.saving))} against {BASELINE_WORDS[name]}"
        for name, rival in other_baselines(policy).items()
        if name != kind and not rival.on_bound and abs(rival.saving) > 1e-9 and rival.within_limits is not False
    ]
    if savings:
        paragraphs.append(f"It {', and '.join(savings)}.")
    return paragraphs
