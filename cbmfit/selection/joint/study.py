"""Whether the components' increments move together: Kendall's tau, and the copula and Lévy models."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cbmfit.core.errors import InputError
from cbmfit.estimators.base import Estimate
from cbmfit.estimators.joint.copula import CopulaRanking
from cbmfit.estimators.joint.margins import Margins, best_simple_margin, shared_increments
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.joint.warnings import is_dependence_significant
from cbmfit.estimators.process.degenerate import degeneracy
from cbmfit.models.base import Model
from cbmfit.models.joint.base import Pair
from cbmfit.models.joint.copula import CopulaModel
from cbmfit.models.joint.family import MAX_TAU
from cbmfit.models.joint.levy import LevyModel
from cbmfit.selection.base import DEGENERATE, TOO_SLOW, Choice, Study, StudyContext, Topic, fit_or_reason
from cbmfit.selection.diagnostics import Diagnostics
from cbmfit.selection.joint.candidates import JointCandidate, copula_candidate, levy_candidate
from cbmfit.selection.process.study import Fits, ProcessStudy
from cbmfit.selection.ranking import Entry, Excluded, Ranking, lowest_bic, rank

KINDS = "levy-gamma", "copula"
"""The kinds of joint model. The Lévy model comes first, so that it wins a tie, as it holds for every step."""
MOST_WORK = 2e6
DECISIVE, LEAST_TAU = 10.0, 0.1


@dataclass(eq=False, repr=False)
class JointStudy(Study):
    """The dependence between the components' increments, and the copula and Lévy candidates that model it."""

    key = "together"

    processes: ProcessStudy
    margins: Margins
    pairs: tuple[Pair, ...]
    candidates: list[JointCandidate]
    """The candidates that were fitted, in order of BIC."""
    residual_pairs: tuple[Pair, ...] | None = ()
    """The pairs in the residuals of another family's chosen model, or None if it has none that can be ranked."""
    used: JointCandidate | None = None
    model: CopulaModel | LevyModel | None = None
    """The candidate that the comparison chose, if it is one of these, and its model."""

    @classmethod
    def conduct(cls, context: StudyContext) -> Study | None:
        processes: ProcessStudy | None = context.earlier.get("process")
        if not processes or len(processes.fitters) < 2 or not context.settings.dependence:
            return None
        study = fit_or_reason(_fit, context, processes)
        return cls.unfitted(context, KINDS, study) if isinstance(study, str) else study

    @property
    def significant(self) -> bool:
        """Whether the increments of some pair of components are significantly dependent."""
        return is_dependence_significant(self.pairs)

    def leader(self) -> Entry | None:
        """Return the best entry that gains by its dependence, and does not pay for it with far worse margins.

        A policy rests on each component's own life more than on anything else.
        """
        limit = self.processes.bic + DECISIVE
        return lowest_bic(
            x.entry for x in self.candidates if self.significant and x.entry.bic < x.independent_bic < limit
        )

    def finish(self, leader: Entry) -> Estimate:
        self.used = next(candidate for candidate in self.candidates if candidate.entry is leader)
        self.model = self.used.finish()
        return Estimate(self.model)

    def process_fits(self) -> Fits:
        return self.used.margins.results if self.used else {}

    def diagnose(self, model: Model) -> dict[str, Diagnostics]:
        return self.processes.diagnose_fits(model, self.process_fits())

    def without_dependence(self) -> Model:
        return self.processes.model

    def conclude(self, choice: Choice) -> None:
        super().conclude(choice)
        scores = [checks.residuals.scores for checks in choice.diagnostics.values() if checks.residuals]
        if not self.chosen:
            self.residual_pairs = self.used = self.model = None
        if scores and not self.chosen:
            with suppress(InputError):  # The residuals may have too many ties to be ranked.
                rows = JointObservations(self.margins.rows.names, self.margins.select_shared(scores))
                self.residual_pairs = rows.pairs()

    def _left_out(self) -> Pair | None:
        """Return the strongest dependence that the chosen model lacks, if it is real and large enough to matter."""
        pairs = self.pairs if self.residual_pairs is None else self.residual_pairs
        if pairs and is_dependence_significant(pairs) and abs(_strongest(pairs).tau) > LEAST_TAU:
            return _strongest(pairs)
        return None

    def sentence(self) -> str:
        """Return the verdict in words."""
        if self.residual_pairs and (pair := self._left_out()):
            return (
                f"{_association(pair, 'readings', ' of their residuals')} Cross-talk between sensors or a shared load "
                "would do that. The model used leaves it out, so a change in one may be an echo of the other, and not "
                "wear."
            )
        if not self.significant:
            return "The components' increments do not move together measurably."
        text = _association(_strongest(self.pairs), "increments")
        if used := self.used:
            gain = self.processes.bic - used.entry.bic
            return f"{text} The BIC of {used.entry.model} is {gain:,.1f} below the best independent model's."
        if self.residual_pairs is None:
            return f"{text} Whether the model used accounts for that could not be checked in its residuals."
        return f"{text} The model used accounts for that: no clear dependence is left in its residuals."

    def warnings(self, choice: Choice) -> Iterator[tuple[Topic, str]]:
        if self._left_out():
            yield Topic.CORRELATION, self.sentence()
        assert choice.model.fit is not None
        first = self.candidates[0] if self.candidates else None
        # A leader with the lower BIC can only have lost by its forecasts, which the comparison explains.
        if first and first.entry.bic < choice.model.fit.bic and first.entry is not self.leader():
            why = "it does not owe its lead to a dependence that these readings show"
            if (lag := first.independent_bic - self.processes.bic) >= DECISIVE:
                why = (
                    f"its margins describe the components' own wear far worse (by {lag:,.0f} in BIC), and a policy "
                    "rests on that most"
                )
            text = f"The {first.entry.model} model has a lower BIC than the one used, but {why}."
            yield Topic.CORRELATION, f"{text} To use it all the same, run fit {first.entry.kind}."

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.used.entry.model if self.used else None,
            "pairs": [pair.model_dump() for pair in self.pairs],
            "residual_pairs": [pair.model_dump() for pair in self.residual_pairs or ()],
        }


