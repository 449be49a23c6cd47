"""The search among the kinds and variants of process on one component.

Every candidate that is quick to fit is tried. Three sorts are slow: a noisy gamma or inverse Gaussian process and, on
long records, a stress, and a power trend after an onset. The noisy processes are tried plain and in the variants that
served the Wiener process best. Then the slow neighbours of the two leaders, one variant away, are tried until the
leaders stay the same.
"""

import itertools
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.core.text import count_of
from cbmfit.estimators.process.degenerate import degeneracy, onset_problem
from cbmfit.estimators.process.fit import process_criteria
from cbmfit.estimators.process.fitter import Fitter, MleResult
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.parallel.tasks import map_tasks
from cbmfit.selection.base import DEGENERATE, TOO_SLOW, fit_or_reason

QUICK_WORK, MOST_WORK_VARIANT, MOST_WORK_PLAIN = 3e5, 6e6, 4e7
NOT_PROMISING = "not tried, as it is slow and these variants did not lead elsewhere; the fit command can still fit it"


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


def try_candidates(fitter: Fitter, wanted: list[Candidate], jobs: int | None) -> Outcomes:
    """Return the outcome of each wanted candidate on the fitter's component."""
    outcomes: Outcomes = {candidate: reason for candidate in wanted if (reason := _reason_not_tried(fitter, candidate))}
    slow = [candidate for candidate in wanted if candidate not in outcomes and _is_slow(fitter, candidate)]
    task, total = f"Fitting models to {fitter.name}", len(wanted) - len(outcomes) - len(slow) + min(len(slow), 10)

    def fit_all(batch: Iterable[Candidate]) -> None:
        batch = [candidate for candidate in dict.fromkeys(batch) if candidate not in outcomes]
        done = len(successful(outcomes))
        progress(task, min(done, total - 1), total)
        for candidate in batch:
            if fitter.has_closed_form(*candidate):
                outcomes[candidate] = _attempt(fitter, candidate)
        batch = [candidate for candidate in batch if candidate not in outcomes]
        for candidate, outcome in zip(batch, map_tasks(partial(_attempt, fitter), batch, jobs), strict=True):
            outcomes[candidate] = outcome if isinstance(outcome, str) else fitter.remember(outcome)
            done += 1
            progress(task, min(done, total - 1), total)

    def leaders() -> list[Candidate]:
        results = successful(outcomes)
        return sorted(results, key=lambda candidate: bic(results[candidate]))

    fit_all(candidate for candidate in wanted if candidate not in slow)
    filtered = [candidate for candidate in slow if candidate.filtered]
    fewest = min((candidate.extras for candidate in filtered), default=0)
    noisy_wieners = (leader.variant._replace(noise=True) for leader in leaders() if leader.kind == "wiener")
    promising = next((variant for variant in noisy_wieners if variant in {x.variant for x in filtered}), None)
    fit_all(candidate for candidate in filtered if candidate.extras == fewest or candidate.variant == promising)
    if not leaders():
        fit_all(slow)
    for _ in range(4):
        fit_all(candidate for leader in leaders()[:2] for candidate in slow if _are_neighbours(candidate, leader))
    progress(task, total, total)
    if not leaders():  # Then degenerate fits are all that there is. The simplest are ranked, and will warn of it.
        degenerate = _degenerate(outcomes)
        fewest = min((candidate.extras for candidate in degenerate), default=0)
        outcomes |= {candidate: fitter.fit(*candidate) for candidate in degenerate if candidate.extras == fewest}
    return {candidate: outcomes.get(candidate, NOT_PROMISING) for candidate in wanted}


def _is_slow(fitter: Fitter, candidate: Candidate) -> bool:
    variant = candidate.variant
    if candidate.filtered or (variant.stress and fitter.work(*candidate) > QUICK_WORK / 30):
        return True
    return variant.power and variant.onset and fitter.work(*candidate) > QUICK_WORK


def _are_neighbours(candidate: Candidate, leader: Candidate) -> bool:
    """Return whether they are one variant apart, or the two monotone kinds in the same variants."""
    distance = sum(a != b for a, b in zip(candidate.variant, leader.variant, strict=True))
    return distance == 1 if candidate.kind == leader.kind else distance == 0 and leader.kind != "wiener"


def _reason_not_tried(fitter: Fitter, candidate: Candidate) -> str | None:
    kind, variant = candidate
    if kind != "wiener" and variant.onset and not variant.noise and fitter.backward_steps:
        paths = fitter.paths()
        backward = np.where(np.diff(paths.wear, prepend=0) < 0, np.arange(len(paths.wear)), 0)
        last_backward = np.maximum(np.maximum.reduceat(backward, paths.bounds[:-1]), paths.bounds[:-1])
        monotone_steps = paths.bounds[1:] - 1 - last_backward
        if monotone_steps.mean() < 8 and monotone_steps.sum() < paths.observations / 4:
            return fitter.reason_not_applicable(kind, variant._replace(onset=False))
    if reason := fitter.reason_not_applicable(kind, variant):
        return reason
    return TOO_SLOW if fitter.work(*candidate) > (MOST_WORK_VARIANT if candidate.extras else MOST_WORK_PLAIN) else None


def _attempt(fitter: Fitter, candidate: Candidate) -> MleResult | str:
    result = fit_or_reason(fitter.fit, *candidate)
    if isinstance(result, str):
        return result
    if candidate.variant.onset and (fault := onset_problem(result)):
        return fault
    if reason := degeneracy(result, fitter.lives):
        return DEGENERATE + reason
    return result


def _degenerate(outcomes: Outcomes) -> list[Candidate]:
    return [x for x, outcome in outcomes.items() if isinstance(outcome, str) and outcome.startswith(DEGENERATE)]


def degenerate_warning(name: str, outcomes: Outcomes) -> str | None:
    """Return a warning of the degenerate fits that were left out, since one of those may be the right model."""
    if not (left_out := _degenerate(outcomes)):
        return None
    return (
        f"{count_of(len(left_out), 'model')} of '{name}' could not be ranked. For {left_out[0].label}, "
        f"{outcomes[left_out[0]]}. If the readings were smoothed, interpolated or computed, use the raw ones."
    )
