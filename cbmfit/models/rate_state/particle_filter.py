"""The particle filter of the rate-state model: a twisted filter, with systematic resampling.

The bootstrap filter of Do, Assaf, Scarf and Iung (Algorithm 1) draws increments without regard to the readings. It
misses the rare large jumps in which a gamma process of small shape does its wearing. Here each component's whole
increment up to its next reading is drawn from

    q(increment), which is proportional to  gamma(increment) * table(level + increment),

with the table of `proposal`, and is spread over the steps between by the gamma bridge. A particle's weight holds the
table's value, its *twist*, until the reading comes and takes its place. So particles are resampled for what lies ahead,
and the estimate of the likelihood stays unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.random import Key, derive, gamma_parts, normal, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import LOG_2PI
from cbmfit.models.rate_state.proposal import (
    CELL,
    LOG_VALUE,
    SLOTS,
    TAG,
    VALUE,
    Proposal,
    is_narrow,
    move_probability,
    table_mean,
)
from cbmfit.models.rate_state.simulation import RateStateParameters
from cbmfit.models.rate_state.timeline import TimeSteps

LEVEL, REMAINING, TWIST, COUPLED, START, FIELDS = range(6)
"""The fields of a particle's state.

`REMAINING` is the part of the drawn increment that is still to come or, before the draw, the mean of the table.
`COUPLED` is this step's wear from other components. `START` is the cell from which the increment starts or, for a
narrow increment, its exponential tilt.
"""
LOST = 8.0
"""Online, a reading this many standard deviations of the noise from every particle restarts its component."""


class Particles(NamedTuple):
    """The weighted particles of one unit."""

    state: Floats
    """The state by particle, field and component."""
    log_weights: Floats

    @classmethod
    def empty(cls, particles: int, components: int) -> "Particles":
        """Return particles of equal weight, whose levels the first renewal will set."""
        return cls(np.zeros((particles, FIELDS, components)), np.full(particles, -math.log(particles)))


class FilterOutput(NamedTuple):
    """The mean and deviation of the levels, by time step and component, and how well the particles followed them.

    With a proposal that looks ahead, the levels use later readings too. Otherwise they are filtered.
    """

    mean: Floats
    sd: Floats
    effective_size: Floats
    lost: Floats
    """1 where a reading was too far from every particle, and the component was restarted."""


class Cache(NamedTuple):
    """Values that many particles share, so that each is computed once."""

    moves: Floats
    """The latest results of `move_probability`, by component."""
    means: Floats
    """The latest results of `table_mean`, by component."""
    log_table: Floats


@compiled_inline
def _normalise(log_weights: Floats, weights: Floats) -> tuple[float, float]:
    """Normalise the weights, and return the log of their former sum and the effective sample size."""
    top, total, squares = -math.inf, 0.0, 0.0
    for p in range(len(weights)):
        top = max(top, log_weights[p])
    for p in range(len(weights)):
        weights[p] = math.exp(max(log_weights[p] - top, -100.0))
        total += weights[p]
        squares += weights[p] * weights[p]
    log_sum, share = top + math.log(total), 1.0 / total
    for p in range(len(weights)):
        weights[p] *= share
        log_weights[p] -= log_sum
    return log_sum, total * total / squares


@compiled_inline
def _record(state: Floats, weights: Floats, output: FilterOutput, s: int) -> None:
    """Write the weighted mean and deviation of each level into row s of the output."""
    for i in range(state.shape[2]):
        first = second = 0.0
        for p in range(len(weights)):
            gap = state[p, LEVEL, i] - state[0, LEVEL, i]
            first, second = first + weights[p] * gap, second + weights[p] * gap * gap
        output.mean[s, i], output.sd[s, i] = state[0, LEVEL, i] + first, math.sqrt(max(second - first * first, 0.0))


@compiled_inline
def _resample(particles: Particles, weights: Floats, spare: Floats, offset: float) -> None:
    """Resample systematically, from the uniform number `offset`. `spare` is room for a copy of the state."""
    state, count, source, reached = particles.state, len(weights), 0, weights[0]
    for p in range(count):
        while reached < (p + offset) / count and source < count - 1:
            source += 1
            reached += weights[source]
        for field in range(FIELDS):
            for i in range(state.shape[2]):
                spare[p, field, i] = state[source, field, i]
    for p in range(count):
        particles.log_weights[p] = -math.log(count)
        for field in range(FIELDS):
            for i in range(state.shape[2]):
                state[p, field, i] = spare[p, field, i]


@compiled_inline
def _gamma(key: Key, counter: int, shape: float) -> float:
    """Draw a gamma variable of unit scale."""
    size, exponent = gamma_parts(key, counter, shape)
    return size * math.exp(max(exponent, -600.0))


@compiled_inline
def _twist(proposal: Proposal, s: int, i: int, shape: float, scale: float, particles: Particles, cache: Cache) -> None:
    """Weigh each particle by how well it is placed for the next reading of component i."""
    target, cell, state = proposal.target_row[s, i], proposal.cell[i], particles.state
    table, moves, means = proposal.tables[proposal.table_of[target, i]], cache.moves[i], cache.means[i]
    scale, per_cell = scale / cell, 1.0 / cell
    shift = proposal.coupled[target, i] - proposal.coupled[s, i] - proposal.lowest[proposal.table_of[target, i]]
    narrow = is_narrow(shape, scale)
    for p in range(len(state)):
        start = min(max((state[p, LEVEL, i] + state[p, COUPLED, i] + shift) * per_cell, -1e15), 1e15)
        if narrow:
            start = min(max(start + shape * scale, 0.0), len(table) - 1.001)
            below, share = int(start), start % 1.0
            slope = math.log(table[below + 1] / table[below])
            twist, total, start = math.log(table[below]) + share * slope, 0.0, min(max(slope * scale, -0.5), 0.3)
        else:
            start = math.floor(start + 0.5)
            slot = int(start) & (SLOTS - 1)
            if means[slot, CELL] != start or means[slot, TAG] != s:
                total = table_mean(table, moves, int(start), shape, scale)
                means[slot, CELL], means[slot, TAG] = start, s
                means[slot, VALUE], means[slot, LOG_VALUE] = total, math.log(total + 1e-305)
            total, twist = means[slot, VALUE], means[slot, LOG_VALUE]
        particles.log_weights[p] += twist - state[p, TWIST, i]
        state[p, TWIST, i], state[p, START, i], state[p, REMAINING, i] = twist, start, total


@compiled_inline
def _draw_increment(
    proposal: Proposal, s: int, i: int, shape: float, wear_scale: float, particles: Particles, cache: Cache, key: Key
) -> None:
    """Draw the increment up to the next reading: first its cell, and then its place within the cell."""
    cell, state, moves, logs = proposal.cell[i], particles.state, cache.moves[i], cache.log_table
    table, scale = proposal.tables[proposal.table_of[proposal.target_row[s, i], i]], wear_scale / cell
    log_gamma, per_scale, per_shape = math.lgamma(shape), 1.0 / scale, 1.0 / shape
    logs[:] = 1.0  # The table's logs, which are 0 or less, are taken as they are needed.
    log_weight_at_rest = shape * math.log(0.5 / scale) - math.lgamma(shape + 1.0)
    log_weight_at_rest -= math.log(move_probability(moves, 0, shape, scale) + 1e-305)
    negligible, narrow = math.exp(-14.0 * shape), is_narrow(shape, scale)
    for p in range(len(state)):
        start, total = int(state[p, START, i]), state[p, REMAINING, i]
        if total < 1e-300:  # The increment is narrow, or cannot reach the table.
            tilt = min(max(state[p, START, i], -1 / math.sqrt(shape)), 1 / math.sqrt(shape)) if narrow else 0.0
            size = _gamma(key, 2 * p, shape) / (1.0 - tilt)
            particles.log_weights[p] -= tilt * size + shape * math.log1p(-tilt)
            state[p, REMAINING, i] = wear_scale * size
            continue
        left, c, probability = total * uniform(key, 2 * p), 0, 0.0
        for end in range(max(start, 0), len(table)):
            move = move_probability(moves, end - start, shape, scale)
            if move * table[end] > 0.0:
                c, probability, left = end, move, left - move * table[end]
                if left <= 0.0:
                    break
        within, cells = uniform(key, 2 * p + 1), c - start
        if cells:
            width = math.log1p(1.0 / (cells - 0.5))
            size = (cells - 0.5) * math.exp(within * width)
            log_density = shape * math.log(size / scale) - size / scale - log_gamma
            particles.log_weights[p] += log_density + math.log(width / probability)
        else:
            size = 0.5 * math.exp(math.log(within) * per_shape) if within > negligible else 0.0
            particles.log_weights[p] += log_weight_at_rest - size * per_scale
        if logs[c] > 0.0:
            logs[c] = math.log(table[c])
        state[p, REMAINING, i], state[p, TWIST, i] = size * cell, logs[c]


@compiled_inline
def _propagate(
    params: RateStateParameters, proposal: Proposal, length: float, s: int, i: int, state: Floats, key: Key
) -> None:
    """Add one step's wear to component i: its share of the drawn increment, and the wear from other components."""
    target, shape = proposal.target_row[s, i], params.shape[i] * length
    for p in range(len(state)):
        if target < 0:
            rise = params.scale[i] * _gamma(key, 2 * p, shape)
        elif target == s or state[p, REMAINING, i] == 0.0:
            rise = state[p, REMAINING, i]
        else:
            now, now_exponent = gamma_parts(key, 2 * p, shape)
            later_shape = params.shape[i] * (proposal.time[target] - proposal.time[s])
            later, later_exponent = gamma_parts(key, 2 * p + 1, later_shape)
            odds = later / now * math.exp(min(max(later_exponent - now_exponent, -99.0), 99.0))
            rise = state[p, REMAINING, i] / (1.0 + odds)
        state[p, REMAINING, i] -= rise
        state[p, LEVEL, i] += rise + state[p, COUPLED, i]


