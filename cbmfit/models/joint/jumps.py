"""The jumps of gamma processes under a nested Clayton Lévy copula.

A jump has a tail coordinate for each component: the rate of that component's jumps that are larger. Li's Algorithms 2
and 3 give these coordinates from a shared frailty, and cut the series at a large frailty, which loses jumps when the
dependence is weak. Algorithm 1 draws them given the first component's, and loses jumps of the second. Here each
component in turn takes the first one's place, with the frailties drawn given its coordinate, and a jump that several
could have led is shared among them. So every jump is there that is above the cut in any component.
"""

import math
from functools import cache

import numpy as np
from scipy.special import exp1, logsumexp

from cbmfit.core.readings import Floats
from cbmfit.models.joint.archimedean import log_stable
from cbmfit.models.joint.jump_table import JumpTable
from cbmfit.models.joint.tree import Node, members

LEAST_THETA = 1e-3
"""Below this, no two components share a jump that floating point could hold."""


def _offsets(tree: Node, lead: int, size: int, random: np.random.Generator) -> Floats:
    """The log of each component's tail coordinate over that of `lead`, for jumps of `lead`."""
    found = np.full((len(members(tree)), size), math.inf)

    def fill(node: Node, shared: Floats) -> None:
        for part in node.parts:
            leads = lead in members(part)
            if node.theta < LEAST_THETA:
                if leads and isinstance(part, Node):
                    fill(part, shared)
            elif isinstance(part, Node):
                fill(part, shared + log_stable(random, node.theta / part.theta, size, leads / part.theta) / part.theta)
            else:
                found[part] = shared - np.log(random.standard_gamma(1 + leads / node.theta, size)) / node.theta

    found[lead] = 0.0
    fill(tree, np.zeros(size))
    return np.asarray(found - found[lead])


@cache
def _integrals() -> tuple[Floats, Floats]:
    log_x = np.concatenate([np.linspace(4, -3, 3000, endpoint=False), np.linspace(-3, -31, 500)])
    return exp1(np.exp(log_x)), log_x


def inverse_tail(y: Floats) -> Floats:
    """The x at which the exponential integral E1 is y."""
    return np.exp(np.where(y < 30, np.interp(y, *_integrals()), -np.euler_gamma - y))


def draw_jump_table(
    tree: Node, shapes: Floats, scales: Floats, cut: float, size: int, random: np.random.Generator
) -> JumpTable:
    """`size` jumps, of which each component has `cut` in a unit of time. Its smaller ones become its drift."""
    count = len(shapes)
    offsets = np.hstack([_offsets(tree, lead, size // count, random) for lead in range(count)])
    offsets -= offsets.min(axis=0)
    below = np.cumsum(np.exp(-logsumexp(-offsets, axis=0)))
    rate = cut * count * below[-1] / size
    logs = offsets[:, np.searchsorted(below, (np.arange(size) + 0.5) / size * below[-1])]
    logs += np.log((random.permutation(size) + 0.5) / size)
    sizes, drift = np.zeros((size, count)), np.zeros(count)
    for i, (own, shape, scale) in enumerate(zip(logs, shapes, scales, strict=True)):
        kept = np.argsort(own)[: min(round(size * cut / rate), int(np.isfinite(own).sum()))]
        *middles, least = inverse_tail(np.append(np.arange(len(kept)) + 0.5, len(kept)) * rate / size / shape).tolist()
        sizes[kept, i] = middles
        sizes[:, i] *= shape * scale * math.exp(-least) / (rate * sizes[:, i].mean())
        drift[i] = -shape * scale * math.expm1(-least)
    return JumpTable(sizes, drift, rate)
