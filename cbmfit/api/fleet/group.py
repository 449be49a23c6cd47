"""One group's task, as it goes to another process or machine, and the outcome that comes back."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cbmfit.api.job import Findings, Job
from cbmfit.core.errors import InputError
from cbmfit.core.fingerprint import code_fingerprint
from cbmfit.core.progress import progress_muted
from cbmfit.core.readings import Readings
from cbmfit.core.schema import Record, strict_json
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import RULES
from cbmfit.report.display import plan_template

DONE, NO_POLICY, FAILED, UNFINISHED = "done", "no policy", "failed", "not finished"


@dataclass(frozen=True)
class Outcome:
    """What came of one group."""

    status: str
    message: str = ""
    row: Mapping[str, Any] = field(default_factory=dict)
    """Its cells in the fleet's table."""
    warnings: tuple[str, ...] = ()
    texts: Mapping[str, str] = field(default_factory=dict)
    """Its files, by name."""
    template: str | None = None
    """A plan to fill in, if it had none."""


class Task(NamedTuple):
    name: str
    readings: Readings
    job: Job
    reported: bool
    """Whether its report and its plan to fill in are wanted."""

    def key(self) -> str:
        """Return a digest of the task and of the code, which changes with whatever could change the outcome."""
        digest = hashlib.sha256(code_fingerprint().encode())
        digest.update(json.dumps(self, default=_plain).encode())
        return digest.hexdigest()


def _plain(value: Any) -> Any:
    """Return a form of a value that JSON can hold, for the digest."""
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
    if is_dataclass(value):
        return [getattr(value, member.name) for member in fields(value)]
    return dict(value) if isinstance(value, Record | Mapping) else repr(value)


def attempt(task: Task, jobs: int | None = 1) -> Outcome:
    """Return the outcome of a task, which is a failed one if anything goes wrong."""
    try:
        # A sum that BLAS splits among threads is rounded differently, and machines differ in their threads.
        with threadpool_limits(1), progress_muted():
            findings = task.job.run(task.readings, jobs)
            texts = findings.tables()
            if task.reported:
                texts = {"report.html": findings.report(None, task.name), **texts}
            template = plan_template(findings.comparison) if task.reported and not task.job.plan else None
            status, row = NO_POLICY if findings.refusal else DONE, strict_json(_row(task.readings, findings))
            return Outcome(status, findings.refusal or "", row, tuple(findings.warnings), texts, template)
    except InputError as error:
        return Outcome(FAILED, str(error))
    except Exception as error:  # Not even a fault of ours in one group may stop the others.
        return Outcome(FAILED, f"cbmfit failed on this group ({type(error).__name__}: {error}). Please report this.")


def _row(readings: Readings, findings: Findings) -> dict[str, Any]:
    model = findings.comparison.best
    row = {
        "units": len(readings.units),
        "readings": readings.count,
        "components": ", ".join(model.names),
        "kind": model.kind,
        "model": model.description(),
        "time_unit": model.time_unit,
    }
    return row | (_policy_cells(findings.policy) if findings.policy else {})


def _policy_cells(result: PolicyResult) -> dict[str, Any]:
    kind, (low, high) = result.policy["kind"], result.cost_interval or (None, None)
    cells = {"policy": kind, "instruction": result.instruction, "cost_rate": result.cost_rate}
    cells |= {"standard_error": result.standard_error, "cost_low": low, "cost_high": high}
    cells |= {"failure_probability": result.failure_probability, "availability": result.availability}
    if name := _best_baseline(result):
        rival = result.baselines[name]
        low, high = rival.saving_interval or (None, None)
        cells |= {"baseline": name, "baseline_cost_rate": rival.cost_rate, "saving": rival.saving}
        cells |= {"saving_error": rival.saving_error, "saving_low": low, "saving_high": high}
    for key in RULES[kind].values:
        value = result.policy.get(key)
        columns = {f"{key}.{name}": x for name, x in value.items()} if isinstance(value, Mapping) else {key: value}
        cells |= {f"policy.{column}": x for column, x in columns.items() if x is not None}
    return cells


def _best_baseline(result: PolicyResult) -> str | None:
    """Return the cheapest other baseline, of those that keep the plan's limits if any does."""
    others = {name: rival for name, rival in result.baselines.items() if name != result.policy["kind"]}
    others = {name: rival for name, rival in others.items() if not rival.on_bound} or others
    return min(others, key=lambda name: (others[name].within_limits is False, others[name].cost_rate), default=None)