@compiled_inline
def _weigh(particles: Particles, i: int, reading: float, noise: float, online: bool) -> bool:
    """Weigh the particles by a reading of component i, and return whether they have lost that component.

    If they have, all get the weight of the nearest.
    """
    state, nearest, constant = particles.state, math.inf, math.log(noise) + 0.5 * LOG_2PI
    per_noise = 1.0 / noise
    if online:
        for p in range(len(state)):
            nearest = min(nearest, abs(state[p, LEVEL, i] - reading) * per_noise)
    lost = online and nearest > LOST
    for p in range(len(state)):
        error = min(nearest if lost else abs(state[p, LEVEL, i] - reading) * per_noise, 1e100)
        particles.log_weights[p] -= 0.5 * error * error + constant + state[p, TWIST, i]
        state[p, TWIST, i] = 0.0
    return lost


@compiled_inline
def _couple(params: RateStateParameters, i: int, state: Floats, caps: Floats, length: float) -> None:
    """Set the wear that component i receives from the others in this step.

    The particles lie close together, so one power and its Taylor series serve most of them.
    """
    state[:, COUPLED, i] = 0.0
    for j in range(len(caps)):
        if not params.coupling[i, j] > 0.0:
            continue
        top, power = 0.0, params.exponent[i, j]
        for p in range(len(state)):
            top = max(top, min(state[p, LEVEL, j], caps[j]) - params.origin[j])
        at_top = min(length * params.coupling[i, j] * math.pow(top, power), 1e100) if top > 0.0 else 0.0
        if not at_top > 1e-7 * params.noise_sd[i]:
            continue
        for p in range(len(state)):
            x = (min(state[p, LEVEL, j], caps[j]) - params.origin[j]) * (1.0 / top) - 1.0
            if x * max(power, 4.0) > -0.1:
                tail = 1.0 + (power - 3.0) * 0.25 * x * (1.0 + (power - 4.0) * 0.2 * x)
                series = 1 + power * x * (1 + (power - 1) * 0.5 * x * (1 + (power - 2) / 3 * x * tail))
                state[p, COUPLED, i] += at_top * series
            elif x > -1.0:
                state[p, COUPLED, i] += at_top * math.exp(power * math.log(1.0 + x))


