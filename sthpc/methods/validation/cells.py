"""Samples sorted into small boxes, so that a search about a place looks at few of them.

A k-d tree finds the nearest samples. These searches want the best samples beyond a gap of any
shape, by any ranking, and without going through all that the gap holds.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.samples import Samples

_CELL = 128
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
    def __init__(self, samples: Samples) -> None:
        self.positions = samples.positions
        self.has_time = samples.domain.has_time
        sides = np.ptp(self.positions, axis=1)
        self.spans = float(sides[:3].max() or 1), float(sides[3:].sum() or 1)  # in space, in time
        self._units = np.ones((len(sides), 1))
        self._units[3:] = self.spans[0] / self.spans[1]

        order = self._tree.indices
        # The last cell is filled up with a sample that it has already.
        self._members = np.pad(order, (0, -len(order) % _CELL), "edge").reshape(-1, _CELL)
        self._is_filler = (np.arange(self._members.size) >= len(order)).reshape(-1, _CELL)
        boxed = self.positions[:, self._members]
        self._low = boxed.min(axis=2)
        self._high = boxed.max(axis=2)

    def __len__(self) -> int:
        """The number of samples."""
        return self.positions.shape[1]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.scaled(self.positions), leafsize=_CELL // 4)

    def scaled(self, positions: Floats) -> Floats:
        """As rows, with the samples' time span as long as their extent in space.

        That gives a rough idea of what is near, with no model.
        """
        return (positions * self._units).T

    def rough_distances(self, positions: Floats, rank: int = 1) -> Floats:
        """To the sample that is the nearest, or of another `rank`, when `scaled`."""
        return self._tree.query(self.scaled(positions), [rank])[0][:, 0]

    def closest_points(self, position: Floats) -> Floats:
        """Of each box, to a position that is a column."""
        return np.minimum(np.maximum(position, self._low), self._high)

    def furthest_points(self, position: Floats) -> Floats:
        return np.where(2 * position < self._low + self._high, self._high, self._low)

    def rows_in(self, cells: Integers) -> Integers:
        return self._members[cells][~self._is_filler[cells]]

    def lowest(self, count: int, keys_of: Callable[[Integers], Floats], bounds: Floats) -> Integers:
        """The rows with the lowest finite keys, in that order; of equals, the earlier.

        No sample's key may lie below its cell's entry in `bounds`.
        """
        waiting = np.flatnonzero(bounds < np.inf)
        rows = np.empty(0, np.int64)
        keys = np.empty(0)
        batch = _FIRST_CELLS + count // _CELL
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
