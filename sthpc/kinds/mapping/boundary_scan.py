"""Which cells of a grid lie within a boundary, found a band of rows at a time.

Each row is crossed with the boundary's edges. So the cost grows with the length of the boundary,
where a test of each cell would grow with the area of the grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sthpc.engine.plain import fingerprint
from sthpc.methods.arrays import Booleans, Floats, Integers

_ROUNDING = 1e-13  # of a crossing, relative to the coordinates
_ROWS_AT_ONCE = 256
_MOST_BANDS = 1000


class Extent(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Boundary:
    """Polygons, which may overlap. A place on an edge is inside.

    `edges` has a row of (x0, y0, x1, y1) for each, with the inside on its left. On the sphere, x
    `wraps` every 360 degrees.
    """

    edges: Floats
    wraps: bool = False

    @cached_property
    def key(self) -> str:
        """What stands for it in the keys of tasks."""
        return fingerprint((self.edges, self.wraps))

    @cached_property
    def x(self) -> Extent:
        return Extent(float(self.edges[:, 0].min()), float(self.edges[:, 0].max()))

    @cached_property
    def y(self) -> Extent:
        return Extent(float(self.edges[:, 1].min()), float(self.edges[:, 1].max()))

    def wrapped(self, x: Floats) -> Floats:
        """Longitudes, moved by whole turns to the boundary's own."""
        return x - 360 * np.floor((x - self.x.low) / 360) if self.wraps else x

    def span(self, axis: str, centers: Floats) -> slice:
        """The part of the axis "x" or "y" that reaches over the boundary's extent."""
        low, high = getattr(self, axis)
        centers = self.wrapped(centers) if axis == "x" else centers
        within = np.flatnonzero((low <= centers) & (centers <= high))
        return slice(within[0], within[-1] + 1) if len(within) else slice(0)

    def covers(self, x: Floats, y: Floats) -> Booleans:
        """Shaped (y, x), for the grid with these axes."""
        (band,) = self.bands(x, y, len(y))
        return band.inside(slice(None))

    def count_inside(self, x: Floats, y: Floats) -> int:
        rows = max(_ROWS_AT_ONCE, len(y) // _MOST_BANDS)
        return sum(band.count_inside for band in self.bands(x, y, rows))

    def bands(self, x: Floats, y: Floats, rows: int) -> Iterator["Band"]:
        """The grid, so many `rows` at a time. Its axes may be in any order."""
        x = self.wrapped(x)
        order = np.argsort(x)
        rising = x[order]
        ranks = np.argsort(order)
        for start in range(0, len(y), rows):
            of_band = y[start : start + rows]
            yield Band(self._changes(rising, of_band), ranks, len(of_band))

    def _changes(self, rising: Floats, y: Floats) -> Integers:
        row, at, turns = self._crossings(y)
        margin = _ROUNDING * max(abs(self.x.low), abs(self.x.high))
        column = np.searchsorted(rising, np.where(turns > 0, at - margin, at + margin))
        cells, which = np.unique(row * len(rising) + column, return_inverse=True)
        # The turns of each row add up to nothing, so one sum serves all rows.
        is_inside = np.cumsum(np.bincount(which, turns)) > 0
        return cells[np.diff(is_inside, prepend=False)]

    def _crossings(self, y: Floats) -> tuple[Integers, Floats, Integers]:
        """For each meeting of an edge and a row: the row, x, and the change in winding number.

        A row counts twice, as if just above and just below its y. So it keeps an edge that lies
        along it, and a corner that it only touches.
        """
        order = np.argsort(y)
        rising = y[order]
        bottom = np.minimum(self.edges[:, 1], self.edges[:, 3])
        top = np.maximum(self.edges[:, 1], self.edges[:, 3])
        is_near = (bottom < top) & (bottom <= rising[-1]) & (top >= rising[0])
        first = np.searchsorted(rising, bottom[is_near], "left")
        counts = np.searchsorted(rising, top[is_near], "right") - first
        x0, y0, x1, y1 = np.repeat(self.edges[is_near], counts, axis=0).T
        row = order[np.arange(len(x0)) + np.repeat(first + counts - np.cumsum(counts), counts)]
        level = y[row]
        at = x0 + (level - y0) / (y1 - y0) * (x1 - x0)
        weight = np.where((level == y0) | (level == y1), 1, 2)
        return row, at, np.where(y1 < y0, weight, -weight)


class Band(NamedTuple):
    """Some rows of a grid. Cells are numbered row by row, and within a row by their `ranks` in x.

    At each number in `changes`, cells begin to be inside, or cease to.
    """

    changes: Integers
    ranks: Integers
    rows: int

    @property
    def count_inside(self) -> int:
        return int((self.changes[1::2] - self.changes[::2]).sum())

    def all_or_none(self, columns: slice) -> bool | None:
        """True if all cells of these columns are inside, and False if none is. It is quick."""
        ranks = self.ranks[columns]
        passed = self._changes_up_to(np.array([ranks.min(), ranks.max()]))
        is_inside = passed[:, 0] % 2 == 1
        if (passed[:, 0] != passed[:, 1]).any() or is_inside.any() != is_inside.all():
            return None
        return bool(is_inside[0])

    def inside(self, columns: slice) -> Booleans:
        return self._changes_up_to(self.ranks[columns]) % 2 == 1

    def _changes_up_to(self, ranks: Integers) -> Integers:
        cells = len(self.ranks) * np.arange(self.rows)[:, None] + ranks
        return np.searchsorted(self.changes, cells, "right")
