"""The comparison: every candidate ranked, the best one fitted in full, and the checks of that one."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from cbmfit.core.display import Displayable, render
from cbmfit.core.errors import InputError
from cbmfit.core.output import PathLike, write_text
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.core.schema import strict_json
from cbmfit.estimators.hazard.discretisation import StateOptions, fit_states
from cbmfit.estimators.process.fit import make_fitters, process_criteria, process_model
from cbmfit.estimators.process.fitter import MleResult
from cbmfit.estimators.rate_state.fit import rate_state_model
from cbmfit.estimators.rate_state.mle import RateStateFitter
from cbmfit.models.base import Model
from cbmfit.selection.diagnostics import Checks, coupled_checks, process_checks
from cbmfit.selection.hazard.study import HazardStudy, entry, study_hazards
from cbmfit.selection.joint.study import KINDS, JointStudy, try_together
from cbmfit.selection.process.candidates import Candidate, Outcomes, bic, candidates, try_candidates, unranked_warnings
from cbmfit.selection.process.stress import StressStudy, rivals, unlike_units
from cbmfit.selection.ranking import Excluded, Ranking, rank
from cbmfit.selection.rate_state.study import RateStateStudy, try_coupled
from cbmfit.selection.repair.study import RepairStudy, study_repairs

if TYPE_CHECKING:
    import pandas as pd

Entries = Mapping[str, Mapping[str, Any] | str]
"""By kind of model: its row in a ranking, or why it has none."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayable):
    """`rankings[0]` covers all components. `best` is its first model, unless a warning says why not."""

    rankings: tuple[Ranking, ...]
    best: Model
    warnings: tuple[str, ...]
    _readings: Readings
    _checks: Mapping[str, Checks]
    _hazards: HazardStudy | None
    _dependence: RateStateStudy | None = None
    _together: JointStudy | None = None
    _independent: Model | None = None
    """The best process whose components are independent."""
    _maxima: Mapping[str, MleResult] | None = None
    """Of the best model's components, if it is a process or has margins."""
    _repairs: RepairStudy | None = None
    _stress: StressStudy | None = None

    def summary(self) -> "pd.DataFrame":
        """The first ranking, followed by the candidates that are not in it, with the `reason`."""
        import pandas as pd

        ranking = self.rankings[0]
        frame = pd.DataFrame(
            [asdict(row) | {"reason": ""} for row in ranking.rows] + list(map(asdict, ranking.excluded))
        )
        return frame.astype({"parameters": "Int64", "observations": "Int64"})

    def to_dict(self) -> dict[str, Any]:
        document = {
            "rankings": [asdict(ranking) for ranking in self.rankings],
            "best": self.best.to_dict(),
            "diagnostics": {name: checks.to_dict() for name, checks in self._checks.items()},
            "warnings": self.warnings,
        }
        document |= {"hazard": self._hazards.to_dict()} if self._hazards and self._hazards.fits else {}
        studies = {
            "dependence": self._dependence,
            "together": self._together,
            "repairs": self._repairs,
            "stress": self._stress,
        }
        return dict(strict_json(document | {key: study.to_dict() for key, study in studies.items() if study}))

    def save_report(self, path: PathLike) -> None:
        write_text(path, render(self, "page"))


def compare_models(
    readings: Readings,
    fixed: Mapping[str, bool | None],
    dependence: bool,
    banding: StateOptions,
    failure_levels: Mapping[str, float],
    seed: int,
    jobs: int | None,
) -> Comparison:
    """Noise that is left open is tried only on components that move both ways."""
    fitters = make_fitters(readings)
    own = {
        name: {**fixed, "noise": fixed["noise"] if b.backward_steps else bool(fixed["noise"])}
        for name, b in fitters.items()
    }
    outcomes = {
        name: try_candidates(fitter, candidates(own[name] | {"stress": None if readings.stress else False}), jobs)
        for name, fitter in fitters.items()
    }
    main, choices = _rank(outcomes)
    if not main.rows:
        reasons = "; ".join(list(dict.fromkeys(each.reason for each in main.excluded))[:3])
        raise InputError(f"No model could be fitted: {reasons}.")
    rankings = [_rank({name: each})[0] for name, each in outcomes.items()] if len(outcomes) > 1 else []
    maxima, lowest = choices[main.rows[0].model], main.rows[0].bic
    independent, found, together = process_model(maxima, readings, Run(seed, jobs)), None, None
    study = None
    if pair := rivals(main, choices):
        study = StressStudy(
            independent if pair[2] > 0 else process_model(choices[pair[0]], readings, Run(seed, jobs)),
            *pair[1:],
            independent,
        )
    if len(fitters) > 1 and dependence:
        coupled = try_coupled(readings, fitters, fixed, lowest, seed, jobs)
        joint = try_together(readings, fitters, outcomes, fixed, lowest, seed, jobs)
        main = _rank(outcomes, _dependent_entries(coupled, joint))[0]
        if isinstance(coupled, RateStateFitter):
            model, trace = rate_state_model(coupled, seed)
            found = RateStateStudy(model, independent, coupled, trace)
            lowest -= found.gain * (found.verdict == "dependent")
        if isinstance(joint, JointStudy):
            together = replace(joint, used=joint.winner(lowest))
            rankings.append(together.ranking())
    best: Model = independent
    if together and together.used:
        best, maxima = together.used.finish(), dict(together.used.margins.results)
    if best is independent and found and found.verdict == "dependent":
        best, checks = found.coupled, {name: coupled_checks(found, i, seed) for i, name in enumerate(fitters)}
    else:
        checks = {name: process_checks(best, maxima[name], fitters[name], failure_levels, seed) for name in fitters}
    assert best.fit is not None
    warnings = (*best.fit.warnings, *(warning for name, each in checks.items() for warning in each.warnings(name)))
    warnings += tuple(warning for name, each in outcomes.items() for warning in unranked_warnings(name, each))
    warnings += tuple(found.cautions(best) if found else ())
    if not getattr(best, "stresses", None):
        warnings += tuple([each for name, own in maxima.items() for each in unlike_units(readings, name, own)][:1])
    if study and independent.stresses and best is not independent:
        warnings += (
            f"A {best.kind} model has no stress, though wear depends on it. --no-dependence keeps the stress.",
        )
    if readings.repairs:
        warnings += (f"This model leaves out the failures of '{readings.repairs.name}'; failure-interaction has them.",)
    if together:
        together = together if together.used else together.beyond([each.residuals.scores for each in checks.values()])
        warnings += tuple(together.cautions(best.fit.bic))
    best, hazards = best.model_copy(update={"fit": best.fit.model_copy(update={"warnings": warnings})}), None
    if banding.given or any(life.failure_ages.size for lives in readings.components.values() for life in lives):
        ranking, hazards = study_hazards(readings, banding, dependence, seed, jobs)
        rankings.append(ranking)
    if hazards and hazards.model.fit:
        further = [each for each in hazards.model.fit.warnings if each not in warnings]
        warnings += tuple(f"From the {hazards.model.kind} model: {each}" for each in further)
    return Comparison(
        (main, *rankings),
        best,
        warnings,
        readings,
        checks,
        hazards,
        found,
        together,
        independent,
        maxima,
        _stress=study,
    )


