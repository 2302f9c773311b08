"""Which ranks' workers have joined the scheduler, and which ranks have been lost.

A busy worker may be silent for an hour, so each rank has a process that only sends a heartbeat.
When that stops, the scheduler drops the rank's workers. Dask then gives their tasks to others,
rebuilds what they held, and ends the fetches that wait on them.
"""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import Scheduler, SchedulerPlugin
from distributed.comm import Comm
from tornado.ioloop import PeriodicCallback

from sthpc._text import counted, listed_hosts
from sthpc.engine.cluster.messages import Allotment

HEARTBEAT = "sthpc-heartbeat"  # the scheduler's handler
RANK = "sthpc-rank"  # among a worker's start-up information
# Silence is counted in beats missed, not by the clock: a suspended job has lost nothing.
BEATS_IN_A_TIMEOUT = 12


@dataclass
class _Rank:
    allotment: Allotment
    workers: set[str] = field(default_factory=set)
    most_workers: int = 0
    beats_missed: int = 0
    has_hung_up: bool = False
    is_lost: bool = False


class Attendance(SchedulerPlugin):
    """It lives on the scheduler's thread. Others read its counts, and take its `warnings`."""

    def __init__(self, allotments: Sequence[Allotment], node_timeout: float) -> None:
        self.expected = sum(allotment.workers for allotment in allotments)
        self.joined = 0  # a replacement does not count again
        self.warnings: deque[str] = deque()
        self._ranks = [_Rank(allotment) for allotment in allotments]
        self._rank_of: dict[str, _Rank] = {}
        self._timeout = node_timeout
        self._calls = 0
        self._has_named_the_missing = False

    @property
    def present(self) -> int:
        return len(self._rank_of)

    async def attach(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        scheduler.add_plugin(self)
        scheduler.handlers[HEARTBEAT] = self._listen
        timer = PeriodicCallback(self._call_the_roll, 1000 * self._timeout / BEATS_IN_A_TIMEOUT)
        scheduler.periodic_callbacks[HEARTBEAT] = timer
        timer.start()

    async def conclude(self) -> None:
        """Say what has not been said. The workers that leave from now on are not lost."""
        self._scheduler.periodic_callbacks[HEARTBEAT].stop()
        self._notice_the_ended()
        self._name_the_missing()
        if lost := listed_hosts(rank.allotment.host for rank in self._ranks if rank.is_lost):
            self.warnings.append(
                f"The work has ended without {lost}. Should mpiexec or srun go on waiting for an "
                "answer from there, end it."
            )

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        rank = self._ranks[scheduler.workers[worker].extra[RANK]]
        self._rank_of[worker] = rank
        rank.workers.add(worker)
        rank.beats_missed = 0
        if len(rank.workers) > rank.most_workers:
            rank.most_workers += 1
            self.joined += 1
        if rank.is_lost:
            rank.is_lost = False
            self.warnings.append(f"{rank.allotment.host} is back, and takes tasks again.")

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        self._rank_of.pop(worker).workers.remove(worker)

    async def _listen(self, comm: Comm, rank: int) -> None:
        sender = self._ranks[rank]
        with suppress(OSError):
            while True:
                sender.beats_missed = 0
                sender.has_hung_up = False
                await comm.read()
        sender.has_hung_up = True

    async def _call_the_roll(self) -> None:
        self._calls += 1
        if self._calls > BEATS_IN_A_TIMEOUT:
            self._name_the_missing()
        self._notice_the_ended()
        others = self._ranks[1:]  # the first rank is this process
        for rank in others:
            rank.beats_missed += 1
        silent = [rank for rank in others if rank.beats_missed > BEATS_IN_A_TIMEOUT]
        self._declare_lost(silent, f"no heartbeat for {self._timeout:g} s")
        await asyncio.gather(*(self._drop(worker) for rank in silent for worker in rank.workers))

    async def _drop(self, worker: str) -> None:
        stream = self._scheduler.stream_comms.get(worker)
        # As `expected`, so that its tasks are not suspected of having killed it.
        await self._scheduler.remove_worker(
            worker, stimulus_id=f"silent-{time.time()}", expected=True, close=False
        )
        if stream is not None:
            stream.abort()

    def _notice_the_ended(self) -> None:
        ended = [rank for rank in self._ranks if rank.has_hung_up and not rank.workers]
        self._declare_lost(ended, "ended early")

    def _declare_lost(self, ranks: list[_Rank], reason: str) -> None:
        ranks = [rank for rank in ranks if rank.most_workers and not rank.is_lost]
        if not ranks:
            return
        for rank in ranks:
            rank.is_lost = True
        workers = counted(sum(rank.most_workers for rank in ranks), "worker")
        hosts = listed_hosts(rank.allotment.host for rank in ranks)
        self.warnings.append(
            f"Lost {workers} on {hosts} ({reason}). The others take over the unfinished tasks."
        )

    def _name_the_missing(self) -> None:
        short = [rank for rank in self._ranks if rank.most_workers < rank.allotment.workers]
        if self._has_named_the_missing or not short:
            return
        self._has_named_the_missing = True
        hosts = listed_hosts(rank.allotment.host for rank in short)
        self.warnings.append(
            f"Only {self.joined:,} of {self.expected:,} workers have joined; the rest are on "
            f"{hosts}. Look there for a slow file system, or for a firewall that blocks "
            f"{self._scheduler.address}."
        )
