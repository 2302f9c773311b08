"""The back end that spans the ranks of mpiexec or srun.

Every rank runs workers on its own CPUs. The first one also holds the scheduler and the driver,
which need little, so no core is set aside for them.
"""

import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sthpc.engine.cluster.messages import Allotment, RankOrders
from sthpc.engine.cluster.processes import WorkerProcesses, modules_of
from sthpc.engine.cluster.ranks import (
    Launch,
    Member,
    interface_addresses,
    scheduler_address,
    shares_of,
)
from sthpc.engine.cluster.rendezvous import Rendezvous, open_rendezvous
from sthpc.engine.plan import Task
from sthpc.engine.resources import WORKER_BASE_MEMORY
from sthpc.errors import InputError, SthpcError

_JOINING_SECONDS = 90
_SECONDS_AFTER_TERM = 8  # the first rank gives tasks five


@dataclass(frozen=True)
class RankOptions:
    """`command` tells apart ranks that were given different jobs. `workers` is for each rank."""

    command: str
    shared_folder: Path
    workers: int | None
    interface: str | None
    dashboard: int | None


def follow(launch: Launch, options: RankOptions) -> None:
    """The whole life of a rank other than the first. Only the first rank prints errors."""
    for number in (signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: signal.alarm(_SECONDS_AFTER_TERM))
    signal.signal(signal.SIGALRM, lambda *_: sys.exit())
    with WorkerProcesses() as processes:
        try:
            rendezvous = open_rendezvous(launch, options.shared_folder)
            rendezvous.gather(asdict(Member.here(options.command, options.interface)))
        except (SthpcError, OSError):
            return
        if message := rendezvous.broadcast(None):
            orders = RankOrders.from_dict(message)
            processes.load(orders.modules)
            processes.connect(orders.scheduler, orders.credentials, orders.ranks[rendezvous.rank])
            while processes.poll():
                time.sleep(0.1)


@contextmanager
def lead(launch: Launch, options: RankOptions) -> Iterator["SpreadBackend"]:
    with WorkerProcesses() as processes:
        rendezvous = open_rendezvous(launch, options.shared_folder)
        first = asdict(Member.here(options.command, options.interface))
        members = [Member(**message) for message in rendezvous.gather(first)]
        backend = SpreadBackend(rendezvous, members, options, processes)
        try:
            backend.check_members()
            yield backend
        finally:
            if not backend.has_broadcast:  # bad input, or nothing left to do
                rendezvous.broadcast(None)


class SpreadBackend:
    def __init__(
        self,
        rendezvous: Rendezvous,
        members: Sequence[Member],
        options: RankOptions,
        processes: WorkerProcesses,
    ) -> None:
        self._rendezvous = rendezvous
        self._members = members
        self._options = options
        self._shares = shares_of(members)
        self._processes = processes
        self.has_broadcast = False

    def check_members(self) -> None:
        for member in self._members:
            if member.command != self._members[0].command:
                raise InputError(
                    "The ranks were given different jobs, but they form one cluster for one job. "
                    "To run a job of its own on each, add --local."
                )
            if member.address is None:
                raise InputError(
                    f"{member.host} has no network interface {self._options.interface} with an "
                    f"IPv4 address. The first rank has: {', '.join(interface_addresses())}."
                )

    def worker_memory(self) -> float:
        return min(share.memory for share in self._shares) / (self._options.workers or 1)

    def most_workers(self) -> int:
        return sum(self._options.workers or share.cpus for share in self._shares)

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator["_SpreadCluster"]:
        modules = modules_of(tasks)
        self._processes.load(modules)
        from sthpc.engine.cluster.credentials import new_credentials
        from sthpc.engine.cluster.servers import private_client

        ranks = []
        for member, share in zip(self._members, self._shares, strict=True):
            fitting = int(share.memory // (memory + WORKER_BASE_MEMORY))
            count = self._options.workers or max(min(share.cpus, fitting), 1)
            ranks.append(Allotment(count, share.memory / count, member.address))
        credentials = new_credentials()
        host = scheduler_address(self._members)
        with ExitStack() as stack:
            client = stack.enter_context(private_client(credentials, host, self._options.dashboard))
            orders = RankOrders(client.scheduler.address, credentials, modules, ranks)
            processes = stack.enter_context(self._processes)
            processes.connect(orders.scheduler, credentials, ranks[0])
            self.has_broadcast = True
            self._rendezvous.broadcast(asdict(orders))
            yield _SpreadCluster(client, sum(rank.workers for rank in ranks), processes)


@dataclass
class _SpreadCluster:
    client: Any
    workers: int
    processes: WorkerProcesses
    _most_joined: int = 0
    _started: float = field(default_factory=time.monotonic)

    def poll(self) -> int:
        joined = len(self.client.cluster.scheduler.workers)
        self._most_joined = max(self._most_joined, joined)
        if self._most_joined < self.workers and time.monotonic() > self._started + _JOINING_SECONDS:
            print(
                f"Warning: only {self._most_joined} of {self.workers} workers have reached "
                f"{self.client.scheduler.address}. Name the cluster's network with --interface.",
                file=sys.stderr,
            )
            self.workers = self._most_joined
        if running := max(self.processes.poll(), joined):
            return running
        raise SthpcError(self.processes.exit_report("give each rank more"))
