"""Read scattered cells of a raster one block at a time, so that memory stays flat."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sthpc.io.rasters.axes import OUTSIDE

Cells = Sequence[NDArray[np.intp]]  # an index along each dimension; they broadcast together
# It reads a window, and returns the values of these cells of it.
Picker = Callable[[tuple[slice, ...], tuple[NDArray[np.intp], ...]], NDArray[Any]]

_USUAL_CELLS = 2**18
_MOST_CELLS = 2**22


def block_shape(stored: Sequence[int]) -> tuple[int, ...]:
    """Whole chunks of the shape that is `stored`, since a part of one costs as much to unpack."""
    shape = list(stored)
    while math.prod(shape) > _MOST_CELLS:
        outermost = next(axis for axis, side in enumerate(shape) if side > 1)
        shape[outermost] //= 2
    spare = max(_USUAL_CELLS // math.prod(shape), 1)
    across = min(spare, max(math.isqrt(_USUAL_CELLS) // shape[-1], 1))
    shape[-1] *= across
    shape[-2] *= spare // across
    return tuple(shape)


def read_cells(cells: Cells, block: Sequence[int], pick: Picker) -> NDArray[np.float64]:
    """Their values, or NaN where an index is OUTSIDE."""
    cells = np.broadcast_arrays(*cells)
    values = np.full(cells[0].shape, np.nan)
    is_inside = np.logical_and.reduce([index != OUTSIDE for index in cells])
    if not is_inside.any():
        return values
    cells = [index[is_inside] for index in cells]
    positions = [index // side for index, side in zip(cells, block, strict=True)]
    blocks = np.ravel_multi_index(positions, [position.max() + 1 for position in positions])
    order = np.argsort(blocks, kind="stable")
    found = np.empty(len(order))
    for members in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        wanted = [index[members] for index in cells]
        window = tuple(slice(int(index.min()), int(index.max()) + 1) for index in wanted)
        within = tuple(index - span.start for index, span in zip(wanted, window, strict=True))
        found[members] = pick(window, within)
    values[is_inside] = found
    return values
