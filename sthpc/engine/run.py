"""Running a plan into a store, from wherever an earlier run left off."""

import signal
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sthpc.engine.agenda import Agenda
from sthpc.engine.cluster.base import Backend
from sthpc.engine.plan import Plan, Task
from sthpc.engine.progress import Progress, Watcher
from sthpc.engine.stopping import StopRequest, listening_for_signals
from sthpc.engine.store.files import is_full_disk
from sthpc.engine.store.layout import COMPLETE, PUBLISHED
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.status import check_records, planned_costs, root_attributes
from sthpc.engine.store.store import Store
from sthpc.errors import InputError, SthpcError, Stopped

_RESUME = "Finished work is saved in {}; run the same job again to resume."


@dataclass(frozen=True)
class Outcome:
    attributes: dict[str, Any]
    tasks_run: int = 0
    tasks_reused: int = 0
    workers: int = 0


class Interrupted(Stopped):
    """Stopped by Ctrl-C."""


def run_plan(
    plan: Plan,
    manifest: Manifest,
    root: Path,
    backend: Backend,
    overwrite: bool = False,
    watch: Watcher = lambda progress: None,
) -> Outcome:
    claimed = False
    try:
        with listening_for_signals() as stop, Store.claim(root, manifest, overwrite) as store:
            claimed = True
            try:
                return _Run(plan, store, stop, watch).finish(backend)
            except (SthpcError, OSError) as error:
                stopped = isinstance(error, Stopped) or is_full_disk(error)
                store.pulse.news = {
                    "outcome": "stopped" if stopped else "failed",
                    "message": str(error),
                }
                raise
    except InputError:
        raise
    except SthpcError as error:
        kind = Interrupted if stop.signal == signal.SIGINT else type(error)
        raise kind(f"{error} {_RESUME.format(root)}") from None
    except OSError as error:
        if is_full_disk(error):
            advice = f"Make room. {_RESUME.format(root)}"
            raise Stopped(f"Cannot write to {root}: {error.strerror}. {advice}") from None
        if claimed:
            raise SthpcError(f"{error}. {_RESUME.format(root)}") from None
        raise InputError(f"Cannot write to {root}: {error.strerror}. Try another -o.") from None


class _Run:
    def __init__(self, plan: Plan, store: Store, stop: StopRequest, watch: Watcher) -> None:
        self.plan, self.store, self.stop, self.watch = plan, store, stop, watch
        self.finished = check_records(store.root, thorough=False)[0]

    def finish(self, backend: Backend) -> Outcome:
        plan, store, finished = self.plan, self.store, self.finished
        # Judged by the plan that made the store, which an older release may have split differently.
        earlier = planned_costs(store.root).keys()
        attributes = root_attributes(store.root)
        if (
            earlier
            and finished.keys() >= {*earlier, PUBLISHED}
            and attributes["status"] == COMPLETE
        ):
            return Outcome(attributes, tasks_reused=len(earlier))

        tasks = list(plan.tasks())
        costs = {task.key: task.seconds for task in tasks if task.saved}
        reused = costs.keys() & finished.keys()
        progress = Progress(
            len(costs), sum(costs.values()), len(reused), sum(costs[key] for key in reused)
        )
        store.begin(plan, costs)
        for task in tasks:
            if task.function is None and task.key not in finished:
                finished[task.key] = store.writer.commit(task.key, task.arguments[0], {})
                progress.advance(task.seconds)
        agenda = Agenda(tasks, finished)
        workers = self._drive(backend, agenda, progress) if agenda.tasks else 0
        store.publish(plan, store.writer.load(plan.summary.key, finished[plan.summary.key]))
        return Outcome(root_attributes(store.root), len(costs) - len(reused), len(reused), workers)

    def _drive(self, backend: Backend, agenda: Agenda, progress: Progress) -> int:
        is_new = not any(task.owns for task in self.plan.tasks() if task.key in self.finished)

        def on_tick(saved: list[Task]) -> None:
            nonlocal is_new
            for task in saved:
                progress.advance(task.seconds)
                is_new &= task.owns is None
            self.store.pulse.news["seconds_remaining"] = progress.seconds_remaining
            self.watch(progress)

        on_tick([])
        try:
            with backend.start(self.plan, agenda.tasks) as cluster:
                from sthpc.engine.driver import Driver

                writer = self.store.writer
                Driver(cluster, agenda, self.plan.arrays, writer, self.finished).run(
                    self.stop, on_tick
                )
                return cluster.workers
        except InputError:
            if is_new:  # the job must change, and an empty store would only stand in its way
                self.store.discard()
            raise
