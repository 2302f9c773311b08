"""Refuse a file that cannot fit in memory before trying to load it."""

from pathlib import Path

import psutil

from sthpc.errors import InputError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    free = int(psutil.virtual_memory().available)
    try:
        return min(free, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):  # no container, or no limit
        return free


def require_memory(path: Path, needed: int) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{path} is too large: reading it needs {needed / 2**30:.2f} GiB of memory or more, "
            f"and {available / 2**30:.2f} GiB is free. Keep only the rows and columns that the "
            "job uses, or use a machine with more memory."
        )
