"""Feeding an agenda to a Dask cluster.

Only a few bundles for each worker are with the scheduler at a time. That keeps its memory small on
any plan, and makes stopping a matter of submitting no more. A saved result leaves Dask as soon as
it is on disk, so the loss of a worker cannot make Dask compute it again.
"""

import itertools
import queue
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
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
from sthpc.engine.work import Call, Held, Parcel, Saved, perform
from sthpc.errors import SthpcError, Stopped

_NONE = plain.encode(None)
_TICK_SECONDS = 0.1
_FETCH_SECONDS = 5
_MOST_FAILED_FETCHES = 200  # in a row
_BUNDLE_SECONDS = 2  # Dask spends about 10 ms on each, on a core that a worker wants
SECONDS_FOR_EACH_WORKER = 0.03
# The scheduler hears late that a result is released, and until then would have a lost one redone.
_NOTES_KEPT = 1000


class Observer(Protocol):
    def tick(self, saved: list[Task], starting: list[Task]) -> None:
        """Called several times a second."""

    def failed(self, task: Task, error: SthpcError) -> None:
        """Called after a task's last attempt. Raising an error ends the run with it."""


class Driver:
    """Adds the results of the agenda's tasks to `finished`."""

    def __init__(
        self,
        cluster: Cluster,
        agenda: ReadyQueue,
        destinations: Callable[[Task], dict[str, Destination]],
        writer: Writer,
        finished: dict[str, bytes],
        observer: Observer,
    ) -> None:
        self._cluster, self._agenda, self._destinations = cluster, agenda, destinations
        self._writer, self._finished, self._observer = writer, finished, observer
        self._under_way: dict[Future, list[Task]] = {}
        self._held: dict[str, Future] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._attempts, self._serial = Attempts(writer), itertools.count()
        self._noted: deque[str] = deque()
        self._failed_fetches = 0
        self._halt: BaseException | None = None

    def run(self, stop: StopRequest) -> None:
        try:
            while (
                self._under_way or (self._agenda.has_ready and not self._halt)
            ) and not stop.overdue:
                saved = self._collect() if self._under_way else []
                saved += self._skip_needless()
                self._heed(stop)
                bundles = self._next_bundles(self._cluster.poll())
                self._observer.tick(saved, [task for bundle in bundles for task in bundle])
                self._submit(bundles)
            self._heed(stop)
        finally:
            self._writer.go_ahead.unlink(missing_ok=True)
            for future in [*self._under_way, *self._held.values()]:
                future.release()
        if self._halt and any(t.lasts and t.key not in self._finished for t in self._agenda.tasks):
            raise self._halt

    def _skip_needless(self) -> list[Task]:
        conditional, skipped = self._agenda.conditional, []
        while settled := [key for key in conditional if key in self._finished]:
            groups = [(self._finished[key], conditional.pop(key)) for key in settled]
            tasks = [task for result, group in groups if result == _NONE for task in group]
            if tasks:
                self._finished |= self._writer.commit([Finished(t.key, _NONE, {}) for t in tasks])
            for task in tasks:
                self._agenda.finish(task)
            skipped += tasks
        return skipped

    def _heed(self, stop: StopRequest) -> None:
        if stop.signal:
            self._stop_for(Stopped(f"Stopped by {stop.signal.name}."))
        elif not self._writer.go_ahead.exists():
            self._stop_for(Stopped("Stopped on request."))

    def _stop_for(self, reason: BaseException) -> None:
        self._halt = self._halt or reason
        self._writer.go_ahead.unlink(missing_ok=True)

    def _next_bundles(self, threads: int) -> list[list[Task]]:
        """Enough that no worker idles while the driver hears of a result and answers."""
        # They grow with the cluster, or the scheduler could not keep up; and towards the end they
        # shrink, so that the workers finish together.
        longest = max(_BUNDLE_SECONDS, SECONDS_FOR_EACH_WORKER * threads)
        seconds = min(longest, max(self._agenda.seconds_left / (4 * threads), 0.03))
        bundles: list[list[Task]] = []
        room = 0 if self._halt else 2 * threads + 2 - len(self._under_way)
        while len(bundles) < room and self._agenda.has_ready:
            bundles.append(self._agenda.take(seconds))
        return bundles

    def _submit(self, bundles: list[list[Task]]) -> None:
        if not bundles:
            return
        keys = [(f"{bundle[0].name}-{self._writer.run}", next(self._serial)) for bundle in bundles]
        parcels = [Parcel(self._writer, self._calls(bundle)) for bundle in bundles]
        held = [
            {n.key: self._held[n.key] for task in bundle for n in task.prerequisites if not n.saved}
            for bundle in bundles
        ]
        futures = self._cluster.client.map(perform, parcels, held, key=keys)
        for future, bundle in zip(futures, bundles, strict=True):
            self._under_way[future] = bundle
            future.add_done_callback(self._ended.put)

    def _calls(self, bundle: list[Task]) -> list[Call]:
        """An inline task becomes one call, however many of the bundle's tasks need it."""

        @cache
        def call(task: Task) -> Call:
            assert task.function is not None
            arguments = tuple(map(stand_in, task.arguments))
            destinations = self._destinations(task)
            return Call(task.key, task.function, arguments, task.saved, destinations, task.record)

        def stand_in(argument: Any) -> Any:
            if not isinstance(argument, Task):
                return argument
            if argument.saved:
                return Saved(argument.key, self._finished.get(argument.key), argument.record)
            return call(argument) if argument.is_inline else Held(argument.key)

        return list(map(call, bundle))

    def _collect(self) -> list[Task]:
        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=_TICK_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        results = self._fetch(
            [f for f in ended if f.status == "finished" and self._under_way[f][0].saved]
        )
        saved = []
        for future in ended:
            bundle = self._under_way[future]
            if future in results:
                saved += self._accept(bundle, results[future])
                future.release()
            elif future.status == "finished" and not bundle[0].saved:
                self._held[bundle[0].key] = future
                self._agenda.finish(bundle[0])
            elif future.status in ("error", "cancelled"):
                try:
                    future.result()
                except Exception as error:
                    self._failed(bundle, error)
                future.release()
            else:  # its worker died before handing over the result, and Dask is seeing to it
                future.add_done_callback(self._ended.put)
                continue
            del self._under_way[future]
        for key in [key for key in self._held if not self._agenda.is_needed(key)]:
            self._held.pop(key).release()
        self._noted.extend(task.key for task in saved)
        while len(self._noted) > _NOTES_KEPT:
            self._writer.drop_note(self._noted.popleft())
        return saved

    def _accept(self, bundle: list[Task], results: dict[str, bytes]) -> list[Task]:
        """The bundle's finished tasks: all, unless its worker found no go-ahead."""
        self._finished |= results
        done = [task for task in bundle if task.key in results]
        for task in done:
            self._agenda.finish(task)
        if len(done) < len(bundle) and self._writer.go_ahead.exists():
            self._stop_for(SthpcError(f"A worker cannot see the store at {self._writer.root}."))
        return done

    def _fetch(self, futures: list[Future]) -> dict[Future, dict[str, bytes]]:
        """None of the results, if one is lost: waiting for it would leave the workers untended."""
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
        elif len(bundle) == 1 and (verdict := self._attempts.verdict(bundle[0], error)):
            try:
                self._observer.failed(bundle[0], verdict)
            except SthpcError as reason:
                self._stop_for(reason)
        else:
            self._agenda.put_back(bundle)
