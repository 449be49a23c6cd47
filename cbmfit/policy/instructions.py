"""A policy for a model of wear or of states in words, from the sentences that its rule declares."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cbmfit.core.text import duration
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES

NEVER = "Never inspect {name}; it counts as due at {preventive} or {beyond}."


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def instruction(problem: Problem, table: Mapping[str, Any]) -> str:
    """Return the policy in words. Components with the same values share a sentence."""
    kind, names = table["kind"], problem.names
    rule = RULES[kind]
    if table.get("map", {}).get("actions") == ("011",):  # One component, and a map that is a threshold.
        ((level,),) = table["map"]["edges"].values()
        threshold = {"kind": "threshold", "interval": table["interval"], "preventive": float(f"{level:.4g}")}
        return instruction(problem, threshold)
    members = {i: [names[j] for j in group] for group in problem.context.groups(kind) for i in group}
    groups: dict[str, tuple[str, dict[str, str], list[str]]] = {}
    for i in sorted(set(members) - set(problem.context.unwatched(table))):
        values = {key: table[key][names[i]] if isinstance(table[key], Mapping) else table[key] for key in rule.values}
        words = {"beyond": "more" if problem.dynamics.scales[i].sign > 0 else "less", "group": _listed(members[i])}
        for key, measure in rule.values.items():
            text = f"{100 * values[key]:.6g} %" if measure == "probability" else f"{values[key]:,.10g}"
            words[key] = duration(text, problem.time_unit) if measure == "time" else text
        sentence = NEVER if values.get("interval") == math.inf else rule.sentence
        if names[i] == table.get("lead") and not rule.by_subsystem:
            sentence = RULES["threshold"].sentence
        groups.setdefault(sentence.format(name="", **words), (sentence, words, []))[2].append(names[i])
    sentences = [
        sentence.format(name=f"each of {_listed(alike)}" if len(alike) > 1 else alike[0], **shared)
        for sentence, shared, alike in groups.values()
    ]
    system = {key: table[key] for key, measure in rule.values.items() if measure == "probability"}
    shown = {key: "its limit" if isinstance(v, Mapping) else f"{100 * v:.6g} %" for key, v in system.items()}
    lead = members[names.index(table["lead"])] if rule.by_subsystem and "lead" in table else [table.get("lead", "")]
    lead = [name for name in lead if name in table.get("watch", lead)]
    shown |= {"lead": _listed(lead or [""]), "watch": _listed(table.get("watch", [""]))}
    endings = [each.format(**shown) for each in rule.ending]
    # A sentence about a probability under 0 % describes what never happens, and is left out.
    text = " ".join([*sentences, *(each for each in endings if "under 0 %" not in each)])
    uses_levels = rule.has_map or bool({"level", "state", "probability"} & set(rule.values.values()))
    return text + scale_sentences(problem) if uses_levels else text


def scale_sentences(problem: Problem) -> str:
    """Return an ending for an instruction that says which levels are not raw readings. It is empty if all are."""
    recipe, text = problem.stated.recipe, ""
    if recipe is None:
        return text
    if indexes := [name for name in problem.names if name in recipe.indexes]:
        text += f" Levels of {_listed(indexes)} are on the health index that the model file (model.json) defines."
    if corrected := [name for name in problem.names if name in recipe.corrected]:
        text += f" Levels of {_listed(corrected)} are corrected for the regime as the model file (model.json) defines."
    return text
