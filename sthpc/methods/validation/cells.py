"""Samples sorted into small boxes, so that a search about a place looks at few of them.

A k-d tree finds the nearest samples. These searches want the best samples beyond a gap of any
shape, by any ranking, and without going through all that the gap holds.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.samples import Samples

BYTES_FOR_EACH_SAMPLE = 100
_SMALLEST_CELL = 128
_FIRST_CELLS = 4


class Separation(NamedTuple):
    """How far apart positions are: by the chord in space, and by the lag in time."""

    chords: Floats
    lags: Floats

    @classmethod
    def between(cls, one: Floats, other: Floats) -> "Separation":
        """Of arrays of positions that broadcast. Without time, the lags are 0."""
        chords = np.sqrt(sum((one[axis] - other[axis]) ** 2 for axis in range(3)))
        lags = np.abs(one[3] - other[3]) if len(one) > 3 else np.broadcast_to(0.0, chords.shape)
        return cls(chords, lags)


class Cells:
    """Its `tree` holds the samples' positions, `scaled`."""

    def __init__(self, samples: Samples) -> None:
        from scipy.spatial import cKDTree

        self.positions = samples.positions
        self.has_time = samples.domain.has_time
        sides = np.ptp(self.positions, axis=1)
        self.spans = float(sides[:3].max() or 1), float(sides[3:].sum() or 1)  # in space, in time
        self._units = np.ones((len(sides), 1))
        self._units[3:] = self.spans[0] / self.spans[1]

        # A search looks at every box, and into a few.
        self._size = max(math.isqrt(len(samples)) // 4, _SMALLEST_CELL)
        self.tree = cKDTree(self.scaled(self.positions), leafsize=self._size)
        starts = np.array(list(_starts_of_leaves(self.tree.tree)))
        in_order = self.positions[:, self.tree.indices]
        self._low = np.minimum.reduceat(in_order, starts, axis=1)
        self._high = np.maximum.reduceat(in_order, starts, axis=1)
        self._members = np.split(self.tree.indices, starts[1:])

    def __len__(self) -> int:
        """The number of samples."""
        return self.positions.shape[1]

    def scaled(self, positions: Floats) -> Floats:
        """As rows, with the samples' time span as long as their extent in space.

        That gives a rough idea of what is near, with no model.
        """
        return (positions * self._units).T

    def rough_distances(self, positions: Floats, rank: int = 1) -> Floats:
        """To the sample that is the nearest, or of another `rank`, when `scaled`."""
        return self.tree.query(self.scaled(positions), [rank])[0][:, 0]

    def closest_points(self, position: Floats) -> Floats:
        """Of each box, to a position that is a column."""
        return np.minimum(np.maximum(position, self._low), self._high)

    def furthest_points(self, position: Floats) -> Floats:
        return np.where(2 * position < self._low + self._high, self._high, self._low)

    def rows_in(self, cells: Integers) -> Integers:
        return np.concatenate(
            [self.tree.indices[:0], *(self._members[cell] for cell in cells.tolist())]
        )

    def lowest(self, count: int, keys_of: Callable[[Integers], Floats], bounds: Floats) -> Integers:
        """The rows with the lowest finite keys, in that order; of equals, the earlier.

        No sample's key may lie below its cell's entry in `bounds`.
        """
        waiting = np.flatnonzero(bounds < np.inf)
        rows = np.empty(0, np.int64)
        keys = np.empty(0)
        batch = _FIRST_CELLS + count // self._size
        while len(waiting):
            if len(waiting) > batch:
                waiting = waiting[np.argpartition(bounds[waiting], batch)]
            more = self.rows_in(waiting[:batch])
            waiting = waiting[batch:]
            rows = np.append(rows, more)
            keys = np.append(keys, keys_of(more))
            is_in = keys < np.inf
            if np.count_nonzero(is_in) >= count:
                last = np.partition(keys, count - 1)[count - 1]
                is_in = keys <= last
                waiting = waiting[bounds[waiting] <= last]
            rows = rows[is_in]
            keys = keys[is_in]
            batch *= 4
        return rows[np.lexsort((rows, keys))[:count]]


def _starts_of_leaves(node: Any) -> Iterator[int]:
    if node.lesser is None:
        yield node.start_idx
    else:
        yield from _starts_of_leaves(node.lesser)
        yield from _starts_of_leaves(node.greater)
