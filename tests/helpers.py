"""Simulated readings and small documents for the tests. The simulator shares no code with the package."""

import doctest

import numpy as np
import pandas as pd

LASER = {"shape": 0.0287836, "scale": 0.070801}
LASER_COSTS = {"inspection": 5, "preventive": 100, "corrective": 400, "downtime": 1}


def model(kind="gamma", **components):
    return {"format": "cbmfit-model", "version": 1, "kind": kind, "components": components or {"wear": LASER}}


def plan(kind="threshold", *, level=10, costs=None, system=None, search=None, **values):
    return {
        "system": {"failure_level": level, **(system or {})},
        "costs": costs or LASER_COSTS,
        "policy": {"kind": kind, **values},
        "search": search or {},
    }


def increments(random, kind, part, stretch, rate=1.0):
    if kind == "gamma":
        return random.gamma(part["shape"] * stretch, part["scale"] * rate)
    if kind == "wiener":
        return random.normal(part["drift"] * rate * stretch, part["diffusion"] * np.sqrt(stretch))
    worn = np.where(stretch > 0, stretch, 1.0)
    return random.wald(part["drift"] * rate * worn, part["shape"] * worn**2) * (stretch > 0)


def simulated(kind, part, units=10, readings=30, seed=0, uneven=False, first=0):
    """Columns unit, time and wear, from the keys of a model file's component. The mean step is 1."""
    random, frames = np.random.default_rng(seed), []
    for unit in range(units):
        steps = random.uniform(0.4, 1.6, readings - 1 + first) if uneven else np.ones(readings - 1 + first)
        time = np.concatenate([[0], np.cumsum(steps)])
        onset = part["onset"]["scale"] * random.weibull(part["onset"]["shape"]) if "onset" in part else 0.0
        stretch = np.diff(np.maximum(time - onset, 0) ** part.get("power", 1))
        rises = increments(random, kind, part, stretch, random.lognormal(0, part.get("rate_sd", 0)))
        rises += random.normal(0, part.get("onset", {}).get("diffusion", 0) * np.sqrt(np.diff(np.minimum(time, onset))))
        wear = np.concatenate([[0], np.cumsum(rises)]) + random.normal(0, part.get("noise_sd", 0), len(time))
        if "spike_sd" in part:
            wear += random.normal(0, part["spike_sd"], len(time)) * (
                random.random(len(time)) < part["spike_probability"]
            )
        wear = (wear + random.normal(0, part.get("start_sd", 0))) * (-1 if part.get("direction") == "falling" else 1)
        level = part["start"] * np.exp(wear) if part.get("log") else part.get("start", 0) + wear
        frames.append(pd.DataFrame({"unit": unit + 1, "time": time, "wear": level}).iloc[first:])
    return pd.concat(frames, ignore_index=True)


def options_for(part):
    """The keywords of `fit` for the variants that a component uses."""
    return {
        "noise": "robust" if "spike_sd" in part else "estimate" if "noise_sd" in part else "none",
        "trend": "power" if "power" in part else "linear",
        "log": "log" in part,
        "onset": "onset" in part,
        "unit_variation": "rate_sd" in part,
    }


def flat(part):
    """A component's numbers, under the names that `summary` gives them."""
    onset = {f"onset.{name}": value for name, value in part.get("onset", {}).items()}
    return {name: value for name, value in part.items() if type(value) in (int, float)} | onset


GEARS = {
    "gear1": {"shape": 0.0233, "scale": 0.0425, "coupling": 0.0995, "exponent": 7.6659},
    "gear2": {"shape": 0.0125, "scale": 0.0914, "coupling": 0.0493, "exponent": 9.7375},
}
FAST_GEARS = {
    "gear1": {"shape": 0.2, "scale": 0.04, "coupling": 0.15, "exponent": 4.0},
    "gear2": {"shape": 0.15, "scale": 0.06, "coupling": 0.08, "exponent": 3.0},
}
GEAR_COSTS = {
    "inspection": 10,
    "preventive": {"gear1": 500, "gear2": 600},
    "corrective": {"gear1": 500, "gear2": 600},
    "downtime": 100,
    "duration": 1,
    "joint_cost_saving": 0.05,
    "joint_duration_saving": 0.5,
}


def coupled_model(parts=GEARS, step=1, **keys):
    """The published gearbox unless told otherwise, with `keys` set in every component."""
    return model("rate-state", **{name: part | keys for name, part in parts.items()}) | {"step": step}


def gear_plan(kind="opportunistic", costs=GEAR_COSTS, system=None, **values):
    values = {key: dict(zip(GEARS, own, strict=True)) if type(own) is tuple else own for key, own in values.items()}
    return plan(kind, level=0.8, costs=costs, system={"failures": "announced", **(system or {})}, **values)


