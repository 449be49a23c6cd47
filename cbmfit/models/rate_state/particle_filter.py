"""The particle filter of the rate-state model.

A blind proposal misses the rare large jumps in which a gamma process of small shape does its wearing. Here each
component's whole increment up to its next reading is drawn given that reading, through the guide's table, and is spread
over the steps between by the gamma bridge. A particle's weight holds the table's value, its *twist*, until the reading
comes and takes its place. So particles are resampled for what lies ahead, and the likelihood stays unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.random import Key, derive, gamma_parts, normal, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import LOG_2PI
from cbmfit.models.rate_state.proposal import SLOTS, Proposal, is_narrow, move_chance, outlook
from cbmfit.models.rate_state.simulation import RateStateParameters
from cbmfit.models.rate_state.timeline import TimeSteps

LEVEL, LEFT, TWIST, PUSH, PLACE, FIELDS = range(6)
"""`LEFT` is the part of the drawn increment still to come, `PUSH` this step's wear from others, `PLACE` the cell
from which the increment starts or, for a narrow one, its tilt."""
LOST = 8.0
"""Online, a reading this many noise deviations from every particle restarts its component."""


class Particles(NamedTuple):
    state: Floats
    """By particle, field and component."""
    log_weights: Floats

    @classmethod
    def empty(cls, particles: int, components: int) -> "Particles":
        return cls(np.zeros((particles, FIELDS, components)), np.full(particles, -math.log(particles)))


class FilterOutput(NamedTuple):
    """By entry. With a guide that looks ahead the levels use later readings too; otherwise they are filtered."""

    mean: Floats
    sd: Floats
    effective_size: Floats
    lost: Floats

    @classmethod
    def empty(cls, entries: int, components: int) -> "FilterOutput":
        shape = entries, components
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(entries), np.zeros(shape))


@compiled_inline
def _normalise(log_weights: Floats, weights: Floats) -> tuple[float, float]:
    """The log of the weights' sum, which they then lose, and the effective sample size."""
    top, total, squares = -math.inf, 0.0, 0.0
    for p in range(len(weights)):
        top = max(top, log_weights[p])
    for p in range(len(weights)):
        weights[p] = math.exp(max(log_weights[p] - top, -100.0))
        total += weights[p]
        squares += weights[p] * weights[p]
    gained, share = top + math.log(total), 1.0 / total
    for p in range(len(weights)):
        weights[p] *= share
        log_weights[p] -= gained
    return gained, total * total / squares


@compiled_inline
def _record(state: Floats, weights: Floats, trace: FilterOutput, s: int) -> None:
    for i in range(state.shape[2]):
        first = second = 0.0
        for p in range(len(weights)):
            gap = state[p, LEVEL, i] - state[0, LEVEL, i]
            first, second = first + weights[p] * gap, second + weights[p] * gap * gap
        trace.mean[s, i], trace.sd[s, i] = state[0, LEVEL, i] + first, math.sqrt(max(second - first * first, 0.0))


@compiled_inline
def _resample(cloud: Particles, weights: Floats, spare: Floats, offset: float) -> None:
    state, count, source, reached = cloud.state, len(weights), 0, weights[0]
    for p in range(count):
        while reached < (p + offset) / count and source < count - 1:
            source += 1
            reached += weights[source]
        for field in range(FIELDS):
            for i in range(state.shape[2]):
                spare[p, field, i] = state[source, field, i]
    for p in range(count):
        cloud.log_weights[p] = -math.log(count)
        for field in range(FIELDS):
            for i in range(state.shape[2]):
                state[p, field, i] = spare[p, field, i]


@compiled_inline
def _gamma(key: Key, counter: int, shape: float) -> float:
    size, exponent = gamma_parts(key, counter, shape)
    return size * math.exp(max(exponent, -600.0))


@compiled_inline
def _aim(
    web: RateStateParameters,
    guide: Proposal,
    s: int,
    i: int,
    shape: float,
    cloud: Particles,
    memo: Floats,
    seen: Floats,
) -> None:
    """Twist each particle by how well it is placed for the next reading of component i."""
    target, cell, state = guide.ahead[s, i], guide.cell[i], cloud.state
    table, scale = guide.tables[guide.table_of[target, i]], web.scale[i] / cell
    narrow, per_cell = is_narrow(shape, scale), 1.0 / cell
    shift = guide.drift[target, i] - guide.drift[s, i] - guide.lowest[guide.table_of[target, i]]
    for p in range(len(state)):
        place = min(max((state[p, LEVEL, i] + state[p, PUSH, i] + shift) * per_cell, -1e15), 1e15)
        if narrow:
            place = min(max(place + shape * scale, 0.0), len(table) - 1.001)
            below, share = int(place), place % 1.0
            slope = math.log(table[below + 1] / table[below])
            twist, total, place = math.log(table[below]) + share * slope, 0.0, min(max(slope * scale, -0.5), 0.3)
        else:
            place = math.floor(place + 0.5)
            slot = int(place) & (SLOTS - 1)
            if seen[slot, 0] != place or seen[slot, 1] != s:
                total = outlook(table, memo, int(place), shape, scale)
                seen[slot, 0], seen[slot, 1], seen[slot, 2], seen[slot, 3] = place, s, total, math.log(total + 1e-305)
            total, twist = seen[slot, 2], seen[slot, 3]
        cloud.log_weights[p] += twist - state[p, TWIST, i]
        state[p, TWIST, i], state[p, PLACE, i], state[p, LEFT, i] = twist, place, total


