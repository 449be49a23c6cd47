"""The comparison: every candidate ranked, the best one fitted in full, and the checks of that one."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from cbmfit.errors import InputError
from cbmfit.estimators.process import criteria, fitted_model, workbenches
from cbmfit.estimators.workbench import Maximum
from cbmfit.io.output import PathLike, write_text
from cbmfit.models.process import ProcessModel
from cbmfit.readings import Readings
from cbmfit.schema import FrozenDict, strict_json
from cbmfit.selection.candidates import Candidate, Outcomes, bic, candidates, try_candidates
from cbmfit.selection.lives import EndLevels, LifeCheck, check_lives, end_levels
from cbmfit.selection.ranking import Excluded, Ranking, rank
from cbmfit.selection.residuals import ResidualCheck, check_residuals

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Checks:
    """Of the best model, for one component."""

    maximum: Maximum
    alone: ProcessModel
    residuals: ResidualCheck
    ends: EndLevels
    lives: LifeCheck | None

    def warnings(self, name: str) -> list[str]:
        found = []
        if faults := self.residuals.faults():
            found.append(
                f"Even the best model fits '{name}' badly: {' and '.join(faults)}. Its intervals are too narrow, and "
                "its costs are approximate."
            )
        if self.lives and (fault := self.lives.fault()):
            found.append(f"The simulated lives of '{name}' {fault}. A policy from this model can be far from the best.")
        return found

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "ks_statistic": self.residuals.ks_statistic,
            "ks_p_value": self.residuals.ks_p_value,
            "autocorrelation": float(self.residuals.autocorrelation[0]),
            "ljung_box_p_value": self.residuals.ljung_box_p_value,
            "end_levels": asdict(self.ends),
        }
        if self.lives:
            simulated = dict(zip(("lower", "median", "upper"), self.lives.quantiles(), strict=True))
            document["simulated_life"] = {"level": self.lives.level, **simulated}
        return document


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`rankings[0]` covers all components together, and `best` is its first model."""

    rankings: tuple[Ranking, ...]
    best: ProcessModel
    warnings: tuple[str, ...]
    _readings: Readings
    _checks: Mapping[str, Checks]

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
        return dict(strict_json(document))

    def save_report(self, path: PathLike) -> None:
        from cbmfit.report.page import render

        write_text(path, render(self))

    def __repr__(self) -> str:
        from cbmfit.report.display import comparison_view

        return comparison_view(self).text()

    def _repr_html_(self) -> str:
        from cbmfit.report.display import comparison_view

        return comparison_view(self).html()


def compare_processes(
    readings: Readings,
    fixed: Mapping[str, bool | None],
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
    maxima = choices[together.rows[0].model]
    best = fitted_model(maxima, readings, seed, jobs)
    checks = {}
    for name, maximum in maxima.items():
        lives, noisy = readings.components[name], benches[name].backward > 0
        alone = best.model_copy(update={"components": FrozenDict({name: best.components[name]}), "fit": None})
        ends = end_levels(lives, noisy)
        levels = [failure_levels.get(name, ends.median), ends.median, (ends.median + best.components[name].start) / 2]
        found = check_lives(alone, lives, noisy, levels, seed)
        checks[name] = Checks(maximum, alone, check_residuals(maximum), ends, found)
    assert best.fit is not None
    warnings = (*best.fit.warnings, *(warning for name, each in checks.items() for warning in each.warnings(name)))
    best = best.model_copy(update={"fit": best.fit.model_copy(update={"warnings": warnings})})
    return Comparison((together, *apart), best, warnings, readings, checks)


def _rank(outcomes: Mapping[str, Outcomes]) -> tuple[Ranking, dict[str, dict[str, Maximum]]]:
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
    return rank(f"Models of {', '.join(outcomes)}", entries, excluded), choices
