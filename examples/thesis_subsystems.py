"""Chapter 5 of Li (2016): nine policies for four components in two subsystems, and what two mistakes cost.

The printed optima are costed as they stand. With --search each is also searched afresh, which takes ten minutes.
docs/copulas.md sets the results beside the printed ones.
"""

import sys
import warnings

import cbmfit

warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
SEARCH = "--search" in sys.argv


def model(error=0.0):
    """The mean and the variance of the wear of the three slower components are off by this share."""
    shapes = {"c1": 1.4 * (1 + error), "c2": 1.8 * (1 + error), "c3": 2.4 * (1 + error), "c4": 2.6}
    groups = [{"theta": 1.5, "components": ["c1", "c2"]}, {"theta": 2, "components": ["c3", "c4"]}]
    return {
        "format": "cbmfit-model",
        "version": 1,
        "kind": "levy-gamma",
        "components": {name: {"shape": shape, "scale": 5} for name, shape in shapes.items()},
        "dependence": {"theta": 1, "groups": groups},
    }


def plan(policy, setup=0):
    return {
        "system": {"failure_level": 50, "subsystems": {"slow": ["c1", "c2"], "fast": ["c3", "c4"]}},
        "costs": {"inspection": 1, "preventive": 20, "corrective": 100, "downtime": 10, "setup_saving": setup},
        "policy": policy,
    }


def by_subsystem(kind, intervals, levels):
    interval, preventive = ({"slow": slow, "fast": fast} for slow, fast in (intervals, levels))
    return {"kind": kind, "interval": interval, "preventive": preventive}


def inferring(kind, *values):
    return {
        "kind": kind,
        **dict(zip(("interval", "preventive", "replace_above", "inspect_above"), values, strict=True)),
    }


def show(name, printed, policy):
    result = cbmfit.evaluate(model(), plan(policy))
    line = f"  {name}, {policy['kind']}: {result.cost_rate:.2f} ± {result.standard_error:.2f} (printed {printed:.2f})"
    if SEARCH:
        free = {"kind": policy["kind"]} | ({"shared": []} if name == "I1" else {})
        line += f"; searched {cbmfit.optimize(model(), plan(free)).cost_rate:.2f}"
    print(line, flush=True)
    return result


print("Table 5.4: policies that go by subsystem")
show("I1", 30.87, by_subsystem("threshold", (1.2, 0.8), (29.4, 29.5)))
show("I2", 31.84, by_subsystem("subsystem", (1.2, 0.8), (31.9, 30.9)))
show("I3", 29.55, by_subsystem("alternating", (0.9, 0.6), (30.5, 30.8)))
show("I4", 29.65, by_subsystem("sentinel", (0.9, 0.6), (32.2, 31.4)))
show("I5", 29.28, by_subsystem("cascade", (0.6, 0.6), (34.4, 31.7)))

print("Tables 5.9 to 5.12: policies that infer what they do not inspect")
lead = show("II1", 28.45, inferring("lead-inference", 0.5, 33, 0.52, 0.12))
show("II2", 28.05, inferring("mutual-inference", 0.5, 33, 0.51, 0.06))
show("II3", 28.67, inferring("self-inference", 0.4, 35, 0.29, 0.07))
show("II4", 31.18, {"kind": "risk-limit", "interval": 0.9, "risk": 0.08})

print("Table 5.13: policy II1 is set for the wrong parameters, and goes on believing them")
for error, printed in ((-0.1, 26.67), (0.1, 30.56)):
    cost = cbmfit.evaluate(model(error), plan(lead.policy)).cost_rate
    print(f"  Wear off by {error:+.0%}: {cost:.2f} (printed {printed:.2f})")

print("Figure 5.14: policy I4, with a saving of 5, watches the wrong component")
sentinel = by_subsystem("sentinel", (0.7, 0.7), (33.4, 29.9))
right = cbmfit.evaluate(model(), plan(sentinel, 5)).cost_rate
for watch, printed in (
    (["c1", "c4"], " (printed at most 17.6 %)"),
    (["c2", "c3"], " (printed at most 3.5 %)"),
    (["c1", "c3"], ""),
):
    cost = cbmfit.evaluate(model(), plan(sentinel | {"watch": watch}, 5)).cost_rate
    print(f"  Watching {' and '.join(watch)} costs {100 * (cost / right - 1):.1f} % more{printed}")
