"""On small simulated fleets: how each objective fares under the true model, and how often the cost interval holds.

Arguments: the number of fleets of each size, and optionally the name of one design.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import cbmfit
from cbmfit.core.run import Run
from cbmfit.policy.optimize import choose, cost_of, make_problem, solver_for
from cbmfit.policy.uncertainty import central_interval

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers import model, options_for, plan, simulated

SETS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
PLAN = cbmfit.read_plan(plan(costs={"inspection": 5, "preventive": 100, "corrective": 600, "downtime": 100}))
DESIGNS = {
    "gamma": ("gamma", {"shape": 1.0, "scale": 1.0}),
    "wiener-units": ("wiener", {"drift": 1.0, "diffusion": 0.5, "rate_sd": 0.3}),
}


def replicate(kind, part, truth, units, seed):
    """For each objective: the true cost of its policy, and whether its interval holds that."""
    fitted, found = cbmfit.fit(kind, simulated(kind, part, units, 11, seed), **options_for(part)), []
    for expected in (False, True):
        choice = choose(solver_for(make_problem(fitted, PLAN, expected), "auto", Run(jobs=1)))
        low, high = central_interval(choice.performance.cost_rate, choice.draws.cost_rates)
        cost = cost_of(truth, choice.policy, "auto", Run(1, 1)).cost_rate
        found.append((cost, low <= cost <= high))
    return found


warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
for name in sys.argv[2:] or DESIGNS:
    kind, part = DESIGNS[name]
    truth = make_problem(cbmfit.load_model(model(kind, wear=part)), PLAN)
    least = choose(solver_for(truth, "auto", Run(jobs=1))).performance.cost_rate
    for units in (3, 5, 20):
        results = np.array([replicate(kind, part, truth, units, 1000 * units + k) for k in range(SETS)])
        excess, held = 100 * (results[:, :, 0] / least - 1), 100 * results[:, :, 1].mean(axis=0)
        gain = excess[:, 0] - excess[:, 1]
        print(f"{name}, {units} units: expected gains {gain.mean():.2f} ± {gain.std() / SETS**0.5:.2f} points")
        for own, objective, share in zip(excess.T, ("estimate", "expected"), held, strict=True):
            print(
                f"  {objective}: over the best by {own.mean():.2f} % on average, {np.median(own):.2f} % in the median, "
                f"{np.quantile(own, 0.95):.1f} % at the 95 % point; the interval holds {share:.1f} %",
                flush=True,
            )
