"""Worker processes on this machine, as the launcher sees them.

They are forked by a nursery, which is a plain subprocess. Dask's own workers are spawned by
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
from typing import Any, Self

from sthpc.engine.plan import Task

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without these, glibc hands each tile's arrays back to the kernel and faults them in again.
_KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_ARENA_MAX": "1",  # a thread's own arena ignores that threshold beyond 64 MB
}


def modules_of(tasks: Iterable[Task]) -> list[str]:
    """The modules that a worker should import ahead of these tasks."""
    modules = {getattr(task.function, "__module__", None) or "" for task in tasks}
    return sorted(module for module in modules if module.startswith("sthpc."))


class WorkerProcesses:
    """Made early, it imports Dask while the job is planned. `load` it, and then `connect`."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="sthpc-", ignore_cleanup_errors=True)
        self._count = 0
        path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self._nursery = subprocess.Popen(
            [sys.executable, "-P", "-m", "sthpc.engine.cluster.fork_server"],
            stdin=subprocess.PIPE,
            bufsize=0,
            env=_KEEP_FREED_MEMORY | os.environ | _ONE_THREAD | path,
            process_group=0,  # so the terminal's Ctrl-C does not reach it
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._nursery.stdin
        self._nursery.stdin.close()
        try:
            self._nursery.wait(timeout=5 if self._count else 0)
        except subprocess.TimeoutExpired:
            os.killpg(self._nursery.pid, signal.SIGKILL)
            with suppress(subprocess.TimeoutExpired):  # it may hang on a dead file server
                self._nursery.wait(timeout=1)
        self._scratch.cleanup()

    def load(self, modules: list[str]) -> None:
        self._send(modules)

    def connect(
        self, scheduler: str, credentials: dict[str, str], count: int, memory: float, host: str
    ) -> None:
        """With no `host`, a worker listens on the address from which it reaches the scheduler."""
        self._count = count
        orders = {"scheduler": scheduler, "credentials": credentials, "count": count}
        self._send(orders | {"memory": memory, "host": host, "scratch": self._scratch.name})

    def tend(self) -> int:
        """How many there are, counting those that are being replaced."""
        return self._count if self._nursery.poll() is None else 0

    def obituary(self, cure: str) -> str:
        """Once all have ended. `cure` is for a lack of memory."""
        if self._nursery.returncode in (0, 1):
            return "The workers could not start, or could not reach the scheduler."
        return f"Every worker has died. If memory ran out, {cure}."

    def _send(self, message: Any) -> None:
        assert self._nursery.stdin
        with suppress(BrokenPipeError):
            self._nursery.stdin.write(json.dumps(message).encode() + b"\n")
