"""Which components of a Lévy model form groups: as the data show, or as the user says."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.kendall import tau_influence
from cbmfit.core.readings import Floats
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.joint.taus import Curves, Pairs, mean_of, taus
from cbmfit.models.joint.tree import Node, members

Groups = str | Sequence[Sequence[str]]
FALSE_GROUP = 0.01
"""The chance of finding a group where there is none."""


class Evidence:
    """What the rows say of the theta of any set of pairs."""

    def __init__(self, rows: JointObservations, curves: Curves) -> None:
        self.rows, self.curves, self.taus = rows, curves, taus(rows.values)
        self._influences: dict[tuple[int, int], Floats] = {}

    def tau(self, pairs: Pairs) -> float:
        return float(mean_of(self.taus, pairs))

    def theta(self, pairs: Pairs) -> float:
        return float(self.curves.theta(pairs, self.tau(pairs)))

    def influence(self, pairs: Pairs) -> Floats:
        for i, j in set(pairs) - set(self._influences):
            self._influences[i, j] = tau_influence(self.rows.values[i], self.rows.values[j]).astype(np.float32)
        return np.asarray(sum(self._influences[pair].astype(float) for pair in pairs) / len(pairs))

    def lead(self, inner: Node, outer: Node) -> float:
        """How many standard errors the inner node's tau lies above what one theta for both would give."""
        own, other = inner.pairs(), outer.pairs()
        theta = self.theta(own + other)
        gap = self.tau(own) - self.curves.tau(own, theta) - self.tau(other) + self.curves.tau(other, theta)
        error = self.rows.error(self.influence(own) - self.influence(other))
        return gap / error / math.sqrt(1 + self.rows.count / self.curves.size)


def found_tree(evidence: Evidence) -> Node:
    """Join the two most dependent clusters until one is left. Then dissolve groups that do not stand out."""
    count = len(evidence.rows.names)
    clusters: list[int | Node] = list(range(count))
    thetas: dict[Node, float] = {}
    while len(clusters) > 1:
        joins = [Node(0.0, parts) for parts in combinations(clusters, 2)]
        thetas |= {join: evidence.theta(join.pairs()) for join in joins if join not in thetas}
        best = max(joins, key=lambda join: (thetas[join], evidence.tau(join.pairs())))
        clusters = [best, *(each for each in clusters if each not in best.parts)]
    (tree,) = clusters
    assert isinstance(tree, Node)
    while inner := [(evidence.lead(a, b), a) for b in tree.nodes() for a in b.groups]:
        lead, weakest = min(inner, key=lambda each: each[0])
        if lead > ndtri(1 - FALSE_GROUP / math.comb(count, 2)):
            break
        tree = dissolved(tree, weakest)
    return tree


def dissolved(tree: Node, group: Node | None = None) -> Node:
    """With the group's parts handed to the node around it, and all parts in the order of their components."""
    parts: list[int | Node] = []
    for part in tree.parts:
        own = dissolved(part, group) if isinstance(part, Node) else part
        parts += own.parts if isinstance(own, Node) and part == group else [own]
    return Node(tree.theta, tuple(sorted(parts, key=lambda part: (not isinstance(part, Node), members(part)))))


def parse_groups(groups: Groups, names: Sequence[str]) -> Node:
    """From "a,b;c,d", lists of names, or "none". A group may lie wholly inside another."""
    if isinstance(groups, str):
        groups = [] if groups.strip().lower() == "none" else [each.split(",") for each in groups.split(";")]
    known, sets = (
        {name.casefold(): i for i, name in enumerate(names)} | {name: i for i, name in enumerate(names)},
        set(),
    )
    for group in groups if isinstance(groups, Sequence) else [groups]:
        if isinstance(group, str) or not isinstance(group, Sequence) or len(set(map(str, group))) < 2:
            raise InputError(f"Each of --groups needs two components or more, as in A,B;C,D, not {group!r:.60}.")
        wanted = [name if name in known else name.casefold() for name in (str(name).strip() for name in group)]
        for name in set(wanted) - set(known):
            raise InputError(f"--groups names '{name}', which is no component. {suggest(name, names)}")
        sets.add(frozenset(known[name] for name in wanted))
    if any(a & b and not (a <= b or b <= a) for a, b in combinations(sets, 2)):
        raise InputError("Two of --groups overlap. A group must lie wholly inside another, or wholly apart from it.")

    def node(own: frozenset[int]) -> Node:
        inside = [each for each in sets if each < own and not any(each < other < own for other in sets)]
        return Node(0.0, (*map(node, inside), *own.difference(*inside)))

    return dissolved(node(frozenset(range(len(names)))))
