"""Gamma processes whose jumps are joined by a Clayton Lévy copula, plain or nested (Li 2016, chapters 4 and 5).

With U[i] the tail integral of component i's jumps, the rate of jumps that exceed x[i] in every component is

    (sum over i of U[i](x[i]) ** -theta) ** (-1 / theta)
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import exp1

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Floats
from cbmfit.core.schema import NonNegative, Record, Table
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.joint.base import JointFit, JointModel
from cbmfit.models.joint.jump_table import JumpTable
from cbmfit.models.joint.jumps import draw_jump_table
from cbmfit.models.joint.tree import Node, members
from cbmfit.models.process.model import Gamma

Theta = Annotated[NonNegative, Field(le=1e6)]
MOST_JUMPS_A_LIFE, STEADY = 2e6, 30.0
"""An increment with a shape beyond `STEADY` is nearly normal."""


class Group(Record):
    """Components with a theta of their own. Its members are its `components` and those of its `groups`."""

    theta: Theta
    components: tuple[str, ...] = ()
    groups: tuple["Group", ...] = ()


class Nesting(Record):
    """The theta that joins all components, and the groups within them that are joined more strongly."""

    theta: Theta
    groups: tuple[Group, ...] = ()


class Approximation(Record):
    """The Gumbel copula fitted to a pair's simulated increments over a span, and the tests of that fit."""

    components: tuple[str, str]
    span: float
    tau: float
    theta: float
    standard_error: float
    p_value: float | None = None
    ks_statistic: float
    ks_p_value: float


class LevyFit(JointFit):
    """The record of a fit, with the Gumbel approximation of each pair."""

    step: float = 0.0
    approximate: bool = True
    """The likelihood is that of the Gumbel approximation at the step."""
    noise_share: Table[float] = Field(default={}, validate_default=True)
    """The share of the variance of an increment that is measurement error."""
    gumbel: tuple[Approximation, ...] = ()


def increment_jump_table(
    tree: Node, shapes: Floats, scales: Floats, span: float, size: int, seed: int = 0
) -> JumpTable:
    """Return a table truncated so low that even the smallest increments over a span, and so their ranks, are right."""
    cut = 12 / span + min(8 * shapes.max(), 2.5 * shapes.max() + 20 / span)
    return draw_jump_table(tree, shapes, scales, cut, size, np.random.default_rng(seed))


def settled_span(shapes: Floats) -> float:
    """Return the span beyond which the increments have nearly the same copula, and only cost more to simulate."""
    return float(min(STEADY / shapes.min(), 10 * STEADY / shapes.max()))


def node_keys(tree: Node, names: Sequence[str]) -> list[str]:
    """Return the name of each node's theta in summaries."""
    return ["theta", *(f"theta.{'+'.join(names[i] for i in members(node))}" for node in list(tree.nodes())[1:])]


def nesting_table(tree: Node, names: Sequence[str], root: bool = True) -> dict[str, Any]:
    """Return a tree as the `dependence` table of a model file."""
    components = [] if root else [names[part] for part in tree.parts if not isinstance(part, Node)]
    lists = {"components": components, "groups": [nesting_table(group, names, False) for group in tree.groups]}
    return {"theta": tree.theta} | {key: items for key, items in lists.items() if items}


class LevyModel(JointModel):
    """Gamma processes that jump together."""

    kind: Literal["levy-gamma"] = "levy-gamma"
    components: Table[Gamma]
    dependence: Nesting
    fit: LevyFit | None = None

    @model_validator(mode="after")
    def _nested(self) -> Self:
        self._tree()
        return self

    def _tree(self) -> Node:
        def node(theta: float, components: Sequence[str], groups: Sequence[Group]) -> Node:
            if unknown := [name for name in components if name not in self.names]:
                hint = suggest(unknown[0], self.names)
                raise ValueError(f"a group names '{unknown[0]}', which is no component. {hint}")
            inner = [node(group.theta, group.components, group.groups) for group in groups]
            taken = [i for child in inner for i in members(child)]
            if any(child.theta < theta for child in inner):
                raise ValueError(f"a group's theta cannot be less than the {theta:g} around it")
            if len(set(taken)) < len(taken) or any(len(members(child)) < 2 for child in inner):
                raise ValueError("each group needs two components or more, and none can be in two groups side by side")
            return Node(theta, (*inner, *sorted(set(map(self.names.index, components)) - set(taken))))

        return node(self.dependence.theta, self.names, self.dependence.groups)

    def _dependence(self) -> dict[str, float]:
        tree = self._tree()
        return dict(zip(node_keys(tree, self.names), (node.theta for node in tree.nodes()), strict=True))

    def _joined(self, values: Mapping[str, float]) -> dict[str, Any]:
        thetas: Iterator[float] = iter(values.values())
        return {"dependence": nesting_table(self._tree().at(thetas, -np.inf), self.names)}

    def description(self) -> str:
        variants = dict.fromkeys(part.variant().label("") for part in self.components.values())
        label = "levy-gamma" + max(variants, key=len)
        return f"{label}, nested" if self.dependence.groups else label

    def _jump_table(self, margins: Dynamics, span: float | None, size: int) -> JumpTable:
        shapes, scales = np.array([(part.shape, part.scale) for part in self.components.values()]).T
        gaps = margins.limits - margins.starts
        if np.nan_to_num(margins.typical_lives, posinf=0).max() * shapes.max() > MOST_JUMPS_A_LIFE:
            raise InputError(
                "The wear is so steady that a life holds millions of jumps, too many to simulate. Its lives hardly "
                "vary, so the dependence cannot matter: use a gamma model."
            )
        if span is not None:
            return increment_jump_table(self._tree(), shapes, scales, span, size)
        cut = float(np.max(shapes * exp1(np.minimum(0.05, gaps / scales / 300))))
        return draw_jump_table(self._tree(), shapes, scales, cut, size, np.random.default_rng(0))

    def sample_increments(self, span: float, count: int, random: np.random.Generator) -> Floats:
        shapes = np.array([part.shape for part in self.components.values()])
        return super().sample_increments(min(span, settled_span(shapes)), count, random)
