"""Do the components' increments move together? Copulas and the Lévy model, on the readings that the others have."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.core.text import percent
from cbmfit.estimators.joint.copula import CopulaRanking, copula_model
from cbmfit.estimators.joint.levy import MOST_NOISE, LevyEstimate, levy_model
from cbmfit.estimators.joint.margins import Margins, best_simple_margin, shared_increments
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.joint.warnings import is_dependence_significant
from cbmfit.estimators.process.degenerate import degeneracy
from cbmfit.estimators.process.fit import process_criteria
from cbmfit.estimators.process.fitter import Fitter, MleResult
from cbmfit.models.joint.base import JointModel, Pair
from cbmfit.models.joint.family import MOST_TAU
from cbmfit.selection.process.candidates import DEGENERATE, TOO_SLOW, Outcomes, bic, reasoned
from cbmfit.selection.ranking import Excluded, Ranking, rank

KINDS = "levy-gamma", "copula"
"""In this order, so that a tie goes to the model that holds for every step."""
MOST_WORK = 2e6
DECISIVE, LEAST_TAU = 10.0, 0.1


@dataclass(frozen=True, eq=False)
class Joined:
    """A candidate with its `entry` in the ranking, and what finishes its fit."""

    entry: Mapping[str, Any]
    margins: Margins
    finish: Callable[[], JointModel]
    name: str
    sample: Callable[[], Floats]
    """Gives rows of the copula of that name."""

    @property
    def bic(self) -> float:
        return float(self.entry["bic"])

    @property
    def bic_apart(self) -> float:
        """Of its margins, were they independent."""
        return float(process_criteria(self.margins.results)["bic"])


@dataclass(frozen=True, eq=False)
class JointStudy:
    margins: Margins
    pairs: tuple[Pair, ...]
    families: CopulaRanking | str
    tried: Mapping[str, Joined | str]
    independent: float
    """The BIC of the best independent model."""
    used: Joined | None = None
    residual_pairs: tuple[Pair, ...] = ()
    """Under the model used, if that is none of these."""

    @property
    def fitted(self) -> list[Joined]:
        return sorted((each for each in self.tried.values() if isinstance(each, Joined)), key=lambda each: each.bic)

    def winner(self, rival: float) -> Joined | None:
        """It must owe its lead over this BIC to dependence, and must not pay for it with far worse margins.

        A policy rests on each component's own life more than on anything else.
        """
        sound = (each for each in self.fitted if each.bic_apart < self.independent + DECISIVE)
        return next(
            (each for each in sound if is_dependence_significant(self.pairs) and each.bic < min(rival, each.bic_apart)),
            None,
        )

    def beyond(self, residuals: list[Floats]) -> Self:
        with suppress(InputError):  # Too many ties to rank.
            return replace(
                self,
                residual_pairs=JointObservations(
                    self.margins.rows.names, self.margins.select_shared(residuals)
                ).pairs(),
            )
        return self

    @property
    def left_out(self) -> Pair | None:
        """The strongest dependence that the model used lacks, if it is real and large enough to matter."""
        pair = max(self.residual_pairs, key=lambda pair: abs(pair.tau), default=None)
        return pair if pair and is_dependence_significant(self.residual_pairs) and abs(pair.tau) > LEAST_TAU else None

    def sentence(self) -> str:
        if pair := self.left_out:
            return (
                f"{_moving(pair, 'readings', ' of their residuals')} Cross-talk between sensors or a shared load would "
                "do that. The model used leaves it out, so a change in one may be an echo of the other, and not wear."
            )
        if not is_dependence_significant(self.pairs):
            return "The components' increments do not move together measurably."
        text = _moving(max(self.pairs, key=lambda pair: abs(pair.tau)), "increments")
        if self.used:
            gain = self.independent - self.used.bic
            return f"{text} The BIC of {self.used.entry['model']} is {gain:,.1f} below the best independent model's."
        return f"{text} The model used accounts for that: no clear dependence is left in its residuals."

    def cautions(self, used: float) -> list[str]:
        """`used` is the BIC of the model used."""
        cautions = [self.sentence()] * bool(self.left_out)
        for each in [each for each in self.fitted if each.bic < used][:1]:
            lag = each.bic_apart - self.independent
            why = (
                f"its margins describe the components' own wear far worse (by {lag:,.0f} in BIC), and a policy rests "
                "on that most"
                if lag >= DECISIVE
                else "it does not owe its lead to a dependence that these readings show"
            )
            cautions.append(
                f"The {each.entry['model']} model has a lower BIC than the one used, but {why}. To use it all the "
                f"same, run fit {each.entry['kind']}."
            )
        return cautions

    def ranking(self) -> Ranking:
        """A pseudo-likelihood is of ranks, so it shares no ranking with a likelihood of readings."""
        families, title = self.families, "Copulas of the increments' ranks, by pseudo-likelihood"
        if isinstance(families, str):
            return rank(title, [], [Excluded("copula", "copula", families)])
        entries: list[Mapping[str, Any]] = [
            {"model": each.family.name, "kind": "copula", **each.criteria(families.rows)} for each in families.fitted
        ]
        excluded = [Excluded(name, "copula", reason) for name, reason in families.excluded.items()]
        return rank(title, entries, excluded)

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.used.entry["model"] if self.used else None,
            "pairs": [pair.model_dump() for pair in self.pairs],
            "residual_pairs": [pair.model_dump() for pair in self.residual_pairs],
        }


def _moving(pair: Pair, what: str, of: str = "") -> str:
    (first, second), (low, high) = pair.components, pair.interval
    return (
        f"The {what} of '{first}' and '{second}' move {'together' if pair.tau > 0 else 'against each other'} at the "
        f"same moments (Kendall's tau{of} {pair.tau:.2f}, from {low:.2f} to {high:.2f})."
    )


def try_together(
    readings: Readings,
    fitters: Mapping[str, Fitter],
    outcomes: Mapping[str, Outcomes],
    fixed: Mapping[str, bool | None],
    independent: float,
    seed: int,
    jobs: int | None,
) -> JointStudy | str:
    """The study, or why there is none. `independent` is the best independent model's BIC."""

    def study() -> JointStudy | str:
        shared = shared_increments(readings)
        if math.comb(len(fitters), 2) * max(shared.shape[1], 20_000) > MOST_WORK:
            return TOO_SLOW
        margins = Margins(
            readings, {name: best_simple_margin(each, fixed["log"]) for name, each in fitters.items()}, shared
        )
        for name, maximum in margins.results.items():
            if reason := degeneracy(maximum, fitters[name].lives):
                return DEGENERATE + reason
        pairs, families = margins.rows.pairs(), reasoned(lambda: CopulaRanking(margins.rows, None, "mle"))
        tried: dict[str, Joined | str] = dict.fromkeys(
            KINDS, "its margins have no power trend, onset or unit variation"
        )
        closest = max(pairs, key=lambda pair: abs(pair.tau))
        if abs(closest.tau) >= MOST_TAU:  # The density of a copula has no bound there.
            first, second = closest.components
            tried = dict.fromkeys(KINDS, f"{DEGENERATE}the increments of '{first}' follow exactly from '{second}'")
        elif not any(fixed[name] for name in ("power", "onset", "unit_variation")):
            tried["levy-gamma"] = reasoned(lambda: _levy(margins, outcomes, seed, jobs))
            tried["copula"] = "its margins have no noise" if fixed["noise"] else _copula(families, margins, seed, jobs)
        return JointStudy(margins, pairs, families, tried, independent)

    return reasoned(study)


