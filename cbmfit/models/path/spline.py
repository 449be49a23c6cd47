"""Cubic B-splines over the share of a life, which go on as straight lines beyond their last knot.

`knots` is the full sequence, in which the first and the last stand four times. The basis comes from de Boor's
recursion. It is written out because it is called for each reading inside compiled filters and simulators.
"""

import math

import numpy as np
from scipy.interpolate import BSpline

from cbmfit.core.compiled import compiled_inline, compiled_no_inline
from cbmfit.core.readings import Floats

Weights = tuple[float, float, float, float]
STEPS_IN_A_SPAN = 4
"""A first passage is looked for at so many points between two knots."""


def full_knots(breaks: Floats) -> Floats:
    """Return the knots of the cubic spline with these distinct break points."""
    return np.pad(breaks, 3, "edge")


def greville_points(knots: Floats) -> Floats:
    """Return the share of a life near which each coefficient acts."""
    return np.asarray((knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3)


def design_matrix(knots: Floats, shares: Floats) -> Floats:
    """Return the weight of each coefficient, with a row for each share."""
    matrix = BSpline.design_matrix(np.clip(shares, 0, knots[-1]), knots, 3).toarray()
    beyond = 3 * np.maximum(shares - knots[-1], 0) / (knots[-1] - knots[-5])
    matrix[:, -1] += beyond
    matrix[:, -2] -= beyond
    return np.asarray(matrix)


@compiled_inline
def basis(knots: Floats, share: float) -> tuple[int, Weights]:
    """Return the first of the four coefficients that act at this share, and their weights."""
    last = len(knots) - 5
    if share >= knots[last + 1]:
        beyond = 3.0 * (share - knots[last + 1]) / (knots[last + 1] - knots[last])
        return last - 3, (0.0, 0.0, -beyond, 1.0 + beyond)
    j, share = 3, max(share, 0.0)
    while share >= knots[j + 1]:
        j += 1
    left1, left2, left3 = share - knots[j], share - knots[j - 1], share - knots[j - 2]
    right1, right2, right3 = knots[j + 1] - share, knots[j + 2] - share, knots[j + 3] - share
    linear = left1 / (left1 + right1)
    a, b = (1.0 - linear) / (left2 + right1), linear / (left1 + right2)
    c = right1 * a / (left3 + right1)
    d = (left2 * a + right2 * b) / (left2 + right2)
    e = left1 * b / (left1 + right3)
    return j - 3, (right1 * c, left3 * c + right2 * d, left2 * d + right3 * e, left1 * e)


@compiled_inline
def weighted(values: Floats, first: int, weights: Weights) -> float:
    """Return the sum of four consecutive values with the weights of `basis`."""
    return float(
        weights[0] * values[first]
        + weights[1] * values[first + 1]
        + weights[2] * values[first + 2]
        + weights[3] * values[first + 3]
    )


@compiled_no_inline
def path_value(knots: Floats, path: Floats, least_slope: float, share: float) -> float:
    """Return a path's wear at a share of its life. Beyond the last knot it rises by at least `least_slope`."""
    first, weights = basis(knots, share)
    value = weighted(path, first, weights)
    if share > knots[-1]:
        return max(value, float(path[-1] + least_slope * (share - knots[-1])))
    return value


@compiled_no_inline
def first_passage(knots: Floats, path: Floats, least_slope: float, share: float, limit: float) -> float:
    """Return the first share, from this one on, at which the path is at or over `limit`."""
    if limit == math.inf:
        return math.inf
    if path_value(knots, path, least_slope, share) >= limit:
        return share
    for j in range(3, len(path)):
        # A piece of the spline lies within the range of its four coefficients.
        if knots[j + 1] <= share or max(path[j - 3], path[j - 2], path[j - 1], path[j]) < limit:
            continue
        low = start = max(knots[j], share)
        for step in range(1, STEPS_IN_A_SPAN + 1):
            high = start + (knots[j + 1] - start) * step / STEPS_IN_A_SPAN
            if path_value(knots, path, least_slope, high) >= limit:
                return _crossing(knots, path, low, high, limit)
            low = high
    slope = max(3.0 * (path[-1] - path[-2]) / (knots[-1] - knots[-5]), least_slope)
    return float(knots[-1] + (limit - path[-1]) / slope)


@compiled_inline
def _crossing(knots: Floats, path: Floats, low: float, high: float, limit: float) -> float:
    """Return where the path crosses `limit` within a short bracket, by halving it and then interpolating."""
    below, above = path_value(knots, path, 0.0, low), path_value(knots, path, 0.0, high)
    for _ in range(5):
        middle = 0.5 * (low + high)
        value = path_value(knots, path, 0.0, middle)
        if value >= limit:
            high, above = middle, value
        else:
            low, below = middle, value
    return low + (high - low) * (limit - below) / (above - below) if above > below else high
