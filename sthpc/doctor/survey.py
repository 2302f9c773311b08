"""What one rank sees of its node."""

import errno
import fcntl
import os
import platform
import resource
import statistics
import tempfile
import time
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, Self

from sthpc._version import __version__
from sthpc.doctor.deadline import answered
from sthpc.engine.cluster.ranks import Member

TOKEN = "token"  # the first rank keeps this file of the scratch folder locked
_PACKAGES = "dask", "distributed", "numba", "numpy", "scipy", "zarr", "mpi4py"
_FLUSHES = 5


class FolderView(NamedTuple):
    """`lock` is "held" if the first rank's lock shows here, or else "free" or "unsupported"."""

    fault: str | None = None
    flush_seconds: float = 0
    lock: str = "held"


@dataclass(frozen=True)
class Survey:
    """`cpu_seconds` is the limit on a process's CPU time, if there is one."""

    member: Member
    cpu_seconds: int | None
    cpu_type: str
    versions: dict[str, str]
    cache: str
    cache_fault: str | None
    folder: FolderView

    @property
    def node(self) -> str:
        return self.member.node

    @classmethod
    def here(cls, scratch: Path, interface: str | None) -> Self:
        from llvmlite.binding import get_host_cpu_name

        from sthpc.methods.compiler.cache import users_cache

        cache = users_cache()
        cpu_seconds = resource.getrlimit(resource.RLIMIT_CPU)[0]
        return cls(
            member=Member.here("doctor", interface),
            cpu_seconds=None if cpu_seconds == resource.RLIM_INFINITY else cpu_seconds,
            cpu_type=get_host_cpu_name(),
            versions=_versions(),
            cache=str(cache),
            cache_fault=_cache_fault(cache),
            folder=_view_of(scratch),
        )

    @classmethod
    def from_dict(cls, message: dict[str, Any]) -> Self:
        member = Member(**message["member"])
        return replace(cls(**message), member=member, folder=FolderView(*message["folder"]))


def _versions() -> dict[str, str]:
    versions = {"sthpc": __version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "missing"
    return versions


def _cache_fault(cache: Path | None) -> str | None:
    if not cache:
        return "there is no home folder"

    def write() -> None:
        cache.mkdir(parents=True, exist_ok=True)
        _time_a_flush(cache)

    try:
        answered(write)
    except OSError as error:
        return f"cannot write to {cache} ({error.strerror})"
    return None


def _view_of(scratch: Path) -> FolderView:
    def look() -> FolderView:
        # A listing is fresher than a look at one name, whose absence NFS remembers.
        if scratch / TOKEN not in scratch.iterdir():
            raise FileNotFoundError
        seconds = statistics.median(_time_a_flush(scratch) for _ in range(_FLUSHES))
        return FolderView(None, seconds, _lock_on(scratch / TOKEN))

    try:
        return answered(look)
    except FileNotFoundError:
        return FolderView("does not see the first node's files in")
    except OSError as error:
        return FolderView(f"cannot write ({error.strerror}) to")


def _time_a_flush(folder: Path) -> float:
    started = time.perf_counter()
    with tempfile.NamedTemporaryFile(dir=folder, buffering=0) as file:
        file.write(os.urandom(2**16))
        os.fsync(file.fileno())
    return time.perf_counter() - started


def _lock_on(path: Path) -> str:
    with path.open("r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return "held" if error.errno in (errno.EAGAIN, errno.EACCES) else "unsupported"
    return "free"
