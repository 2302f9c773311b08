"""Feeding an agenda to a Dask cluster.

Only a few tasks for each worker are with the scheduler at a time. That keeps its memory small on
any plan, and makes stopping a matter of submitting no more. A saved result leaves Dask as soon as
it is on disk, so the loss of a worker cannot make Dask compute it again.
"""

import queue
import traceback
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from distributed import Future, KilledWorker

from sthpc.engine.agenda import Agenda
from sthpc.engine.cluster.base import Cluster
from sthpc.engine.plan import Task
from sthpc.engine.results import TiledArray
from sthpc.engine.stopping import StopRequest
from sthpc.engine.store.files import is_full_disk
from sthpc.engine.store.journal import Writer
from sthpc.engine.store.layout import FAILURES
from sthpc.engine.work import Assignment, Held, Saved, Skipped, perform
from sthpc.errors import SthpcError, Stopped

ATTEMPTS = 3
_FAILURES_BEFORE_GIVING_UP = 10
_TICK_SECONDS = 0.1


class Driver:
    """Adds the results of the agenda's tasks to `finished`."""

    def __init__(
        self,
        cluster: Cluster,
        agenda: Agenda,
        arrays: Mapping[str, TiledArray],
        writer: Writer,
        finished: dict[str, bytes],
    ) -> None:
        self._cluster, self._agenda, self._arrays = cluster, agenda, arrays
        self._writer, self._finished = writer, finished
        self._under_way: dict[Future, Task] = {}
        self._held: dict[str, Future] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._attempts: Counter[str] = Counter()
        self._failures: list[BaseException] = []
        self._halt: BaseException | None = None

    def run(self, stop: StopRequest, on_tick: Callable[[list[Task]], None]) -> None:
        """`on_tick` hears, several times a second, of the tasks saved since it last heard."""
        try:
            while self._under_way or (self._agenda.has_ready and not self._halt):
                if stop.signal:
                    self._stop_for(Stopped(f"Stopped by {stop.signal.name}."))
                if stop.overdue:
                    break
                room = 2 * self._cluster.tend() + 2
                while self._agenda.has_ready and len(self._under_way) < room and not self._halt:
                    self._submit(self._agenda.take())
                on_tick(self._collect())
        finally:
            self._writer.go_ahead.unlink(missing_ok=True)
            for future in [*self._under_way, *self._held.values()]:
                future.release()
        if error := self._halt or next(iter(self._failures), None):
            raise error

    def _submit(self, task: Task) -> None:
        held: list[Future] = []

        def stand_in(argument: Any) -> Any:
            if not isinstance(argument, Task):
                return argument
            if argument.saved:
                return Saved(argument.key, self._finished[argument.key])
            held.append(self._held[argument.key])
            return Held(len(held) - 1)

        assert task.function is not None
        arguments = tuple(map(stand_in, task.arguments))
        arrays = {name: self._arrays[name] for name in task.owns.arrays} if task.owns else {}
        assignment = Assignment(
            self._writer, task.key, task.function, arguments, task.saved, task.owns, arrays
        )
        key = (f"{task.name}-{self._writer.run}", task.key, self._attempts[task.key])
        future = self._cluster.client.submit(perform, assignment, *held, key=key)
        self._under_way[future] = task
        future.add_done_callback(self._ended.put)

    def _collect(self) -> list[Task]:
        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=_TICK_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        saved = []
        for future in ended:
            task = self._under_way[future]
            try:
                if task.saved:
                    self._finished[task.key] = future.result(timeout=2)
                elif future.status in ("error", "cancelled"):
                    future.result()
            except Exception as error:
                if isinstance(error, TimeoutError) and future.status != "error":
                    # Its worker died before handing over the result. Dask is running it again.
                    future.add_done_callback(self._ended.put)
                    continue
                self._failed(task, error)
                future.release()
            else:
                if task.saved:
                    saved.append(task)
                    future.release()
                    self._writer.drop_note(task.key)
                else:
                    self._held[task.key] = future
                for key in self._agenda.finish(task):
                    self._held.pop(key).release()
            del self._under_way[future]
        return saved

    def _failed(self, task: Task, error: Exception) -> None:
        if self._halt:
            return
        if isinstance(error, Skipped):
            self._stop_for(SthpcError(f"A worker cannot see the store at {self._writer.root}."))
        elif is_full_disk(error) or isinstance(error, SthpcError):  # trying again cannot help
            self._stop_for(error)
        else:
            self._attempts[task.key] += 1
            self._log(task, error)
            if self._attempts[task.key] < ATTEMPTS:
                self._submit(task)
                return
            self._failures.append(SthpcError(self._explain(task, error)))
            if len(self._failures) >= _FAILURES_BEFORE_GIVING_UP:
                self._stop_for(self._failures[0])

    def _stop_for(self, reason: BaseException) -> None:
        self._halt = self._halt or reason
        self._writer.go_ahead.unlink(missing_ok=True)

    def _log(self, task: Task, error: Exception) -> None:
        with suppress(OSError), (self._writer.root / FAILURES).open("a") as log:
            print(f"{task.label}, attempt {self._attempts[task.key]}:", file=log)
            traceback.print_exception(error, file=log)

    def _explain(self, task: Task, error: Exception) -> str:
        if isinstance(error, KilledWorker | MemoryError):
            cause = "its worker died or ran out of memory. Try fewer --workers"
        else:
            cause = f"{type(error).__name__}: {error}"
        return (
            f"The task '{task.label}' failed {ATTEMPTS} times: {cause}. "
            f"The details are in {self._writer.root / FAILURES}."
        )
