"""The wear under a hazard on levels: a process for each component, chosen by BIC in a short stepwise search.

The search starts from the variants that the user fixed, and adds the open one that lowers the BIC most, until none
does. Noisy readings get a Wiener process, as a noisy gamma or inverse Gaussian one is slow to fit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.process.degenerate import degeneracy, onset_problem
from cbmfit.estimators.process.fit import make_fitters, process_criteria
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.parallel.threads import in_threads_with_progress

SEARCHED = ("log", "power", "onset", "unit_variation")
MOST_WORK = 1.5e6
"""The most that one evaluation of a likelihood may cost, for a variant that the user did not ask for."""


def without_failures(readings: Readings) -> Readings:
    """Return the readings with no record of failures, which are for the hazard to explain and not for the wear."""
    components = {
        name: tuple(replace(life, ending="end", repairs=()) for life in lives)
        for name, lives in readings.components.items()
    }
    return replace(readings, components=components)


def choose_wear(readings: Readings, fixed: Mapping[str, bool | None], run: Run) -> dict[str, MleResult]:
    """Return each component's fit, all of one kind. `fixed` holds each variant, or None where it is left open."""
    fitters, asked = make_fitters(readings), Variant(**{name: bool(value) for name, value in fixed.items()})
    noisy = {
        name: fitter.backward_steps > 0 if fixed["noise"] is None else asked.noise for name, fitter in fitters.items()
    }
    monotone = not any(noisy[name] or fitter.backward_steps for name, fitter in fitters.items())
    kinds, searched = list(PROCESSES) if monotone else ["wiener"], [name for name in SEARCHED if fixed[name] is None]

    def search(name: str) -> dict[str, MleResult]:
        return {kind: _stepwise(fitters[name], kind, asked._replace(noise=noisy[name]), searched) for kind in kinds}

    found = dict(zip(fitters, in_threads_with_progress("Fitting the wear", search, fitters, run.jobs), strict=True))
    kind = min(kinds, key=lambda kind: sum(_score(found[name][kind], fitters[name]) for name in fitters))
    return {name: found[name][kind] for name in fitters}


def _stepwise(fitter: Fitter, kind: str, first: Variant, searched: list[str]) -> MleResult:
    if reason := fitter.reason_not_applicable(kind, first):
        raise InputError(f"The wear cannot be fitted as {first.label(kind)}: {reason}.")
    best = fitter.fit(kind, first)
    while True:
        further = [best.variant._replace(**{name: True}) for name in searched if not getattr(best.variant, name)]
        fits = [fit for variant in further if (fit := _attempt(fitter, kind, variant))]
        if (leader := min([best, *fits], key=lambda fit: _score(fit, fitter))) is best:
            return best
        best = leader


def _attempt(fitter: Fitter, kind: str, variant: Variant) -> MleResult | None:
    """Return the fit of a variant that was not asked for, or None if it is slow, impossible or implausible."""
    if fitter.reason_not_applicable(kind, variant) or fitter.work(kind, variant) > MOST_WORK:
        return None
    try:
        fit = fitter.fit(kind, variant)
    except (ArithmeticError, ValueError):
        return None
    return None if variant.onset and onset_problem(fit) else fit


def _score(fit: MleResult, fitter: Fitter) -> float:
    """Return the BIC, or infinity if the fit is degenerate."""
    return math.inf if degeneracy(fit, fitter.lives) else float(process_criteria({fitter.name: fit})["bic"])
