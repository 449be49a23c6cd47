"""Random numbers as pure functions of a key and a counter.

Every life, and every step of a life, has its own key. So a result does not depend on the threads that computed it,
and two policies meet the same lives however many numbers each has used: common random numbers.
The mixing function is that of SplitMix64 (Steele, Lea and Flood 2014).
"""

import math

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.errors import InputError

Key = np.uint64
TAIL = 3.6541528853610088


def seed_key(seed: int, purpose: int = 0) -> Key:
    """Return the key of the random numbers that a seed gives for one purpose."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"--seed must be a whole number of 0 or more, not {seed!r}.")
    return np.uint64(np.random.SeedSequence([int(seed), purpose]).generate_state(1, np.uint64)[0])


@compiled_inline
def derive(key: Key, counter: int) -> Key:
    """Return the key that is number `counter` under another."""
    z = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled_inline
def uniform(key: Key, counter: int) -> float:
    """Return a uniform variate strictly between 0 and 1."""
    return (float(np.int64(derive(key, counter) >> np.uint64(12))) + 0.5) * 2.0**-52


def _ziggurat() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the right edges of 256 layers of equal area under exp(-x**2 / 2), bottom up, and the curve there."""
    height = math.exp(-0.5 * TAIL**2)
    area = TAIL * height + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    edges = [area / height, TAIL]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0]), np.exp(-0.5 * np.array([*edges, 0.0]) ** 2)


EDGES, HEIGHTS = _ziggurat()


@compiled_inline
def normal(key: Key, counter: int) -> float:
    """Return a standard normal variate, by Marsaglia and Tsang's (2000) ziggurat."""
    bits = derive(key, counter)
    while True:
        layer = int(bits & np.uint64(255))
        x = (float(np.int64(bits >> np.uint64(12))) + 0.5 - 2.0**51) * 2.0**-51 * EDGES[layer]
        if abs(x) < EDGES[layer + 1]:
            return float(x)
        while layer == 0:
            beyond = -math.log(uniform(bits, 0)) / TAIL
            if -2.0 * math.log(uniform(bits, 1)) > beyond * beyond:
                return math.copysign(TAIL + beyond, x)
            bits = derive(bits, 2)
        if HEIGHTS[layer] + uniform(bits, 0) * (HEIGHTS[layer + 1] - HEIGHTS[layer]) < math.exp(-0.5 * x * x):
            return float(x)
        bits = derive(bits, 2)


@compiled_inline
def gamma_parts(key: Key, counter: int, shape: float) -> tuple[float, float]:
    """Return a gamma variate of unit scale as `first * exp(second)`, which would underflow for a small shape.

    This is Marsaglia and Tsang's (2000) method, for the shape plus one when the shape is below one.
    """
    draw_key = derive(key, counter)
    d = shape + (2.0 / 3.0 if shape < 1.0 else -1.0 / 3.0)
    c = 1.0 / math.sqrt(9.0 * d)
    attempt = 1
    while True:
        x = normal(draw_key, attempt)
        v = (1.0 + c * x) ** 3
        u = uniform(draw_key, attempt + 1)
        if v > 0.0 and (u < 1.0 - 0.0331 * x**4 or math.log(u) < 0.5 * x * x + d * (1.0 - v + math.log(v))):
            return d * v, math.log(uniform(draw_key, 0)) / shape if shape < 1.0 else 0.0
        if not math.isfinite(d):
            return d, 0.0
        attempt += 2


@compiled_inline
def inverse_gaussian(key: Key, counter: int, inverse_mean: float, shape: float) -> float:
    """Return an inverse Gaussian variate by Michael, Schucany and Haas's (1976) method. The mean may be infinite."""
    draw_key = derive(key, counter)
    half = 0.5 * normal(draw_key, 0) ** 2 / shape
    small = 1.0 / (inverse_mean + half + math.sqrt(half * (half + 2.0 * inverse_mean)))
    if uniform(draw_key, 1) * (1.0 + small * inverse_mean) <= 1.0:
        return small
    return 1.0 / (inverse_mean * inverse_mean * small)