def _copula(families: CopulaRanking | str, margins: Margins, seed: int, jobs: int | None) -> Joined | str:
    if isinstance(families, str):
        return families
    scored = {each: each.with_margins(margins) for each in families.fitted}
    best = min(scored, key=lambda each: scored[each]["bic"])
    kinds = dict.fromkeys(each.variant.label(each.kind) for each in margins.results.values())
    entry = {"model": f"{best.family.name} copula with {' and '.join(kinds)} margins", "kind": "copula"}
    finish = partial(copula_model, families, margins, None, Run(seed, jobs), chosen=best)
    return Joined(entry | scored[best], margins, finish, best.family.name, partial(best.sample, margins.rows))


def _levy(plain: Margins, outcomes: Mapping[str, Outcomes], seed: int, jobs: int | None) -> Joined | str:
    maxima = {}
    for name, own in outcomes.items():
        steady = [found for each, found in own.items() if each.kind == "gamma" and not each.extras]
        if not (fitted := [each for each in steady if isinstance(each, MleResult)]):
            return str(steady[0])
        maxima[name] = min(fitted, key=bic)
    margins = replace(plain, results=maxima)
    name, share = max(margins.noise_shares().items(), key=lambda item: item[1])
    if share > MOST_NOISE:
        return f"noise is {percent(share)} of the variance of the increments of '{name}', so its theta is unreliable"
    found = LevyEstimate(margins, None, Run(seed, jobs))
    label = max((each.variant.label("levy-gamma") for each in maxima.values()), key=len)
    entry = {"model": label + ", nested" * (len(found.node_pairs) > 1), "kind": "levy-gamma", "approximate": True}
    return Joined(
        entry | found.criteria, margins, partial(levy_model, found, None, Run(seed, jobs)), "Lévy", lambda: found.sample
    )
