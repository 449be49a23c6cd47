"""The comparison of models: each registered family's study is conducted, their candidates ranked, and one chosen."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.registry import FAMILIES, Family, model_class, resolve
from cbmfit.core.run import Run
from cbmfit.models.base import Mechanism, Model
from cbmfit.selection.age_model import AGE_FILE, fit_age_model
from cbmfit.selection.base import Choice, ComparisonSettings, Finalist, Study, StudyContext, fit_or_reason
from cbmfit.selection.by_forecasts import ForecastCheck, check_forecasts, why_unchecked
from cbmfit.selection.comparison import Comparison
from cbmfit.selection.ranking import Ranking, rank


class Winner(NamedTuple):
    """The chosen finalist, with the cross-validation that chose it, or else why there was none."""

    study: Study
    finalist: Finalist
    check: ForecastCheck | None = None
    unchecked: str | None = None

    @property
    def model(self) -> Model:
        """The finalist's model, with its calibration."""
        model = self.finalist.estimate.model
        return self.check.applied_to(model) if self.check else model


def compare_models(readings: Readings, settings: ComparisonSettings, run: Run) -> Comparison:
    """Return the comparison of the models of one mechanism, with the best fitted in full and checked."""
    studies = _conduct(FAMILIES.values(), readings, settings, run)
    winner = _choose(studies, readings, settings, run)
    chosen, model, check = winner.study, winner.model.with_recipe(readings.recipe), winner.check
    choice = Choice(chosen, model, chosen.diagnose(model))
    for study in studies:
        study.conclude(choice)

    assert model.fit is not None
    warnings = [*model.fit.warnings, *_choice_warnings(studies, choice)]
    age_model = None
    if check:
        warnings = [*check.warnings(), *warnings]
    if check and check.verdict != "better":
        age_model = fit_or_reason(fit_age_model, readings, model, _levels(readings, settings), run)
    best = model.model_copy(update={"fit": model.fit.model_copy(update={"warnings": tuple(warnings)})})
    if isinstance(age_model, str):
        warnings.append(f"There is no {AGE_FILE}: {age_model}.")
        age_model = None
    for study in studies:
        if (side := study.side_model()) and side.fit:
            warnings += [f"From the {side.kind} model: {text}" for text in side.fit.warnings if text not in warnings]

    main = rank(
        next(study for study in studies if study.entries).title(),
        [entry for study in studies for entry in study.entries],
        [excluded for study in studies for excluded in study.excluded],
    )
    for study in studies:
        if not study.entries:  # Its finalists are in rankings of its own.
            study.rankings = [_with_scores(ranking, check) for ranking in study.rankings]
    others = [ranking for study in studies for ranking in study.rankings]
    return Comparison(
        rankings=(_with_scores(main, check), *others),
        warnings=tuple(warnings),
        readings=readings,
        studies={study.context.family.name: study for study in studies if study.fitted},
        chosen=chosen,
        estimate=replace(winner.finalist.estimate, model=best),
        diagnostics=choice.diagnostics,
        unranked=(*main.excluded, *(excluded for study in studies for excluded in study.side_excluded)),
        check=check,
        unchecked=winner.unchecked,
        age_model=age_model,
    )


def choose_model(readings: Readings, settings: ComparisonSettings, run: Run) -> Winner:
    """Return what `compare_models` would choose, without its diagnostics or the families that cannot be chosen."""
    families = [
        family
        for family in FAMILIES.values()
        if any(model_class(kind).mechanism == settings.mechanism for kind in family.models)
    ]
    return _choose(_conduct(families, readings, settings, run), readings, settings, run)


def _conduct(families: Iterable[Family], readings: Readings, settings: ComparisonSettings, run: Run) -> list[Study]:
    studies: list[Study] = []
    for family in families:
        earlier = {study.context.family.name: study for study in studies if study.fitted}
        if study := resolve(family.study).conduct(StudyContext(family, readings, settings, run, earlier)):
            studies.append(study)
    return studies


def _choose(studies: list[Study], readings: Readings, settings: ComparisonSettings, run: Run) -> Winner:
    """Return the leader with the lowest BIC, where a tie goes to the earlier family, unless forecasts prefer another.

    This is the only place where the model is chosen.
    """
    leaders = [(study, leader) for study in studies if (leader := study.leader())]
    if not leaders:
        reasons = dict.fromkeys(excluded.reason for study in studies for excluded in study.excluded)
        raise InputError(f"No model could be fitted: {'; '.join(list(reasons)[:3])}.")
    best_study, best_entry = min(leaders, key=lambda pair: pair[1].bic)
    first, levels = best_study.finalist(best_entry), _levels(readings, settings)
    if not settings.by_forecasts:
        return Winner(best_study, first, unchecked=settings.why_by_bic)
    if reason := why_unchecked(readings, first.estimate.model, levels):
        return Winner(best_study, first, unchecked=reason)

    offered = [(study, entry) for study in studies for entry in study.shortlist() if entry.model != first.label]
    fitted = [fit_or_reason(study.finalist, entry) for study, entry in sorted(offered, key=lambda pair: pair[1].bic)]
    finalists = [first, *(each for each in fitted if not isinstance(each, str))]
    check = check_forecasts(finalists, readings, levels, run)
    if isinstance(check, str):
        return Winner(best_study, first, unchecked=check)
    study = next((study for study, entry in offered if entry.model == check.chosen), best_study)
    return Winner(study, next(each for each in finalists if each.label == check.chosen), check)


def _levels(readings: Readings, settings: ComparisonSettings) -> list[float]:
    """Return each component's failure level, or NaN where none is given."""
    return [settings.failure_levels.get(name, math.nan) for name in readings.components]


def _with_scores(ranking: Ranking, check: ForecastCheck | None) -> Ranking:
    """Return the ranking with the forecast score and the coverage in the rows that have them."""
    rows = []
    for row in ranking.rows:
        score = check.scores.get(row.model) if check else None
        rows.append(replace(row, forecast_score=score.forecast_score, coverage=score.coverage) if score else row)
    return replace(ranking, rows=tuple(rows))


def _choice_warnings(studies: Iterable[Study], choice: Choice) -> list[str]:
    """Return the warnings of the diagnostics, and then those of the studies by topic."""
    warnings = [text for name, diagnostics in choice.diagnostics.items() for text in diagnostics.warnings(name)]
    by_topic = sorted((pair for study in studies for pair in study.warnings(choice)), key=lambda pair: pair[0])
    return warnings + [text for _, text in by_topic]


def default_mechanism(readings: Readings, settings: ComparisonSettings) -> Mechanism:
    """Return the mechanism that suits these data, where no plan decides it.

    Data with a repair log go to the models of repairs, unless a variant, states or a stress ask for a model of wear.
    """
    variants = any(value for name, value in settings.variants.items() if name != "noise")
    asked = settings.states.given or settings.covariates or variants
    if asked and not readings.components:
        raise InputError("The variants of a process, and states, are for readings. These data are a repair log.")
    return "wear" if readings.repairs is None or asked or readings.stress else "repairs"
