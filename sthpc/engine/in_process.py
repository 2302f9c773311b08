"""Running a plan or a sweep in this process, into memory: no store, and no cluster."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from sthpc._machine import size_text
from sthpc.engine import plain
from sthpc.engine.blas_threads import one_blas_thread
from sthpc.engine.plan import Plan, Task, in_order
from sthpc.engine.progress import Progress, Watcher
from sthpc.engine.ready_queue import ReadyQueue
from sthpc.engine.resident import Resident
from sthpc.engine.resources import Budget
from sthpc.engine.results import TiledArray, Variable
from sthpc.engine.store import layout
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.zarr_format import as_json, chunk_position
from sthpc.engine.sweep.sweep import Sweep, about_failed_cases
from sthpc.errors import InputError, SthpcError, argument

_USE_A_STORE = "Use sthpc.run, which keeps results on disk."
_LARGEST_RESULT_DECODED_FOR_EACH_USE = 16_000


class MemoryBudget(Budget):
    """The tasks and the results share `memory`."""

    @classmethod
    def of(cls, memory: float) -> "MemoryBudget":
        return cls(memory, disk=math.inf, output=Path())

    def check_memory(self, task_memory: float, what: str, advice: str) -> None:
        if argument("workers") in advice:  # there are none
            advice = "Make the job smaller, or use a machine with more memory."
        self._require(task_memory, what, advice)

    def check_arrays(self, arrays: Mapping[str, TiledArray], advice: str) -> None:
        needed = sum(array.bytes for array in arrays.values())
        self._require(needed, "The result", f"{advice} Or use sthpc.run, which keeps it on disk.")
        super().check_arrays(arrays, advice)

    def check_plan(self, plan: Plan | Sweep) -> None:
        """Temporary results stay in memory too, but only those of one case at a time."""
        cases = plan.plans if isinstance(plan, Sweep) else [plan]
        temporary = [case.temporary_disk for case in cases]
        needed = plan.memory + plan.disk - sum(temporary) + max(temporary)
        needed += sum(array.bytes - array.written_bytes for array in plan.arrays.values())
        self._require(needed, "The job with its results", _USE_A_STORE)

    def _require(self, needed: float, what: str, advice: str) -> None:
        if needed > self.memory:
            raise InputError(
                f"{what} needs {size_text(needed)} of memory, and {size_text(self.memory)} is "
                f"free. {advice}"
            )


@dataclass(frozen=True)
class Computed:
    """What a store would hold. `failure` speaks of a sweep's cases that failed."""

    variables: dict[str, Variable]
    attributes: dict[str, Any]
    failure: str | None


def compute_plan(
    plan: Plan | Sweep, manifest: Manifest, watch: Watcher = lambda progress: None
) -> Computed:
    try:
        computation = _Computation(plan)
        # As on a worker, the caller's settings for BLAS and NumPy must not change the outcome.
        with one_blas_thread(), np.errstate(all="ignore"):
            computation.finish(watch)
    except MemoryError:
        raise SthpcError(f"This process ran out of memory. {_USE_A_STORE}") from None

    failures = computation.failures
    reasons = [failures[goal.key] for goal in plan.goals if goal.key in failures]
    if len(reasons) == len(plan.goals):
        raise SthpcError(f"Every case failed. The first reason: {reasons[0]}")
    done = {
        goal.key: computation.result_of(goal) for goal in plan.goals if goal.key not in failures
    }
    summary = plan.conclude(done, failures)

    variables = {
        name: Variable(computation.arrays[name], array.dimensions, _as_stored(array.attributes))
        for name, array in plan.arrays.items()
    }
    for name, variable in summary.variables.items():
        attributes = _as_stored(variable.attributes)
        variables[name] = Variable(_array_of(variable.values), variable.dimensions, attributes)
    status = layout.CASES_FAILED if reasons else layout.COMPLETE
    failure = about_failed_cases(reasons, len(plan.goals)) if reasons else None
    return Computed(variables, _as_stored(manifest.root_attributes(summary, status)), failure)


def _as_stored(attributes: dict[str, Any]) -> dict[str, Any]:
    return json.loads(as_json(attributes))


def _array_of(values: Any) -> np.ndarray:
    """A copy, since the plan may use one array for several variables."""
    array = np.array(values, order="C")
    return array.astype(np.dtypes.StringDType()) if array.dtype.kind in "UO" else array


