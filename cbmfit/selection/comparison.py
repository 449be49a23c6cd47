"""The comparison: every candidate ranked, the best one fitted in full, and the checks of that one."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from cbmfit.errors import InputError
from cbmfit.estimators.coupled import CoupledFit
from cbmfit.estimators.process import criteria, fitted_model, workbenches
from cbmfit.estimators.rate_state import coupled_model
from cbmfit.estimators.states import StateOptions, fit_states
from cbmfit.estimators.workbench import Maximum
from cbmfit.io.output import PathLike, write_text
from cbmfit.models.base import Model
from cbmfit.readings import Readings
from cbmfit.schema import strict_json
from cbmfit.selection.candidates import Candidate, Outcomes, bic, candidates, try_candidates
from cbmfit.selection.checks import Checks, coupled_checks, process_checks
from cbmfit.selection.dependence import Dependence, try_coupled
from cbmfit.selection.hazards import HazardStudy, entry, study_hazards
from cbmfit.selection.ranking import Excluded, Ranking, rank

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`rankings[0]` covers all components. `best` is its first model, unless that leads by less than its error."""

    rankings: tuple[Ranking, ...]
    best: Model
    warnings: tuple[str, ...]
    _readings: Readings
    _checks: Mapping[str, Checks]
    _dependence: Dependence | None
    _hazards: HazardStudy | None = None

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
        return dict(strict_json(document | ({"dependence": self._dependence.to_dict()} if self._dependence else {})))

    def save_report(self, path: PathLike) -> None:
        from cbmfit.report.page import render

        write_text(path, render(self))

    def __repr__(self) -> str:
        from cbmfit.report.display import comparison_view

        return comparison_view(self).text()

    def _repr_html_(self) -> str:
        from cbmfit.report.display import comparison_view

        return comparison_view(self).html()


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
    benches = workbenches(readings)
    own = {
        name: {**fixed, "noise": fixed["noise"] if b.backward else bool(fixed["noise"])} for name, b in benches.items()
    }
    outcomes = {name: try_candidates(bench, candidates(own[name]), jobs) for name, bench in benches.items()}
    together, choices = _rank(outcomes)
    if not together.rows:
        reasons = "; ".join(list(dict.fromkeys(each.reason for each in together.excluded))[:3])
        raise InputError(f"No model could be fitted: {reasons}.")
    apart = [_rank({name: each})[0] for name, each in outcomes.items()] if len(outcomes) > 1 else []
    maxima, found = choices[together.rows[0].model], None
    independent = fitted_model(maxima, readings, seed, jobs)
    if len(benches) > 1 and dependence:
        coupled = try_coupled(readings, benches, fixed, together.rows[0].bic, seed, jobs)
        together = _rank(outcomes, coupled)[0]
        if isinstance(coupled, CoupledFit):
            model, trace = coupled_model(coupled, seed)
            found = Dependence(model, independent, coupled, trace)
    best: Model = independent
    if found and found.verdict == "dependent":
        best, checks = found.coupled, {name: coupled_checks(found, i, seed) for i, name in enumerate(benches)}
    else:
        checks = {name: process_checks(best, maxima[name], benches[name], failure_levels, seed) for name in benches}
    assert best.fit is not None
    warnings = (*best.fit.warnings, *(warning for name, each in checks.items() for warning in each.warnings(name)))
    warnings += tuple(found.cautions() if found else ())
    best = best.model_copy(update={"fit": best.fit.model_copy(update={"warnings": warnings})})
    if not (banding.given or any(life.failure_ages.size for lives in readings.components.values() for life in lives)):
        return Comparison((together, *apart), best, warnings, readings, checks, found)
    ranking, study = study_hazards(readings, banding, dependence, seed, jobs)
    return Comparison((together, *apart, ranking), best, warnings, readings, checks, found, study)


def compare_hazards(
    readings: Readings, kind: str, banding: StateOptions, dependence: bool, seed: int, jobs: int | None
) -> Comparison:
    """For a policy that needs a model of this kind, `hazard` or `states`, and no process."""
    if kind == "states":
        states = fit_states(readings, banding, seed, jobs)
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
    return Comparison((ranking,), study.model, study.model.fit.warnings, readings, {}, None, study)


def _rank(
    outcomes: Mapping[str, Outcomes], coupled: CoupledFit | str | None = None
) -> tuple[Ranking, dict[str, dict[str, Maximum]]]:
    """Each candidate on every component at once and, for each kind, the best variant of each component."""
    choices: dict[str, dict[str, Maximum]] = {}
    excluded = []
    every = list(dict.fromkeys(candidate for each in outcomes.values() for candidate in each))
    for candidate in every:
        quiet = Candidate(candidate.kind, candidate.variant._replace(noise=False))
        found = {name: each[candidate if candidate in each else quiet] for name, each in outcomes.items()}
        if reasons := [outcome for outcome in found.values() if isinstance(outcome, str)]:
            excluded.append(Excluded(candidate.label, candidate.kind, reasons[0]))
        else:
            choices[candidate.label] = {name: each for name, each in found.items() if isinstance(each, Maximum)}
    for kind in dict.fromkeys(candidate.kind for candidate in every):
        fitted = {
            name: [outcome for outcome in each.values() if isinstance(outcome, Maximum) and outcome.kind == kind]
            for name, each in outcomes.items()
        }
        if (
            all(fitted.values())
            and (mixed := {n: min(each, key=bic) for n, each in fitted.items()}) not in choices.values()
        ):
            choices[f"{kind}, best variant of each component"] = mixed
    entries: list[Mapping[str, Any]] = [
        {"model": label, "kind": next(iter(maxima.values())).kind, **criteria(maxima)}
        for label, maxima in choices.items()
    ]
    if isinstance(coupled, CoupledFit):
        entries.append({"model": "rate-state", "kind": "rate-state", **coupled.criteria()})
    elif coupled:
        excluded.append(Excluded("rate-state", "rate-state", coupled))
    return rank(f"Models of {', '.join(outcomes)}", entries, excluded), choices
