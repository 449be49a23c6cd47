"""The copula and Lévy candidates of a comparison, scored on the same readings as the processes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.core.text import percent
from cbmfit.estimators.joint.copula import CopulaRanking, copula_model
from cbmfit.estimators.joint.levy import MOST_NOISE, LevyEstimate, levy_model
from cbmfit.estimators.joint.margins import Margins
from cbmfit.estimators.process.fit import process_criteria
from cbmfit.models.joint.copula import CopulaModel
from cbmfit.models.joint.levy import LevyModel
from cbmfit.selection.process.candidates import Outcomes, bic
from cbmfit.selection.ranking import Entry


@dataclass(frozen=True, eq=False)
class JointCandidate:
    entry: Entry
    margins: Margins
    finish: Callable[[], CopulaModel | LevyModel]
    """Returns the model, fitted in full."""
    copula_name: str
    sample: Callable[[], Floats]
    """Returns a sample from the copula."""

    @property
    def independent_bic(self) -> float:
        """The BIC that its margins would have if they were independent."""
        return float(process_criteria(self.margins.results)["bic"])


def copula_candidate(copulas: CopulaRanking, margins: Margins, run: Run) -> JointCandidate:
    """Return the copula family whose full likelihood, with these margins, has the lowest BIC."""
    criteria = {copula: copula.with_margins(margins) for copula in copulas.fitted}
    best = min(criteria, key=lambda copula: criteria[copula]["bic"])
    kinds = dict.fromkeys(fit.variant.label(fit.kind) for fit in margins.results.values())
    entry = Entry(f"{best.family.name} copula with {' and '.join(kinds)} margins", "copula", **criteria[best])
    finish = partial(copula_model, copulas, margins, None, run, chosen=best)
    return JointCandidate(entry, margins, finish, best.family.name, partial(best.sample, margins.rows))


def levy_candidate(margins: Margins, outcomes: Mapping[str, Outcomes], run: Run) -> JointCandidate | str:
    """Return the Lévy model on each component's best stationary gamma process, or the reason why there is none."""
    fits = {}
    for name, tried in outcomes.items():
        stationary = [
            result
            for candidate, result in tried.items()
            if candidate.kind == "gamma" and not (candidate.extras or candidate.variant.robust)
        ]
        if not (fitted := [result for result in stationary if not isinstance(result, str)]):
            return str(stationary[0])
        fits[name] = min(fitted, key=bic)
    margins = replace(margins, results=fits)
    name, share = max(margins.noise_shares().items(), key=lambda item: item[1])
    if share > MOST_NOISE:
        return (
            f"noise is {percent(share)} of the variance of the increments of '{name}', which is too much to estimate "
            "the dependence of a Lévy copula"
        )
    estimate = LevyEstimate(margins, None, run)
    label = max((fit.variant.label("levy-gamma") for fit in fits.values()), key=len)
    if len(estimate.node_pairs) > 1:
        label += ", nested"
    entry = Entry(label, "levy-gamma", approximate=True, **estimate.criteria)
    return JointCandidate(entry, margins, partial(levy_model, estimate, None, run), "Lévy", lambda: estimate.sample)