class _Computation:
    """Each task sees what it would on a worker: copies of its arguments, and saved results that
    have been through their records. So the values are the same to the last bit."""

    def __init__(self, plan: Plan | Sweep) -> None:
        self.arrays = {name: _blank(array) for name, array in plan.arrays.items()}
        self.failures: dict[str, str] = {}  # by the keys of goals
        self._plan = plan
        self._goal_keys = {goal.key for goal in plan.goals}
        self._queue = ReadyQueue(list(in_order(plan.goals)), finished=())
        self._encoded: dict[str, bytes] = {}
        self._results: dict[str, Any] = {}
        self._inline: dict[Task, Any] = {}  # not by key, as on a worker
        self._resident = Resident()

    def finish(self, watch: Watcher) -> None:
        costs = [task.seconds for task in self._queue.tasks if task.saved]
        progress = Progress(len(costs), sum(costs))
        while self._queue.has_ready:
            (task,) = self._queue.take(-math.inf)  # no time for a second task
            progress.stage = task.name
            watch(progress)
            try:
                self._perform(task)
            except Exception as error:
                self._fail(task, error)
                continue
            self._queue.finish(task)
            self._forget([task.key, *(need.key for need in task.prerequisites)])
            if task.saved:
                progress.advance(task.seconds)
                watch(progress)

    def result_of(self, task: Task) -> Any:
        if task.resident:
            return self._resident.result_of(task.key, partial(self._call, task))
        if task.is_inline:
            if task not in self._inline:
                self._inline[task] = self._call(task)
            return self._inline[task]
        if task.key in self._encoded:
            return task.record.read(plain.decode(self._encoded[task.key]))
        result = self._results[task.key]
        return task.record.read(result) if task.saved else result

    def _perform(self, task: Task) -> None:
        # Neighbouring tasks tend to need the same inline results.
        self._inline = {need: self._inline[need] for need in task.needs if need in self._inline}
        if task.function is None:
            self._save(task, task.arguments[0])
        elif task.only_if and self.result_of(task.only_if) is None:
            self._save(task, None)
        elif not task.saved:
            self._results[task.key] = self._call(task)
        else:
            result = self._call(task)
            if task.owns:
                blocks, result = result
                self._place(task, blocks)
            self._save(task, task.record.write(result))

    def _call(self, task: Task) -> Any:
        assert task.function is not None
        constants = [None if isinstance(item, Task) else item for item in task.arguments]
        copies = cloudpickle.loads(cloudpickle.dumps(constants))
        arguments = [
            self.result_of(item) if isinstance(item, Task) else copy
            for item, copy in zip(task.arguments, copies, strict=True)
        ]
        return task.function(*arguments)

    def _save(self, task: Task, result: Any) -> None:
        encoded = plain.encode(result)
        if len(encoded) > _LARGEST_RESULT_DECODED_FOR_EACH_USE:
            self._results[task.key] = plain.decode(encoded)
        else:
            self._encoded[task.key] = encoded

    def _place(self, task: Task, blocks: Mapping[str, np.ndarray]) -> None:
        for name, (_, files) in self._plan.destinations(task).items():
            for array_name, index in map(chunk_position, files):
                chunks = self._plan.arrays[array_name].chunks
                window = [slice(i * n, (i + 1) * n) for i, n in zip(index, chunks, strict=True)]
                self.arrays[array_name][tuple(window)] = blocks[name]

    def _fail(self, task: Task, error: Exception) -> None:
        if _was_interrupted(error):
            raise KeyboardInterrupt from None
        if isinstance(error, MemoryError):
            raise error
        if not isinstance(error, SthpcError):
            cause = error
            error = SthpcError(f"The task '{task.label}' failed: {type(cause).__name__}: {cause}.")
            error.__cause__ = cause
        if not isinstance(self._plan, Sweep):
            raise error
        for doomed in self._queue.abandon(task):
            if doomed.key in self._goal_keys:
                self.failures[doomed.key] = str(error)
        self._forget([*self._results, *self._encoded])

    def _forget(self, keys: list[str]) -> None:
        """Free those results that nothing needs any more."""
        for key in keys:
            if not (self._queue.is_needed(key) or key in self._goal_keys):
                self._results.pop(key, None)
                self._encoded.pop(key, None)


def _blank(array: TiledArray) -> np.ndarray:
    dtype = np.dtypes.StringDType() if array.dtype == "string" else array.dtype
    return np.full(array.shape, array.fill, dtype)


def _was_interrupted(error: BaseException | None) -> bool:
    """Ctrl-C in a compiled kernel may come out as the cause of a SystemError."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None
