"""Worker processes on this machine, as the launcher sees them.

They are forked by a fork server, a plain subprocess. Dask's own workers are spawned by
multiprocessing, which runs the user's script again in each of them.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Self

from sthpc._machine import bound_cpus
from sthpc.engine.cluster.limits import raise_soft_limits
from sthpc.engine.cluster.messages import RankOrders, WorkerOrders

if TYPE_CHECKING:
    from sthpc.engine.plan import Task

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# With a site's own values, OpenMP would pin every worker of a rank to that rank's first CPU.
_NO_PINNING = {"OMP_PROC_BIND": "false", "KMP_AFFINITY": "disabled"}
# Without these, glibc hands each tile's arrays back to the kernel and faults them in again.
_KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_ARENA_MAX": "1",  # a thread's own arena ignores that threshold beyond 64 MB
}


def modules_of(tasks: Iterable["Task"]) -> list[str]:
    """The modules that a worker should import ahead of these tasks."""
    modules = {getattr(task.function, "__module__", None) or "" for task in tasks}
    return sorted(module for module in modules if module.startswith("sthpc."))


class WorkerProcesses:
    """Made early, it imports Dask while the job is planned. `load` it, and then `connect`."""

    def __init__(self) -> None:
        raise_soft_limits()
        self._scratch = tempfile.TemporaryDirectory(prefix="sthpc-", ignore_cleanup_errors=True)
        self._is_connected = False
        path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self._fork_server = subprocess.Popen(
            [sys.executable, "-P", "-m", "sthpc.engine.cluster.fork_server"],
            stdin=subprocess.PIPE,
            bufsize=0,
            env=_KEEP_FREED_MEMORY | os.environ | _ONE_THREAD | _NO_PINNING | path,
            process_group=0,  # so the terminal's Ctrl-C does not reach it
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._fork_server.stdin
        self._fork_server.stdin.close()
        try:
            self._fork_server.wait(timeout=5 if self._is_connected else 0)
        except subprocess.TimeoutExpired:
            os.killpg(self._fork_server.pid, signal.SIGKILL)
            with suppress(subprocess.TimeoutExpired):  # it may hang on a dead file server
                self._fork_server.wait(timeout=1)
        self._scratch.cleanup()

    def load(self, modules: list[str]) -> None:
        self._send(modules)

    def connect(self, orders: RankOrders, rank: int) -> None:
        self._is_connected = True
        worker_orders = WorkerOrders(
            scheduler=orders.scheduler,
            credentials=orders.credentials,
            allotment=orders.ranks[rank],
            node_timeout=orders.node_timeout,
            cpus=bound_cpus(),  # some MPI libraries bind a rank after its fork server has started
            scratch=self._scratch.name,
        )
        self._send(asdict(worker_orders))

    def are_alive(self) -> bool:
        """Workers that are starting, or being replaced, count."""
        return self._fork_server.poll() is None

    def exit_report(self, advice: str) -> str:
        """Why all the workers have ended. The `advice` is for a lack of memory."""
        if self._fork_server.returncode in (0, 1):
            return "The workers could not start, or could not reach the scheduler."
        return f"Every worker has died. If memory ran out, {advice}."

    def _send(self, message: Any) -> None:
        assert self._fork_server.stdin
        with suppress(BrokenPipeError):
            self._fork_server.stdin.write(json.dumps(message).encode() + b"\n")
