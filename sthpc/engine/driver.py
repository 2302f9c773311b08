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
_FETCH_SECONDS = 5
_SECONDS_AHEAD = 0.3
_ASKED_TO_STOP = "Stopped on request."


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

    def run(self, stop: StopRequest, on_tick: Callable[[list[Task], list[Task]], None]) -> None:
        """Several times a second, `on_tick` hears of tasks just saved and tasks about to start."""
        try:
            while self._under_way or (self._agenda.has_ready and not self._halt):
                if stop.signal:
                    self._stop_for(Stopped(f"Stopped by {stop.signal.name}."))
                elif not self._writer.go_ahead.exists():
                    self._stop_for(Stopped(_ASKED_TO_STOP))
                if stop.overdue:
                    break
                saved = self._collect() if self._under_way else []
                starting = self._next_tasks(self._cluster.tend())
                on_tick(saved, starting)
                self._submit(starting)
        finally:
            self._writer.go_ahead.unlink(missing_ok=True)
            for future in [*self._under_way, *self._held.values()]:
                future.release()
        if any(task.saved and task.key not in self._finished for task in self._agenda.tasks):
            raise self._halt or self._failures[0]

    def _next_tasks(self, threads: int) -> list[Task]:
        """Enough that no worker idles while the driver hears of a result and answers."""
        tasks: list[Task] = []
        seconds = sum(task.seconds for task in self._under_way.values())
        while self._agenda.has_ready and not self._halt:
            count = len(self._under_way) + len(tasks)
            if count > 2 * threads + 1 and (
                seconds > _SECONDS_AHEAD * threads or count > 100 + 4 * threads
            ):
                break
            tasks.append(self._agenda.take())
            seconds += tasks[-1].seconds
        return tasks

    def _submit(self, tasks: list[Task]) -> None:
        if not tasks:
            return
        keys = [(f"{t.name}-{self._writer.run}", t.key, self._attempts[t.key]) for t in tasks]
        held = [[self._held[need.key] for need in task.needs if not need.saved] for task in tasks]
        futures = self._cluster.client.map(perform, list(map(self._assign, tasks)), held, key=keys)
        for future, task in zip(futures, tasks, strict=True):
            self._under_way[future] = task
            future.add_done_callback(self._ended.put)

    def _assign(self, task: Task) -> Assignment:
        def stand_in(argument: Any) -> Any:
            if not isinstance(argument, Task):
                return argument
            return Saved(argument.key, self._finished[argument.key]) if argument.saved else Held()

        assert task.function is not None
        arguments = tuple(map(stand_in, task.arguments))
        arrays = {name: self._arrays[name] for name in task.owns.arrays} if task.owns else {}
        return Assignment(
            self._writer, task.key, task.function, arguments, task.saved, task.owns, arrays
        )

    def _collect(self) -> list[Task]:
        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=_TICK_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        results = self._fetch(
            [f for f in ended if f.status == "finished" and self._under_way[f].saved]
        )
        saved = []
        for future in ended:
            task = self._under_way[future]
            if future in results:
                self._finished[task.key] = results[future]
                saved.append(task)
                future.release()
                self._writer.drop_note(task.key)
            elif future.status == "finished" and not task.saved:
                self._held[task.key] = future
            elif future.status in ("error", "cancelled"):
                del self._under_way[future]
                try:
                    future.result()
                except Exception as error:
                    self._failed(task, error)
                future.release()
                continue
            else:  # its worker died before handing over the result, and Dask is seeing to it
                future.add_done_callback(self._ended.put)
                continue
            del self._under_way[future]
            for key in self._agenda.finish(task):
                self._held.pop(key).release()
        return saved

    def _fetch(self, futures: list[Future]) -> dict[Future, bytes]:
        """None of the results, if one is lost: waiting for it would leave the workers untended."""
        client = self._cluster.client

        async def fetch() -> list[bytes]:
            return await client.gather(futures, asynchronous=True)

        with suppress(Exception):
            if futures:
                results = client.sync(fetch, callback_timeout=_FETCH_SECONDS + len(futures) / 100)
                return dict(zip(futures, results, strict=True))
        return {}

    def _failed(self, task: Task, error: Exception) -> None:
        if self._halt:
            return
        if isinstance(error, Skipped) and not self._writer.go_ahead.exists():
            self._stop_for(Stopped(_ASKED_TO_STOP))
        elif isinstance(error, Skipped):
            self._stop_for(SthpcError(f"A worker cannot see the store at {self._writer.root}."))
        elif is_full_disk(error) or isinstance(error, SthpcError):  # trying again cannot help
            self._stop_for(error)
        else:
            self._attempts[task.key] += 1
            self._log(task, error)
            if self._attempts[task.key] < ATTEMPTS:
                self._submit([task])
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