def _strongest(pairs: tuple[Pair, ...]) -> Pair:
    return max(pairs, key=lambda pair: abs(pair.tau))


def _association(pair: Pair, what: str, of: str = "") -> str:
    (first, second), (low, high) = pair.components, pair.interval
    return (
        f"The {what} of '{first}' and '{second}' move {'together' if pair.tau > 0 else 'against each other'} at the "
        f"same moments (Kendall's tau{of} {pair.tau:.2f}, from {low:.2f} to {high:.2f})."
    )


def _fit(context: StudyContext, processes: ProcessStudy) -> JointStudy | str:
    """Return the study, or the reason why not even the ranks of the increments can be studied."""
    variants, fitters, shared = context.settings.variants, processes.fitters, shared_increments(context.readings)
    if math.comb(len(fitters), 2) * max(shared.shape[1], 20_000) > MOST_WORK:
        return TOO_SLOW
    fits = {name: best_simple_margin(fitter, variants["log"]) for name, fitter in fitters.items()}
    margins = Margins(context.readings, fits, shared)
    for name, fit in fits.items():
        if reason := degeneracy(fit, fitters[name].lives):
            return DEGENERATE + reason
    pairs, copulas = margins.rows.pairs(), fit_or_reason(CopulaRanking, margins.rows, None, "mle")
    levy: JointCandidate | str
    copula: JointCandidate | str
    if abs(_strongest(pairs).tau) >= MAX_TAU:  # The density of a copula has no bound there.
        first, second = _strongest(pairs).components
        levy = copula = f"{DEGENERATE}the increments of '{first}' follow exactly from '{second}'"
    elif any(variants[name] for name in ("power", "onset", "unit_variation")):
        levy = copula = "its margins have no power trend, onset or unit variation"
    elif variants["robust"]:
        levy = copula = "its margins have no robust noise"
    else:
        levy = fit_or_reason(levy_candidate, margins, processes.outcomes, context.run)
        if variants["noise"]:
            copula = "its margins have no noise"
        else:
            copula = copulas if isinstance(copulas, str) else copula_candidate(copulas, margins, context.run)
    study = JointStudy(context, processes, margins, pairs, [], rankings=[_copula_ranking(copulas)])
    for kind, outcome in zip(KINDS, (levy, copula), strict=True):
        if isinstance(outcome, str):
            study.excluded.append(Excluded(kind, kind, outcome))
        else:
            study.candidates.append(outcome)
            study.entries.append(outcome.entry)
    study.candidates.sort(key=lambda candidate: candidate.entry.bic)
    return study


def _copula_ranking(copulas: CopulaRanking | str) -> Ranking:
    """Rank the copula families by their pseudo-likelihood, which is of ranks and so cannot join the main ranking."""
    title = "Copulas of the increments' ranks, by pseudo-likelihood"
    if isinstance(copulas, str):
        return rank(title, [], [Excluded("copula", "copula", copulas)])
    entries = [Entry(copula.family.name, "copula", **copula.criteria(copulas.rows)) for copula in copulas.fitted]
    return rank(title, entries, [Excluded(name, "copula", reason) for name, reason in copulas.excluded.items()])
