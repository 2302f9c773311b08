"""Running a plan into a store, from wherever an earlier run left off."""

import signal
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sthpc.engine.agenda import Agenda
from sthpc.engine.cluster.base import Backend
from sthpc.engine.plan import Plan, Task
from sthpc.engine.progress import Progress, Watcher
from sthpc.engine.stopping import StopRequest, listening_for_signals
from sthpc.engine.store.files import Scrutiny, is_full_disk
from sthpc.engine.store.layout import COMPLETE, PUBLISHED
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.status import check_records, planned_costs, root_attributes
from sthpc.engine.store.store import Store
from sthpc.errors import InputError, SthpcError, Stopped

# A fit can still find a job bad. Until its first tile, or for this long, older results are kept.
_TRIAL_SECONDS = 60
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
        self.finished = {} if store.is_new else check_records(store.root, Scrutiny.TOUCHED)[0]
        self.tasks = list(plan.tasks())
        self.costs = {task.key: task.seconds for task in self.tasks if task.saved}
        reused = [cost for key, cost in self.costs.items() if key in self.finished]
        self.progress = Progress(
            len(self.costs), sum(self.costs.values()), len(reused), sum(reused)
        )
        self.started = time.monotonic()
        self.has_tiles = any(task.owns and task.key in self.finished for task in self.tasks)

    def finish(self, backend: Backend) -> Outcome:
        plan, store, finished = self.plan, self.store, self.finished
        # Judged by the plan that made the store, which an older release may have split differently.
        earlier, attributes = planned_costs(store.root).keys(), root_attributes(store.root)
        if (
            earlier
            and finished.keys() >= {*earlier, PUBLISHED}
            and attributes.get("status") == COMPLETE
        ):
            return Outcome(attributes, tasks_reused=len(earlier))

        reused = self.progress.tasks_done
        if not store.holds_other_results:
            store.begin(plan, self.costs)
        for task in self.tasks:
            if task.function is None and task.key not in finished:
                finished[task.key] = store.writer.commit(task.key, task.arguments[0], {})
                self.progress.advance(task.seconds)
        try:
            workers = self._drive(backend)
        except InputError:
            # The job must change, and a store with nothing in it would only stand in its way.
            if not (
                store.is_new or self.has_tiles or time.monotonic() > self.started + _TRIAL_SECONDS
            ):
                store.discard()
            raise
        except SthpcError:
            self._replace_other_results()
            raise
        self._replace_other_results()
        store.publish(plan, store.writer.load(plan.summary.key, finished[plan.summary.key]))
        return Outcome(root_attributes(store.root), len(self.costs) - reused, reused, workers)

    def _drive(self, backend: Backend) -> int:
        agenda = Agenda(self.tasks, self.finished)
        if not agenda.tasks:
            return 0
        self._on_tick([], [])
        with backend.start(self.plan, agenda.tasks) as cluster:
            from sthpc.engine.driver import Driver

            driver = Driver(cluster, agenda, self.plan.arrays, self.store.writer, self.finished)
            driver.run(self.stop, self._on_tick)
            return cluster.workers

    def _on_tick(self, saved: list[Task], starting: list[Task]) -> None:
        self.has_tiles |= any(task.owns for task in starting)
        if self.has_tiles or time.monotonic() > self.started + _TRIAL_SECONDS:
            self._replace_other_results()
        for task in saved:
            self.progress.advance(task.seconds)
        self.store.pulse.news["seconds_remaining"] = self.progress.seconds_remaining
        self.watch(self.progress)

    def _replace_other_results(self) -> None:
        if self.store.is_new:
            self.store.begin(self.plan, self.costs)