@compiled_inline
def _restart(
    proposal: Proposal, s: int, i: int, reading: float, noise: float, particles: Particles, steered: bool, key: Key
) -> None:
    """Draw the level of component i anew, when nothing is known of it but this reading."""
    state, cell = particles.state, proposal.cell[i]
    table = proposal.tables[max(proposal.table_of[s, i], 0)]
    total = table.sum()
    for p in range(len(state)):
        state[p, LEVEL, i] = reading + noise * normal(key, 2 * p)
        if steered:
            c, left = 0, total * uniform(key, 2 * p) - table[0]
            while left > 0.0 and c < len(table) - 1:
                c += 1
                left -= table[c]
            state[p, LEVEL, i] = proposal.lowest[proposal.table_of[s, i]] + (c - 0.5 + uniform(key, 2 * p + 1)) * cell
            state[p, TWIST, i] = math.log(table[c]) + 0.5 * ((state[p, LEVEL, i] - reading) / noise) ** 2
            particles.log_weights[p] += math.log(total * cell / noise) - 0.5 * LOG_2PI


@compiled
def run_particle_filter(
    params: RateStateParameters, steps: TimeSteps, proposal: Proposal, particles: Particles, key: Key
) -> tuple[float, FilterOutput]:
    """Carry the particles through the time steps, and return the log-likelihood of the readings and the levels."""
    rows, count = steps.reading.shape
    state, target_row, online = particles.state, proposal.target_row, proposal.online
    output = FilterOutput(np.zeros((rows, count)), np.zeros((rows, count)), np.zeros(rows), np.zeros((rows, count)))
    weights, spare, shapes, total = np.empty(len(state)), np.empty_like(state), np.zeros(count), 0.0
    moves, means = np.full((2, count, SLOTS, 4), -1.0)
    cache = Cache(moves, means, np.empty(proposal.tables.shape[1]))
    for s in range(rows):
        step_key, length = derive(key, s), steps.length[s]
        for i in range(count):
            shapes[i] = 0.0  # The gamma shape of the increment that starts here, if one does.
            if steps.wears[s, i]:
                _couple(params, i, state, proposal.caps, length)
                if target_row[s, i] >= 0 and target_row[s, i] != target_row[s - 1, i]:
                    shapes[i] = params.shape[i] * round(proposal.time[target_row[s, i]] - proposal.time[s - 1], 7)
                    _twist(proposal, s, i, shapes[i], params.scale[i], particles, cache)
        log_sum, effective_size = _normalise(particles.log_weights, weights)
        total, output.effective_size[s] = total + log_sum, effective_size
        if s and not online:
            _record(state, weights, output, s - 1)
        if effective_size < 0.5 * len(state):
            _resample(particles, weights, spare, uniform(step_key, -2))
        for i in range(count):
            if shapes[i]:
                _draw_increment(proposal, s, i, shapes[i], params.scale[i], particles, cache, derive(step_key, 3 * i))
            if steps.wears[s, i]:
                _propagate(params, proposal, length, s, i, state, derive(step_key, 3 * i + 1))
            reading, new_level, noise = steps.reading[s, i], steps.renewal[s, i], params.noise_sd[i]
            if not math.isnan(reading) and _weigh(particles, i, reading, noise, online):
                new_level, output.lost[s, i] = reading, 1.0
            if not math.isnan(new_level):
                steered = not online and proposal.table_of[s, i] >= 0
                _restart(proposal, s, i, new_level, noise, particles, steered, derive(step_key, 3 * i + 2))
        if online or s == rows - 1:
            log_sum, effective_size = _normalise(particles.log_weights, weights)
            total, output.effective_size[s] = total + log_sum, min(effective_size, output.effective_size[s])
            _record(state, weights, output, s)
    return total, output
