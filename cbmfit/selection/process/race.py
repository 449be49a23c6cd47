"""Racing the candidates on a large fleet, so that only those that may still win are fitted to all its lives.

Each candidate first gets a pilot fit to n of the N lives, and every life is scored at the pilot's parameters. Let d be
a rival's lead in each life's log-likelihood, and let c be what the BIC charges the rival for its extra parameters, in
log-likelihood. The candidate is dropped if the rival has a fit to all lives, if it leads within the sample, and if

    sum(d) - c  >  MARGIN * sqrt(N) * sd(d)  +  UNSEEN_GAIN * N / n.

The first term is Vuong's test. It keeps a candidate whose pilot merely fails on a few odd lives. The second is what a
parameter may gain on all the lives when it gains too little on the sample to be found there.
On a very large fleet, only the best few of those that trail are finished.

A pilot fit is never ranked. It is only the starting point of the search for the maximum on all the readings.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.estimators.process.degenerate import TOO_LIKELY
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.result import MleResult, maximise_from
from cbmfit.estimators.process.warm_start import finish_from, score_lives
from cbmfit.parallel.tasks import map_tasks
from cbmfit.selection.base import DEGENERATE, fit_or_reason
from cbmfit.selection.process.candidates import Candidate, attempt, bic, screened

QUICK_WORK = 3e5
"""Up to this cost of one evaluation of the likelihood, a search from a single start takes little time."""
FEWEST_LIVES, FEWEST_READINGS = 30, 2000
"""A fleet that has fewer of either is not raced."""
SAMPLE_READINGS, SAMPLE_LIVES = 800, (12, 60)
"""The sample has about so many readings, within these bounds on its lives."""
MARGIN, UNSEEN_GAIN = 3.0, 2.0
CHASERS_BUDGET, READINGS_PER_LIFE = 100_000, 20
"""The readings to which those of a batch that trail, but are not beaten, may be fitted in all. The best one always is.
Each life costs as much as so many more readings."""
OVER_BUDGET = (
    "not fitted in full, as the fleet is very large and its fit to a sample of the lives was behind the leaders'; the "
    "fit command can still fit it"
)
BEATEN = (
    "not fitted in full, as its fit to a sample of the lives was far behind the leaders'; the fit command can still "
    "fit it"
)


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate's fit to the sample, and the log-likelihood that it gives each life of the whole fleet."""

    pilot: MleResult
    by_life: Floats
    penalty: float
    """What the BIC of the whole fleet charges for the parameters, in log-likelihood."""
    fault: str | None
    """Why a ranking of the sample would not take the pilot fit."""

    @property
    def too_likely(self) -> bool:
        """Whether the pilot's likelihood is higher than any model's can be."""
        return self.fault == DEGENERATE + TOO_LIKELY

    @property
    def bic(self) -> float:
        """An upper bound on the BIC of the fit to all the lives."""
        return 2 * (self.penalty - float(self.by_life.sum()))

    def is_beaten_by(self, rival: "Trial") -> bool:
        """Return whether the rival is so far ahead that a fit to all the lives would not catch up."""
        leads, charge = rival.by_life - self.by_life, rival.penalty - self.penalty
        ratio = len(leads) / self.pilot.paths.lives
        if ratio * (rival.pilot.log_likelihood - self.pilot.log_likelihood) <= charge:
            return False
        return bool(leads.sum() - charge > MARGIN * math.sqrt(len(leads)) * leads.std() + UNSEEN_GAIN * ratio)


