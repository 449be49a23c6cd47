"""The mean curve from which a fit starts, its knots, and the parametric curves that stand in for it with few lives.

Each parametric curve is `start + rise * g(u)`, where g goes from 0 at the start of a life to 1 at its end:

    exponential    expm1(k u) / expm1(k)
    power          u ** k
    knee           two straight lines with a rounded corner at a share k, of which the first has a slope of its own
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.readings import Floats
from cbmfit.models.path.spline import design_matrix, full_knots

GRID_POINTS, BINS = 401, 50
WEAR_SHARE = 0.4
"""Knots are evenly spaced in a blend of time and wear, in which wear has this share."""


def _exponential(u: Floats, k: float) -> list[Floats]:
    return [np.exp(np.minimum(k * (u - 1), 50))]


def _power(u: Floats, k: float) -> list[Floats]:
    return [u**k]


def _knee(u: Floats, k: float) -> list[Floats]:
    width = 0.1 * min(k, 1 - k)
    return [u, width * np.logaddexp(0, (u - k) / width)]


class Family(NamedTuple):
    terms: Callable[[Floats, float], list[Floats]]
    """Returns the functions that, with a constant, span the curves with one value of k."""
    values: Floats
    """The values of k that are tried."""


FAMILIES: Mapping[str, Family] = {
    "exponential": Family(_exponential, np.sinh(np.linspace(-3, 5.2, 80))),
    "power": Family(_power, np.geomspace(0.15, 60, 80)),
    "knee": Family(_knee, 1 - np.geomspace(0.9, 0.01, 80)),
}


class Curve(NamedTuple):
    """A mean curve on an even grid of shares."""

    form: str
    shares: Floats
    wear: Floats
    parameters: int

    def knots(self, size: int) -> Floats:
        """Return the knots of a spline with `size` coefficients, closer together where the curve is steep."""
        blend = _blend(self.shares, self.wear)
        breaks = np.interp(np.linspace(0, blend[-1], size - 2), blend, self.shares)
        return full_knots(np.array([float(f"{share:.6g}") for share in breaks]))

    def coefficients(self, knots: Floats) -> Floats:
        """Return those of the nearest spline."""
        shares = np.interp(np.linspace(3, len(knots) - 4, GRID_POINTS), np.arange(len(knots)), knots)
        return np.asarray(np.linalg.lstsq(design_matrix(knots, shares), np.interp(shares, self.shares, self.wear))[0])


def _bin_means(shares: Floats, wear: Floats, last_share: float) -> tuple[Floats, Floats]:
    """Return the mean share and the mean wear in bins of the share, which are narrower towards a life's end."""
    edges = np.append(1 - np.linspace(1, 0, BINS) ** 1.5, np.linspace(1, last_share, BINS // 4)[1:])
    bins = np.searchsorted(edges, shares)
    counts = np.bincount(bins)
    centres, means = (np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (shares, wear))
    return centres, means


def _blend(shares: Floats, wear: Floats) -> Floats:
    trend = isotonic_regression(wear).x
    return np.asarray((1 - WEAR_SHARE) * shares / shares[-1] + WEAR_SHARE * (trend - trend[0]) / (np.ptp(trend) or 1.0))


def binned_curve(shares: Floats, wear: Floats, last_share: float) -> Curve:
    """Return the line through the mean readings in bins of the share."""
    grid = np.linspace(0, last_share, GRID_POINTS)
    return Curve("spline", grid, np.interp(grid, *_bin_means(shares, wear, last_share)), 0)


def parametric_curve(form: str, shares: Floats, wear: Floats, last_share: float) -> Curve:
    """Return the least-squares curve of this form or, for "auto", that of the form with the lowest BIC.

    A stretch counts by its time and by its wear, or else a short, steep end would count for nothing.
    """
    shares, wear = _bin_means(shares, wear, last_share)
    root, fits = np.sqrt(np.gradient(_blend(shares, wear))) if len(shares) > 1 else np.ones(1), []
    for name, family in FAMILIES.items():
        if form not in (name, "auto"):
            continue
        for k in family.values:
            design = np.column_stack([np.ones(len(shares)), *family.terms(shares, k)])
            coefficients = np.linalg.lstsq(design * root[:, None], wear * root)[0]
            squares = np.sum(((design @ coefficients - wear) * root) ** 2) + 1e-12 * np.var(wear) + 1e-300
            size = min(len(shares), 30)  # Departures are smooth, so many readings say no more than a few.
            fits.append((size * np.log(squares) + len(coefficients) * np.log(size), name, k, coefficients))
    _, name, k, coefficients = min(fits, key=lambda fit: fit[0])
    grid = np.linspace(0, last_share, GRID_POINTS)
    values = np.column_stack([np.ones(GRID_POINTS), *FAMILIES[name].terms(grid, k)]) @ coefficients
    return Curve(name, grid, values, len(coefficients) + 1)
