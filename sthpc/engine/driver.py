"""Feeding a plan's ready tasks to a Dask cluster.

Only a few bundles for each worker are with the scheduler at a time. That keeps its memory small on
any plan, and makes stopping a matter of submitting no more. A saved result leaves Dask as soon as
it is on disk, so the loss of a worker cannot make Dask compute it again.
"""

import itertools
from collections import Counter
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Protocol

from distributed import Future

from sthpc.engine import plain
from sthpc.engine.calls import Destinations, calls_of
from sthpc.engine.cluster.base import Cluster
from sthpc.engine.failures import Attempts
from sthpc.engine.news import Inbox, Report
from sthpc.engine.plan import ShardTask, Task
from sthpc.engine.ready_queue import ReadyQueue
from sthpc.engine.stopping import StopRequest
from sthpc.engine.store.files import is_full_disk
from sthpc.engine.store.journal import Kept
from sthpc.engine.store.packs import SpentPacks
from sthpc.engine.store.writer import Finished, Writer
from sthpc.engine.work import PickledBundle, perform
from sthpc.errors import SthpcError, Stopped

_NONE = plain.encode(None)
_TICK_SECONDS = 0.1
_BUNDLE_SECONDS = 2  # Dask spends about 10 ms on each, on a core that a worker wants
SECONDS_FOR_EACH_WORKER = 0.03


class Observer(Protocol):
    inbox: Inbox

    def tick(self, saved: list[Task], starting: list[Task], stage: str | None) -> None:
        """Called several times a second."""

    def failed(self, task: Task, error: SthpcError) -> None:
        """Called after a task's last attempt. Raising an error ends the run with it."""


