"""The examples of Li's thesis, and samples of its copulas. It shares no code with the package."""

import numpy as np
import pandas as pd
from helpers import model, plan
from scipy.special import exp1, gamma
from statsmodels.distributions.copula import api as copulas

SIZES = np.geomspace(40, 1e-14, 6000)
LIKE, UNLIKE = [(1.4, 5), (1.8, 5)], [(5 / 7, 7), (1.8, 5)]
FOUR = [(1.4, 5), (1.8, 5), (2.4, 5), (2.6, 5)]
GROUPS = {(0, 1): 1.5, (2, 3): 2.0}
COPULAS = {
    "clayton": copulas.ClaytonCopula(2.0),
    "gumbel": copulas.GumbelCopula(2.0),
    "frank": copulas.FrankCopula(5.736283),
    "gaussian": copulas.GaussianCopula(0.5**0.5),
    "student": copulas.StudentTCopula(0.5**0.5, df=5),
}
"""Each has a tau of 0.5."""


def copula_pairs(family, count, seed=0):
    return COPULAS[family].rvs(count, rng=np.random.default_rng(seed))


def levy_model(margins=LIKE, theta=2.0, groups=None, **keys):
    parts = {f"c{i + 1}": {"shape": shape, "scale": scale, **keys} for i, (shape, scale) in enumerate(margins)}
    inner = [{"theta": own, "components": [f"c{i + 1}" for i in group]} for group, own in (groups or {}).items()]
    return model("levy-gamma", **parts) | {"dependence": {"theta": theta, "groups": inner}}


NESTED = levy_model(FOUR, 1.0, GROUPS)


def pair_plan(kind, structure="parallel", costs=None, **values):
    prices = {"inspection": 0.3, "preventive": 20, "corrective": 100, "degraded": 10, "downtime": 100}
    return plan(kind, level=50, costs=prices | (costs or {}), system={"structure": structure}, **values)


def nested_plan(kind, structure="series", costs=None, **values):
    prices = {"inspection": 1, "preventive": 20, "corrective": 100, "downtime": 10}
    system = {"structure": structure, "subsystems": {"slow": ["c1", "c2"], "fast": ["c3", "c4"]}}
    return plan(kind, level=50, costs=prices | (costs or {}), system=system, **values)


def _summed(coordinates, margins):
    """The jump at a tail coordinate u is the size that is exceeded at the rate u."""
    pairs = zip(coordinates, margins, strict=True)
    return np.array([scale * np.interp(u / shape, exp1(SIZES), SIZES).sum(axis=1) for u, (shape, scale) in pairs])


def conditional_series(random, count, margins, theta, span=1.0, terms=300):
    """Algorithm 1, for two components."""
    first = np.cumsum(random.exponential(1 / span, (count, terms)), axis=1)
    second = first * (random.random(first.shape) ** (-theta / (1 + theta)) - 1) ** (-1 / theta)
    return _summed([first, second], margins)


def frailty_series(random, count, margins, theta, groups=None, span=1.0, terms=300):
    """Algorithms 2 and 3. The stable frailty of a group is drawn by Kanter's formula."""
    shared = (np.cumsum(random.exponential(1 / span, (count, terms)), axis=1) * gamma(1 + 1 / theta)) ** theta
    coordinates = [(shared / random.exponential(size=shared.shape)) ** (1 / theta) for _ in margins]
    for group, own in (groups or {}).items():
        a, angle, wait = theta / own, random.uniform(0, np.pi, shared.shape), random.exponential(size=shared.shape)
        stable = np.sin(a * angle) / np.sin(angle) ** (1 / a) * (np.sin((1 - a) * angle) / wait) ** (1 / a - 1)
        for i in group:
            coordinates[i] = (shared ** (1 / a) * stable / random.exponential(size=shared.shape)) ** (1 / own)
    return _summed(coordinates, margins)


def as_readings(increments, units=20, step=1.0):
    """Rows of increments, as that many units that are each read from new."""
    levels = np.cumsum(np.pad(increments.reshape(len(increments), units, -1), [(0, 0), (0, 0), (1, 0)]), axis=2)
    unit, time = np.indices(levels.shape[1:]).reshape(2, -1)
    return pd.DataFrame(
        {"unit": unit, "time": time * step} | {f"c{i + 1}": own.ravel() for i, own in enumerate(levels)}
    )