class Race:
    """Fits batches of candidates to one component. On a small fleet it fits every one of them in full."""

    def __init__(self, fitter: Fitter, jobs: int | None, alone: bool) -> None:
        """`alone` says that the component is the only one of its model."""
        self.fitter, self.jobs, self.alone, self.sample = fitter, jobs, alone, sample_of(fitter)
        self.trials: dict[Candidate, Trial] = {}
        self.finished: dict[Candidate, float] = {}
        """The BIC of each candidate that has a fit to all the lives."""
        self.dropped: list[Candidate] = []

    def leaders(self) -> list[Candidate]:
        """Return the candidates in order of BIC. Those that were dropped are placed by their trials."""
        bics = self.finished | {x: self.trials[x].bic for x in self.dropped if not self.trials[x].fault}
        return sorted(bics, key=bics.__getitem__)

    def run(self, batch: Sequence[Candidate]) -> Iterator[tuple[Candidate, MleResult | str]]:
        """Yield each candidate with its fit to all the lives, or with the reason why it has none."""
        if self.sample:
            trials = map_tasks(partial(fit_or_reason, _trial, self.fitter, self.sample), batch, self.jobs)
            self.trials |= {x: trial for x, trial in zip(batch, trials, strict=True) if isinstance(trial, Trial)}
        raced = [candidate for candidate in batch if candidate in self.trials and not self._is_quick(candidate)]
        yield from self._fit([candidate for candidate in batch if candidate not in raced])
        # The robust likelihood is an approximation, and a search that has found a flaw in it would only go deeper.
        for candidate in [x for x in raced if x.variant.robust and self.trials[x].too_likely]:
            raced.remove(candidate)
            yield candidate, f"not fitted in full, as on a sample of the lives {TOO_LIKELY}"
        raced.sort(key=lambda candidate: self.trials[candidate].bic)
        while raced:
            for candidate in [candidate for candidate in raced if self._is_beaten(candidate)]:
                raced.remove(candidate)
                self.dropped.append(candidate)
                yield candidate, BEATEN
            # One that is ahead of all its rivals goes first and alone, since it may beat the rest.
            if not (heat := [candidate for candidate in raced if self._is_ahead(candidate)][:1]):
                break
            yield from self._finish(heat)
            raced.remove(heat[0])
        paths = self.fitter.paths()
        affordable = max(CHASERS_BUDGET // (len(paths.age) + READINGS_PER_LIFE * paths.lives), 1)
        yield from self._finish(raced[:affordable])
        self.dropped += raced[affordable:]
        yield from ((candidate, OVER_BUDGET) for candidate in raced[affordable:])

    def _is_quick(self, candidate: Candidate) -> bool:
        if candidate.variant.onset or candidate.variant.stress or candidate.filtered:
            return False
        return self.fitter.work(*candidate) <= QUICK_WORK

    def _rivals(self, candidate: Candidate) -> list[Trial]:
        """Return the trials of the finished candidates that would make this one's fit needless by beating it.

        The effect of a stress is judged by the best fit with it and the best without. A model of several components
        needs the best of every kind on each, and a Lévy model needs their stationary gamma processes.
        """
        rivals = [x for x in self.finished if x in self.trials and x.variant.stress == candidate.variant.stress]
        if not self.alone:
            rivals = [x for x in rivals if x.kind == candidate.kind and (candidate.extras or not x.extras)]
        return [self.trials[rival] for rival in rivals]

    def _is_beaten(self, candidate: Candidate) -> bool:
        return any(map(self.trials[candidate].is_beaten_by, self._rivals(candidate)))

    def _is_ahead(self, candidate: Candidate) -> bool:
        return all(self.trials[candidate].bic < rival.bic for rival in self._rivals(candidate))

    def _fit(self, batch: Sequence[Candidate]) -> Iterator[tuple[Candidate, MleResult | str]]:
        """Fit the candidates to all the lives, each from the simpler fits that are nested in it."""
        searched = [candidate for candidate in batch if not self.fitter.has_closed_form(*candidate)]
        for candidate in batch:
            if candidate not in searched:
                yield candidate, self._recorded(attempt(self.fitter, candidate))
        outcomes = map_tasks(partial(attempt, self.fitter), searched, self.jobs)
        yield from zip(searched, map(self._recorded, outcomes), strict=True)

    def _finish(self, heat: Sequence[Candidate]) -> Iterator[tuple[Candidate, MleResult | str]]:
        """Fit the candidates to all the lives, each from its pilot fit."""
        outcomes = map_tasks(partial(_finished, self.fitter), [self.trials[x].pilot for x in heat], self.jobs)
        yield from zip(heat, map(self._recorded, outcomes), strict=True)

    def _recorded(self, outcome: MleResult | str) -> MleResult | str:
        if not isinstance(outcome, str):
            outcome = self.fitter.remember(outcome)
            self.finished[Candidate(outcome.kind, outcome.variant)] = bic(outcome)
        return outcome


def sample_of(fitter: Fitter) -> Fitter | None:
    """Return a fitter of a sample that is spread evenly over the stresses and the lengths of the lives, if one pays."""
    paths, lives = fitter.paths(), [life for life in fitter.lives if len(life.age) > 1]
    if paths.lives < FEWEST_LIVES or len(paths.age) < FEWEST_READINGS:
        return None
    count = int(np.clip(math.ceil(paths.lives * SAMPLE_READINGS / len(paths.age)), *SAMPLE_LIVES))
    keys = [(*(values.mean() for values in life.stress.values()), life.age[-1]) for life in lives]
    order = sorted(range(paths.lives), key=keys.__getitem__)
    try:
        return fitter.on_sample(order[int((k + 0.5) * paths.lives / count)] for k in range(count))
    except InputError:  # The readings of the sample never change.
        return None


def _trial(fitter: Fitter, sample: Fitter, candidate: Candidate) -> Trial | str:
    """Return the candidate's trial, or the reason why the sample cannot give one."""
    if reason := sample.reason_not_applicable(*candidate):
        return reason
    pilot, (kind, variant) = sample.fit(*candidate), candidate
    if kind != "wiener" and variant.onset and variant.power and not (variant.noise or variant.stress):
        # This likelihood has several peaks, and a pilot on a low one would be dropped. A Wiener fit is a second start.
        start = pilot.space.point(sample.fit("wiener", variant).parameters)
        pilot = sample.best_of([pilot, maximise_from(kind, pilot.space, start)])
    penalty = len(pilot.point) * math.log(fitter.paths().observations) / 2
    outcome = screened(sample, pilot)
    return Trial(pilot, score_lives(fitter, pilot), penalty, outcome if isinstance(outcome, str) else None)


def _finished(fitter: Fitter, pilot: MleResult) -> MleResult | str:
    return screened(fitter, fit_or_reason(finish_from, fitter, pilot))
