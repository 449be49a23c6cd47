"""The nesting of a Lévy copula, estimated by hierarchical clustering or given by the user.

A group of components has a theta of its own, which cannot be less than the one around it (Li, chapter 5).
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.kendall import tau_influence
from cbmfit.core.readings import Floats
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.joint.taus import Pairs, TauCurves, mean_over, tau_matrix
from cbmfit.models.joint.tree import Node, members

Groups = str | Sequence[Sequence[str]]
FALSE_GROUP_RATE = 0.01
"""The probability of finding a group where there is none."""


class ObservedTaus:
    """The observed mean tau of any set of pairs, with the theta that it implies and its influence function."""

    def __init__(self, rows: JointObservations, curves: TauCurves) -> None:
        self.rows, self.curves, self.taus = rows, curves, tau_matrix(rows.values)
        self._influences: dict[tuple[int, int], Floats] = {}

    def tau(self, pairs: Pairs) -> float:
        return float(mean_over(self.taus, pairs))

    def theta(self, pairs: Pairs) -> float:
        return float(self.curves.theta(pairs, self.tau(pairs)))

    def influence(self, pairs: Pairs) -> Floats:
        for i, j in set(pairs) - set(self._influences):
            self._influences[i, j] = tau_influence(self.rows.values[i], self.rows.values[j]).astype(np.float32)
        return np.asarray(sum(self._influences[pair].astype(float) for pair in pairs) / len(pairs))

    def z_score(self, inner: Node, outer: Node) -> float:
        """Return how many standard errors the inner node's tau lies above what one theta for both would give."""
        within, across = inner.pairs(), outer.pairs()
        theta = self.theta(within + across)
        gap = self.tau(within) - self.curves.tau(within, theta) - self.tau(across) + self.curves.tau(across, theta)
        error = self.rows.error(self.influence(within) - self.influence(across))
        return gap / error / math.sqrt(1 + self.rows.count / self.curves.size)


def estimate_tree(observed: ObservedTaus) -> Node:
    """Return the nesting that the data show.

    The two most dependent clusters are joined until one is left. Then groups that are not significant are dissolved.
    """
    count = len(observed.rows.names)
    clusters: list[int | Node] = list(range(count))
    thetas: dict[Node, float] = {}
    while len(clusters) > 1:
        joins = [Node(0.0, parts) for parts in combinations(clusters, 2)]
        thetas |= {join: observed.theta(join.pairs()) for join in joins if join not in thetas}
        best = max(joins, key=lambda join: (thetas[join], observed.tau(join.pairs())))
        clusters = [best, *(cluster for cluster in clusters if cluster not in best.parts)]
    (tree,) = clusters
    assert isinstance(tree, Node)
    while z := {group: observed.z_score(group, node) for node in tree.nodes() for group in node.groups}:
        weakest = min(z, key=z.__getitem__)
        if z[weakest] > ndtri(1 - FALSE_GROUP_RATE / math.comb(count, 2)):
            break
        tree = dissolved(tree, weakest)
    return tree


def dissolved(tree: Node, group: Node | None = None) -> Node:
    """Return the tree with the group's parts handed to the node around it, and all parts in a standard order."""
    parts: list[int | Node] = []
    for part in tree.parts:
        child = dissolved(part, group) if isinstance(part, Node) else part
        parts += child.parts if isinstance(child, Node) and part == group else [child]
    return Node(tree.theta, tuple(sorted(parts, key=lambda part: (not isinstance(part, Node), members(part)))))


def parse_groups(groups: Groups, names: Sequence[str]) -> Node:
    """Return the nesting that "a,b;c,d", lists of names, or "none" gives. A group may lie wholly inside another."""
    if isinstance(groups, str):
        groups = [] if groups.strip().lower() == "none" else [text.split(",") for text in groups.split(";")]
    known = {name.casefold(): i for i, name in enumerate(names)} | {name: i for i, name in enumerate(names)}
    sets = set()
    for group in groups if isinstance(groups, Sequence) else [groups]:
        if isinstance(group, str) or not isinstance(group, Sequence) or len(set(map(str, group))) < 2:
            raise InputError(f"Each of --groups needs two components or more, as in A,B;C,D, not {group!r:.60}.")
        wanted = [name if name in known else name.casefold() for name in (str(name).strip() for name in group)]
        if unknown := [name for name in wanted if name not in known]:
            raise InputError(f"--groups names '{unknown[0]}', which is no component. {suggest(unknown[0], names)}")
        sets.add(frozenset(known[name] for name in wanted))
    if any(a & b and not (a <= b or b <= a) for a, b in combinations(sets, 2)):
        raise InputError("Two of --groups overlap. A group must lie wholly inside another, or wholly apart from it.")

    def node(outer: frozenset[int]) -> Node:
        inside = [inner for inner in sets if inner < outer and not any(inner < other < outer for other in sets)]
        return Node(0.0, (*map(node, inside), *outer.difference(*inside)))

    return dissolved(node(frozenset(range(len(names)))))
