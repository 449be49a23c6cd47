"""The kinds and variants of process that a comparison tries on one component, and what may come of each."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from cbmfit.core.text import count_of
from cbmfit.estimators.process.degenerate import degeneracy, onset_problem
from cbmfit.estimators.process.fit import process_criteria
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.selection.base import DEGENERATE, fit_or_reason


class Candidate(NamedTuple):
    """A kind of process in one of its variants."""

    kind: str
    variant: Variant

    @property
    def label(self) -> str:
        return self.variant.label(self.kind)

    @property
    def filtered(self) -> bool:
        """Whether its likelihood needs the grid filter."""
        return self.kind != "wiener" and self.variant.noise

    @property
    def extras(self) -> int:
        """The number of its variants that make the increments other than stationary and alike between units."""
        return sum(self.variant._replace(log=False, noise=False, robust=False))


Outcomes = dict[Candidate, MleResult | str]
"""For each candidate, its maximum-likelihood fit or the reason why it has none."""


def candidates(fixed: Mapping[str, bool | None]) -> list[Candidate]:
    """Return the candidates, simplest first. `fixed` holds each field of `Variant`, or None to try it both ways."""
    fixed = {**fixed, "robust": bool(fixed["robust"])}
    choices = [(False, True) if fixed[name] is None else (bool(fixed[name]),) for name in Variant._fields]
    variants = sorted(map(Variant._make, itertools.product(*choices)), key=sum)
    return [Candidate(kind, variant) for variant in variants for kind in PROCESSES]


def bic(result: MleResult) -> float:
    return float(process_criteria({"": result})["bic"])


def successful(outcomes: Outcomes) -> dict[Candidate, MleResult]:
    """Return the outcomes that are fits."""
    return {candidate: outcome for candidate, outcome in outcomes.items() if not isinstance(outcome, str)}


def attempt(fitter: Fitter, candidate: Candidate) -> MleResult | str:
    """Return the candidate's fit, or the reason why it cannot be ranked."""
    return screened(fitter, fit_or_reason(fitter.fit, *candidate))


def screened(fitter: Fitter, outcome: MleResult | str) -> MleResult | str:
    """Return the outcome, or the fault of a fit whose onset is implausible or which is degenerate."""
    if isinstance(outcome, str):
        return outcome
    if outcome.variant.onset and (fault := onset_problem(outcome)):
        return fault
    if reason := degeneracy(outcome, fitter.lives):
        return DEGENERATE + reason
    return outcome


def degenerate_candidates(outcomes: Outcomes) -> list[Candidate]:
    """Return the candidates whose fits were degenerate."""
    return [x for x, outcome in outcomes.items() if isinstance(outcome, str) and outcome.startswith(DEGENERATE)]


def degenerate_warning(name: str, outcomes: Outcomes) -> str | None:
    """Return a warning of the degenerate fits that were left out, since one of those may be the right model."""
    if not (left_out := degenerate_candidates(outcomes)):
        return None
    return (
        f"{count_of(len(left_out), 'model')} of '{name}' could not be ranked. For {left_out[0].label}, "
        f"{outcomes[left_out[0]]}. If the readings were smoothed, interpolated or computed, use the raw ones."
    )
