"""Chebyshev series over a box, up to a total degree.

A box's *moments* are the sums of its samples' weights times each term. A *translation* turns the
moments of a distant box into the series of the covariances that they add up to here.
"""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.kriging.iterative.quadtree import QUADRANTS, Level, Quadtree

_POINTS_AT_ONCE = 256


class Series:
    """`to_terms` takes the values at the `nodes` of the unit square to the coefficients.

    The terms of a box, on its quadrant q, are `on_quadrant[q]` times that quadrant's own.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        points = chebpts1(degree + 1)
        self.nodes = (np.array(np.meshgrid(points, points, indexing="ij")).reshape(2, -1) + 1) / 2
        kept = (np.add.outer(range(degree + 1), range(degree + 1)) <= degree).ravel()
        self.terms = int(kept.sum())
        inverse = np.linalg.inv(chebvander(points, degree))
        self.to_terms = np.kron(inverse, inverse)[kept]
        halves = [(inverse @ chebvander((points + side) / 2, degree)).T for side in (-1, 1)]
        self.on_quadrant = [np.kron(halves[x], halves[y])[kept][:, kept] for x, y in QUADRANTS.T]

    def moments(self, tree: Quadtree, level: Level, boxes: Integers, weights: Floats) -> Floats:
        """For each of these boxes, and each row of `weights`, which are in the tree's order."""
        out = np.zeros((len(boxes), len(weights), self.terms))
        _add_moments(tree.coordinates, *_of(level, boxes), self.degree, weights, out)
        return out

    def add_values(
        self, tree: Quadtree, level: Level, boxes: Integers, coefficients: Floats, out: Floats
    ) -> None:
        """At the points of these boxes. The columns of `out` are in the points' own order."""
        _add_values(
            tree.coordinates, tree.order, *_of(level, boxes), self.degree, coefficients, out
        )


series_of = cache(Series)


def _of(level: Level, boxes: Integers) -> tuple[Integers, Integers, Floats, float]:
    corners = np.ascontiguousarray(level.corners[:, boxes].T)
    return level.starts[boxes], level.stops[boxes], corners, level.size


@kernel
def _terms_at(
    coordinates: Floats, start: int, stop: int, corner: Floats, size: float, degree: int
) -> Floats:
    """A row for each term, and a column for each point."""
    count = stop - start
    along = np.ones((2, degree + 1, count))
    for axis in range(2):
        for i in range(count):
            along[axis, 1, i] = 2 * (coordinates[axis, start + i] - corner[axis]) / size - 1
        for k in range(2, degree + 1):
            for i in range(count):
                twice = 2 * along[axis, 1, i]
                along[axis, k, i] = twice * along[axis, k - 1, i] - along[axis, k - 2, i]
    terms = np.empty(((degree + 1) * (degree + 2) // 2, count))
    term = 0
    for in_x in range(degree + 1):
        for in_y in range(degree + 1 - in_x):
            for i in range(count):
                terms[term, i] = along[0, in_x, i] * along[1, in_y, i]
            term += 1
    return terms


@kernel
def _add_moments(
    coordinates: Floats,
    starts: Integers,
    stops: Integers,
    corners: Floats,
    size: float,
    degree: int,
    weights: Floats,
    out: Floats,
) -> None:
    for box in range(len(starts)):
        terms = _terms_at(coordinates, starts[box], stops[box], corners[box], size, degree)
        for row in range(len(weights)):
            moments = np.dot(terms, weights[row, starts[box] : stops[box]])
            for term in range(len(moments)):
                out[box, row, term] = moments[term]


@kernel
def _add_values(
    coordinates: Floats,
    order: Integers,
    starts: Integers,
    stops: Integers,
    corners: Floats,
    size: float,
    degree: int,
    coefficients: Floats,
    out: Floats,
) -> None:
    for box in range(len(starts)):
        for start in range(starts[box], stops[box], _POINTS_AT_ONCE):
            stop = min(start + _POINTS_AT_ONCE, stops[box])
            terms = _terms_at(coordinates, start, stop, corners[box], size, degree)
            values = np.dot(coefficients[box], terms)
            for row in range(len(out)):
                for i in range(start, stop):
                    out[row, order[i]] += values[row, i - start]
