"""The levels of two components as a Markov chain on a grid, over one interval between inspections.

Each axis has a node for every cell of wear, and a last one for failure. A single component gets a partner that never
wears. The interval is cut into slices. In each, a kernel along each axis gives the random wear, and between kernels
every node moves by the wear that the components cause in each other, shared among the four nodes around where it lands.
A slice of one model step is the rate-state model itself; a longer one is its symmetric splitting.

If a failure stops the other component's wear, it does so at the end of the model step in which it happens: no sooner,
though a shift comes before that step's random wear, and no later, though a kernel may span many steps.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process.grid_filter import added_variance
from cbmfit.models.process.increments import WIENER, ProcessParameters, log_rounded_density
from cbmfit.models.rate_state.simulation import RateStateParameters, coupling_wear

ONE_STEP = 3
"""The place of the kernels over one model step, in a `Chain`."""


class Axis(NamedTuple):
    """The grid of one component's wear."""

    process: ProcessParameters
    nodes: Floats
    """The wear of the working nodes. The failure level lies half a cell above the last."""
    cell: float
    new: int
    """The node of a new component."""

    @classmethod
    def of(cls, process: ProcessParameters, start: float, limit: float, cells: int) -> "Axis":
        """Return an axis from new to failed, which reaches below new if the wear can fall."""
        depth = min(5 * process.variance / process.mean, 3 * (limit - start)) if process.family == WIENER else 0.0
        new = math.ceil(cells * depth / (limit - start + depth))
        cell = (limit - start) / (cells - new - 0.5)
        return cls(process, start + cell * (np.arange(cells) - new), cell, new)

    def kernel(self, time: float) -> Floats:
        """Return the transition matrix over this time, with the mean and variance of the true increment."""
        if time <= 0 or not self.process.mean:
            return np.eye(len(self.nodes) + 1)
        mean, variance = self.process.mean * time / self.cell, self.process.variance * time / self.cell**2
        return _kernel(self.process.family, mean, variance, len(self.nodes))

    def resolves(self, time: float) -> bool:
        """Return whether the cells are fine enough for a kernel to be as narrow as the increment."""
        jumpy = self.process.family != WIENER and self.cell * self.process.mean <= 0.8 * self.process.variance
        return jumpy or self.cell**2 <= 2.5 * self.process.variance * time


STILL = Axis(ProcessParameters(0, 0.0, 1.0), np.zeros(1), 1.0, 0)
"""The second axis of a single component."""


