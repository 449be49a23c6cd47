"""The draw of a life's failure threshold, which the simulators put in the place of a model's fixed failure level.

With the wear counted from the origin in units of the Weibull scale, a life that has survived the wear x fails at

    (x ** (1 / spread) + E) ** spread,    E ~ Exponential(1)
"""

import math

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.random import Key, uniform
from cbmfit.core.readings import Floats

ORIGIN, SCALE, SPREAD = -3, -2, -1
"""The last columns of the parameters of dynamics in which a threshold is random."""
COUNTER = -(2**30)
"""The number of the threshold among a life's random numbers. No family uses it."""


@compiled_inline
def draw_threshold(parameters: Floats, limit_column: int, i: int, key: Key, survived: float) -> None:
    """Give the present life of component i its threshold, given that it has survived this wear."""
    spread, origin, scale = parameters[i, SPREAD], parameters[i, ORIGIN], parameters[i, SCALE]
    if spread:
        gained, hazard = max(survived - origin, 0.0) / scale, -math.log(uniform(key, COUNTER))
        if gained < 1.0:
            gain = (gained ** (1.0 / spread) + hazard) ** spread
        else:  # This is the same without overflow, and leaves even a life that is far beyond all others a little wear.
            gain = gained * max((1.0 + hazard * gained ** (-1.0 / spread)) ** spread, 1.0 + 1e-6 * hazard)
        parameters[i, limit_column] = origin + scale * gain