def compare_hazards(
    readings: Readings, kind: str, banding: StateOptions, dependence: bool, seed: int, jobs: int | None
) -> Comparison:
    """For a policy that needs a model of this kind, `hazard` or `states`, and no process."""
    if readings.stress:
        raise InputError(f"--stress is for the policies of wear, and the plan's is one of a {kind} model.")
    if kind == "states":
        states = fit_states(readings, banding, Run(seed, jobs))
        ranking, study = (
            rank(f"States of {', '.join(readings.components)}", [entry(states.model)], []),
            HazardStudy(states, {}),
        )
    else:
        ranking, found = study_hazards(readings, banding, dependence, seed, jobs)
        if found is None:
            raise InputError(f"No hazard model could be fitted: {ranking.excluded[0].reason}.")
        study = found
    assert study.model.fit is not None
    return Comparison((ranking,), study.model, study.model.fit.warnings, readings, {}, study)


def is_of_repairs(readings: Readings, fixed: Mapping[str, bool | None], banding: StateOptions) -> bool:
    """Readings beside a repairable component go to the processes only if a variant of those is asked for."""
    asked = banding.given or any(value for name, value in fixed.items() if name != "noise")
    if asked and not readings.components:
        raise InputError("The variants of a process, and states, are for readings. These data are a repair log.")
    return readings.repairs is not None and not (asked or readings.stress)


def compare_repairs(readings: Readings, noise: bool | None, failure_level: float | None, seed: int) -> Comparison:
    rankings, study = study_repairs(readings, noise, failure_level, seed)
    assert study.model.fit is not None
    return Comparison(tuple(rankings), study.model, study.model.fit.warnings, readings, {}, None, _repairs=study)


def _rank(
    outcomes: Mapping[str, Outcomes], others: Entries = MappingProxyType({})
) -> tuple[Ranking, dict[str, dict[str, MleResult]]]:
    """Each candidate on every component at once and, for each kind, the best variant of each component."""
    choices: dict[str, dict[str, MleResult]] = {}
    excluded = []
    every = list(dict.fromkeys(candidate for each in outcomes.values() for candidate in each))
    for candidate in every:
        quiet = Candidate(candidate.kind, candidate.variant._replace(noise=False))
        found = {name: each[candidate if candidate in each else quiet] for name, each in outcomes.items()}
        if reasons := [outcome for outcome in found.values() if isinstance(outcome, str)]:
            excluded.append(Excluded(candidate.label, candidate.kind, reasons[0]))
        else:
            choices[candidate.label] = {name: each for name, each in found.items() if isinstance(each, MleResult)}
    for kind in dict.fromkeys(candidate.kind for candidate in every):
        fitted = {
            name: [outcome for outcome in each.values() if isinstance(outcome, MleResult) and outcome.kind == kind]
            for name, each in outcomes.items()
        }
        if (
            all(fitted.values())
            and (mixed := {n: min(each, key=bic) for n, each in fitted.items()}) not in choices.values()
        ):
            choices[f"{kind}, best variant of each component"] = mixed
    entries: list[Mapping[str, Any]] = [
        {"model": label, "kind": next(iter(maxima.values())).kind, **process_criteria(maxima)}
        for label, maxima in choices.items()
    ]
    entries += [{"model": kind, "kind": kind, **each} for kind, each in others.items() if not isinstance(each, str)]
    excluded += [Excluded(kind, kind, each) for kind, each in others.items() if isinstance(each, str)]
    return rank(f"Models of {', '.join(outcomes)}", entries, excluded), choices


def _dependent_entries(coupled: RateStateFitter | str, joint: JointStudy | str) -> Entries:
    tried = dict.fromkeys(KINDS, joint) if isinstance(joint, str) else joint.tried
    joined = {kind: each if isinstance(each, str) else each.entry for kind, each in tried.items()}
    return {"rate-state": coupled if isinstance(coupled, str) else coupled.criteria(), **joined}
