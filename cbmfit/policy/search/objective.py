"""One stage of a search: the cost on fixed random numbers, and the ways to go downhill on it."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.readings import Floats
from cbmfit.parallel.threads import in_threads
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.space import Space


class Stage:
    """The cost as a fixed function of the point, remembered."""

    def __init__(
        self, evaluator: Evaluator, space: Space, lives: float, steps: float, key: np.uint64, jobs: int | None
    ):
        self.evaluator, self.space, self.effort, self.jobs = evaluator, space, (lives, steps, key), jobs
        self.known: dict[bytes, float] = {}

    def __call__(self, point: Floats, jobs: int | None = 1) -> float:
        values = self.space.values(point)
        if (name := RULES[self.space.kind].decisions(values).tobytes()) not in self.known:
            self.known[name] = self.evaluator.score(values, *self.effort, jobs)
        return self.known[name]

    def within(self, space: Space) -> "Stage":
        """The same stage, over other variables."""
        stage = Stage(self.evaluator, space, *self.effort, self.jobs)
        stage.known = self.known
        return stage

    def all(self, points: Sequence[Floats]) -> list[float]:
        return list(in_threads(self, points, 1 if self.evaluator.quick else self.jobs))

    def best(self, points: Sequence[Floats]) -> Floats:
        return points[int(np.argmin(self.all(points)))]

    def compass(self, point: Floats, free: Sequence[int], step: float, finest: float, most: int) -> Floats:
        """Move to the best neighbour along an axis, or along all that helped; halve the step when none is better."""
        for _ in range(most if free else 0):
            here, trials, combined = self(point), [], point.copy()
            for j in free:
                variable = self.space.variables[j]
                for side in (-1, 1):
                    trials.append(point.copy())
                    trials[-1][j] = variable.moved(point[j], side * step * (0.25 if variable.is_time else 1))
            costs = np.reshape(self.all(trials), (-1, 2))
            if costs.min() < here:
                for n, j in enumerate(free):
                    if costs[n].min() < here:
                        combined[j] = trials[2 * n + int(costs[n].argmin())][j]
                point = self.space.settled(self.best([*trials, combined]))
            elif (step := step / 2) < finest:
                break
        return point

    def descend(self, point: Floats) -> Floats:
        """Nelder and Mead's simplex, which can follow a valley that runs across the axes."""
        sizes = np.array([0.008 if variable.is_time else 0.06 for variable in self.space.variables])
        simplex = np.vstack([point, point + np.diag(np.where(point > 0.5, -sizes, sizes))])
        exact = self.evaluator.quick
        options = {"xatol": 1e-5 if exact else 1e-3, "fatol": np.inf, "maxfev": (80 if exact else 22) * len(point)}
        found = minimize(
            self,
            point,
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(point),
            options=options | {"initial_simplex": simplex},
        )
        return self.space.settled(found.x)
