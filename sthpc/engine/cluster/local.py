"""The default back end: a worker for each CPU of this machine, reachable on loopback only."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from sthpc._machine import usable_cpus, usable_memory, usable_threads
from sthpc.engine.cluster import limits
from sthpc.engine.cluster.base import Cluster
from sthpc.engine.cluster.messages import Allotment
from sthpc.engine.cluster.network import LOOPBACK
from sthpc.engine.cluster.processes import WorkerProcesses, modules_of
from sthpc.engine.plan import Task
from sthpc.engine.resources import LAUNCHER_MEMORY, WORKER_BASE_MEMORY
from sthpc.errors import argument

_SECONDS_WORTH_A_WORKER = 0.25


@dataclass(frozen=True)
class LocalBackend:
    """With `workers` left out, it starts as many as the CPUs, the memory and the work allow."""

    workers: int | None = None
    dashboard: int | None = None
    processes: WorkerProcesses | None = None  # if started early; they serve one run

    def worker_memory(self) -> float:
        return max(usable_memory() - LAUNCHER_MEMORY, 0) / (self.workers or 1)

    def most_workers(self) -> int:
        return self.workers or max(min(usable_cpus(), limits.most_workers_here()), 1)

    def workers_for(self, memory: float, tasks: Sequence[Task]) -> int:
        if self.workers:
            return self.workers
        fitting = self.worker_memory() // (memory + WORKER_BASE_MEMORY)
        useful = sum(task.seconds for task in tasks) // _SECONDS_WORTH_A_WORKER
        return max(int(min(self.most_workers(), fitting, useful, len(tasks))), 1)

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator[Cluster]:
        count = self.workers_for(memory, tasks)
        each = LocalBackend(count).worker_memory()
        allotment = Allotment(0, os.uname().nodename, count, each, LOOPBACK)
        modules = modules_of(tasks)
        with self.processes or _processes_for(count) as processes:
            processes.load(modules)
            from sthpc.engine.cluster.private import private_cluster

            advice = f"try fewer {argument('workers')}"
            with private_cluster(
                processes, [allotment], modules, LOOPBACK, self.dashboard, advice
            ) as cluster:
                yield cluster


def _processes_for(workers: int) -> WorkerProcesses:
    limits.node_timeout()
    limits.check_files(workers, limits.usable_files(), "this machine")
    limits.check_threads(workers, usable_threads(), "this machine")
    return WorkerProcesses()


@contextmanager
def local_backend(workers: int | None, dashboard: int | None = None) -> Iterator[LocalBackend]:
    """For one run. Its workers get ready while the job is planned."""
    with _processes_for(workers or 1) as processes:
        yield LocalBackend(workers, dashboard, processes)
