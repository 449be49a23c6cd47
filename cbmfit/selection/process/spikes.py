"""The trial of robust noise on one component, after the candidates with normal noise have been ranked.

It is tried only if the leader's residuals are heavy-tailed, and first in the leader's variants. Spikes can hide a
trend, or pass for one. So if robust noise takes the lead, the candidates one step from it are tried too, if quick.
"""

from cbmfit.estimators.process.fitter import Fitter
from cbmfit.selection.process.candidates import Candidate, Outcomes, bic, successful
from cbmfit.selection.process.race import Race
from cbmfit.selection.process.search import MOST_WORK_VARIANT
from cbmfit.selection.residuals import is_heavy_tailed

WORK_FOR_NEIGHBOURS = 6e5
"""The cost of one evaluation of the likelihood, summed over all the further candidates."""
WITHIN_REACH = 30.0
"""A candidate is not tried if, under normal noise, it lags by this much more BIC than robust noise has gained."""


def try_robust_noise(fitter: Fitter, outcomes: Outcomes, jobs: int | None, alone: bool) -> Outcomes:
    """Return the outcomes of the robust candidates that are worth a trial, given the `outcomes` under normal noise."""
    fits = successful(outcomes)
    ranked = sorted(fits, key=lambda candidate: bic(fits[candidate]))
    if not ranked or not is_heavy_tailed(fits[ranked[0]].likelihood.residuals(fits[ranked[0]].parameters)):
        return {}
    # The effect of a stress is judged by the best fit with it and the best without, so both get the same noise.
    leaders = {x.variant.stress: _affordable(fitter, _robust(x)) for x in reversed(ranked)}.values()
    # A Wiener process is quick, and the search for the other kinds starts from its fit.
    race, robust, work_left = Race(fitter, jobs, alone), Outcomes(), WORK_FOR_NEIGHBOURS
    wieners = [leader._replace(kind="wiener") for leader in leaders]
    batch = [x for x in dict.fromkeys([*wieners, *leaders]) if fitter.work(*x) <= MOST_WORK_VARIANT]
    if any(x.kind != "wiener" for x in batch):  # The other kinds are slow, and worth it only if there are spikes.
        robust |= dict(race.run([x for x in batch if x in wieners and not fitter.reason_not_applicable(*x)]))
        no_gain = [_normal(x) in fits and bic(fits[_normal(x)]) < bic(fit) for x, fit in successful(robust).items()]
        if no_gain and all(no_gain):
            return robust
        batch = [x for x in batch if x not in robust]
    while batch := [candidate for candidate in batch if not fitter.reason_not_applicable(*candidate)]:
        robust |= dict(race.run(batch))
        gains = {candidate: bic(fits[ranked[0]]) - bic(fit) for candidate, fit in successful(robust).items()}
        # If every fit so far was refused, as for its onset, the leader's neighbours still deserve their trial.
        best = max(gains, key=gains.__getitem__, default=_robust(ranked[0]))
        gain, batch = gains.get(best, 0.0), []
        if gain < 0:
            break
        within_reach = (x for x in ranked if bic(fits[x]) - bic(fits[ranked[0]]) < gain + WITHIN_REACH)
        for candidate in dict.fromkeys(map(_robust, within_reach)):
            if candidate in robust or not _is_next_to(candidate, best):
                continue
            if (work := fitter.work(*candidate)) <= work_left:
                batch.append(candidate)
                work_left -= work
    return robust


def _robust(candidate: Candidate) -> Candidate:
    return candidate._replace(variant=candidate.variant._replace(noise=True, robust=True))


def _normal(candidate: Candidate) -> Candidate:
    return candidate._replace(variant=candidate.variant._replace(robust=False))


def _affordable(fitter: Fitter, candidate: Candidate) -> Candidate:
    """Return the candidate or, if it is slow, the same with a linear trend, which after an onset is far quicker."""
    if candidate.variant.onset and fitter.work(*candidate) > WORK_FOR_NEIGHBOURS:
        return candidate._replace(variant=candidate.variant._replace(power=False))
    return candidate


def _is_next_to(candidate: Candidate, other: Candidate) -> bool:
    """Return whether they differ only in their kind, or in one variant."""
    variants_apart = sum(a != b for a, b in zip(candidate.variant, other.variant, strict=True))
    return variants_apart + (candidate.kind != other.kind) == 1
