"""The cells inside a boundary, against GEOS's test of each."""

import pickle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

from sthpc.kinds.mapping.boundary import edges_of
from sthpc.kinds.mapping.boundary_pieces import clipped, parts_of
from sthpc.kinds.mapping.boundary_scan import Boundary
from sthpc.kinds.mapping.pieces import GridPiece
from sthpc.kinds.mapping.tiling import spans_of
from sthpc.methods.domain import PLANE


def star(vertices, seed=0):
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    radii = 20 + 6 * np.sin(5 * angles) + np.random.default_rng(seed).random(vertices)
    return shapely.Polygon(30 + (radii * [np.cos(angles), np.sin(angles)]).T)


def on_the_lattice(seed):
    """Triangles whose corners and edges pass through cells' centres, and which overlap."""
    corners = np.random.default_rng(seed).integers(0, 30, (6, 3, 2)) * 2
    return [shape for shape in shapely.polygons(corners) if shape.area]


SHAPES = {
    "a hole, with an island": [
        shapely.box(4, 4, 50, 40).difference(shapely.box(10, 10, 40, 30)),
        shapely.box(20, 15, 25, 20),
    ],
    "a hole that another fills": [
        shapely.box(4, 4, 50, 40).difference(shapely.box(10, 10, 40, 30)),
        shapely.box(8, 8, 30, 35, ccw=False),
    ],
    "neighbours": [shapely.box(0, 0, 20.5, 20), shapely.box(20.5, 0, 40, 30)],
    "past the grid": [shapely.box(-100, 20, 100, 100)],
    "jagged": [star(500)],
    **{f"lattice {seed}": on_the_lattice(seed) for seed in range(4)},
}
X = np.arange(61.0)
Y = np.arange(53.0)


def by_geos(shapes, x, y):
    return np.any([shapely.intersects_xy(shape, x, y[:, None]) for shape in shapes], axis=0)


@pytest.mark.parametrize("name", SHAPES)
def test_axes_in_any_order(name):
    boundary = Boundary(edges_of(SHAPES[name]))
    shuffled = np.random.default_rng(0).permutation
    for x, y in [(X, Y), (X[::-1], Y[::-1]), (shuffled(X), shuffled(Y))]:
        expected = by_geos(SHAPES[name], x, y)
        assert_array_equal(boundary.covers(x, y), expected)
        assert boundary.count_inside(x, y) == expected.sum()


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("chunks", [(7, 5), (1, 61), (53, 1)])
def test_tiles_hold_the_cells_inside_and_no_tile_is_empty(name, chunks):
    whole = clipped(GridPiece(X, Y, None, None, ()), Boundary(edges_of(SHAPES[name])))
    inside = np.zeros((len(Y), len(X)), bool)
    for part in parts_of(whole, inside.shape, chunks):
        loaded = part.piece.load(PLANE)
        assert part.inside == np.count_nonzero(~loaded.masked) > 0
        inside[spans_of(part.index, chunks)] = ~loaded.masked.reshape(loaded.shape)
    assert_array_equal(inside, by_geos(SHAPES[name], X, Y))


def test_tiles_do_not_carry_the_vertices():
    axis = np.linspace(0, 60, 400)
    whole = clipped(GridPiece(axis, axis, None, None, ()), Boundary(edges_of([star(100_000)])))
    sizes = [len(pickle.dumps(part.piece)) for part in parts_of(whole, (400, 400), (100, 100))]
    assert max(sizes) < 5000
