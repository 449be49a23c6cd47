"""The search among the kinds and variants of process on one component.

Every candidate that is quick to fit is tried. Three sorts are slow: a noisy gamma or inverse Gaussian process and, on
long records, a stress, and a power trend after an onset. The noisy processes are tried plain and in the variants that
served the Wiener process best. Then the slow neighbours of the two leaders, one variant away, are tried until the
leaders stay the same. On a large fleet, `race` decides which of those tried are fitted to all the lives.
"""

from collections.abc import Iterable

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.models.process.onset import MANY_LIVES
from cbmfit.selection.base import TOO_SLOW
from cbmfit.selection.process.candidates import Candidate, Outcomes, degenerate_candidates
from cbmfit.selection.process.race import QUICK_WORK, Race

MOST_WORK_VARIANT, MOST_WORK_PLAIN = 6e6, 4e7
SHORT_LIVES = "not tried, as an onset takes minutes on so many lives, and most have under 8 readings; --onset tries it"
NOT_PROMISING = "not tried, as it is slow and these variants did not lead elsewhere; the fit command can still fit it"


def try_candidates(fitter: Fitter, wanted: list[Candidate], jobs: int | None, alone: bool = True) -> Outcomes:
    """Return the outcome of each wanted candidate on the fitter's component, which may be the model's only one."""
    outcomes: Outcomes = {candidate: reason for candidate in wanted if (reason := _reason_not_tried(fitter, candidate))}
    if _has_many_short_lives(fitter) and not all(candidate.variant.onset for candidate in wanted):
        outcomes = {candidate: SHORT_LIVES for candidate in wanted if candidate.variant.onset} | outcomes
    slow = [candidate for candidate in wanted if candidate not in outcomes and _is_slow(fitter, candidate)]
    task, total = f"Fitting models to {fitter.name}", len(wanted) - len(outcomes) - len(slow) + min(len(slow), 10)
    race, untried = Race(fitter, jobs, alone), len(outcomes)

    def fit_all(batch: Iterable[Candidate]) -> None:
        batch = [candidate for candidate in dict.fromkeys(batch) if candidate not in outcomes]
        progress(task, min(len(outcomes) - untried, total - 1), total)
        for candidate, outcome in race.run(batch):
            outcomes[candidate] = outcome
            progress(task, min(len(outcomes) - untried, total - 1), total)

    fit_all(candidate for candidate in wanted if candidate not in slow)
    if race.sample:  # A strong leader spares the grid filter its fits to all the lives.
        unfiltered = [candidate for candidate in slow if not candidate.filtered]
        fit_all(x for leader in race.leaders()[:2] for x in unfiltered if _are_neighbours(x, leader))
    filtered = [candidate for candidate in slow if candidate.filtered]
    fewest = min((candidate.extras for candidate in filtered), default=0)
    noisy_wieners = (leader.variant._replace(noise=True) for leader in race.leaders() if leader.kind == "wiener")
    promising = next((variant for variant in noisy_wieners if variant in {x.variant for x in filtered}), None)
    fit_all(candidate for candidate in filtered if candidate.extras == fewest or candidate.variant == promising)
    if not race.leaders():
        fit_all(slow)
    for _ in range(4):
        fit_all(candidate for leader in race.leaders()[:2] for candidate in slow if _are_neighbours(candidate, leader))
    progress(task, total, total)
    if not race.leaders():  # Then degenerate fits are all that there is. The simplest are ranked, and will warn of it.
        degenerate = degenerate_candidates(outcomes)
        fewest = min((candidate.extras for candidate in degenerate), default=0)
        outcomes |= {candidate: fitter.fit(*candidate) for candidate in degenerate if candidate.extras == fewest}
    return {candidate: outcomes.get(candidate, NOT_PROMISING) for candidate in wanted}


def _has_many_short_lives(fitter: Fitter) -> bool:
    paths = fitter.paths()
    return paths.lives > MANY_LIVES and bool(np.median(np.diff(paths.bounds)) < 8)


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
