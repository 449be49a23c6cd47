"""A fleet's groups, analysed in turn or side by side. Each is written as it finishes, and a bad one stops no other."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from cbmfit.api.fleet import store
from cbmfit.api.fleet.group import FAILED, UNFINISHED, Outcome, Task, attempt
from cbmfit.api.fleet.result import Fleet
from cbmfit.api.job import Job
from cbmfit.api.out_folder import GROUPS, INDEX, RECEIPT, TABLE, stale_warnings
from cbmfit.core.display import render
from cbmfit.core.errors import InputError
from cbmfit.core.output import check_outputs, csv_text, expand_home, input_files, write_files
from cbmfit.core.progress import note, progress
from cbmfit.core.readings import Readings
from cbmfit.core.text import count_of, listed
from cbmfit.io.tables.table import Messages
from cbmfit.parallel.cluster import Lost
from cbmfit.parallel.tasks import map_in_processes
from cbmfit.policy.plan import read_plan

DIED = "The process that analysed this group died, also when it ran alone. It may need more memory."


def check_fleet_folder(out: Path, inputs: Iterable[object]) -> None:
    """Raise InputError if a fleet's results cannot go into `out`, or would mix with these inputs."""
    paths = [expand_home(source) for source in inputs if isinstance(source, str | os.PathLike)]
    if out.is_dir() and any(path.is_dir() and out.samefile(path) for path in paths):
        raise InputError(f"{out} holds the data, and a later run would read {TABLE} as data. Choose another --out.")
    check_outputs([out / INDEX, out / TABLE, out / GROUPS / "any" / RECEIPT], paths)


class FleetRun:
    """The outcomes of a fleet's groups so far. `groups` has each one's readings, or why they could not be read."""

    def __init__(self, by: str, groups: Mapping[str, Readings | str], log: Messages, out: Path | None) -> None:
        self.by, self.log, self.out, self.folders = by, log, out, store.folder_names(groups)
        self.readings = {name: group for name, group in groups.items() if isinstance(group, Readings)}
        self.outcomes = {
            name: Outcome(FAILED, group) if isinstance(group, str) else Outcome(UNFINISHED)
            for name, group in groups.items()
        }
        self.resumed = 0
        self.group_files: list[Path] = []

    def run(self, job: Job, plans: Path | None, jobs: int | None) -> Fleet:
        """Analyse every group that is not yet in the output folder. `plans` is a folder with a plan for each."""
        tasks = [task for task in self._tasks(job, plans) if not self._resume(task)]
        try:
            progress("Analysing the groups", 0, len(tasks))
            work = partial(attempt, jobs=jobs if len(tasks) == 1 else 1)
            for done, (index, outcome) in enumerate(map_in_processes(work, tasks, jobs), 1):
                self._finish(tasks[index], Outcome(FAILED, DIED) if isinstance(outcome, Lost) else outcome)
                progress("Analysing the groups", done, len(tasks))
        except BaseException:
            if self.out and any(outcome.row for outcome in self.outcomes.values()):
                with suppress(InputError):  # The disk may be what is wrong.
                    self._write()
                note([f"The groups that were finished are in {self.out}. Run the same command to go on."])
            raise
        if all(outcome.status == FAILED for outcome in self.outcomes.values()):
            name = next(filter(None, self.outcomes), "")
            raise InputError(f"No group could be analysed. The first, '{name}': {self.outcomes[name].message}")
        return self._write()

    def _tasks(self, job: Job, plans: Path | None) -> list[Task]:
        tasks, unplanned = [], []
        for name, readings in self.readings.items():
            group_job = job
            if plans and not (plans / self._plan_name(name)).exists():
                unplanned.append(self._plan_name(name))
            elif plans:
                try:
                    group_job = replace(job, plan=read_plan(plans / self._plan_name(name)))
                except InputError as error:
                    self.outcomes[name] = Outcome(FAILED, str(error))
                    continue
            tasks.append(Task(name, readings, group_job, self.out is not None))
        if unplanned and len(unplanned) == len(self.readings):
            raise InputError(f"{plans} has no plan for any group. They would be named {listed(unplanned, 3)}.")
        if unplanned:
            self.log.warnings.append(f"{plans} has no {listed(unplanned)}, so those groups get no policy.")
        return tasks

    def _resume(self, task: Task) -> bool:
        """Take the outcome of this same task from an earlier run, and return whether there was one."""
        outcome = store.load_outcome(self._folder(task.name), task.key()) if self.out else None
        if outcome:
            self._record(task.name, outcome)
            self.resumed += 1
        return outcome is not None

    def _finish(self, task: Task, outcome: Outcome) -> None:
        if self.out and outcome.row:
            store.save_outcome(self._folder(task.name), task.key(), outcome)
        self._record(task.name, outcome)

    def _folder(self, name: str) -> Path:
        return Path(self.out or ".", GROUPS, self.folders[name])

    def _plan_name(self, name: str) -> str:
        return f"{self.folders[name]}.toml"

    def _record(self, name: str, outcome: Outcome) -> None:
        """Keep an outcome with only its JSON files, since the reports of a large fleet would not fit in memory."""
        if outcome.row:
            self.group_files += [self._folder(name) / file for file in (*outcome.texts, RECEIPT)]
        self.outcomes[name] = replace(outcome, texts={n: t for n, t in outcome.texts.items() if n.endswith(".json")})

    def _write(self) -> Fleet:
        """Return the fleet as it stands, and write its index, its table and the plans to fill in."""
        fleet = Fleet(self.by, (*self.log.notes, *self._usual_notes()), self._warnings(), {}, self.outcomes, {})
        if self.out is None:
            return fleet
        links = {name: f"{GROUPS}/{self.folders[name]}/report.html" for name, x in self.outcomes.items() if x.row}
        fleet = replace(fleet, _reports=links)
        texts = {self.out / INDEX: render(fleet, "page"), self.out / TABLE: csv_text(fleet.summary())}
        files, notes = {path.name: path for path in texts}, fleet.notes
        for name, outcome in self.outcomes.items():
            if outcome.template:
                files["plans"] = self.out / "plans"
                if not (path := files["plans"] / self._plan_name(name)).exists():
                    texts[path] = outcome.template
        write_files(texts)
        if self.resumed:
            notes += (
                f"{count_of(self.resumed, 'group was', 'groups were')} kept from an earlier run of the same job.",
            )
        return replace(fleet, files=files, notes=notes)

    def _usual_notes(self) -> list[str]:
        """Return the notes on reading that most groups share. Each report has its own group's notes."""
        tally = Counter(text for readings in self.readings.values() for text in readings.notes)
        return [text for text, count in tally.items() if 2 * count > len(self.readings)]

    def _warnings(self) -> tuple[str, ...]:
        failed = [(name, outcome.message) for name, outcome in self.outcomes.items() if outcome.status == FAILED]
        warnings = [*self.log.warnings, *(f"Group '{name}' failed: {message}" for name, message in failed[:10])]
        if len(failed) > 10:
            warnings.append(f"{len(failed) - 10:,} more groups failed. The table says why.")
        if warned := sum(bool(outcome.warnings) for outcome in self.outcomes.values()):
            warnings.append(f"{count_of(warned, 'group has', 'groups have')} warnings. Read them before you act.")
        if self.out:
            sources = {source for readings in self.readings.values() for source in readings.sources}
            current = [self.out / INDEX, self.out / TABLE, *self.group_files, *input_files(sources)]
            warnings += stale_warnings(self.out, current)
        return tuple(warnings)
