"""The cost around an optimum, for plotting."""

from dataclasses import dataclass

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.search.objective import Stage
from cbmfit.policy.search.space import Space, Variable

STEPS = 2e5
MOST_SURFACES = 4


@dataclass(frozen=True, eq=False)
class Surface:
    """The cost over one or two decision values, with the others at the optimum. `costs` has a column for each x."""

    labels: tuple[str, ...]
    variables: tuple[Variable, ...]
    axes: tuple[Floats, ...]
    optimum: tuple[float, ...]
    costs: Floats


def surfaces(evaluator: Evaluator, space: Space, point: Floats, run: Run) -> list[Surface]:
    """The interval against each level that was searched; or a curve for each value, if only one kind was."""
    variables = space.variables
    times = [j for j, variable in enumerate(variables) if variable.is_time and variable.low != variable.high]
    levels = [j for j, variable in enumerate(variables) if not variable.is_time and variable.low != variable.high]
    levels = [j for j in levels if variables[j].key == "preventive"] or levels
    pairs = [(t, j) for j in levels for t in times if variables[j].overlaps(variables[t])]
    chosen: list[tuple[int, ...]] = [*pairs] or [(j,) for j in times + levels]
    found = []
    for number, shown in enumerate(chosen[:MOST_SURFACES]):
        progress("Mapping the cost", number, min(len(chosen), MOST_SURFACES))
        try:
            found.append(_surface(evaluator, space, point, shown, run))
        except NoRecursion:
            simulator = Evaluator(space.problem, space.kind, "simulation")
            found.append(_surface(simulator, space, point, shown, run))
    progress("Mapping the cost", 1, 1)
    return found


def _surface(evaluator: Evaluator, space: Space, point: Floats, shown: tuple[int, ...], run: Run) -> Surface:
    key, variables = run.key(20), tuple(space.variables[j] for j in shown)
    lives = np.clip(evaluator.effort(space.values(point), 0.005, STEPS, key, run.jobs), 600, 6000)
    stage = Stage(evaluator, space, lives, 20 * STEPS, key, run.jobs)
    positions = []
    for j, variable in zip(shown, variables, strict=True):
        best = variable.value(point[j])
        near = 1 - max(8 * (1 - point[j]), 0.1), 1  # A level close to failure gets a closer view.
        ends = np.clip((variable.position(best / 5), variable.position(best * 4)) if variable.is_time else near, 0, 1)
        ends = np.array([0.0, 1.0]) if variable.measure == "probability" else ends
        count = 60 if len(shown) == 1 else 36 if variable.is_time and evaluator.quick else 15
        snapped = {variable.position(variable.value(x)) for x in (*np.linspace(ends[0], ends[1], count), point[j])}
        positions.append(np.unique(np.round(list(snapped), 12)))
    grid = np.stack(np.meshgrid(*positions), axis=-1)
    points = np.tile(point, (grid.size // len(shown), 1))
    points[:, shown] = grid.reshape(-1, len(shown))
    # Intervals that move in proportion are shown by that of the component whose level is on the other axis.
    i = variables[-1].components[0]
    times = [dict(zip(each.components, each.multiples, strict=False)).get(i, 1.0) for each in variables]
    axes = [np.array([each.value(x) for x in axis]) for each, axis in zip(variables, positions, strict=True)]
    ratio = f" of {space.problem.names[i]}, the others in proportion"
    return Surface(
        tuple(
            each.key + ratio if len(set(each.multiples)) > 1 else each.label(space.problem.names) for each in variables
        ),
        variables,
        tuple(axis * by for axis, by in zip(axes, times, strict=True)),
        tuple(each.value(point[j]) * by for j, each, by in zip(shown, variables, times, strict=True)),
        np.reshape(stage.all(list(points)), grid.shape[:-1]),
    )
