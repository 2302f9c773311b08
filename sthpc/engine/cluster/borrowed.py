"""The back end that is the user's own Dask client."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

from sthpc.engine.plan import Task
from sthpc.engine.resources import WORKER_BASE_MEMORY
from sthpc.errors import InputError, SthpcError


class BorrowedCluster:
    """It is left running. With no workers the run waits, since an adaptive cluster starts so."""

    def __init__(self, client: Any) -> None:
        if getattr(client, "status", None) != "running" or client.asynchronous:
            raise InputError("client must be an open, synchronous distributed.Client.")
        self.client = client
        self.workers = 0
        self._threads = 0
        self._counted_at = -math.inf

    def worker_memory(self) -> float:
        """Each thread of a worker may hold a task."""
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        shares = (
            ((worker["memory_limit"] or math.inf) - WORKER_BASE_MEMORY) / worker["nthreads"]
            for worker in workers
        )
        return min(shares, default=math.inf) + WORKER_BASE_MEMORY

    def most_workers(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator[Self]:
        yield self

    def poll(self) -> int:
        if self.client.status != "running":
            raise SthpcError("The client has lost its scheduler.")
        if time.monotonic() - self._counted_at > 1:
            threads = self.client.nthreads()
            self.workers = len(threads)
            self._threads = sum(threads.values())
            self._counted_at = time.monotonic()
        return self._threads or 32  # a backlog is what makes an adaptive cluster grow
