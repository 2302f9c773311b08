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

from sthpc.engine.cluster.processes import WorkerProcesses, modules_of
from sthpc.engine.cluster.ranks import (
    Launch,
    Member,
    interface_addresses,
    scheduler_address,
    shares_of,
)
from sthpc.engine.cluster.rendezvous import Meeting, meet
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
    """All that a rank but the first does. It prints nothing: the first one has the same news."""
    for number in (signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: signal.alarm(_SECONDS_AFTER_TERM))
    signal.signal(signal.SIGALRM, lambda *_: sys.exit())
    with WorkerProcesses() as processes:
        try:
            meeting = meet(launch, options.shared_folder)
            meeting.introduce(asdict(Member.here(options.command, options.interface)))
        except (SthpcError, OSError):
            return
        if orders := meeting.answer(None):
            processes.load(orders["modules"])
            _connect(processes, orders, meeting.rank)
            while processes.tend():
                time.sleep(0.1)


@contextmanager
def lead(launch: Launch, options: RankOptions) -> Iterator["SpreadBackend"]:
    with WorkerProcesses() as processes:
        meeting = meet(launch, options.shared_folder)
        own = asdict(Member.here(options.command, options.interface))
        members = [Member(**about) for about in meeting.introduce(own)]
        backend = SpreadBackend(meeting, members, options, processes)
        try:
            backend.check_members()
            yield backend
        finally:
            if not backend.has_answered:  # bad input, or nothing left to do
                meeting.answer(None)


def _connect(processes: WorkerProcesses, orders: dict[str, Any], rank: int) -> None:
    processes.connect(orders["scheduler"], orders["credentials"], *orders["ranks"][rank])


class SpreadBackend:
    def __init__(
        self,
        meeting: Meeting,
        members: Sequence[Member],
        options: RankOptions,
        processes: WorkerProcesses,
    ) -> None:
        self._meeting, self._members, self._options = meeting, members, options
        self._shares, self._processes = shares_of(members), processes
        self.has_answered = False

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

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator["_SpreadCluster"]:
        self._processes.load(modules := modules_of(tasks))
        from sthpc.engine.cluster.credentials import new_credentials
        from sthpc.engine.cluster.servers import private_client

        ranks = []
        for member, share in zip(self._members, self._shares, strict=True):
            fitting = int(share.memory // (memory + WORKER_BASE_MEMORY))
            count = self._options.workers or max(min(share.cpus, fitting), 1)
            ranks.append((count, share.memory / count, member.address))
        credentials, host = new_credentials(), scheduler_address(self._members)
        with ExitStack() as stack:
            client = stack.enter_context(private_client(credentials, host, self._options.dashboard))
            orders = {"scheduler": client.scheduler.address, "credentials": credentials}
            orders |= {"modules": modules, "ranks": ranks}
            _connect(processes := stack.enter_context(self._processes), orders, 0)
            self.has_answered = True
            self._meeting.answer(orders)
            yield _SpreadCluster(client, sum(count for count, _, _ in ranks), processes)


@dataclass
class _SpreadCluster:
    client: Any
    workers: int
    processes: WorkerProcesses
    _most_joined: int = 0
    _started: float = field(default_factory=time.monotonic)

    def tend(self) -> int:
        joined = len(self.client.cluster.scheduler.workers)
        self._most_joined = max(self._most_joined, joined)
        if self._most_joined < self.workers and time.monotonic() > self._started + _JOINING_SECONDS:
            print(
                f"Warning: only {self._most_joined} of {self.workers} workers have reached "
                f"{self.client.scheduler.address}. Name the cluster's network with --interface.",
                file=sys.stderr,
            )
            self.workers = self._most_joined
        if running := max(self.processes.tend(), joined):
            return running
        raise SthpcError(self.processes.obituary("give each rank more"))
