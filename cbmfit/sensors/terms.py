"""Choose the terms of an index: the sensors that say something of wear, and the absolute values of two-sided ones."""

from collections.abc import Sequence

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.sensors import screening
from cbmfit.sensors.paths import Paths
from cbmfit.sensors.screening import Summary
from cbmfit.sensors.weights import Weigher, losses

TWO_SIDED_GAIN = 0.4
"""Absolute values bend the path of wear, so they are used only if they cut the index's variance to this share."""
NEGLIGIBLE = 0.01
"""A term is too noisy if it gives less than this share of the index's precision, both alone and beside the others."""


def choose_terms(names: Sequence[str], departures: Floats, paths: Paths) -> tuple[list[Summary], dict[str, str]]:
    """Return the terms from a column of departures for each sensor, and why each other sensor is dropped."""
    summaries = [screening.summarise(name, departures[:, j], paths) for j, name in enumerate(names)]
    copies = screening.duplicates(departures, np.transpose([summary.residuals for summary in summaries]))
    terms, two_sided, dropped = [], [], {}
    for j, summary in enumerate(summaries):
        if not screening.moves(summary, len(names)):
            dropped[summary.sensor] = "no trend beyond its noise"
        elif j in copies:
            dropped[summary.sensor] = f"repeats {names[copies[j]]}"
        else:
            terms.append(summary)
            if screening.moves_both_ways(summary):
                two_sided.append(screening.summarise(summary.sensor, departures[:, j], paths, two_sided=True))
    if not terms:
        return [], dropped
    weigher = Weigher(terms, paths)
    if two_sided:
        wider = Weigher(terms + two_sided, paths)
        if not wider.weigh().variance > TWO_SIDED_GAIN * weigher.weigh().variance:
            terms, weigher = terms + two_sided, wider

    weighed, kept = weigher.weigh(), []
    alone = weighed.change**2 / weighed.covariance.diagonal() * weighed.variance
    for term, loss, precision in zip(terms, losses(weighed), alone, strict=True):
        # The lives times the loss are about chi-squared with one degree of freedom, if the true weight is zero.
        if loss * weigher.worn.sum() < 4 and not screening.has_direction(term, 0.05):
            dropped[term.sensor] = "moves in no common direction, and adds nothing"
        elif max(loss, precision) < NEGLIGIBLE:
            dropped[term.sensor] = "too noisy to add anything"
        else:
            kept.append(term)
    used = {term.sensor for term in kept}
    return kept, {sensor: reason for sensor, reason in dropped.items() if sensor not in used}
