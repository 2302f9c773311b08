"""What this process may use, and the refusal of jobs that need more."""

import math
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sthpc._machine import size_text
from sthpc.engine.results import TiledArray
from sthpc.errors import InputError

WORKER_BASE_MEMORY = 300e6  # Python and its libraries, before any task
LAUNCHER_MEMORY = 300e6
MOST_CHUNKS = 1_000_000


@dataclass(frozen=True)
class Budget:
    """The bytes that one worker, and the store at `output`, may take.

    `chunks` holds the tile shapes that are settled: by the store, or among the cases of a sweep.
    Other tiles are sized for so many `workers`.
    """

    memory: float
    disk: float
    output: Path
    chunks: Mapping[str, Sequence[int]] = field(default_factory=dict)
    workers: int = 1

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


def free_disk(path: Path) -> int:
    path = path.absolute()
    # Path.exists raises where a folder cannot be searched.
    existing = next(folder for folder in (path, *path.parents) if os.path.exists(folder))  # noqa: PTH110
    return shutil.disk_usage(existing).free
