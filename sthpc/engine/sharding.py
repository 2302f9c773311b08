"""Many tiles in one file: Zarr's shards, and the tasks that write them.

A shard cannot have two writers, and a tile must be safe as soon as it is finished. So a tile's
blocks go to its worker's pack, and one task copies them into the shard when all are there.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sthpc.engine.plan import Chunk, Plan, ShardTask, Task, in_order
from sthpc.engine.results import TiledArray, Written
from sthpc.engine.store import packs
from sthpc.engine.store.packs import Extent
from sthpc.engine.store.zarr_format import shard_index

# These are part of store format 2: a resumed run must find the shards that its store began with.
_FEWEST_TILES = 4
_MOST_TILES = 32
_FEWEST_SHARDS = 4  # so that an unfinished map shows something
_LARGEST_CHUNK = 2**20  # values; a larger one is worth a file of its own
_MOST_FILES = 50_000

_SECONDS_FOR_EACH_FILE = 0.001
_SECONDS_FOR_EACH_BYTE = 1e-9


@dataclass(frozen=True)
class ShardContent:
    """A shard's bytes, read a chunk at a time. `chunks` are by their index in the array."""

    root: Path
    array: TiledArray
    chunks: Mapping[tuple[int, ...], Extent]

    def __iter__(self) -> Iterator[bytes]:
        for extent in self.chunks.values():
            yield packs.read(self.root, extent)
        yield shard_index(self.array, {index: part.size for index, part in self.chunks.items()})


def sharded(plan: Plan) -> Plan:
    """The plan with shards for its arrays of many tiles. The summary waits for them."""
    if all(math.prod(array.chunk_counts) < 2 * _FEWEST_TILES for array in plan.arrays.values()):
        return plan
    tiles_of: defaultdict[tuple[str, ...], list[Task]] = defaultdict(list)
    for task in in_order(plan.goals):
        if task.owns:
            tiles_of[task.owns.arrays].append(task)
    arrays = dict(plan.arrays)
    shards: list[Task] = []
    for names, tiles in tiles_of.items():
        together = [arrays[name] for name in names]
        if (size := _tiles_in_a_shard(together)) > 1:
            arrays |= {name: _in_shards_of(arrays[name], size) for name in names}
            tasks = list(_shard_tasks(tiles, [arrays[name] for name in names]))
            arrays |= {name: _with_files(arrays[name], len(tasks)) for name in names}
            shards += tasks
    return replace(plan, arrays=arrays, summary=replace(plan.summary, after=shards))


def _tiles_in_a_shard(arrays: Sequence[TiledArray]) -> int:
    """At most. The arrays are those that the same tiles write."""
    tiles = math.prod(arrays[0].chunk_counts)
    needed = math.ceil(tiles * len(arrays) / _MOST_FILES)
    if tiles < 2 * _FEWEST_TILES or math.prod(arrays[0].chunks) > _LARGEST_CHUNK:
        return needed
    usual = min(max(math.ceil(tiles / _FEWEST_SHARDS), _FEWEST_TILES), _MOST_TILES)
    return max(usual, needed)


def _in_shards_of(array: TiledArray, size: int) -> TiledArray:
    """A shard's tiles follow each other in the plan, so that it is soon whole."""
    shards: tuple[int, ...] = ()
    for count in reversed(array.chunk_counts):
        room = max(round(size / math.prod(shards)), 1)
        parts = math.ceil(count / room)
        shards = (math.ceil(count / parts), *shards)
        if parts > 1:
            size = 1
    return replace(array, shards=shards)


def _with_files(array: TiledArray, count: int) -> TiledArray:
    """A shard in which no tile is written has no file."""
    share = count / replace(array, written=Written()).files
    return replace(array, written=array.written._replace(files=share))


def _shard_tasks(tiles: Iterable[Task], arrays: Sequence[TiledArray]) -> Iterator[ShardTask]:
    layout = arrays[0]
    assert layout.shards
    members: defaultdict[Chunk, list[Task]] = defaultdict(list)
    for tile in tiles:
        assert tile.owns
        index = tuple(i // n for i, n in zip(tile.owns.index, layout.shards, strict=False))
        members[Chunk(tile.owns.arrays, index, layout.shards)].append(tile)
    bytes_each = sum(array.written_bytes for array in arrays) / len(members)
    seconds = _SECONDS_FOR_EACH_FILE * len(arrays) + _SECONDS_FOR_EACH_BYTE * bytes_each
    for shard, within in members.items():
        yield ShardTask(
            "shard", _nothing, owns=shard, seconds=seconds, after=within, identity=tuple(within)
        )


def _nothing() -> None:
    """A shard has no result but its files."""


def with_shards_early(tasks: Iterable[Task]) -> list[Task]:
    """In the same order, but with each shard right after the last of its tiles."""
    places: dict[str, float] = {}
    listed = list(tasks)
    for place, task in enumerate(listed):
        is_shard = isinstance(task, ShardTask)
        places[task.key] = max(places[t.key] for t in task.after) + 0.5 if is_shard else place
    return sorted(listed, key=lambda task: places[task.key])
