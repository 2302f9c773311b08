"""Feeding a plan's ready tasks to a Dask cluster.

Only a few bundles for each worker are with the scheduler at a time. That keeps its memory small on
any plan, and makes stopping a matter of submitting no more. A saved result leaves Dask as soon as
it is on disk, so the loss of a worker cannot make Dask compute it again.
"""

import itertools
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from distributed import Future

from sthpc.engine import plain
from sthpc.engine.cluster.base import Cluster
from sthpc.engine.failures import Attempts
from sthpc.engine.plan import Destination, Task
from sthpc.engine.ready_queue import ReadyQueue
from sthpc.engine.stopping import StopRequest
from sthpc.engine.store.files import is_full_disk
from sthpc.engine.store.journal import Finished, Writer
from sthpc.engine.work import Call, Held, PickledBundle, Saved, perform
from sthpc.errors import SthpcError, Stopped

_NONE = plain.encode(None)
_TICK_SECONDS = 0.1
_FETCH_SECONDS = 5
_MOST_FAILED_FETCHES = 200  # in a row
_BUNDLE_SECONDS = 2  # Dask spends about 10 ms on each, on a core that a worker wants
SECONDS_FOR_EACH_WORKER = 0.03
# The scheduler hears late that a result is released, and until then would have a lost one redone.
# So the notes by which workers skip a finished task are kept for this many more tasks.
_NOTES_KEPT = 1000


class Observer(Protocol):
    def tick(self, saved: list[Task], starting: list[Task]) -> None:
        """Called several times a second."""

    def failed(self, task: Task, error: SthpcError) -> None:
        """Called after a task's last attempt. Raising an error ends the run with it."""


class Driver:
    """Adds the results of the queue's tasks to `finished`."""

    def __init__(
        self,
        cluster: Cluster,
        ready_queue: ReadyQueue,
        destinations: Callable[[Task], dict[str, Destination]],
        writer: Writer,
        finished: dict[str, bytes],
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
        self._noted: deque[str] = deque()
        self._failed_fetches = 0
        self._stop_reason: BaseException | None = None

    def run(self, stop: StopRequest) -> None:
        try:
            while self._has_work and not stop.overdue:
                saved = self._collect() if self._in_flight else []
                saved += self._skip_needless()
                self._check_for_stop(stop)
                bundles = self._next_bundles(self._cluster.poll())
                self._observer.tick(saved, [task for bundle in bundles for task in bundle])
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

    def _skip_needless(self) -> list[Task]:
        """Finish, with None, the tasks whose `only_if` has returned None."""
        conditional = self._queue.conditional
        skipped = []
        while settled := [key for key in conditional if key in self._finished]:
            groups = [(self._finished[key], conditional.pop(key)) for key in settled]
            tasks = [task for result, group in groups if result == _NONE for task in group]
            if tasks:
                self._finished |= self._writer.commit([Finished(t.key, _NONE, {}) for t in tasks])
            for task in tasks:
                self._queue.finish(task)
            skipped += tasks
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
        keys = [(f"{bundle[0].name}-{self._writer.run}", next(self._serial)) for bundle in bundles]
        pickled = [PickledBundle(self._writer, self._calls(bundle)) for bundle in bundles]
        held = [
            {n.key: self._held[n.key] for task in bundle for n in task.prerequisites if not n.saved}
            for bundle in bundles
        ]
        futures = self._cluster.client.map(perform, pickled, held, key=keys)
        for future, bundle in zip(futures, bundles, strict=True):
            self._in_flight[future] = bundle
            future.add_done_callback(self._ended.put)

    def _calls(self, bundle: list[Task]) -> list[Call]:
        """An inline task becomes one call, however many of the bundle's tasks need it."""

        @cache
        def call(task: Task) -> Call:
            assert task.function is not None
            arguments = tuple(map(placeholder, task.arguments))
            destinations = self._destinations(task)
            return Call(task.key, task.function, arguments, task.saved, destinations, task.record)

        def placeholder(argument: Any) -> Any:
            if not isinstance(argument, Task):
                return argument
            if argument.saved:
                return Saved(argument.key, self._finished.get(argument.key), argument.record)
            return call(argument) if argument.is_inline else Held(argument.key)

        return list(map(call, bundle))

    def _collect(self) -> list[Task]:
        ended = []
        with suppress(Empty):
            ended.append(self._ended.get(timeout=_TICK_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        results = self._fetch(
            [f for f in ended if f.status == "finished" and self._in_flight[f][0].saved]
        )
        saved = []
        for future in ended:
            bundle = self._in_flight[future]
            if future in results:
                saved += self._accept(bundle, results[future])
                future.release()
            elif future.status == "finished" and not bundle[0].saved:
                self._held[bundle[0].key] = future
                self._queue.finish(bundle[0])
            elif future.status in ("error", "cancelled"):
                try:
                    future.result()
                except Exception as error:
                    self._failed(bundle, error)
                future.release()
            else:  # its worker died before handing over the result, and Dask is seeing to it
                future.add_done_callback(self._ended.put)
                continue
            del self._in_flight[future]
        for key in [key for key in self._held if not self._queue.is_needed(key)]:
            self._held.pop(key).release()
        self._noted.extend(task.key for task in saved)
        while len(self._noted) > _NOTES_KEPT:
            self._writer.drop_note(self._noted.popleft())
        return saved

    def _accept(self, bundle: list[Task], results: dict[str, bytes]) -> list[Task]:
        """The bundle's finished tasks: all, unless its worker found the `go_ahead` file gone."""
        self._finished |= results
        done = [task for task in bundle if task.key in results]
        for task in done:
            self._queue.finish(task)
        if len(done) < len(bundle) and self._writer.go_ahead.exists():
            self._stop_for(SthpcError(f"A worker cannot see the store at {self._writer.root}."))
        return done

    def _fetch(self, futures: list[Future]) -> dict[Future, dict[str, bytes]]:
        """None of the results, if one is lost: waiting for it would keep the workers idle."""
        client = self._cluster.client

        async def fetch() -> list[dict[str, bytes]]:
            return await client.gather(futures, asynchronous=True)

        if not futures:
            return {}
        try:
            results = client.sync(fetch, callback_timeout=_FETCH_SECONDS + len(futures) / 100)
        except Exception as error:
            self._failed_fetches += 1
            if self._failed_fetches > _MOST_FAILED_FETCHES:
                raise SthpcError(f"The workers' answers do not arrive ({error!r}).") from None
            return {}
        self._failed_fetches = 0
        return dict(zip(futures, results, strict=True))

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
            self._queue.put_back(bundle)
