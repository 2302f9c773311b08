"""A cluster that a run starts for itself, on one machine or on many."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sthpc.engine.cluster.attendance import Attendance
from sthpc.engine.cluster.credentials import new_credentials
from sthpc.engine.cluster.limits import node_timeout
from sthpc.engine.cluster.messages import Allotment, RankOrders
from sthpc.engine.cluster.processes import WorkerProcesses
from sthpc.engine.cluster.servers import private_client
from sthpc.errors import SthpcError

# Stragglers get this long before the work begins. They may still join later.
_GATHERING_SECONDS = 10


@dataclass
class PrivateCluster:
    """`memory_advice` is for when every worker has died."""

    client: Any
    attendance: Attendance
    processes: WorkerProcesses
    memory_advice: str

    @property
    def workers(self) -> int:
        return self.attendance.joined

    def poll(self) -> int:
        self.print_warnings()
        if not (self.attendance.present or self.processes.are_alive()):
            raise SthpcError(self.processes.exit_report(self.memory_advice))
        return max(self.attendance.present, 1)

    def wait_for_workers(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.workers < self.attendance.expected and time.monotonic() < deadline:
            self.poll()
            time.sleep(0.01)

    def print_warnings(self) -> None:
        while self.attendance.warnings:
            print(f"Warning: {self.attendance.warnings.popleft()}", file=sys.stderr, flush=True)


@contextmanager
def private_cluster(
    processes: WorkerProcesses,
    allotments: Sequence[Allotment],
    modules: list[str],
    address: str,
    dashboard: int | None,
    memory_advice: str,
    tell_other_ranks: Callable[[RankOrders], None] = lambda orders: None,
) -> Iterator[PrivateCluster]:
    """A scheduler at `address`. The `processes` take the first of the allotments."""
    credentials = new_credentials()
    timeout = node_timeout()
    # The workers end first: the scheduler would wait for their tasks.
    with private_client(credentials, address, dashboard) as client, processes:
        attendance = Attendance(allotments, timeout)
        client.sync(attendance.attach, client.cluster.scheduler)
        orders = RankOrders(client.scheduler.address, credentials, modules, [*allotments], timeout)
        tell_other_ranks(orders)
        processes.connect(orders, rank=0)
        cluster = PrivateCluster(client, attendance, processes, memory_advice)
        cluster.wait_for_workers(min(_GATHERING_SECONDS, timeout))
        yield cluster
        client.sync(attendance.conclude)
        cluster.print_warnings()
