"""What this process may use, and the refusal of jobs that need more."""

import math
import os
import re
import resource
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from sthpc.engine.results import TiledArray
from sthpc.errors import InputError

WORKER_BASE_MEMORY = 300e6  # Python and its libraries, before any task
LAUNCHER_MEMORY = 300e6
MOST_CHUNKS = 1_000_000


@dataclass(frozen=True)
class Budget:
    """The bytes that one worker, and the store at `output`, may take.

    `chunks` holds the tile shapes on which the cases of a sweep have agreed.
    """

    memory: float
    disk: float
    output: Path
    chunks: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def tiled(
        self, dimensions: tuple[str, ...], shape: tuple[int, ...], preferred: tuple[int, ...]
    ) -> TiledArray:
        return TiledArray(
            dimensions, shape, tuple(self.chunks.get(shape_key(dimensions, shape), preferred))
        )

    def check_memory(self, task_memory: float, what: str, advice: str) -> None:
        needed = task_memory + WORKER_BASE_MEMORY
        if needed > self.memory:
            raise InputError(
                f"{what} needs {size_text(needed)} of memory on a worker, which may use "
                f"{size_text(self.memory)}. {advice}"
            )

    def check_arrays(self, arrays: Mapping[str, TiledArray], advice: str) -> None:
        needed = sum(array.bytes for array in arrays.values())
        if needed > self.disk:
            raise InputError(
                f"The results need up to {size_text(needed)} of disk, and there is room for "
                f"{size_text(self.disk)} at {self.output}. {advice}"
            )
        chunks = max((math.prod(array.chunk_counts) for array in arrays.values()), default=0)
        if chunks > MOST_CHUNKS:
            raise InputError(
                f"The results make {chunks:,} tiles; the limit is {MOST_CHUNKS:,}. "
                "Raise output.tile."
            )


def shape_key(dimensions: tuple[str, ...], shape: tuple[int, ...]) -> str:
    return " ".join(f"{name}={size}" for name, size in zip(dimensions, shape, strict=True))


def size_text(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(size, 1) * 1.0005) // 3), len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"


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


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's control groups and all above them: Slurm and systemd nest their limits."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (Path("/sys/fs/cgroup", controllers, up) for up in (own, *own.parents))


def free_disk(path: Path) -> int:
    path = path.absolute()
    return shutil.disk_usage(next(up for up in (path, *path.parents) if os.path.exists(up))).free  # noqa: PTH110
