"""The test for any dependence at all, and the warnings that copulas and Lévy copulas share."""

from collections.abc import Iterator

from scipy.special import ndtri

from cbmfit.core.text import p_text
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.models.joint.base import Pair

ASSOCIATION = (
    "This dependence is association: cross-talk between sensors and a shared load look the same as wear that comes "
    "together."
)
NOISY_AUTOCORRELATION = -0.25
"""An autocorrelation below this is put down to measurement noise, which alone gives successive increments -0.5."""


def is_dependence_significant(pairs: tuple[Pair, ...]) -> bool:
    """Return whether any pair's tau differs from zero at the 5 % level, with Bonferroni's correction."""
    widening = ndtri(1 - 0.025 / len(pairs)) / ndtri(0.975)
    return any(abs(pair.tau) > widening * (pair.interval[1] - pair.interval[0]) / 2 for pair in pairs)


def serial_warnings(rows: JointObservations, increments: bool) -> Iterator[str]:
    """Yield a warning if successive rows are correlated, with the likely cause if they are `increments`."""
    if not rows.serial:
        return
    text = (
        f"Successive {'increments' if increments else 'rows'} depend on each other (autocorrelation "
        f"{rows.autocorrelation:.2f}, Ljung-Box {p_text(rows.serial_p_value)}). The tests need independent rows, so "
        "their p-values are not valid here; the intervals of the dependence are widened for it."
    )
    if increments and rows.autocorrelation < NOISY_AUTOCORRELATION:
        text += (
            " That is the mark of measurement noise, so the estimate is unreliable: it describes the noise more than "
            "the wear."
        )
    elif increments and rows.autocorrelation > 0:
        text += (
            " Wear that speeds up, or units that differ, would do that, and would also make components look dependent "
            "that are not."
        )
    yield text
