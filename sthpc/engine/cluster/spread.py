"""The back end that spans the ranks of mpiexec or srun, as the first rank sees it.

Every rank runs workers on its own CPUs. The first one also holds the scheduler and the driver,
which need little, so no core is set aside for them.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict

from sthpc._text import listed_hosts
from sthpc.engine.cluster.base import Cluster
from sthpc.engine.cluster.limits import check_files, check_threads, node_timeout
from sthpc.engine.cluster.messages import Allotment, RankOrders
from sthpc.engine.cluster.network import (
    LOOPBACK,
    answering_probes,
    candidate_addresses,
    interface_addresses,
    most_reached,
)
from sthpc.engine.cluster.processes import WorkerProcesses, modules_of
from sthpc.engine.cluster.ranks import Launch, Member, RankOptions
from sthpc.engine.cluster.rendezvous import Rendezvous, open_rendezvous
from sthpc.engine.cluster.shares import ranks_by_node, shares_of
from sthpc.engine.plan import Task
from sthpc.engine.resources import WORKER_BASE_MEMORY
from sthpc.errors import InputError


@contextmanager
def lead(launch: Launch, options: RankOptions) -> Iterator["SpreadBackend"]:
    """The other ranks are in `follower.follow` meanwhile."""
    with WorkerProcesses() as processes:
        rendezvous = open_rendezvous(launch, options.shared_folder)
        first = asdict(Member.here(options.command, options.interface))
        members = [Member(**message) for message in rendezvous.gather(first)]
        address, unreachable = _choose_address(rendezvous, members)
        backend = SpreadBackend(rendezvous, members, address, unreachable, options, processes)
        try:
            backend.check_members()
            yield backend
        finally:
            backend.tell_other_ranks(None)  # after bad input, or with nothing left to do


def _choose_address(rendezvous: Rendezvous, members: Sequence[Member]) -> tuple[str, set[int]]:
    """The scheduler's address, and the ranks that do not reach it."""
    first = members[0]
    if all(member.is_beside(first) for member in members):
        rendezvous.broadcast([])
        return first.address or LOOPBACK, set()
    candidates = [first.address] if first.address else candidate_addresses() or [LOOPBACK]
    with answering_probes(candidates) as probes:
        rendezvous.broadcast([list(probe) for probe in probes])
        reached = rendezvous.gather(candidates)
    address = most_reached(candidates, reached)
    return address, {rank for rank, addresses in enumerate(reached) if address not in addresses}


class SpreadBackend:
    """The scheduler will listen on `address`. The `unreachable` ranks get no workers."""

    def __init__(
        self,
        rendezvous: Rendezvous,
        members: Sequence[Member],
        address: str,
        unreachable: set[int],
        options: RankOptions,
        processes: WorkerProcesses,
    ) -> None:
        self.members = members
        self.address = address
        self.unreachable = unreachable
        self._rendezvous: Rendezvous | None = rendezvous
        self._options = options
        self._processes = processes
        shares = enumerate(shares_of(members))
        self._shares = {rank: share for rank, share in shares if rank not in unreachable}

    def check_members(self) -> None:
        node_timeout()
        for member in self.members:
            if member.command != self.members[0].command:
                raise InputError(
                    "The ranks were given different jobs, but they form one cluster for one job. "
                    "To run a job of its own on each, add --local."
                )
            if member.address is None:
                raise InputError(
                    f"{member.host} has no network interface {self._options.interface} that is up "
                    f"and has an IPv4 address. It has: {', '.join(member.interfaces)}."
                )
        tightest = min(self.members, key=lambda member: member.files)
        check_files(self.most_workers(), tightest.files, tightest.host)
        for ranks in ranks_by_node(self.members):
            member = self.members[ranks[0]]
            check_threads(sum(map(self._most_workers_of, ranks)), member.threads, member.host)
        if self.unreachable:
            self._warn_of_the_unreachable()

    def _warn_of_the_unreachable(self) -> None:
        first = self.members[0].host
        hosts = listed_hosts(self.members[rank].host for rank in sorted(self.unreachable))
        print(
            f"Warning: {hosts} cannot reach {first} at {self.address}, and will idle. Look for a "
            f"firewall, or name the cluster's network with --interface; {first} has "
            f"{', '.join(interface_addresses())}.",
            file=sys.stderr,
        )

    def worker_memory(self) -> float:
        return min(share.memory for share in self._shares.values()) / (self._options.workers or 1)

    def most_workers(self) -> int:
        return sum(map(self._most_workers_of, self._shares))

    def _most_workers_of(self, rank: int) -> int:
        if rank in self.unreachable:
            return 0
        return self._options.workers or self._shares[rank].cpus

    def _allotment(self, rank: int, memory: float) -> Allotment:
        member = self.members[rank]
        if rank in self.unreachable:
            return Allotment(rank, member.host, 0, 0, None)
        share = self._shares[rank]
        fitting = int(share.memory // (memory + WORKER_BASE_MEMORY))
        count = self._options.workers or max(min(share.cpus, fitting), 1)
        return Allotment(rank, member.host, count, share.memory / count, member.address)

    def tell_other_ranks(self, orders: RankOrders | None) -> None:
        """They listen only once. Without orders, they end."""
        if rendezvous := self._rendezvous:
            self._rendezvous = None
            rendezvous.broadcast(asdict(orders) if orders else None)
            rendezvous.close()

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator[Cluster]:
        modules = modules_of(tasks)
        self._processes.load(modules)
        from sthpc.engine.cluster.private import private_cluster

        with private_cluster(
            self._processes,
            [self._allotment(rank, memory) for rank in range(len(self.members))],
            modules,
            self.address,
            self._options.dashboard,
            memory_advice="give each rank more",
            tell_other_ranks=self.tell_other_ranks,
        ) as cluster:
            yield cluster
