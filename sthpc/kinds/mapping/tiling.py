"""A task for each tile of a map."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sthpc.engine.plan import Chunk, Task, Tile
from sthpc.engine.results import TiledArray

TILE_OVERHEAD = 0.0015  # seconds

Spans = tuple[slice, ...]


def tile_tasks(
    function: Callable[..., Tile],
    shared: tuple[Any, ...],
    arrays: Mapping[str, TiledArray],
    piece_of: Callable[[Spans], Any],
    seconds_of: Callable[[int], float],
    identity: tuple[Any, ...] | None = None,
) -> list[Task]:
    """Each calls `function(*shared, piece)`, and owns a chunk in each of the arrays.

    `piece_of` cuts a tile's targets from the whole, and `seconds_of` is the cost of so many. In the
    keys, `identity` stands for `shared`.
    """
    layout = arrays["prediction"]
    tasks = []
    for index in np.ndindex(layout.chunk_counts):
        sides = zip(index, layout.chunks, strict=True)
        piece = piece_of(tuple(slice(i * side, (i + 1) * side) for i, side in sides))
        tasks.append(
            Task(
                "tile",
                function,
                (*shared, piece),
                owns=Chunk(tuple(arrays), index, layout.chunks),
                seconds=seconds_of(layout.size_of(index)),
                identity=(*(identity or shared), piece),
            )
        )
    return tasks
