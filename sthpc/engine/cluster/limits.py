"""The limits of a run's cluster: open files, threads, and how long a node may be silent.

Short of files or threads Dask would hang without a word, so both are checked beforehand.
"""

import os
import resource
from contextlib import suppress

from sthpc._machine import hard_limit, usable_threads
from sthpc.engine.store.files import FILE_THREADS
from sthpc.errors import InputError, argument

# The scheduler has three connections with each worker, and briefly a fourth.
_FILES_FOR_EACH_WORKER = 4
_OTHER_FILES = 64
_THREADS_FOR_EACH_WORKER = 4 + FILE_THREADS
_OTHER_THREADS = 32
_NODE_TIMEOUT = "STHPC_NODE_TIMEOUT"


def node_timeout() -> float:
    """The seconds of silence after which a node counts as lost."""
    text = os.environ.get(_NODE_TIMEOUT) or "60"
    with suppress(ValueError):
        if 1 <= float(text) <= 86_400:
            return float(text)
    raise InputError(f"{_NODE_TIMEOUT} is {text!r}. Give a number of seconds, from 1 to 86400.")


def raise_soft_limits() -> None:
    """To the hard ones, for this process and those that it starts."""
    for kind in (resource.RLIMIT_NOFILE, resource.RLIMIT_NPROC):
        hard = resource.getrlimit(kind)[1]
        with suppress(ValueError, OSError):  # macOS refuses its own "unlimited"
            resource.setrlimit(kind, (hard, hard))


def usable_files() -> int:
    """How many files and connections one process may have open."""
    return hard_limit(resource.RLIMIT_NOFILE)


def files_needed(workers: int) -> int:
    """By the first rank, in a run with so many workers in all."""
    return _FILES_FOR_EACH_WORKER * workers + _OTHER_FILES


def threads_needed(workers: int) -> int:
    """On a node with so many workers."""
    return _THREADS_FOR_EACH_WORKER * workers + _OTHER_THREADS


def most_workers_here() -> int:
    """How many workers the limits allow a run on this machine alone."""
    by_files = (usable_files() - _OTHER_FILES) // _FILES_FOR_EACH_WORKER
    by_threads = (usable_threads() - _OTHER_THREADS) // _THREADS_FOR_EACH_WORKER
    return min(by_files, by_threads)


def check_files(workers: int, files: int, host: str) -> None:
    if files < files_needed(workers):
        raise InputError(
            f"With {workers:,} workers a process needs {files_needed(workers):,} open files, and "
            f"{host} allows {files:,} (ulimit -Hn). {_way_out()}"
        )


def check_threads(workers: int, threads: int, host: str) -> None:
    if threads < threads_needed(workers):
        raise InputError(
            f"{workers:,} workers need {threads_needed(workers):,} processes and threads, and "
            f"{host} allows {threads:,} more (ulimit -Hu, or the control group's pids.max). "
            f"{_way_out()}"
        )


def _way_out() -> str:
    return f"Have that limit raised, or use fewer {argument('workers')}."
