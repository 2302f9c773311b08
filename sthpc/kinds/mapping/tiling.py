"""A task for each tile of a map."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Chunk, Task, Tile
from sthpc.engine.results import TiledArray

TILE_OVERHEAD = 0.0015  # seconds
_SECONDS_FOR_EACH_OUTSIDE = 1.5e-7

Spans = tuple[slice, ...]


class Part(NamedTuple):
    """The tile at `index`: its `piece` of the targets, and how many lie within any boundary."""

    index: tuple[int, ...]  # type: ignore[assignment]
    piece: Any
    inside: int
    outside: int = 0


def spans_of(index: tuple[int, ...], chunks: tuple[int, ...]) -> Spans:
    return tuple(slice(i * side, (i + 1) * side) for i, side in zip(index, chunks, strict=True))


def whole_parts(
    piece_of: Callable[[Spans], Any], shape: tuple[int, ...], chunks: tuple[int, ...]
) -> Iterator[Part]:
    """Every tile of an array. `piece_of` cuts a tile's targets from the whole."""
    layout = TiledArray((), shape, chunks)
    for index in np.ndindex(layout.chunk_counts):
        yield Part(index, piece_of(spans_of(index, chunks)), layout.size_of(index))


def tile_tasks(
    function: Callable[..., Tile],
    shared: tuple[Any, ...],
    arrays: Mapping[str, TiledArray],
    parts: Iterable[Part],
    seconds_of: Callable[[int], float],
    identity: tuple[Any, ...] | None = None,
) -> list[Task]:
    """Each calls `function(*shared, piece)`, and owns a chunk in each of the arrays.

    `seconds_of` is the cost of so many targets. In the keys, `identity` stands for `shared`.
    """
    return [
        Task(
            "tile",
            function,
            (*shared, part.piece),
            owns=Chunk(tuple(arrays), part.index, arrays["prediction"].chunks),
            seconds=seconds_of(part.inside) + _SECONDS_FOR_EACH_OUTSIDE * part.outside,
            identity=(*(identity or shared), part.piece),
        )
        for part in parts
    ]
