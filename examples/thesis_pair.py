"""Chapter 4 of Li (2016): five policies for two unlike components in parallel, and the cost of wrong parameters.

The printed optima are costed as they stand. With --search each is also searched afresh, which takes ten minutes.
docs/copulas.md sets the results beside the printed ones.
"""

import sys
import warnings

import cbmfit

warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
SEARCH = "--search" in sys.argv


def both(first, second):
    return {"c1": first, "c2": second}


def model(speed=1.0):
    """The mean rates are 5 and 9 times `speed`, and the variances 35 and 45."""
    rates = both((5 * speed, 35), (9 * speed, 45))
    parts = {name: {"shape": mean**2 / variance, "scale": variance / mean} for name, (mean, variance) in rates.items()}
    return {"format": "cbmfit-model", "version": 1, "kind": "levy-gamma", "components": parts} | {
        "dependence": {"theta": 2}
    }


def plan(policy, setup, level=50):
    costs = {"inspection": 0.3, "preventive": 20, "corrective": 100, "degraded": 10, "downtime": 100}
    system = {"failure_level": level, "structure": "parallel"}
    return {"system": system, "costs": costs | {"setup_saving": setup}, "policy": policy}


def grouping(intervals, levels, preempt):
    values = {"interval": both(*intervals), "preventive": both(*levels), "preempt": preempt, "postpone": 0.01}
    return {"kind": "grouping", **values}


def threshold(interval, preventive, *shared):
    return {"kind": "threshold", "interval": interval, "preventive": preventive, "shared": list(shared)}


def periodic(*intervals):
    return {"kind": "periodic", "interval": both(*intervals), "shared": []}


def show(name, printed, policy, setup, speed=1.0, level=50, least=None):
    kept = cbmfit.evaluate(model(speed), plan(policy, setup, level))
    line = f"  {name}: {kept.cost_rate:.2f} ± {kept.standard_error:.2f} (printed {printed:.2f})"
    if SEARCH:
        free = {key: policy[key] for key in ("kind", "shared") if key in policy}
        best = cbmfit.optimize(model(speed), plan(free, setup, level))
        line += f"; searched {best.cost_rate:.2f} (printed {least or printed:.2f})"
    print(line, flush=True)


print("Table 4.3, with no saving for replacing both at once")
show("Policy 0", 9.4107, grouping((1, 0.55), (32.2, 33.6), 0.13), 0)
show("Policy 1", 9.4467, threshold(both(1, 0.55), both(31.8, 33.6)), 0)
show("Policy 2", 9.4696, threshold(both(1, 0.6), 32.2, "preventive"), 0)
show("Policy 3", 9.5346, threshold(0.75, both(32.8, 31.8), "interval"), 0)
show("Policy 4", 12.7667, periodic(5.65, 3.3), 0)

print("Table 4.3, with a saving of 5")
show("Policy 0", 9.0141, grouping((1.35, 0.55), (33.1, 33.6), 0.03), 5)
show("Policy 1", 9.2991, threshold(0.75, both(32.8, 31.4)), 5)
show("Policy 2", 9.3001, threshold(0.75, 31.8, "preventive"), 5)
show("Policy 3", 9.2991, threshold(0.75, both(32.8, 31.4), "interval"), 5)
show("Policy 4", 12.1313, periodic(5.9, 2.95), 5)

print("Table 4.9: policy 0 is set for the wrong parameters, and goes on believing them")
believed = cbmfit.evaluate(model(), plan(grouping((1.2, 0.55), (32.3, 33.5), 0.07), 2)).policy
show("Wear 10 % slower", 8.6389, believed, 2, speed=0.9, least=8.5781)
show("Wear 10 % faster", 10.0587, believed, 2, speed=1.1, least=10.003)
show("Failure at 45", 11.1214, believed, 2, level=45, least=10.5395)
show("Failure at 55", 8.5145, believed, 2, level=55, least=8.2779)
