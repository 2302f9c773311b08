"""The default back end: a worker for each CPU of this machine, reachable on loopback only."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from sthpc._machine import usable_cpus, usable_memory
from sthpc.engine.cluster.messages import Allotment
from sthpc.engine.cluster.processes import WorkerProcesses, modules_of
from sthpc.engine.cluster.ranks import LOOPBACK
from sthpc.engine.plan import Task
from sthpc.engine.resources import LAUNCHER_MEMORY, WORKER_BASE_MEMORY
from sthpc.errors import SthpcError, argument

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
        return self.workers or usable_cpus()

    def workers_for(self, memory: float, tasks: Sequence[Task]) -> int:
        if self.workers:
            return self.workers
        fitting = self.worker_memory() // (memory + WORKER_BASE_MEMORY)
        useful = sum(task.seconds for task in tasks) // _SECONDS_WORTH_A_WORKER
        return max(int(min(usable_cpus(), fitting, useful, len(tasks))), 1)

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator["_LocalCluster"]:
        count = self.workers_for(memory, tasks)
        # The workers end first: the scheduler would wait for their tasks.
        with ExitStack() as scheduler, self.processes or WorkerProcesses() as processes:
            processes.load(modules_of(tasks))
            from sthpc.engine.cluster.credentials import new_credentials
            from sthpc.engine.cluster.servers import private_client

            credentials = new_credentials()
            client = scheduler.enter_context(private_client(credentials, LOOPBACK, self.dashboard))
            allotment = Allotment(count, LocalBackend(count).worker_memory(), LOOPBACK)
            processes.connect(client.scheduler.address, credentials, allotment)
            yield _LocalCluster(client, count, processes)


@dataclass
class _LocalCluster:
    client: Any
    workers: int
    processes: WorkerProcesses

    def poll(self) -> int:
        if alive := self.processes.poll():
            return alive
        raise SthpcError(self.processes.exit_report(f"try fewer {argument('workers')}"))


@contextmanager
def local_backend(workers: int | None, dashboard: int | None = None) -> Iterator[LocalBackend]:
    """For one run. Its workers get ready while the job is planned."""
    with WorkerProcesses() as processes:
        yield LocalBackend(workers, dashboard, processes)
