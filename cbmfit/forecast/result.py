"""What `predict` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cbmfit.core.display import Displayable, render
from cbmfit.core.output import PathLike, write_text
from cbmfit.core.readings import Floats
from cbmfit.core.schema import strict_json
from cbmfit.forecast.base import Forecaster
from cbmfit.forecast.remaining_life import RemainingLife
from cbmfit.models.hazard.model import StateModel
from cbmfit.models.repair.model import KijimaModel, RepairModel
from cbmfit.policy.result import Action

SHARES = np.arange(1, 20) / 20
NEVER = 0.005
"""The chance of an endless life from which a unit is said to be one that may never fail."""


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayable):
    units: tuple[Mapping[str, Any], ...]
    """Most urgent first."""
    horizon: float
    policy: Mapping[str, Any] | None
    instruction: str | None
    time_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _source: Forecaster
    _outlooks: tuple[RemainingLife, ...]
    """Of the first few units that have not failed, for the report."""
    _seed: int

    def summary(self) -> pd.DataFrame:
        """A row for each unit."""
        rows = []
        for unit in self.units:
            row = {key: unit[key] for key in ("unit", "status", "time")}
            row |= {f"remaining_{key}": unit["remaining_life"][key] for key in ("median", "lower", "upper")}
            row |= {"horizon": self.horizon} | {key: unit[key] for key in ("failure_probability", "never_probability")}
            row |= {f"conditions.{name}": value for name, value in unit.get("conditions", {}).items()}
            if action := unit.get("action"):
                row |= {"action": action["what"], "components": " ".join(action["components"])}
                row |= {"action_after": action["after"], "action_time": action["time"]}
            for name, own in unit["components"].items():
                level = {f"level_{key}": value for key, value in own.get("level", {}).items()}
                kept = {key: own[key] for key in ("age", "reading", "state", "repairs") if key in own}
                ages = {f"inferred_age_{key}": value for key, value in own.get("inferred_age", {}).items()}
                row |= {f"{name}.{key}": value for key, value in (kept | level | ages).items()}
            rows.append(row | {"warnings": "; ".join(unit["warnings"])})
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        return dict(strict_json({key: value for key, value in vars(self).items() if not key.startswith("_")}))

    def save_report(self, path: PathLike) -> None:
        write_text(path, render(self, "page"))


def _spread(samples: Floats) -> dict[str, float]:
    found = np.quantile(samples, [0.5, 0.05, 0.95], method="inverted_cdf").tolist()
    return dict(zip(("median", "lower", "upper"), found, strict=True))


def unit_record(
    source: Forecaster, rul: RemainingLife, horizon: float, action: Action | None, warnings: list[str]
) -> dict[str, Any]:
    unit, names, never = rul.unit, source.model.names, float(np.isinf(rul.lives).mean())
    record: dict[str, Any] = {
        "unit": unit.name,
        "status": "failed" if not rul.lives.any() else "may never fail" if never >= NEVER else "running",
        "time": float(unit.time),
        "remaining_life": _spread(rul.lives) | {"quantiles": rul.quantiles(SHARES).tolist()},
        "failure_probability": float(np.mean(rul.lives <= horizon * (1 + 1e-9))),
        "never_probability": never,
        "components": {name: _component_record(source, rul, i) for i, name in enumerate(names)},
        "warnings": warnings,
    }
    record |= {"conditions": dict(unit.conditions)} if unit.conditions else {}
    if action:
        after = None if action.after == math.inf else action.after
        which = [name for name, marked in zip(names, action.which, strict=True) if marked]
        when = {"after": after, "time": None if after is None else float(unit.time + after)}
        record["action"] = {"what": action.what, "components": which, **when}
    return record


def _component_record(source: Forecaster, rul: RemainingLife, i: int) -> dict[str, Any]:
    age, levels = float(rul.unit.ages[i]), rul.levels[:, i]
    record: dict[str, Any] = {"age": age, "reading": float(rul.unit.readings[i])}
    if isinstance(source.model, RepairModel):
        record["repairs"] = len(rul.unit.lives[i].repairs)
    if isinstance(source.model, StateModel):
        record["state"] = int(levels[0])
    elif not isinstance(source.model, KijimaModel):
        record["level"] = _spread(source.centre.scales[i].level(levels))
    learnt = rul.start.learnt.get(i, {})
    record |= {key: _spread(samples) for key, samples in learnt.items()}
    if "onset" in learnt:
        record["onset"]["probability"] = float(np.mean(learnt["onset"] <= age))
    return record | {
        "failed_probability": float(rul.chance_failed[i]),
        "cause_probability": float(rul.culprits[i]),
    }


def urgency(record: Mapping[str, Any]) -> tuple[float, ...]:
    """Failed units, then those with something to replace now, and within each the least life that is fairly sure."""
    action, life = record.get("action", {}), record["remaining_life"]
    now = action.get("what") == "replace" and not action["after"]
    return record["status"] != "failed", not now, life["lower"], life["median"]
