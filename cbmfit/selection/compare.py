"""The comparison of models: each registered family's study is conducted, their candidates ranked, and one chosen."""

from collections.abc import Iterable
from dataclasses import replace

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.registry import FAMILIES, resolve
from cbmfit.core.run import Run
from cbmfit.models.base import Mechanism
from cbmfit.selection.base import Choice, ComparisonSettings, Study, StudyContext
from cbmfit.selection.comparison import Comparison
from cbmfit.selection.ranking import Entry, rank


def compare_models(readings: Readings, settings: ComparisonSettings, run: Run) -> Comparison:
    """Return the comparison of the models of one mechanism, with the best fitted in full and checked."""
    studies: list[Study] = []
    fitted: dict[str, Study] = {}
    for name, family in FAMILIES.items():
        if study := resolve(family.study).conduct(StudyContext(family, readings, settings, run, dict(fitted))):
            studies.append(study)
            if study.fitted:
                fitted[name] = study

    chosen, leader = choose(studies)
    estimate = chosen.finish(leader)
    model = estimate.model
    choice = Choice(chosen, model, chosen.diagnose(model))
    for study in studies:
        study.conclude(choice)

    assert model.fit is not None
    warnings = [*model.fit.warnings, *_choice_warnings(studies, choice)]
    best = model.model_copy(update={"fit": model.fit.model_copy(update={"warnings": tuple(warnings)})})
    for study in studies:
        if (side := study.side_model()) and side.fit:
            warnings += [f"From the {side.kind} model: {text}" for text in side.fit.warnings if text not in warnings]

    main = rank(
        next(study for study in studies if study.entries).title(),
        [entry for study in studies for entry in study.entries],
        [excluded for study in studies for excluded in study.excluded],
    )
    rankings = (main, *(ranking for study in studies for ranking in study.rankings))
    unranked = (*main.excluded, *(excluded for study in studies for excluded in study.side_excluded))
    estimate = replace(estimate, model=best)
    return Comparison(rankings, tuple(warnings), readings, fitted, chosen, estimate, choice.diagnostics, unranked)


def choose(studies: list[Study]) -> tuple[Study, Entry]:
    """Return the study whose leader has the lowest BIC, and that leader. A tie goes to the earlier family.

    This is the only place where the model is chosen.
    """
    leaders = [(study, leader) for study in studies if (leader := study.leader())]
    if not leaders:
        reasons = dict.fromkeys(excluded.reason for study in studies for excluded in study.excluded)
        raise InputError(f"No model could be fitted: {'; '.join(list(reasons)[:3])}.")
    return min(leaders, key=lambda pair: pair[1].bic)


def _choice_warnings(studies: Iterable[Study], choice: Choice) -> list[str]:
    """Return the warnings of the diagnostics, and then those of the studies by topic."""
    warnings = [text for name, diagnostics in choice.diagnostics.items() for text in diagnostics.warnings(name)]
    by_topic = sorted((pair for study in studies for pair in study.warnings(choice)), key=lambda pair: pair[0])
    return warnings + [text for _, text in by_topic]


def default_mechanism(readings: Readings, settings: ComparisonSettings) -> Mechanism:
    """Return the mechanism that suits these data, where no plan decides it.

    Data with a repair log go to the models of repairs, unless a variant, states or a stress ask for a model of wear.
    """
    asked = settings.states.given or any(value for name, value in settings.variants.items() if name != "noise")
    if asked and not readings.components:
        raise InputError("The variants of a process, and states, are for readings. These data are a repair log.")
    return "wear" if readings.repairs is None or asked or readings.stress else "repairs"
