"""How large a map's tiles are."""

import math

from sthpc.engine.resources import Budget
from sthpc.kinds.mapping.pieces import GridPiece
from sthpc.kinds.mapping.targets import TargetSet

_TILE_SECONDS = 0.7  # long enough to dwarf Dask's cost for a task; short enough to lose
_USUAL_SIDES = (32, 512)
_SHORTEST_SIDE = 4
_LONGEST_SIDE = 1024


def tile_of_length(targets: TargetSet, length: int) -> tuple[int, ...]:
    """The shape that `output.tile` stands for."""
    chunks = [min(length, size) for size in targets.shape]
    if "time" in targets.dimensions:  # as many times as fill a tile of the usual size
        chunks[0] = min(max(length**2 // math.prod(chunks[1:]), 1), targets.shape[0])
    return tuple(chunks)


def usual_tile(
    targets: TargetSet, seconds_each: float, budget: Budget, share_inside: float = 1
) -> tuple[int, ...]:
    """For targets that take so long, and for the budget's workers.

    Only the tiles of the share that is inside a boundary keep workers busy.
    """

    def shape_of(side: int) -> tuple[int, ...]:
        is_grid = isinstance(targets.whole, GridPiece)
        return tile_of_length(targets, side if is_grid else side**2 // 2)

    def count_and_seconds(side: int, share: float = 1) -> tuple[int, float]:
        shape = shape_of(side)
        counts = (math.ceil(size / n) for size, n in zip(targets.shape, shape, strict=True))
        return math.ceil(share * math.prod(counts)), math.prod(shape) * seconds_each

    side = 2 ** round(math.log2(_TILE_SECONDS / seconds_each) / 2)
    side = min(max(side, _USUAL_SIDES[0]), _USUAL_SIDES[1])
    while side < _LONGEST_SIDE and budget.wants_larger_tiles(*count_and_seconds(side)):
        side *= 2
    while side > _SHORTEST_SIDE and budget.wants_smaller_tiles(
        *count_and_seconds(side, share_inside)
    ):
        side //= 2
    return shape_of(side)
