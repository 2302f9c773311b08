"""How the ranks find each other: through MPI, or under a plain srun through a private folder.

The first rank gathers what each has, and which of its addresses each reaches. It broadcasts the
scheduler's address and the run's credentials. MPI is then shut down, so that no later death of a
rank can hang it.
"""

import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from sthpc.engine.cluster.ranks import Launch
from sthpc.errors import InputError, SthpcError

RENDEZVOUS_SECONDS = 180
_ANSWER_SECONDS = 6 * 3600  # the first rank reads and checks all input before it answers
_INSTALL = (
    "Load your site's MPI module, or install sthpc's `mpich` extra (pip install mpich) "
    "and use the mpiexec that comes with it."
)
# MPI_Init holds the interpreter's lock, so only another process can end a start-up that hangs.
_WATCHDOG = """
import os, select, signal, sys
for number in (signal.SIGINT, signal.SIGUSR1):
    signal.signal(number, signal.SIG_IGN)
if not select.select([sys.stdin], [], [], float(sys.argv[1]))[0]:
    sys.stderr.write(sys.argv[2])
    sys.stderr.flush()
    os.kill(os.getppid(), signal.SIGKILL)
"""


class Rendezvous(Protocol):
    """All ranks make the same calls, in the same order."""

    def gather(self, message: Any) -> list[Any]:
        """The first rank gets what every rank said."""

    def broadcast(self, message: Any) -> Any:
        """Every rank gets what the first one said."""

    def close(self) -> None: ...


def open_rendezvous(launch: Launch, shared_folder: Path) -> Rendezvous:
    if launch.has_mpi:
        try:
            return _MpiRendezvous(launch)
        except InputError:
            if not launch.by_srun:
                raise
    return _FolderRendezvous(launch, shared_folder)


class _MpiRendezvous:
    def __init__(self, launch: Launch) -> None:
        self._is_first = launch.rank == 0
        try:
            # It warns, on every rank, of the mismatches that are reported below.
            with warnings.catch_warnings(action="ignore"):
                import mpi4py

                mpi4py.rc.initialize = False
                mpi4py.rc.finalize = True
                from mpi4py import MPI
        except (ImportError, RuntimeError, OSError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"mpi4py found no MPI library to use ({reason}). {_INSTALL}") from None
        # Started there, MPICH would abort the process without a reason.
        if "OMPI_COMM_WORLD_RANK" in os.environ and MPI.get_vendor()[0] == "MPICH":
            raise InputError(
                "mpiexec is Open MPI's, but mpi4py finds MPICH. Use that library's own mpiexec, "
                "or set MPI4PY_LIBMPI to Open MPI's libmpi.so."
            )
        if not MPI.Is_initialized():
            with self._watchdog():
                MPI.Init_thread()
        self._mpi = MPI
        self._world = MPI.COMM_WORLD
        size = self._world.size
        if size != (launch.size or size) or self._world.rank != launch.rank:
            MPI.Finalize()
            raise InputError(
                "Every rank believes that it is alone: mpiexec does not belong to the MPI library "
                f"that mpi4py loaded, {MPI.get_vendor()[0]}. {_INSTALL}"
            )

    def gather(self, message: Any) -> list[Any]:
        with self._watchdog():
            return self._world.gather(message) or []

    def broadcast(self, message: Any) -> Any:
        everyone_is_here = self._world.Ibarrier()
        while not everyone_is_here.Test():  # a blocking wait would burn a core
            time.sleep(0.01)
        with self._watchdog():
            return self._world.bcast(message)

    def close(self) -> None:
        with self._watchdog():
            self._mpi.Finalize()

    @contextmanager
    def _watchdog(self) -> Iterator[None]:
        message = (
            f"Error: MPI did not answer within {RENDEZVOUS_SECONDS} s. Check its network "
            "settings; under Slurm, `srun --mpi=none` needs no MPI at all.\n"
        )
        seconds = RENDEZVOUS_SECONDS
        if not self._is_first:  # the first rank says it for all, before they end
            message = ""
            seconds += 5
        line = [sys.executable, "-IS", "-c", _WATCHDOG, str(seconds), message]
        with subprocess.Popen(line, stdin=subprocess.PIPE):
            yield


class _FolderRendezvous:
    def __init__(self, launch: Launch, shared_folder: Path) -> None:
        self._rank = launch.rank
        self._round = 0
        self._size = launch.size or 1
        names = "SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT"
        step = "-".join(os.environ.get(name, "0") for name in names)
        self._folder = shared_folder / f".sthpc-meeting-{step}"
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            found = self._folder.lstat()
        except OSError as error:
            raise InputError(
                f"Cannot write to {shared_folder}: {error.strerror}. Try another -o."
            ) from None
        if found.st_uid != os.getuid() or found.st_mode & 0o077:
            raise InputError(
                f"{self._folder} is open to other users, so the run's credentials cannot pass "
                "through it. Write elsewhere with -o, or launch with MPI."
            )

    def gather(self, message: Any) -> list[Any]:
        self._round += 1
        prefix = f"{self._round}-rank-"
        self._post(f"{prefix}{self._rank}", message)
        if self._rank:
            return []
        if not _wait(lambda: self._count(prefix) == self._size, RENDEZVOUS_SECONDS):
            came = self._count(prefix)
            shutil.rmtree(self._folder, ignore_errors=True)
            raise SthpcError(
                f"Only {came} of srun's {self._size} tasks reached {self._folder.parent}. Every "
                "node must see that folder. To run by itself, a task needs --local."
            )
        return [self._read(f"{prefix}{rank}") for rank in range(self._size)]

    def broadcast(self, message: Any) -> Any:
        """If the first rank has given up, or never came, the others get a FileNotFoundError."""
        self._round += 1
        name = f"{self._round}-broadcast"
        if self._rank == 0:
            self._post(name, message)
            return message
        if _wait(lambda: self._count("1-rank-0") > 0, RENDEZVOUS_SECONDS):
            _wait(lambda: self._count(name) > 0, _ANSWER_SECONDS)
        return self._read(name)

    def close(self) -> None:
        if self._rank:
            with suppress(FileNotFoundError):
                (self._folder / f"heard-{self._rank}").touch()
            return
        try:
            _wait(lambda: self._count("heard-") == self._size - 1, RENDEZVOUS_SECONDS)
        finally:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _post(self, name: str, message: Any) -> None:
        draft = self._folder / f"draft-{self._rank}"
        draft.touch(0o600)
        draft.write_text(json.dumps(message))
        draft.replace(self._folder / name)

    def _read(self, name: str) -> Any:
        return json.loads((self._folder / name).read_text())

    def _count(self, prefix: str) -> int:
        # A listing is fresher than a look at one name, whose absence NFS remembers.
        return sum(path.name.startswith(prefix) for path in self._folder.iterdir())


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        if waited > seconds:
            return False
        time.sleep(min(0.02 + waited / 20, 2))
    return True
