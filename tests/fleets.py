"""A small simulated fleet, and options that make each group quick."""

import pandas as pd
from helpers import plan, simulated

QUICK = {"noise": "none", "trend": "linear", "log": False, "onset": False, "unit_variation": False}
QUICK |= {"objective": "estimate"}
COSTS = {"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 50}
PLAN = plan(costs=COSTS, interval=2)


def fleet(names=("north", "south", "west")):
    """Each site wears faster than the one before. The units of all are numbered from 1."""
    return pd.concat(
        [
            simulated("gamma", {"shape": 0.8, "scale": 0.4 + 0.1 * k}, units=5, readings=15, seed=k).assign(site=name)
            for k, name in enumerate(names)
        ],
        ignore_index=True,
    )


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
