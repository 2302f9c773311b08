"""Refuse a file that cannot fit in memory before trying to load it."""

from pathlib import Path

import psutil

from sthpc._machine import size_text, usable_memory
from sthpc.errors import InputError


def available_memory() -> int:
    return int(min(psutil.virtual_memory().available, usable_memory()))


def require_memory(path: Path | str, needed: int) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{path} is too large: reading it needs {size_text(needed)} of memory or more, "
            f"and {size_text(available)} is free. Keep only the rows and columns that the "
            "job uses, or use a machine with more memory."
        )