@compiled
def _kernel(family: int, mean: float, variance: float, count: int) -> Floats:
    moves = np.zeros(2 * count + 1)  # From `count` cells down to as many up.
    if family == WIENER:
        spread = max(variance, 0.3)
        reach = np.arange(-6 * math.sqrt(spread) - 2, 6 * math.sqrt(spread) + 2) // 1 + mean // 1
        whole = np.exp(-0.5 * (reach - mean) ** 2 / spread).sum()
        moves[:] = np.exp(-0.5 * (np.arange(-count, count + 1) - mean) ** 2 / spread) / whole
    else:
        low, high = 1e-3 * variance, variance  # Sharing between nodes adds variance, so less is put in.
        for _ in range(24):
            middle = (low + high) / 2
            added = added_variance(family, mean, middle, max(mean - 2.5 * math.sqrt(middle), 0.0) // 1)
            low, high = (low, middle) if middle + added > variance else (middle, high)
        for j in range(count + 1):
            moves[count + j] = math.exp(log_rounded_density(family, float(j), mean, high, 1.0))
    kernel = np.zeros((count + 1, count + 1))
    for a in range(count):
        kernel[a, :count] = moves[count - a : 2 * count - a]
        kernel[a, 0] += moves[: count - a].sum()
        if family == WIENER:  # Less the paths that touched the failure level on the way.
            for b in range(count):
                kernel[a, b] *= -math.expm1(-2.0 * (count - 0.5 - a) * (count - 0.5 - b) / variance)
    kernel = np.where(kernel < 1e-14, 0.0, kernel)  # Else products underflow, which is slow.
    kernel[:, count] = np.maximum(1.0 - kernel.sum(axis=1), 0.0)
    return kernel


class Chain(NamedTuple):
    """The transitions of both components over one interval."""

    first: Floats
    second: Floats
    """The kernels of each axis: before the first slice's shift, between shifts, after the last, and over one step."""
    ties: Floats
    """For each kernel, the probability that two failures within its time fall in the same model step."""
    targets: NDArray[np.int64]
    shares: Floats
    """Where each node is shifted to: four flat indices and their shares. Empty if the components are independent."""
    slices: int
    frozen: bool
    """Whether a failure stops the other component's wear."""
    length: float
    late: float
    """The part of a slice for which a failure that its shift causes counts."""


def make_chain(
    axes: tuple[Axis, Axis],
    coupling: RateStateParameters | None,
    step: float,
    interval: float,
    slices: int,
    frozen: bool,
) -> Chain:
    """Return the chain over an interval that is cut into so many slices. `step` is the model's own, or zero."""
    length = interval / slices
    times = (length - step) / 2, length, (length + step) / 2, step
    ties = np.array([step / time if time > step else 1.0 for time in times])
    first, second = (np.array([axis.kernel(time) for time in times]) for axis in axes)
    targets, shares = np.empty((0, 4), np.int64), np.empty((0, 4))
    if coupling is not None:
        lows, cells = np.array([axis.nodes[0] for axis in axes]), np.array([axis.cell for axis in axes])
        counts = np.array([len(axis.nodes) for axis in axes])
        targets, shares = _shift(coupling, lows, cells, counts, length / step, frozen)
    return Chain(first, second, ties, targets, shares, slices, frozen, length, times[0] / length)


@compiled
def _shift(
    coupling: RateStateParameters, lows: Floats, cells: Floats, counts: NDArray[np.int64], steps: float, frozen: bool
) -> tuple[NDArray[np.int64], Floats]:
    width, parts = counts[1] + 1, min(math.ceil(steps - 1e-9), 8)
    targets, shares = np.empty(((counts[0] + 1) * width, 4), np.int64), np.empty(((counts[0] + 1) * width, 4))
    limits, wear = lows + cells * (counts - 0.5), np.empty(2)
    for node in range(len(targets)):
        a, b = float(node // width), float(node % width)
        for _ in range(parts):
            if frozen and (a >= counts[0] or b >= counts[1]):
                break
            wear[0], wear[1] = lows[0] + a * cells[0], lows[1] + b * cells[1]
            a = min(a + steps / parts * coupling_wear(coupling, 0, wear, limits) / cells[0], counts[0])
            b = min(b + steps / parts * coupling_wear(coupling, 1, wear, limits) / cells[1], counts[1])
        row, column = min(int(a), counts[0] - 1), min(int(b), counts[1] - 1)
        for corner in range(4):
            up, right = corner // 2, corner % 2
            targets[node, corner] = (row + up) * width + column + right
            shares[node, corner] = (a - row if up else 1 - a + row) * (b - column if right else 1 - b + column)
    return targets, shares


@compiled
def _wear_forward(chain: Chain, place: int, mass: Floats) -> Floats:
    """Apply the pair of kernels at this place in the chain.

    If a failure stops the other's wear, then apart from ties each component is equally likely to wear first, and the
    other wears only if that one survives. So the other gets, on average, the wear up to the step of the failure.
    """
    first, second = chain.first[place], chain.second[place]
    moving = mass.copy()
    if chain.frozen:
        moving[-1, :] = moving[:, -1] = 0.0
    first_worn = first.T @ moving
    moved: Floats = first_worn @ second
    if chain.frozen:
        leads = (1.0 - chain.ties[place]) / 2
        moved[-1, :-1] += leads * (first_worn[-1, :-1] - moved[-1, :-1])
        moved[:-1, -1] += leads * ((moving @ second[:, -1].copy())[:-1] - moved[:-1, -1])
        moved[-1, -1] *= chain.ties[place]
        moved[-1, :] += mass[-1, :]
        moved[:-1, -1] += mass[:-1, -1]
    return moved


@compiled
def _shift_forward(chain: Chain, mass: Floats) -> Floats:
    before, after = mass.ravel(), np.zeros(mass.size)
    for node in range(len(before)):
        for corner in range(4):
            after[chain.targets[node, corner]] += before[node] * chain.shares[node, corner]
    moved = after.reshape(mass.shape)
    if chain.frozen:  # Where the shift has caused a failure, the other still gets the random wear of that step.
        first_failed = (moved[-1, :-1] - mass[-1, :-1]) @ chain.second[ONE_STEP][:-1]
        second_failed = (moved[:-1, -1] - mass[:-1, -1]) @ chain.first[ONE_STEP][:-1]
        moved[-1, :-1], moved[:-1, -1] = mass[-1, :-1], mass[:-1, -1]
        moved[-1, :] += first_failed
        moved[:, -1] += second_failed
    return moved


@compiled
def forward(chain: Chain, mass: Floats) -> tuple[Floats, float, float]:
    """Return the distribution of the levels an interval later, and the time with one and with both failed."""
    one = both = 0.0
    mass = _wear_forward(chain, 0, mass)
    for k in range(chain.slices):
        one += (1.0 - chain.late) * (mass[-1, :-1].sum() + mass[:-1, -1].sum())
        both += (1.0 - chain.late) * mass[-1, -1]
        if len(chain.targets):
            mass = _shift_forward(chain, mass)
        one += chain.late * (mass[-1, :-1].sum() + mass[:-1, -1].sum())
        both += chain.late * mass[-1, -1]
        mass = _wear_forward(chain, 1 if k < chain.slices - 1 else 2, mass)
    return mass, one * chain.length, both * chain.length


@compiled
def _wear_backward(chain: Chain, place: int, value: Floats) -> Floats:
    """Apply the transpose of `_wear_forward`."""
    first, second = chain.first[place], chain.second[place]
    if not chain.frozen:
        unstopped: Floats = first @ value @ second.T
        return unstopped
    leads, weighted = (1.0 - chain.ties[place]) / 2, value.copy()
    weighted[-1, :-1] *= 1.0 - leads
    weighted[:-1, -1] *= 1.0 - leads
    weighted[-1, -1] *= chain.ties[place]
    expected: Floats = first @ weighted @ second.T
    expected += leads * (np.outer(first[:, -1], value[-1, :]) + np.outer(value[:, -1], second[:, -1]))
    expected[-1, :], expected[:, -1] = value[-1, :], value[:, -1]
    return expected


@compiled
def _shift_backward(chain: Chain, value: Floats) -> Floats:
    """Apply the transpose of `_shift_forward`."""
    landed = value.copy()
    if chain.frozen:
        landed[-1, :] = chain.second[ONE_STEP] @ value[-1, :].copy()
        landed[:, -1] = chain.first[ONE_STEP] @ value[:, -1].copy()
    after, before = landed.ravel(), np.zeros(value.size)
    for node in range(len(before)):
        for corner in range(4):
            before[node] += after[chain.targets[node, corner]] * chain.shares[node, corner]
    expected = before.reshape(value.shape)
    if chain.frozen:
        expected[-1, :], expected[:, -1] = value[-1, :], value[:, -1]
    return expected


@compiled
def backward(chain: Chain, value: Floats, running: Floats) -> Floats:
    """Return for each node the expected `value` an interval later, plus the cost until then at the `running` rate."""
    for k in range(chain.slices - 1, -1, -1):
        value = _wear_backward(chain, 1 if k < chain.slices - 1 else 2, value) + chain.late * chain.length * running
        if len(chain.targets):
            value = _shift_backward(chain, value)
        value = value + (1.0 - chain.late) * chain.length * running
    return _wear_backward(chain, 0, value)


@compiled
def _replace(mass: Floats, probabilities: Floats, new: tuple[int, int]) -> Floats:
    after: Floats = mass * probabilities[0]
    for a in range(mass.shape[0]):
        for b in range(mass.shape[1]):
            after[new[0], b] += mass[a, b] * probabilities[1, a, b]
            after[a, new[1]] += mass[a, b] * probabilities[2, a, b]
            after[new] += mass[a, b] * probabilities[3, a, b]
    return after


@compiled
def stationary(
    chain: Chain, probabilities: Floats, new: tuple[int, int], tolerance: float
) -> tuple[Floats, float, float]:
    """Return what `forward` gives in the long run, for these probabilities of each action at each node, or else NaN.

    The distribution q after a decision solves q - (q an interval and a decision later) + sum(q) new = new.
    This is GMRES, written here because scipy's takes longer to call than the chain takes to step.
    """
    shape, most = probabilities[0].shape, 250
    basis, upper = [np.zeros(probabilities[0].size)], np.zeros((most + 1, most))
    cosines, sines, sums = np.zeros(most), np.zeros(most), np.zeros(most + 1)
    origin = new[0] * shape[1] + new[1]
    basis[0][origin] = sums[0] = 1.0
    for k in range(most):
        vector = basis[k] - _replace(forward(chain, basis[k].reshape(shape))[0], probabilities, new).ravel()
        vector[origin] += basis[k].sum()
        for j in range(k + 1):
            upper[j, k] = vector @ basis[j]
            vector -= upper[j, k] * basis[j]
        size = math.sqrt(vector @ vector)
        for j in range(k):
            x, y = upper[j, k], upper[j + 1, k]
            upper[j, k], upper[j + 1, k] = cosines[j] * x + sines[j] * y, cosines[j] * y - sines[j] * x
        both = math.hypot(upper[k, k], size)
        cosines[k], sines[k], upper[k, k] = upper[k, k] / both, size / both, both
        sums[k], sums[k + 1] = cosines[k] * sums[k], -sines[k] * sums[k]
        if abs(sums[k + 1]) < tolerance:
            mass = np.zeros(len(vector))
            for j in range(k, -1, -1):
                sums[j] /= upper[j, j]
                sums[:j] -= sums[j] * upper[:j, j]
                mass += sums[j] * basis[j]
            return forward(chain, (mass / mass.sum()).reshape(shape))
        basis.append(vector / size)
    return np.full(shape, np.nan), np.nan, np.nan
