"""Worker processes on this machine, replaced when they are killed.

They are plain subprocesses. Dask's own are spawned by multiprocessing, which runs the user's script
again in each of them.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self

from sthpc.engine.plan import Task

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without these, glibc hands each tile's arrays back to the kernel and faults them in again.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_RESTARTS_FOR_EACH = 10
REPLACE_ME = 3  # a worker's exit status


def modules_of(tasks: Iterable[Task]) -> list[str]:
    """The modules that a worker should import ahead of these tasks."""
    modules = {getattr(task.function, "__module__", None) or "" for task in tasks}
    return sorted(module for module in modules if module.startswith("sthpc."))


class WorkerProcesses:
    def __init__(self, count: int, modules: Iterable[str]) -> None:
        self._command = [sys.executable, "-P", "-m", "sthpc.engine.cluster.worker_main", *modules]
        self._scratch = tempfile.TemporaryDirectory(prefix="sthpc-", ignore_cleanup_errors=True)
        self._orders: dict[str, Any] = {}
        self._restarts_left = _RESTARTS_FOR_EACH * count
        self._processes = [self._spawn() for _ in range(count)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            _reap(process)
        self._processes = []
        self._scratch.cleanup()

    def connect(
        self, scheduler: str, credentials: dict[str, str], memory: float, host: str
    ) -> None:
        """With no `host`, a worker listens on the address from which it reaches the scheduler."""
        self._orders = {"scheduler": scheduler, "credentials": credentials, "memory": memory}
        self._orders |= {"host": host, "scratch": self._scratch.name}
        for process in self._processes:
            self._instruct(process)

    def tend(self) -> int:
        """Replace the workers that were killed; return how many there are."""
        for process in [process for process in self._processes if process.poll() is not None]:
            self._processes.remove(process)
            _reap(process)
            # Any other has seen the run end, or has printed an error that would recur.
            if (process.returncode < 0 or process.returncode == REPLACE_ME) and self._restarts_left:
                self._restarts_left -= 1
                self._processes.append(self._spawn())
                self._instruct(self._processes[-1])
        return len(self._processes)

    def _spawn(self) -> subprocess.Popen[bytes]:
        path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        environment = _KEEP_FREED_MEMORY | os.environ | _ONE_THREAD | path
        # In a group of its own, a worker does not get the terminal's Ctrl-C.
        return subprocess.Popen(
            self._command, stdin=subprocess.PIPE, bufsize=0, env=environment, process_group=0
        )

    def _instruct(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        with suppress(BrokenPipeError):
            process.stdin.write(json.dumps(self._orders).encode() + b"\n")


def _reap(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    process.stdin.close()
    with suppress(subprocess.TimeoutExpired):  # it may hang on a dead file server
        process.wait(timeout=5)