def coupled_step(random, parts, levels):
    """The increments of one step, for rows of levels."""
    rises = np.column_stack([random.gamma(part["shape"], part["scale"], len(levels)) for part in parts.values()])
    for i, part in enumerate(parts.values()):
        for j, source in enumerate(parts):
            coupling, exponent = (part[key] for key in ("coupling", "exponent"))
            if isinstance(coupling, dict):
                coupling, exponent = coupling.get(source, 0), exponent.get(source, 1)
            rises[:, i] += (i != j) * coupling * np.clip(levels[:, j], 0, 0.8) ** exponent
    return rises


def coupled_runs(document, units, seed=0, failures=1):
    """Readings and events of runs to the level 0.8. Until a run's last failure, only the failed parts are replaced."""
    random, parts, rows, events = np.random.default_rng(seed), document["components"], [], []
    noise = np.array([part.get("noise_sd", 0.0) for part in parts.values()])
    for unit in range(1, units + 1):
        levels, time, left = np.zeros((1, len(parts))), 0, failures
        while left:
            rows.append((unit, time, *(levels[0] + random.normal(0, noise))))
            if (failed := levels[0] >= 0.8).any() and (left := left - 1):
                events += [(unit, time, name, "replacement") for name in np.array(list(parts))[failed]]
                levels[0, failed] = 0
            levels, time = levels + coupled_step(random, parts, levels), time + 1
    readings = pd.DataFrame(rows, columns=["unit", "time", *parts])
    return readings, pd.DataFrame(events, columns=["unit", "time", "component", "event"])


BEARINGS = {
    "bearing1": {
        "shape": 9.1752,
        "scale": 50.3601,
        "coefficients": {"bearing1": 1.8022, "bearing2": 1.8144},
        "thresholds": [47.8, 87.6, 136.9],
        "transition": [[0.8231, 0.1231, 0.0538, 0], [0, 0.8478, 0.1231, 0.0291], [0, 0, 0.8185, 0.1815], [0, 0, 0, 1]],
    },
    "bearing2": {
        "shape": 7.9783,
        "scale": 53.026,
        "coefficients": {"bearing1": 1.8082, "bearing2": 1.5493},
        "thresholds": [44.5, 82.2, 138.5],
        "transition": [[0.8197, 0.1286, 0.0517, 0], [0, 0.8122, 0.1424, 0.0454], [0, 0, 0.7946, 0.2054], [0, 0, 0, 1]],
    },
}


def hazard_model(parts=BEARINGS, cross=True, **keys):
    own = {
        name: part | {"coefficients": {k: c for k, c in part["coefficients"].items() if cross or k == name}} | keys
        for name, part in parts.items()
    }
    return model("hazard", **own) | {"interval": 1}


def hazard_runs(document, units, until=20, seed=0):
    """Readings and events of systems that are repaired when they fail, and watched for `until` intervals."""
    random, parts, rows, events = np.random.default_rng(seed), document["components"], [], []
    for unit in range(1, units + 1):
        state = dict.fromkeys(parts, 0)
        for k in range(until + 1):
            rows.append((unit, k, *([0, *part["thresholds"]][state[name]] + 5.0 for name, part in parts.items())))
            for name, part in parts.items() if k < until else ():
                ratio = np.exp(sum(c * state[source] for source, c in part["coefficients"].items()))
                low, high = (np.array([k, k + 1]) / part["scale"]) ** part["shape"]
                ages = part["scale"] * random.uniform(low, high, random.poisson(ratio * (high - low))) ** (
                    1 / part["shape"]
                )
                events += [(unit, age, name, "failure") for age in ages]
            state = {
                name: int(np.searchsorted(np.cumsum(part["transition"][state[name]]), random.random() * 0.9999))
                for name, part in parts.items()
            }
        events.append((unit, until, "", "end"))
    readings = pd.DataFrame(rows, columns=["unit", "time", *parts])
    return readings, pd.DataFrame(events, columns=["unit", "time", "component", "event"])


def changing_wear(seed, factor=2.5, units=10):
    """Two components whose wear rate grows by `factor` three times, after 25 readings or so each time."""
    random, frames = np.random.default_rng(seed), []
    for unit in range(units):
        rates = np.repeat(factor ** np.arange(4), random.integers(20, 31, 4))
        wear = np.vstack([[0, 0], np.cumsum(random.gamma(4, rates[:, None] / 4, (len(rates), 2)), axis=0)])
        frames.append(pd.DataFrame({"unit": unit, "time": range(len(wear)), "gear1": wear[:, 0], "gear2": wear[:, 1]}))
    return pd.concat(frames, ignore_index=True)


def run_example(item):
    """Run the example in a docstring, check what it prints, and return its variables."""
    example = doctest.DocTestParser().get_doctest(item.__doc__, {}, item.__qualname__, None, 0)
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE), []
    failed, attempted = runner.run(example, out=report.append, clear_globs=False)
    assert attempted and not failed, "".join(report)
    return example.globs