class Driver:
    """Adds the results of the queue's tasks to `finished`."""

    def __init__(
        self,
        cluster: Cluster,
        ready_queue: ReadyQueue,
        destinations: Destinations,
        writer: Writer,
        finished: dict[str, Kept],
        observer: Observer,
    ) -> None:
        self._cluster = cluster
        self._queue = ready_queue
        self._destinations = destinations
        self._writer = writer
        self._finished = finished
        self._observer = observer
        self._in_flight: dict[Future, list[Task]] = {}
        self._held: dict[str, Future] = {}
        self._ended: SimpleQueue[Future] = SimpleQueue()
        self._attempts = Attempts(writer)
        self._serial = itertools.count()
        self._spent_packs = SpentPacks(writer.root, writer.pack_size)
        shards = (task for task in ready_queue.tasks if isinstance(task, ShardTask))
        self._shards_left = Counter(tile.key for shard in shards for tile in shard.after)
        self._stop_reason: BaseException | None = None

    def run(self, stop: StopRequest) -> None:
        try:
            while self._has_work and not stop.overdue:
                saved = self._collect() if self._in_flight else []
                saved += self._skip_needless()
                self._check_for_stop(stop)
                bundles = self._next_bundles(self._cluster.poll())
                starting = [task for bundle in bundles for task in bundle]
                self._observer.tick(saved, starting, self._stage)
                self._submit(bundles)
            self._check_for_stop(stop)
        finally:
            self._writer.go_ahead.unlink(missing_ok=True)
            for future in [*self._in_flight, *self._held.values()]:
                future.release()
        lacking = (task for task in self._queue.tasks if task.key not in self._finished)
        if self._stop_reason and any(task.lasts for task in lacking):
            raise self._stop_reason

    @property
    def _has_work(self) -> bool:
        return bool(self._in_flight) or (self._queue.has_ready and not self._stop_reason)

    @property
    def _stage(self) -> str | None:
        """What a worker says that it is doing; or else the stage of the oldest bundle."""
        announced = (self._observer.inbox.stages.get(future.key) for future in self._in_flight)
        named = (bundle[0].name for bundle in self._in_flight.values())
        return next(filter(None, itertools.chain(announced, named)), None)

    def _skip_needless(self) -> list[Task]:
        """Finish, with None, the tasks whose `only_if` has returned None."""
        conditional = self._queue.conditional
        skipped = []
        while settled := [key for key in conditional if key in self._finished]:
            groups = [(self._finished[key].result, conditional.pop(key)) for key in settled]
            tasks = [task for result, group in groups if result == _NONE for task in group]
            if tasks:
                self._finished |= self._writer.commit([Finished(t.key, _NONE) for t in tasks])
            for task in tasks:
                self._queue.finish(task)
            skipped += [task for task in tasks if task.saved]
        return skipped

    def _check_for_stop(self, stop: StopRequest) -> None:
        if stop.signal:
            self._stop_for(Stopped(f"Stopped by {stop.signal.name}."))
        elif not self._writer.go_ahead.exists():
            self._stop_for(Stopped("Stopped on request."))

    def _stop_for(self, reason: BaseException) -> None:
        self._stop_reason = self._stop_reason or reason
        self._writer.go_ahead.unlink(missing_ok=True)

    def _next_bundles(self, threads: int) -> list[list[Task]]:
        """Enough that no worker idles while the driver hears of a result and answers."""
        # They grow with the cluster, or the scheduler could not keep up; and towards the end they
        # shrink, so that the workers finish together.
        longest = max(_BUNDLE_SECONDS, SECONDS_FOR_EACH_WORKER * threads)
        seconds = min(longest, max(self._queue.seconds_left / (4 * threads), 0.03))
        bundles: list[list[Task]] = []
        room = 0 if self._stop_reason else 2 * threads + 2 - len(self._in_flight)
        while len(bundles) < room and self._queue.has_ready:
            bundles.append(self._queue.take(seconds))
        return bundles

    def _submit(self, bundles: list[list[Task]]) -> None:
        if not bundles:
            return
        calls = (calls_of(bundle, self._destinations, self._finished) for bundle in bundles)
        pickled = [PickledBundle(self._writer, of_bundle) for of_bundle in calls]
        held = [
            {n.key: self._held[n.key] for task in bundle for n in task.prerequisites if not n.saved}
            for bundle in bundles
        ]
        keys = [self._key(bundle[0], bool(h)) for bundle, h in zip(bundles, held, strict=True)]
        futures = self._cluster.client.map(perform, pickled, held, key=keys)
        for future, bundle in zip(futures, bundles, strict=True):
            self._in_flight[future] = bundle
            future.add_done_callback(self._ended.put)

    def _key(self, first: Task, needs_held: bool) -> tuple[str, int]:
        """Dask's dashboard shows what stands before the first hyphen."""
        serial = next(self._serial)
        group = f"{first.name.replace('-', ' ')}-{self._writer.run}"
        # Dask deals out the tasks of a large group in runs, with no regard to where their inputs
        # are. It would give all the parts of a round to one worker.
        is_placed_singly = needs_held or first.only_if is not None
        return (f"{group}-{serial}" if is_placed_singly else group), serial

    def _collect(self) -> list[Task]:
        ended = []
        with suppress(Empty):
            ended.append(self._ended.get(timeout=_TICK_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        saved = []
        for future in ended:
            saved += self._settle(future)
        for key in [key for key in self._held if not self._queue.is_needed(key)]:
            self._held.pop(key).release()
        return saved

    def _settle(self, future: Future) -> list[Task]:
        """Deal with a bundle that Dask says has ended. Returns the tasks that it has saved."""
        bundle = self._in_flight.pop(future)
        report = self._observer.inbox.reports.pop(future.key, None)
        if report and not bundle[0].saved:
            self._held[bundle[0].key] = future
            self._queue.finish(bundle[0])
            return []
        if not report:
            self._failed(bundle, _error_of(future))
        future.release()
        return self._accept(bundle, report) if report else []

    def _accept(self, bundle: list[Task], report: Report) -> list[Task]:
        """Returns the bundle's finished tasks."""
        self._finished |= report.saved
        done = [task for task in bundle if task.key in report.saved]
        for task in done:
            self._queue.finish(task)
            if isinstance(task, ShardTask):
                self._free_blocks(task)
        if report.failed:
            self._queue.put_back(bundle, suspects=[report.failed])
        elif len(done) < len(bundle) and self._writer.go_ahead.exists():
            self._stop_for(SthpcError(f"A worker cannot see the store at {self._writer.root}."))
        return done

    def _free_blocks(self, shard: ShardTask) -> None:
        for tile in shard.after:
            self._shards_left[tile.key] -= 1
            if not self._shards_left[tile.key]:
                kept = self._finished[tile.key]
                self._spent_packs.spend(kept.blocks)
                self._finished[tile.key] = Kept(kept.result)

    def _failed(self, bundle: list[Task], error: Exception) -> None:
        if is_full_disk(error):
            self._stop_for(error)
        elif not self._writer.go_ahead.exists():  # the run is stopping
            return
        elif len(bundle) == 1 and (final := self._attempts.final_error(bundle[0], error)):
            try:
                self._observer.failed(bundle[0], final)
            except SthpcError as reason:
                self._stop_for(reason)
        else:
            self._queue.put_back(bundle, suspects=[task.key for task in bundle])


def _error_of(future: Future) -> Exception:
    try:
        if future.status in ("error", "cancelled"):
            future.result()
    except Exception as error:
        return error
    return ConnectionError("its worker's report did not arrive")
