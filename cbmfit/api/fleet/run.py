"""Every group in turn or side by side. Each is written as it finishes, and a bad one stops no other."""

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
from cbmfit.core.errors import InputError
from cbmfit.core.output import check_outputs, csv_text, expand_home, input_files, write_files
from cbmfit.core.progress import note, progress
from cbmfit.core.readings import Readings
from cbmfit.core.text import count_of, listed
from cbmfit.io.tables.table import Messages
from cbmfit.parallel.cluster import Lost
from cbmfit.parallel.tasks import map_in_processes
from cbmfit.policy.files import read_plan
from cbmfit.report.fleet_page import render_fleet

DIED = "The process that analysed this group died, also when it ran alone. It may need more memory."


def check_out(out: Path | None, inputs: Iterable[object]) -> None:
    given = [expand_home(each) for each in inputs if isinstance(each, str | os.PathLike)]
    if out and out.is_dir() and any(each.is_dir() and out.samefile(each) for each in given):
        raise InputError(f"{out} holds the data, and a later run would read {TABLE} as data. Choose another --out.")
    check_outputs([out / INDEX, out / TABLE, out / GROUPS / "any" / RECEIPT] if out else [], given)


def run_fleet(
    job: Job,
    by: str,
    groups: Mapping[str, Readings | str],
    log: Messages,
    plans: Path | None,
    out: Path | None,
    jobs: int | None,
) -> Fleet:
    run = _Run(by, groups, log, out)
    tasks = run.without_finished(run.tasks(job, plans))
    try:
        progress("Analysing the groups", 0, len(tasks))
        work = partial(attempt, jobs=jobs if len(tasks) == 1 else 1)
        for done, (index, outcome) in enumerate(map_in_processes(work, tasks, jobs), 1):
            run.finish(tasks[index], Outcome(FAILED, DIED) if isinstance(outcome, Lost) else outcome)
            progress("Analysing the groups", done, len(tasks))
    except BaseException:
        if any(each.row for each in run.outcomes.values()):
            with suppress(InputError):  # The disk may be what is wrong.
                run.written()
            note([f"The groups that were finished are in {out}. Run the same command to go on."] if out else [])
        raise
    if all(each.status == FAILED for each in run.outcomes.values()):
        name, first = next(each for each in run.outcomes.items() if each[0] or len(groups) == 1)
        raise InputError(f"No group could be analysed. The first, '{name}': {first.message}")
    return run.written()


class _Run:
    def __init__(self, by: str, groups: Mapping[str, Readings | str], log: Messages, out: Path | None) -> None:
        self.by, self.log, self.out, self.folders = by, log, out, store.folder_names(groups)
        self.readings = {name: own for name, own in groups.items() if isinstance(own, Readings)}
        self.outcomes = {
            name: Outcome(FAILED, own) if isinstance(own, str) else Outcome(UNFINISHED) for name, own in groups.items()
        }
        self.resumed = 0
        self.group_files: list[Path] = []

    def tasks(self, job: Job, plans: Path | None) -> list[Task]:
        tasks, unplanned = [], []
        for name, readings in self.readings.items():
            try:
                path = plans / f"{self.folders[name]}.toml" if plans else None
                unplanned += [path.name] if path and not path.exists() else []
                own = replace(job, plan=read_plan(path)) if path and path.exists() else job
                tasks.append(Task(name, readings, own, self.out is not None))
            except InputError as error:
                self.outcomes[name] = Outcome(FAILED, str(error))
        if unplanned and len(unplanned) == len(self.readings):
            raise InputError(f"{plans} has no plan for any group. They would be named {listed(unplanned, 3)}.")
        if unplanned:
            self.log.warnings.append(f"{plans} has no {listed(unplanned)}, so those groups get no policy.")
        return tasks

    def without_finished(self, tasks: list[Task]) -> list[Task]:
        for task in tasks if self.out else ():
            if outcome := store.kept(self._folder(task.name), task.key()):
                self._hold(task.name, outcome)
                self.resumed += 1
        return [task for task in tasks if self.outcomes[task.name].status == UNFINISHED]

    def finish(self, task: Task, outcome: Outcome) -> None:
        if self.out and outcome.row:
            store.keep(self._folder(task.name), task.key(), outcome)
        self._hold(task.name, outcome)

    def _folder(self, name: str) -> Path:
        return Path(self.out or ".", GROUPS, self.folders[name])

    def _hold(self, name: str, outcome: Outcome) -> None:
        """The reports of a large fleet would not fit in memory."""
        if outcome.row:
            self.group_files += [self._folder(name) / file for file in (*outcome.texts, RECEIPT)]
        self.outcomes[name] = replace(outcome, texts={n: t for n, t in outcome.texts.items() if n.endswith(".json")})

    def written(self) -> Fleet:
        notes = [*self.log.notes, *self._usual_notes()]
        links = {name: f"{GROUPS}/{self.folders[name]}/report.html" for name, own in self.outcomes.items() if own.row}
        fleet = Fleet(self.by, tuple(notes), tuple(self._warnings()), {}, self.outcomes, links if self.out else {})
        if self.out is None:
            return fleet
        texts = {self.out / INDEX: render_fleet(fleet), self.out / TABLE: csv_text(fleet.summary())}
        files = {path.name: path for path in texts}
        for name, outcome in self.outcomes.items():
            if outcome.template:
                files["plans"] = self.out / "plans"
                if not (path := files["plans"] / f"{self.folders[name]}.toml").exists():
                    texts[path] = outcome.template
        write_files(texts)
        resumed = f"{count_of(self.resumed, 'group was', 'groups were')} kept from an earlier run of the same job."
        return replace(fleet, files=files, notes=(*notes, *[resumed] * bool(self.resumed)))

    def _usual_notes(self) -> list[str]:
        """How most groups were read. Each report has its own group's notes."""
        tally = Counter(each for own in self.readings.values() for each in own.notes)
        return [each for each, count in tally.items() if 2 * count > len(self.readings)]

    def _warnings(self) -> list[str]:
        failed = [(name, own.message) for name, own in self.outcomes.items() if own.status == FAILED]
        warnings = [*self.log.warnings, *(f"Group '{name}' failed: {message}" for name, message in failed[:10])]
        warnings += [f"{len(failed) - 10:,} more groups failed. The table says why."] * (len(failed) > 10)
        if warned := sum(bool(own.warnings) for own in self.outcomes.values()):
            warnings.append(f"{count_of(warned, 'group has', 'groups have')} warnings. Read them before you act.")
        if self.out:
            sources = {source for own in self.readings.values() for source in own.sources}
            current = [self.out / INDEX, self.out / TABLE, *self.group_files, *input_files(sources)]
            warnings += stale_warnings(self.out, current)
        return warnings