@compiled_inline
def _draw(
    web: RateStateParameters,
    guide: Proposal,
    s: int,
    i: int,
    shape: float,
    cloud: Particles,
    memo: Floats,
    logs: Floats,
    key: Key,
) -> None:
    """Draw the increment up to the next reading: first its cell, then its place within the cell."""
    cell, state = guide.cell[i], cloud.state
    table, scale = guide.tables[guide.table_of[guide.ahead[s, i], i]], web.scale[i] / cell
    log_gamma, per_scale, per_shape = math.lgamma(shape), 1.0 / scale, 1.0 / shape
    for c in range(len(table)):
        logs[c] = 1.0  # The table's logs, which are 0 or less, are taken as they are needed.
    still = (
        shape * math.log(0.5 / scale) - math.lgamma(shape + 1.0) - math.log(move_chance(memo, 0, shape, scale) + 1e-305)
    )
    idle, narrow = math.exp(-14.0 * shape), is_narrow(shape, scale)
    for p in range(len(state)):
        place, total = int(state[p, PLACE, i]), state[p, LEFT, i]
        if total < 1e-300:
            tilt = min(max(state[p, PLACE, i], -1 / math.sqrt(shape)), 1 / math.sqrt(shape)) if narrow else 0.0
            size = _gamma(key, 2 * p, shape) / (1.0 - tilt)
            cloud.log_weights[p] -= tilt * size + shape * math.log1p(-tilt)
            state[p, LEFT, i] = web.scale[i] * size
            continue
        left, c, chance = total * uniform(key, 2 * p), 0, 0.0
        for trial in range(max(place, 0), len(table)):
            own = move_chance(memo, trial - place, shape, scale)
            if own * table[trial] > 0.0:
                c, chance, left = trial, own, left - own * table[trial]
                if left <= 0.0:
                    break
        within, cells = uniform(key, 2 * p + 1), c - place
        if cells:
            width = math.log1p(1.0 / (cells - 0.5))
            size = (cells - 0.5) * math.exp(within * width)
            cloud.log_weights[p] += shape * math.log(size / scale) - size / scale - log_gamma + math.log(width / chance)
        else:
            size = 0.5 * math.exp(math.log(within) * per_shape) if within > idle else 0.0
            cloud.log_weights[p] += still - size * per_scale
        if logs[c] > 0.0:
            logs[c] = math.log(table[c])
        state[p, LEFT, i], state[p, TWIST, i] = size * cell, logs[c]


@compiled_inline
def _wear(web: RateStateParameters, guide: Proposal, length: float, s: int, i: int, state: Floats, key: Key) -> None:
    target, shape = guide.ahead[s, i], web.shape[i] * length
    for p in range(len(state)):
        if target < 0:
            own = web.scale[i] * _gamma(key, 2 * p, shape)
        elif target == s or state[p, LEFT, i] == 0.0:
            own = state[p, LEFT, i]
        else:
            now, now_exponent = gamma_parts(key, 2 * p, shape)
            rest, rest_exponent = gamma_parts(key, 2 * p + 1, web.shape[i] * (guide.clock[target] - guide.clock[s]))
            own = state[p, LEFT, i] / (1.0 + rest / now * math.exp(min(max(rest_exponent - now_exponent, -99.0), 99.0)))
        state[p, LEFT, i] -= own
        state[p, LEVEL, i] += own + state[p, PUSH, i]


@compiled_inline
def _read(cloud: Particles, i: int, reading: float, noise: float, online: bool) -> bool:
    """Weigh by a reading. True if the particles have lost the component, and then all get the best one's weight."""
    state, nearest, constant = cloud.state, math.inf, math.log(noise) + 0.5 * LOG_2PI
    per_noise = 1.0 / noise
    for p in range(len(state) if online else 0):
        nearest = min(nearest, abs(state[p, LEVEL, i] - reading) * per_noise)
    lost = online and nearest > LOST
    for p in range(len(state)):
        error = min(nearest if lost else abs(state[p, LEVEL, i] - reading) * per_noise, 1e100)
        cloud.log_weights[p] -= 0.5 * error * error + constant + state[p, TWIST, i]
        state[p, TWIST, i] = 0.0
    return lost


