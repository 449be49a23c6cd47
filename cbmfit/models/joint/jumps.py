"""The jumps of gamma processes under a nested Clayton Lévy copula.

A jump of size x has a tail integral for each component: U(x) = shape * E1(x / scale), the rate of that component's
larger jumps. The Clayton Lévy copula joins these as (U_1 ** -theta + ... + U_d ** -theta) ** (-1 / theta).

Li's Algorithms 2 and 3 give the tail integrals from a shared frailty, and cut the series at a large frailty, which
loses jumps when the dependence is weak. Algorithm 1 draws them given the first component's, and loses jumps of the
second. Here each component in turn takes the first one's place, with the frailties drawn given its tail integral, and a
jump that several could have led is shared among them. So every jump is there that is above the cut in any component.

Source: Li, "Condition-based maintenance policies for multi-component systems considering stochastic dependences",
thesis, Université de Technologie de Troyes, 2016, chapters 4 and 5.
"""

import math
from functools import cache

import numpy as np
from scipy.special import exp1, logsumexp

from cbmfit.core.readings import Floats
from cbmfit.models.joint.archimedean import log_stable
from cbmfit.models.joint.jump_table import JumpTable
from cbmfit.models.joint.tree import Node, members

MIN_THETA = 1e-3
"""Below this, no two components share a jump that floating point could hold."""


def _log_tail_ratios(tree: Node, lead: int, size: int, random: np.random.Generator) -> Floats:
    """Draw the log of each component's tail integral over that of `lead`, for jumps of `lead`."""
    log_tails = np.full((len(members(tree)), size), math.inf)

    def fill(node: Node, shared: Floats) -> None:
        for part in node.parts:
            leads = lead in members(part)
            if node.theta < MIN_THETA:
                if leads and isinstance(part, Node):
                    fill(part, shared)
            elif isinstance(part, Node):
                fill(part, shared + log_stable(random, node.theta / part.theta, size, leads / part.theta) / part.theta)
            else:
                log_tails[part] = shared - np.log(random.standard_gamma(1 + leads / node.theta, size)) / node.theta

    log_tails[lead] = 0.0
    fill(tree, np.zeros(size))
    return np.asarray(log_tails - log_tails[lead])


@cache
def _exp1_table() -> tuple[Floats, Floats]:
    """Return the exponential integral E1 on a grid, and the log of that grid."""
    log_x = np.concatenate([np.linspace(4, -3, 3000, endpoint=False), np.linspace(-3, -31, 500)])
    return exp1(np.exp(log_x)), log_x


def inverse_tail(y: Floats) -> Floats:
    """Return the x at which the exponential integral E1 is y."""
    return np.exp(np.where(y < 30, np.interp(y, *_exp1_table()), -np.euler_gamma - y))


def draw_jump_table(
    tree: Node, shapes: Floats, scales: Floats, cut: float, size: int, random: np.random.Generator
) -> JumpTable:
    """Draw `size` joint jumps. Each component keeps its largest `cut` in a unit of time, and the rest become drift."""
    count = len(shapes)
    ratios = np.hstack([_log_tail_ratios(tree, lead, size // count, random) for lead in range(count)])
    ratios -= ratios.min(axis=0)
    cumulative = np.cumsum(np.exp(-logsumexp(-ratios, axis=0)))
    rate = cut * count * cumulative[-1] / size
    logs = ratios[:, np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])]
    logs += np.log((random.permutation(size) + 0.5) / size)
    sizes, drift = np.zeros((size, count)), np.zeros(count)
    for i, (log_tail, shape, scale) in enumerate(zip(logs, shapes, scales, strict=True)):
        kept = np.argsort(log_tail)[: min(round(size * cut / rate), int(np.isfinite(log_tail).sum()))]
        ranks = np.append(np.arange(len(kept)) + 0.5, len(kept))
        *middles, smallest = inverse_tail(ranks * rate / size / shape).tolist()
        sizes[kept, i] = middles
        sizes[:, i] *= shape * scale * math.exp(-smallest) / (rate * sizes[:, i].mean())
        drift[i] = -shape * scale * math.expm1(-smallest)
    return JumpTable(sizes, drift, rate)
