"""Running a plan or a sweep into a store, from wherever an earlier run left off."""

import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sthpc.engine import plain
from sthpc.engine.cluster.base import Backend
from sthpc.engine.plan import Plan, Task, in_order
from sthpc.engine.progress import Progress, Watcher
from sthpc.engine.publication import Publication
from sthpc.engine.ready_queue import ReadyQueue
from sthpc.engine.sharding import with_shards_early
from sthpc.engine.stopping import StopRequest, listening_for_signals
from sthpc.engine.store.files import is_full_disk
from sthpc.engine.store.journal import DISCARDED
from sthpc.engine.store.lock import RunState
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.packs import pack_size_for
from sthpc.engine.store.status import root_attributes
from sthpc.engine.store.store import Store
from sthpc.engine.store.writer import Finished
from sthpc.engine.sweep.sweep import Part, Sweep
from sthpc.engine.usage import Meter, Usage
from sthpc.errors import InputError, SthpcError, Stopped, argument

# A fit can still find a job bad. Until its first tile, or for this long, older results are kept.
_TRIAL_SECONDS = 60
_FAILURES_BEFORE_GIVING_UP = 10
_RESUME = "Finished work is saved in {}; run the same job again to resume."
_UNTOUCHED = "The earlier results in {} are untouched."


@dataclass(frozen=True)
class Outcome:
    """`failure` reports the cases that failed in a sweep whose others have finished.

    `usage` includes that of the runs which this one resumed. `notices` are the workers' warnings.
    """

    attributes: dict[str, Any]
    tasks_run: int = 0
    tasks_reused: int = 0
    workers: int = 0
    failure: SthpcError | None = None
    usage: Usage | None = None
    notices: Sequence[str] = ()


class Interrupted(Stopped):
    """Stopped by Ctrl-C."""


def run_plan(
    plan: Plan | Sweep,
    manifest: Manifest,
    root: Path,
    backend: Backend,
    overwrite: bool = False,
    watch: Watcher = lambda progress: None,
    part: Part | None = None,
    started: float | None = None,
) -> Outcome:
    """A `part` of a sweep runs beside the others, on a store that `prepare` has laid out.

    The cores count as used since the monotonic time `started`, or else from now on.
    """
    meter = Meter(started or time.monotonic())
    with listening_for_signals() as stop, _claimed(root, manifest, overwrite, part, stop) as store:
        return _Run(Publication(plan, store), part, watch, meter).finish(backend, stop)


def prepare(plan: Sweep, manifest: Manifest, root: Path, overwrite: bool) -> None:
    with _claimed(root, manifest, overwrite, None, StopRequest()) as store:
        if not (publication := Publication(plan, store)).is_complete:
            publication.begin()


@contextmanager
def _claimed(
    root: Path, manifest: Manifest, overwrite: bool, part: Part | None, stop: StopRequest
) -> Iterator[Store]:
    """The store, with whatever goes wrong put in the user's terms."""
    store = None
    try:
        with Store.claim(root, manifest, overwrite, part.index if part else None) as store:
            try:
                yield store
            except (SthpcError, OSError) as error:
                stopped = isinstance(error, Stopped) or is_full_disk(error)
                outcome = "stopped" if stopped else "failed"
                store.heartbeat.state = RunState(outcome=outcome, message=str(error))
                raise
    except InputError:
        raise
    except SthpcError as error:
        kind = Interrupted if stop.signal == signal.SIGINT else type(error)
        advice = _UNTOUCHED if store and store.holds_other_results else _RESUME
        raise kind(f"{error} {advice.format(root)}") from None
    except OSError as error:
        if is_full_disk(error):
            advice = f"Make room. {_RESUME.format(root)}"
            raise Stopped(f"Cannot write to {root}: {error.strerror}. {advice}") from None
        if store:
            raise SthpcError(f"{error}. {_RESUME.format(root)}") from None
        raise InputError(
            f"Cannot write to {root}: {error.strerror}. Try another {argument('output')}."
        ) from None


