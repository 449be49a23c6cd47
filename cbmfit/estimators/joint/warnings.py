"""What any estimate of dependence from these rows should be read with."""

from cbmfit.core.text import p_text
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.models.joint.base import Pair

ASSOCIATION = (
    "This dependence is association: cross-talk between sensors and a shared load look the same as wear that comes "
    "together."
)
NOISY = -0.25
"""Noise alone would give successive increments a correlation of -0.5."""


def is_dependence_significant(pairs: tuple[Pair, ...]) -> bool:
    """Whether any pair is dependent beyond doubt, given how many were looked at."""
    from scipy.special import ndtri

    widening = ndtri(1 - 0.025 / len(pairs)) / ndtri(0.975)
    return any(abs(pair.tau) > widening * (pair.interval[1] - pair.interval[0]) / 2 for pair in pairs)


def serial_cautions(rows: JointObservations, increments: bool) -> list[str]:
    if not rows.serial:
        return []
    text = (
        f"Successive {'increments' if increments else 'rows'} depend on each other (autocorrelation "
        f"{rows.autocorrelation:.2f}, Ljung-Box {p_text(rows.serial_p_value)}). The tests need independent rows, so "
        "their p-values are not valid here; the intervals of the dependence are widened for it."
    )
    if increments and rows.autocorrelation < NOISY:
        text += (
            " That is the mark of measurement noise, so the estimate is unreliable: it describes the noise more than "
            "the wear."
        )
    elif increments and rows.autocorrelation > 0:
        text += (
            " Wear that speeds up, or units that differ, would do that, and would also make components look dependent "
            "that are not."
        )
    return [text]
