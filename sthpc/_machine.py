"""The CPUs, the memory and the threads that this process may use."""

import math
import os
import re
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_PLENTY_OF_THREADS = 20_000  # beyond it, those in use are not worth counting


def size_text(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(size, 1) * 1.0005) // 3), len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"


def bound_cpus() -> list[int]:
    """Those to which this process is bound; none, if it may run anywhere."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
    return sorted(cpus) if len(cpus) < (os.cpu_count() or 0) else []


def usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    for folder in _control_groups("cpu"):
        with suppress(OSError, ValueError):
            quota, period = (folder / "cpu.max").read_text().split()
            limits.append(math.ceil(int(quota) / int(period)))
        with suppress(OSError, ValueError):
            quota, period = ((folder / f"cpu.cfs_{n}_us").read_text() for n in ("quota", "period"))
            limits.append(math.ceil(int(quota) / int(period)))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_ON_NODE"]))
    return min(limit for limit in limits if limit > 0)


def usable_memory() -> float:
    limits = [psutil.virtual_memory().total]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_RSS)]
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    with suppress(KeyError, ValueError):
        # Under mpiexec the step has one CPU, but the ranks have all of the job's.
        of_job = re.findall(r"(?:^|,)(\d+)", os.environ.get("SLURM_JOB_CPUS_PER_NODE", "0"))
        cpus = max(int(os.environ["SLURM_CPUS_ON_NODE"]), min(map(int, of_job)))
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * cpus * 2**20)
    return min(limit for limit in limits if limit > 0)


def hard_limit(kind: int) -> int:
    limit = resource.getrlimit(kind)[1]
    return sys.maxsize if limit == resource.RLIM_INFINITY else limit


def usable_threads() -> int:
    """How many more processes and threads may be started; Linux counts them together."""
    of_user = hard_limit(resource.RLIMIT_NPROC)
    if of_user < _PLENTY_OF_THREADS:
        of_user -= _threads_of_user()
    limits = [of_user]
    for folder in _control_groups("pids"):
        with suppress(OSError, ValueError):
            most = int((folder / "pids.max").read_text())
            limits.append(most - int((folder / "pids.current").read_text()))
    return max(min(limits), 0)


def _threads_of_user() -> int:
    threads = 0
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.uids().real == os.getuid():
                threads += process.num_threads()
    return threads


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's control groups and all above them: Slurm and systemd nest their limits."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                innermost = Path(group.lstrip("/"))
                for folder in (innermost, *innermost.parents):
                    yield Path("/sys/fs/cgroup", controllers, folder)
