"""The nesting of a Lévy copula, and the density of the Gumbel copula that is nested alike."""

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
    """Joins its parts, which are components by number or further nodes."""

    theta: float
    parts: tuple["int | Node", ...]

    @property
    def groups(self) -> list["Node"]:
        return [part for part in self.parts if isinstance(part, Node)]

    def nodes(self) -> Iterator["Node"]:
        """This one first, and every node before those inside it."""
        yield self
        for group in self.groups:
            yield from group.nodes()

    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of components whose dependence is this node's theta."""
        across = (product(members(a), members(b)) for a, b in combinations(self.parts, 2))
        return [(min(pair), max(pair)) for pairs in across for pair in pairs]

    def at(self, thetas: Iterator[float], least: float = 0.0) -> "Node":
        """With other thetas in the order of `nodes`, each raised to that of the node around it if need be."""
        theta = max(float(next(thetas)), least)
        return Node(theta, tuple(part.at(thetas, theta) if isinstance(part, Node) else part for part in self.parts))


def members(part: int | Node) -> list[int]:
    return sorted(i for each in part.parts for i in members(each)) if isinstance(part, Node) else [part]


def nested_gumbel_density(tree: Node, u: Floats) -> Floats:
    """The log density, by Faà di Bruno's formula up the tree (Hofert and Pham 2013).

    A part hands up the log of x, its argument to the power 1 / theta, and the logs of the coefficients c_j for which
    the mixed derivative of any f(x) in its members is the sum of c_j * x**j * |f^(j)(x)|.
    """

    def raised(alpha: float, logs: Floats) -> Floats:
        """The coefficients for x ** alpha."""
        top = logs.max(axis=0)
        mixed = power_derivatives(alpha, len(logs) - 1).T @ np.exp(logs - top)
        return np.asarray(np.log(np.maximum(mixed, 1e-300)) + top)

    def climb(part: int | Node, outer: float) -> tuple[Floats, Floats]:
        """For the part's argument to the power `outer`."""
        if not isinstance(part, Node):
            twice = np.log(-np.log(u[part]))
            return outer * twice, np.array([np.full(len(twice), -1e30), math.log(outer) - twice - np.log(u[part])])
        below = [climb(each, part.theta) for each in part.parts]
        total, logs = reduce(log_sum, (log_x for log_x, _ in below)), np.zeros((1, u.shape[1]))
        for log_x, own in below:
            joined = np.full((len(logs) + len(own) - 1, u.shape[1]), -1e30)
            for j in range(1, len(own)):
                joined[j : j + len(logs)] = log_sum(joined[j : j + len(logs)], logs + own[j] + j * (log_x - total))
            logs = joined
        return total * outer / part.theta, raised(outer / part.theta, logs)

    log_x, logs = climb(tree, 1.0)
    return np.asarray(logsumexp(logs + np.arange(len(logs))[:, None] * log_x, axis=0) - np.exp(log_x))
