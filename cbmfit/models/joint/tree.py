"""The nesting of a Lévy copula, and the density of the Gumbel copula that is nested alike.

That copula is C(u) = exp(-x), where a component has x = -log(u), and a node joins its parts as

    x = (x_1 ** theta + ... + x_n ** theta) ** (1 / theta).
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cbmfit.core.readings import Floats
from cbmfit.models.joint.archimedean import log_sum, power_derivatives


class Node(NamedTuple):
    """A node of the nesting. Its theta joins its parts, which are components by number or further nodes."""

    theta: float
    parts: tuple["int | Node", ...]

    @property
    def groups(self) -> list["Node"]:
        """The parts that are nodes."""
        return [part for part in self.parts if isinstance(part, Node)]

    def nodes(self) -> Iterator["Node"]:
        """Yield this node and all within it, each before those inside it."""
        yield self
        for group in self.groups:
            yield from group.nodes()

    def pairs(self) -> list[tuple[int, int]]:
        """Return the pairs of components whose dependence is this node's theta."""
        across = (product(members(a), members(b)) for a, b in combinations(self.parts, 2))
        return [(min(pair), max(pair)) for pairs in across for pair in pairs]

    def at(self, thetas: Iterator[float], least: float = 0.0) -> "Node":
        """Return the tree with other thetas, in the order of `nodes`, each raised to its parent's if need be."""
        theta = max(float(next(thetas)), least)
        return Node(theta, tuple(part.at(thetas, theta) if isinstance(part, Node) else part for part in self.parts))


def members(part: int | Node) -> list[int]:
    """Return the components within a part, in order."""
    return sorted(i for child in part.parts for i in members(child)) if isinstance(part, Node) else [part]


def nested_gumbel_density(tree: Node, u: Floats) -> Floats:
    """Return the log density, by Faà di Bruno's formula up the tree (Hofert and Pham 2013).

    A part hands up the log of x, its argument to the power 1 / theta, and the logs of the coefficients c_j for which
    the mixed derivative of any f(x) in its members is the sum of c_j * x**j * |f^(j)(x)|.
    """

    def raised(alpha: float, logs: Floats) -> Floats:
        """Return the log coefficients for x ** alpha, given those for x."""
        top = logs.max(axis=0)
        mixed = power_derivatives(alpha, len(logs) - 1).T @ np.exp(logs - top)
        return np.asarray(np.log(np.maximum(mixed, 1e-300)) + top)

    def descend(part: int | Node, outer: float) -> tuple[Floats, Floats]:
        """Return the log of the part's argument to the power `outer`, and the log coefficients for that."""
        if not isinstance(part, Node):
            log_log = np.log(-np.log(u[part]))
            log_slope = math.log(outer) - log_log - np.log(u[part])
            return outer * log_log, np.array([np.full(len(log_log), -1e30), log_slope])
        children = [descend(child, part.theta) for child in part.parts]
        total, logs = reduce(log_sum, (log_x for log_x, _ in children)), np.zeros((1, u.shape[1]))
        for log_x, coefficients in children:
            joined = np.full((len(logs) + len(coefficients) - 1, u.shape[1]), -1e30)
            for j in range(1, len(coefficients)):
                orders = slice(j, j + len(logs))
                joined[orders] = log_sum(joined[orders], logs + coefficients[j] + j * (log_x - total))
            logs = joined
        return total * outer / part.theta, raised(outer / part.theta, logs)

    log_x, logs = descend(tree, 1.0)
    return np.asarray(logsumexp(logs + np.arange(len(logs))[:, None] * log_x, axis=0) - np.exp(log_x))