@compiled_inline
def _push(web: RateStateParameters, i: int, state: Floats, caps: Floats, length: float) -> None:
    """The particles lie close together, so one power and its series serve most of them."""
    for p in range(len(state)):
        state[p, PUSH, i] = 0.0
    for j in range(len(caps)):
        top, power = 0.0, web.exponent[i, j]
        for p in range(len(state) if web.coupling[i, j] > 0.0 else 0):
            top = max(top, min(state[p, LEVEL, j], caps[j]) - web.origin[j])
        most = min(length * web.coupling[i, j] * math.pow(top, power), 1e100) if top > 0.0 else 0.0
        for p in range(len(state) if most > 1e-7 * web.noise_sd[i] else 0):
            x = (min(state[p, LEVEL, j], caps[j]) - web.origin[j]) * (1.0 / top) - 1.0
            if x * max(power, 4.0) > -0.1:
                last = 1.0 + (power - 3.0) * 0.25 * x * (1.0 + (power - 4.0) * 0.2 * x)
                state[p, PUSH, i] += most * (
                    1 + power * x * (1 + (power - 1) * 0.5 * x * (1 + (power - 2) / 3 * x * last))
                )
            elif x > -1.0:
                state[p, PUSH, i] += most * math.exp(power * math.log(1.0 + x))


@compiled_inline
def _renew(
    web: RateStateParameters, guide: Proposal, s: int, i: int, reading: float, cloud: Particles, steered: bool, key: Key
) -> None:
    """A level of which nothing is known but this reading."""
    state, noise, cell = cloud.state, web.noise_sd[i], guide.cell[i]
    table, total = guide.tables[max(guide.table_of[s, i], 0)], 0.0
    for c in range(len(table)):
        total += table[c]
    for p in range(len(state)):
        state[p, LEVEL, i] = reading + noise * normal(key, 2 * p)
        if steered:
            c, left = 0, total * uniform(key, 2 * p) - table[0]
            while left > 0.0 and c < len(table) - 1:
                c += 1
                left -= table[c]
            state[p, LEVEL, i] = guide.lowest[guide.table_of[s, i]] + (c - 0.5 + uniform(key, 2 * p + 1)) * cell
            state[p, TWIST, i] = math.log(table[c]) + 0.5 * ((state[p, LEVEL, i] - reading) / noise) ** 2
            cloud.log_weights[p] += math.log(total * cell / noise) - 0.5 * LOG_2PI


@compiled
def run_particle_filter(
    web: RateStateParameters,
    entries: TimeSteps,
    guide: Proposal,
    caps: Floats,
    cloud: Particles,
    online: bool,
    key: Key,
    trace: FilterOutput,
) -> float:
    """Carry the cloud through the entries, and return the log-likelihood of their readings."""
    state, count = cloud.state, cloud.state.shape[2]
    weights, spare, logs, total = np.empty(len(state)), np.empty_like(state), np.empty(guide.tables.shape[1]), 0.0
    memos, seen, shapes = np.full((count, SLOTS, 3), -1.0), np.full((count, SLOTS, 4), -1.0), np.zeros(count)
    for s in range(len(entries.length)):
        own, length = derive(key, s), entries.length[s]
        for i in range(count):
            shapes[i] = 0.0
            if entries.wears[s, i]:
                _push(web, i, state, caps, length)
                if guide.ahead[s, i] >= 0 and guide.ahead[s, i] != guide.ahead[s - 1, i]:
                    shapes[i] = web.shape[i] * round(guide.clock[guide.ahead[s, i]] - guide.clock[s - 1], 7)
                    _aim(web, guide, s, i, shapes[i], cloud, memos[i], seen[i])
        gained, effective = _normalise(cloud.log_weights, weights)
        total, trace.effective_size[s] = total + gained, effective
        if s and not online:
            _record(state, weights, trace, s - 1)
        if effective < 0.5 * len(state):
            _resample(cloud, weights, spare, uniform(own, -2))
        for i in range(count):
            if shapes[i]:
                _draw(web, guide, s, i, shapes[i], cloud, memos[i], logs, derive(own, 3 * i))
            if entries.wears[s, i]:
                _wear(web, guide, length, s, i, state, derive(own, 3 * i + 1))
            anew = entries.renewal[s, i]
            if not math.isnan(entries.reading[s, i]) and _read(
                cloud, i, entries.reading[s, i], web.noise_sd[i], online
            ):
                anew, trace.lost[s, i] = entries.reading[s, i], 1.0
            if not math.isnan(anew):
                steered = not online and guide.table_of[s, i] >= 0
                _renew(web, guide, s, i, anew, cloud, steered, derive(own, 3 * i + 2))
        if online or s == len(entries.length) - 1:
            gained, effective = _normalise(cloud.log_weights, weights)
            total, trace.effective_size[s] = total + gained, min(effective, trace.effective_size[s])
            _record(state, weights, trace, s)
    return total
