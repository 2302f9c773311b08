"""How long a plan will take on any number of workers, each with a core to itself."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sthpc.engine.blas_threads import one_blas_thread
from sthpc.engine.plan import Task

# All seconds here, and those of tasks, are for the machine of docs/benchmarks.md.
_CLUSTER_SECONDS = 1.4  # importing Dask, starting and ending the workers, and closing the store
_JOINING_SECONDS = 0.02  # of the launcher, for each worker
_HANDOVER_SECONDS = 0.01  # from a task's end to the start of one that waits for it
_LAUNCHER_SECONDS_FOR_EACH_TASK = 4e-4
_LOOP_SECONDS = 0.0045  # the two timings of `slowness_here`
_PRODUCT_SECONDS = 0.0012


@dataclass(frozen=True)
class Parallelism:
    """A run with no lack of workers: for each of its `durations`, how many tasks are `running`."""

    durations: np.ndarray
    running: np.ndarray
    tasks: int

    @classmethod
    def of(cls, tasks: Sequence[Task]) -> Self:
        """`tasks` lists each task after those that it needs."""
        ends: dict[str, float] = {}
        starts = []
        for task in tasks:
            start = max((ends[need.key] for need in task.needs), default=0.0)
            if task.seconds and not task.is_inline:  # the launcher itself skips needless tasks
                start += _HANDOVER_SECONDS
            starts.append(start)
            ends[task.key] = start + task.seconds
        moments = np.array([0.0, *starts, *ends.values()])
        changes = np.repeat([0, 1, -1], [1, len(tasks), len(tasks)])
        order = np.argsort(moments, kind="stable")
        return cls(np.diff(moments[order]), np.cumsum(changes[order])[:-1], len(tasks))

    def seconds_on(self, workers: int) -> float:
        """Wherever more tasks could run than there are workers, the time stretches."""
        stretched = float(self.durations @ np.maximum(self.running / workers, 1))
        return max(stretched, self.tasks * _LAUNCHER_SECONDS_FOR_EACH_TASK)


@dataclass(frozen=True)
class Forecast:
    """`preparing` is what reading the input and planning have taken on this machine.

    All else, the `kernel_seconds` of compiling too, is multiplied by its `slowness`.
    """

    parallelism: Parallelism
    preparing: float
    kernel_seconds: float
    slowness: float

    def starting(self, workers: int) -> float:
        return self.preparing + self.slowness * (_CLUSTER_SECONDS + workers * _JOINING_SECONDS)

    @property
    def compiling(self) -> float:
        """More workers hardly shorten it: each stage waits for its own kernels."""
        return self.slowness * self.kernel_seconds

    def computing(self, workers: int) -> float:
        return self.slowness * self.parallelism.seconds_on(workers)

    def seconds(self, workers: int) -> float:
        return self.starting(workers) + self.compiling + self.computing(workers)


def slowness_here() -> float:
    """How many times as long this machine's cores take. Other processes' load does not count."""
    matrix = np.ones((300, 300))
    with one_blas_thread():
        loop = _least_cpu_seconds(lambda: sum(number * number for number in range(50_000)))
        product = _least_cpu_seconds(lambda: matrix @ matrix)
    # A sandbox's clock may be too coarse for these.
    return math.sqrt(loop / _LOOP_SECONDS * product / _PRODUCT_SECONDS) or 1.0


def _least_cpu_seconds(action: Callable[[], object]) -> float:
    seconds = []
    for _ in range(20):
        started = time.thread_time()
        action()
        seconds.append(time.thread_time() - started)
    return min(seconds)
