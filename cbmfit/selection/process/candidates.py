"""Which models are tried on one component.

All that are quick to fit are. Three sorts are slow: a noisy gamma or inverse Gaussian process and, on long records,
a stress, and a power trend after an onset. The noisy processes are tried plain and in the variants that served the
Wiener process best.
Then the slow neighbours of the two leaders, one variant away, are tried until the leaders stay the same.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.text import counted
from cbmfit.estimators.process.degenerate import degeneracy
from cbmfit.estimators.process.fit import onset_problem, process_criteria
from cbmfit.estimators.process.fitter import Fitter, MleResult
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.parallel.tasks import spread

T = TypeVar("T")
QUICK_WORK, MOST_WORK_VARIANT, MOST_WORK_PLAIN = 3e5, 6e6, 4e7
TOO_SLOW = "it would take too long on this many readings; the fit command can still fit it"
DEGENERATE = "the fit is degenerate: "
NOT_PROMISING = "not tried, as it is slow and these variants did not lead elsewhere; the fit command can still fit it"


class Candidate(NamedTuple):
    kind: str
    variant: Variant

    @property
    def label(self) -> str:
        return self.variant.label(self.kind)

    @property
    def filtered(self) -> bool:
        """Whether its likelihood needs the lattice filter."""
        return self.kind != "wiener" and self.variant.noise

    @property
    def extras(self) -> int:
        """How many variants it has that make the wear unsteady."""
        return sum(self.variant._replace(log=False, noise=False))


Outcomes = dict[Candidate, MleResult | str]
"""A maximum, or the reason why there is none."""


def candidates(fixed: Mapping[str, bool | None]) -> list[Candidate]:
    """Simplest first. `fixed` holds each field of `Variant`, or None to try it both ways."""
    choices = [
        (False, True) if fixed.get(name, False) is None else (bool(fixed.get(name)),) for name in Variant._fields
    ]
    variants = sorted(map(Variant._make, itertools.product(*choices)), key=sum)
    return [Candidate(kind, variant) for variant in variants for kind in PROCESSES]


def bic(maximum: MleResult) -> float:
    return float(process_criteria({"": maximum})["bic"])


def try_candidates(fitter: Fitter, wanted: list[Candidate], jobs: int | None) -> Outcomes:
    outcomes: Outcomes = {each: reason for each in wanted if (reason := _obstacle(fitter, each))}
    possible = [each for each in wanted if each not in outcomes]
    bent = [each for each in possible if each.variant.power and each.variant.onset and fitter.work(*each) > QUICK_WORK]
    bent += [each for each in possible if each.variant.stress and fitter.work(*each) > QUICK_WORK / 30]
    slow = [each for each in possible if each.filtered or each in bent]
    task, total = f"Fitting models to {fitter.name}", len(possible) - len(slow) + min(len(slow), 10)

    def run(batch: Iterable[Candidate]) -> None:
        batch = [each for each in dict.fromkeys(batch) if each in wanted and each not in outcomes]
        done = sum(isinstance(outcome, MleResult) for outcome in outcomes.values())
        progress(task, min(done, total - 1), total)
        outcomes.update((each, _attempt(fitter, each)) for each in batch if fitter.has_closed_form(*each))
        batch = [each for each in batch if each not in outcomes]
        for each, outcome in zip(batch, spread(partial(_attempt, fitter), batch, jobs), strict=True):
            outcomes[each], done = fitter.remember(outcome) if isinstance(outcome, MleResult) else outcome, done + 1
            progress(task, min(done, total - 1), total)

    def leaders() -> list[Candidate]:
        scores = {each: bic(outcome) for each, outcome in outcomes.items() if isinstance(outcome, MleResult)}
        return sorted(scores, key=scores.__getitem__)

    run(each for each in wanted if each not in slow)
    filtered = [each for each in slow if each.filtered]
    least = min((each.extras for each in filtered), default=0)
    twins = [each.variant._replace(noise=True) for each in leaders() if each.kind == "wiener"]
    guides = [variant for variant in dict.fromkeys(twins) if any(each.variant == variant for each in filtered)][:1]
    run(each for each in filtered if each.extras == least or each.variant in guides)
    run(() if leaders() else slow)
    for _ in range(4):
        run(each for leader in leaders()[:2] for each in slow if _neighbours(each, leader))
    progress(task, total, total)
    if not leaders():  # Then degenerate fits are all that there is. The simplest are ranked, and will warn of it.
        degenerate = _degenerate(outcomes)
        simplest = min((each.extras for each in degenerate), default=0)
        outcomes.update((each, fitter.fit(*each)) for each in degenerate if each.extras == simplest)
    return {each: outcomes.get(each, NOT_PROMISING) for each in wanted}


def _neighbours(candidate: Candidate, leader: Candidate) -> bool:
    """One variant apart, or the other monotone kind in the same variants."""
    distance = sum(a != b for a, b in zip(candidate.variant, leader.variant, strict=True))
    return distance == 1 if candidate.kind == leader.kind else distance == 0 and leader.kind != "wiener"


def _obstacle(fitter: Fitter, candidate: Candidate) -> str | None:
    kind, variant = candidate
    if kind != "wiener" and variant.onset and not variant.noise and fitter.backward_steps:
        paths = fitter.paths()
        backward = np.where(np.diff(paths.wear, prepend=0) < 0, np.arange(len(paths.wear)), 0)
        last_backward = np.maximum(np.maximum.reduceat(backward, paths.bounds[:-1]), paths.bounds[:-1])
        steady = paths.bounds[1:] - 1 - last_backward
        if steady.mean() < 8 and steady.sum() < paths.observations / 4:
            return fitter.reason_not_applicable(kind, variant._replace(onset=False))
    if reason := fitter.reason_not_applicable(kind, variant):
        return reason
    return TOO_SLOW if fitter.work(*candidate) > (MOST_WORK_VARIANT if candidate.extras else MOST_WORK_PLAIN) else None


def _attempt(fitter: Fitter, candidate: Candidate) -> MleResult | str:
    found = reasoned(lambda: fitter.fit(*candidate))
    if isinstance(found, str):
        return found
    if candidate.variant.onset and (fault := onset_problem(found)):
        return fault
    if reason := degeneracy(found, fitter.lives):
        return DEGENERATE + reason
    return found


def _degenerate(outcomes: Outcomes) -> list[Candidate]:
    return [each for each, outcome in outcomes.items() if isinstance(outcome, str) and outcome.startswith(DEGENERATE)]


def unranked_warnings(name: str, outcomes: Outcomes) -> list[str]:
    """A model that had to be left out may be the right one, so the user is told."""
    if not (left_out := _degenerate(outcomes)):
        return []
    return [
        f"{counted(len(left_out), 'model')} of '{name}' could not be ranked. For {left_out[0].label}, "
        f"{outcomes[left_out[0]]}. If the readings were smoothed, interpolated or computed, use the raw ones."
    ]


def reasoned(fit: Callable[[], T]) -> T | str:
    """The fit, or why there is none: one candidate's failure stops no other."""
    try:
        return fit()
    except InputError as error:
        return str(error).rstrip(".")
    except (ArithmeticError, ValueError) as error:
        return f"the fit failed ({error})"