class _Run:
    def __init__(
        self, publication: Publication, part: Part | None, watch: Watcher, meter: Meter
    ) -> None:
        self.meter = meter
        self.notices: list[str] = []
        self.publication = publication
        self.part = part
        self.watch = watch
        self.plan = publication.plan
        self.store = publication.store
        self.finished = publication.finished
        self.goals = part.share_of(self.plan.goals) if part else self.plan.goals
        self.tasks = with_shards_early(in_order(self.goals)) if part else publication.tasks
        self.failures: list[SthpcError] = []
        self.trial_ends = time.monotonic() + _TRIAL_SECONDS
        if any(task.owns and task.key in self.finished for task in self.tasks):
            self.trial_ends = 0

    def finish(self, backend: Backend, stop: StopRequest) -> Outcome:
        publication = self.publication
        store = self.store
        if publication.is_complete:
            return Outcome(root_attributes(store.root))
        if not (store.holds_other_results or self.part):
            publication.begin()
        costs = {task.key: task.seconds for task in self.tasks if task.saved}
        reused = [cost for key, cost in costs.items() if key in self.finished]
        self.progress = Progress(len(costs), sum(costs.values()), len(reused), sum(reused))
        try:
            workers = self._drive(backend, stop)
        except InputError:
            # The job must change, and a store with nothing in it would only stand in its way.
            is_empty = not (reused or store.is_new) and time.monotonic() < self.trial_ends
            if is_empty and isinstance(self.plan, Plan):
                store.discard()
            raise
        except SthpcError:
            if not store.holds_other_results:
                publication.end(alone=not self.part)
            raise
        if store.holds_other_results and (reason := publication.reason_if_all_failed()):
            raise SthpcError(f"Every case failed. The first reason: {reason}")
        publication.end(alone=not self.part)
        ran = self.progress.tasks_done - len(reused)
        failure = publication.failure_among(self.goals)
        store.heartbeat.usage = self.meter.usage(workers)
        usage = store.heartbeat.earlier_usage + store.heartbeat.usage
        attributes = root_attributes(store.root)
        return Outcome(attributes, ran, len(reused), workers, failure, usage, self.notices)

    def _drive(self, backend: Backend, stop: StopRequest) -> int:
        given = [task for task in self.tasks if not task.function and task.key not in self.finished]
        for task in given:
            entry = Finished(task.key, plain.encode(task.arguments[0]))
            self.finished |= self.store.writer.commit([entry])
        self._advance(given, "starting workers")
        for key in [key for key, kept in self.finished.items() if kept.result == DISCARDED]:
            del self.finished[key]  # should one be needed after all, it is computed again
        self.queue = ReadyQueue(self.tasks, self.finished)
        if not self.queue.tasks:
            return 0
        writer = replace(self.store.writer, pack_size=pack_size_for(self.plan.disk))
        with backend.start(self.plan.memory, self.queue.tasks) as cluster:
            from sthpc.engine.driver import Driver
            from sthpc.engine.news import Inbox

            self.cluster = cluster
            self.inbox = Inbox(self.meter, self.notices)
            destinations = self.plan.destinations
            with self.inbox.listening(cluster.client, writer):
                Driver(cluster, self.queue, destinations, writer, self.finished, self).run(stop)
        self._advance([], "summary")
        if self.failures:
            raise self.failures[0]
        return cluster.workers

    def tick(self, saved: list[Task], starting: list[Task], stage: str | None) -> None:
        trial_is_over = time.monotonic() > self.trial_ends or any(task.owns for task in starting)
        if self.store.is_new and trial_is_over:
            self.publication.begin()
        if any(task.owns for task in saved):
            self.trial_ends = 0
        self.store.heartbeat.usage = self.meter.usage(self.cluster.workers)
        self._advance(saved, stage)

    def _advance(self, saved: list[Task], stage: str | None) -> None:
        progress = self.progress
        for task in saved:
            progress.advance(task.seconds)
        progress.stage = stage or progress.stage
        state = self.store.heartbeat.state
        state["stage"] = progress.stage
        if not self.part:  # one part does not know the time left for the whole
            state["seconds_remaining"] = progress.seconds_remaining
        self.watch(progress)

    def failed(self, task: Task, error: SthpcError) -> None:
        if isinstance(self.plan, Sweep):
            self.publication.record_failure(self.queue.abandon(task), error)
            return
        self.failures.append(error)
        if isinstance(error, InputError):
            raise error
        if len(self.failures) >= _FAILURES_BEFORE_GIVING_UP:
            raise self.failures[0]
