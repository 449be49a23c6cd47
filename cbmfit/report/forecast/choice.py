"""What a comparison's cross-validation found, in words and as a table."""

import math
from typing import TYPE_CHECKING

from cbmfit.core.text import count_of, duration, listed, number
from cbmfit.report.blocks import Note, Section
from cbmfit.report.views import TextTable

if TYPE_CHECKING:
    from cbmfit.selection.by_forecasts import ForecastCheck
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.held_out import Score


def share_text(share: float) -> str:
    return f"{100 * share:.0f} %"


def change_text(improvement: float) -> str:
    """Return how an error differs from the baseline's, given the share by which it lies below."""
    if abs(improvement) < 0.005:
        return "the same"
    if improvement > -9:
        return f"{share_text(abs(improvement))} {'less' if improvement >= 0 else 'more'}"
    return "over ten times as much"


def age_verdict(comparison: "Comparison") -> list[str]:
    """Return what to say first if nothing is shown to beat age, and otherwise nothing."""
    if not comparison.check or comparison.check.verdict == "better":
        return []
    how = "is not shown to beat" if comparison.check.verdict == "undecided" else "does not beat"
    advice = "The readings may still warn shortly before a failure, which is all that a threshold needs."
    if comparison.age_model:
        advice += " To plan by age, give age-model.json to predict, or to optimize with the policy age."
    return [f"The best model of the readings {how} age alone at forecasting the life of unseen units.", advice]


def choice_sentences(comparison: "Comparison") -> list[str]:
    """Return how the model was chosen and how its forecasts held, or why that is not known."""
    check = comparison.check
    if check is None:
        reason = comparison.unchecked
        return [f"The model was chosen by BIC, and its forecasts are unchecked: {reason}."] if reason else []
    worst, best = map(change_text, check.improvement_interval)
    spread = "" if best == worst else f" ({best} to {worst})"
    low, high = map(share_text, check.calibrated.coverage_interval)
    held = (
        f"On {count_of(check.units, 'unseen unit')}, against age alone, the error (CRPS) of the forecasts is "
        f"{change_text(check.improvement)}{spread}. Their 90 % intervals hold "
        f"{share_text(check.calibrated.coverage)} of the lives ({low} to {high})."
    )
    sentences = [text for text in (_agreement(check), f"{held} {_calibration(check)}".strip()) if text]
    for label in check.ineligible:
        if (score := check.scores.get(label)) and score.forecast_score < check.calibrated.score_interval[0]:
            sentences.append(
                f"'{label}' forecasts better, with a CRPS of {number(score.forecast_score, 3)} against "
                f"{number(check.calibrated.forecast_score, 3)}. It cannot serve a policy of wear, but predict "
                "takes its file."
            )
    return sentences


def _agreement(check: "ForecastCheck") -> str:
    """Return whether forecasts and the BIC agree, or nothing if there was only one model to choose."""
    scores = {label: score.forecast_score for label, score in check.scores.items() if label not in check.ineligible}
    chosen, first, best = check.chosen, check.lowest_bic, min(scores, key=scores.__getitem__)
    if first in check.unscored:
        return f"BIC prefers '{first}', but '{chosen}' is used, as the first has no forecasts: {check.unscored[first]}."
    if chosen != first:
        return (
            f"BIC and the forecasts disagree. '{first}' has the lower BIC, which scores only each next reading. "
            f"'{chosen}' is used, as it forecasts unseen units better: a CRPS of {number(scores[chosen], 3)} against "
            f"{number(scores[first], 3)}."
        )
    if best != chosen:
        return (
            f"BIC and the forecasts disagree, but only within the noise: '{best}' has a CRPS of "
            f"{number(scores[best], 3)} against {number(scores[chosen], 3)}. So the choice by BIC stands."
        )
    return f"BIC and the forecasts agree on '{chosen}'." if len(scores) > 1 else ""


def _calibration(check: "ForecastCheck") -> str:
    if not (calibration := check.calibration):
        return ""
    steps = [f"widened {calibration.widening:g} times"] if calibration.widening > 1 else []
    if calibration.age_weight:
        steps.append(f"mixed with age at a weight of {share_text(calibration.age_weight)}")
    return f"For that they are {' and '.join(steps)}, here and in predict."


def _score_cells(score: "Score") -> list[str]:
    error = (number(value, 3) for value in (score.forecast_score, *score.score_interval))
    coverage = map(share_text, (score.coverage, *score.coverage_interval))
    return ["{} ({} to {})".format(*figures) for figures in (error, coverage)]


def choice_sections(comparison: "Comparison") -> list[Section]:
    """Return the report's section on the cross-validation, if there was one."""
    if not (check := comparison.check):
        return []
    rows = []
    for label, score in sorted(check.scores.items(), key=lambda item: item[1].forecast_score):
        remark = ""
        if label in check.dropped:
            remark = " (first fold only)"
        elif label in check.ineligible:
            remark = " (not a model of wear)"
        rows.append([label + remark, *_score_cells(score)])
    rows += [["age alone", *_score_cells(check.age)], ["the model used, calibrated", *_score_cells(check.calibrated)]]
    method = (
        f"The units were left out in {check.folds} groups, and each was forecast at several shares of its life by a "
        "fit to the others. The CRPS is the error of the whole forecast, in units of time. Brackets are 90 % "
        "intervals. In the last row each group was calibrated on the others alone. The forms and the winner were "
        "picked on all units, which flatters them a little; backtest makes those choices without the units that it "
        "scores. A policy's costs use the model with no calibration."
    )
    notes = [method, *(f"'{label}' has no score: {reason}." for label, reason in check.unscored.items())]
    if levels := [f"{name} at {number(level)}" for name, level in check.failure_levels.items()]:
        notes.append(f"The forecasts are of the failure of {listed(levels)}.")
    if check.censored:
        text = f"{count_of(check.censored, 'life is', 'lives are')} censored, and the longer lives count more for that."
        if math.isfinite(check.age_limit):
            limit = duration(number(check.age_limit), comparison.readings.time_unit)
            text += f" Lives and forecasts are cut off at an age of {limit}, so errors beyond it go unseen."
        notes.append(text)
    table = TextTable(("forecast from", "CRPS", "coverage of 90 % interval"), rows)
    return [Section("forecasts", "Which model forecasts best", [table, *map(Note, notes)])]
