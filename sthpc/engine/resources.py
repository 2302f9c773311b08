"""What this process may use, and the refusal of jobs that need more."""

import math
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sthpc._machine import size_text
from sthpc.engine.results import TiledArray
from sthpc.engine.store.layout import EDITION
from sthpc.errors import InputError, argument

WORKER_BASE_MEMORY = 300e6  # Python and its libraries, before any task
LAUNCHER_MEMORY = 300e6
MOST_CHUNKS = 1_000_000

_FEWEST_WORKERS = 8  # up to so many, a job has the same tiles, and so the same values to the bit
_TILES_FOR_EACH_WORKER = 4  # so that they finish together
_MOST_USUAL_TILES = 50_000
_LAUNCHER_SECONDS_FOR_EACH_TILE = 0.002  # several times its cost, which leaves it time to answer


@dataclass(frozen=True)
class Budget:
    """The bytes that one worker, and the store at `output`, may take.

    `chunks` holds the tile shapes that are settled: by the store, or among the cases of a sweep.
    Other tiles are sized for so many `workers`. `has_shards` says that tiles may share files.
    `edition` is that of the methods for automatic jobs, and `resolved` holds the settings that a
    store was begun with.
    """

    memory: float
    disk: float
    output: Path
    chunks: Mapping[str, Sequence[int]] = field(default_factory=dict)
    workers: int = 1
    has_shards: bool = False
    edition: int = EDITION
    resolved: Mapping[str, Any] = field(default_factory=dict)

    def tiled(
        self, dimensions: tuple[str, ...], shape: tuple[int, ...], preferred: tuple[int, ...]
    ) -> TiledArray:
        return TiledArray(
            dimensions, shape, tuple(self.chunks.get(shape_key(dimensions, shape), preferred))
        )

    def wants_larger_tiles(self, tiles: int, seconds_each: float) -> bool:
        """Whether they would be slow to plan, or come faster than the launcher hands them out."""
        workers = max(self.workers, _FEWEST_WORKERS)
        are_quick = seconds_each < _LAUNCHER_SECONDS_FOR_EACH_TILE * workers
        are_plenty = tiles >= 8 * _TILES_FOR_EACH_WORKER * workers
        return tiles > _MOST_USUAL_TILES or (are_quick and are_plenty)

    def wants_smaller_tiles(self, tiles: int, seconds_each: float) -> bool:
        """Whether workers would wait, and long enough to matter."""
        if self.workers <= _FEWEST_WORKERS:
            return tiles < _TILES_FOR_EACH_WORKER * _FEWEST_WORKERS and seconds_each > 2
        if tiles < self.workers:
            return seconds_each > 0.01
        return tiles < _TILES_FOR_EACH_WORKER * self.workers and seconds_each > 0.1

    def check_memory(self, task_memory: float, what: str, advice: str) -> None:
        needed = task_memory + WORKER_BASE_MEMORY
        if needed > self.memory:
            if self.memory < WORKER_BASE_MEMORY:  # then no smaller job would help
                advice = f"Use fewer {argument('workers')}, or ask for more memory."
            raise InputError(
                f"{what} needs {size_text(needed)} of memory on a worker, which may use "
                f"{size_text(self.memory)}. {advice}"
            )

    def check_arrays(self, arrays: Mapping[str, TiledArray], advice: str) -> None:
        needed = sum(array.written_bytes for array in arrays.values())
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


def shape_key(dimensions: Sequence[str], shape: Sequence[int]) -> str:
    return " ".join(f"{name}={size}" for name, size in zip(dimensions, shape, strict=True))


def free_disk(path: Path) -> int:
    return shutil.disk_usage(_nearest_existing(path)).free


def check_room_for_files(files: int, store: Path) -> None:
    """Of a new store. Lustre and XFS report a project's quota here, but not a user's."""
    found = os.statvfs(_nearest_existing(store))
    has_a_limit = found.f_files > 0
    if has_a_limit and files > found.f_favail:
        raise InputError(
            f"The results make about {files:,} files, and the file system of {store} has room for "
            f"{found.f_favail:,} more (inodes). Remove some, or write elsewhere with "
            f"{argument('output')}."
        )


def _nearest_existing(path: Path) -> Path:
    path = path.absolute()
    # Path.exists raises where a folder cannot be searched.
    return next(folder for folder in (path, *path.parents) if os.path.exists(folder))  # noqa: PTH110
