"""Points sorted into the square boxes of a chart, one level of halving at a time."""

from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler.kernels import kernel

DEEPEST = 40  # further down, a box's coordinates have too few digits
QUADRANTS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])


@dataclass(frozen=True)
class Level:
    """The boxes of one `size` that hold points: box k has those from starts[k] to stops[k].

    `corners` are the lower left ones. `children` has, for each box of the level above and each
    of its `QUADRANTS`, the number of that box here, or -1.
    """

    size: float
    corners: Floats
    starts: Integers
    stops: Integers
    children: Integers

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def is_deepest(self) -> bool:
        return self.size <= 2.0**-DEEPEST


class Quadtree:
    """Splitting reorders the `coordinates`; `order` says which point each one is."""

    def __init__(self, coordinates: Floats) -> None:
        corners = np.floor(coordinates)
        self.order = np.lexsort(corners) if corners.any() else np.arange(corners.shape[1])
        self.coordinates = np.ascontiguousarray(coordinates[:, self.order])
        corners = corners[:, self.order]
        starts = np.flatnonzero(np.append(True, np.diff(corners).any(axis=0)))
        stops = np.append(starts[1:], len(self.order))
        self.levels = [Level(1.0, corners[:, starts], starts, stops, np.empty((0, 4), np.int64))]

    @classmethod
    def with_leaves_of(cls, most: int, coordinates: Floats) -> "Quadtree":
        tree = cls(coordinates)
        level = tree.levels[0]
        while len(level):
            level = tree.split((level.stops - level.starts > most) & (not level.is_deepest))
        return tree

    def split(self, chosen: Booleans) -> Level:
        """Quarter these boxes of the last level, and return the new level."""
        last = self.levels[-1]
        half = last.size / 2
        edges = np.zeros((len(last), 5), np.int64)
        edges[chosen] = _quarter(
            self.coordinates,
            self.order,
            last.starts[chosen],
            last.stops[chosen],
            np.ascontiguousarray(last.corners[:, chosen] + half),
        )
        parents, quadrants = np.nonzero(np.diff(edges))
        children = np.full((len(last), 4), -1)
        children[parents, quadrants] = np.arange(len(parents))
        corners = last.corners[:, parents] + half * QUADRANTS[:, quadrants]
        starts, stops = edges[parents, quadrants], edges[parents, quadrants + 1]
        self.levels.append(Level(half, corners, starts, stops, children))
        return self.levels[-1]


@kernel
def _quarter(
    coordinates: Floats, order: Integers, starts: Integers, stops: Integers, middles: Floats
) -> Integers:
    """Sort each box's points by quadrant. Returns where each quadrant begins, and the last ends."""
    edges = np.empty((len(starts), 5), np.int64)
    for box in range(len(starts)):
        start, stop = starts[box], stops[box]
        east = _part(coordinates, order, start, stop, 0, middles[0, box])
        edges[box, 0] = start
        edges[box, 1] = _part(coordinates, order, start, east, 1, middles[1, box])
        edges[box, 2] = east
        edges[box, 3] = _part(coordinates, order, east, stop, 1, middles[1, box])
        edges[box, 4] = stop
    return edges


@kernel
def _part(coordinates: Floats, order: Integers, start: int, stop: int, axis: int, at: float) -> int:
    """Move the points below `at` to the front; return where the others begin."""
    front = start
    for i in range(start, stop):
        # Swapping every point is quicker than a branch that cannot be foreseen.
        is_below = coordinates[axis, i] < at
        order[front], order[i] = order[i], order[front]
        for k in range(2):
            coordinates[k, front], coordinates[k, i] = coordinates[k, i], coordinates[k, front]
        front += is_below
    return front
