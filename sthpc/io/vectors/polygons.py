"""Polygons from any vector file, checked; and which of them touch."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from sthpc._text import counted
from sthpc.errors import InputError
from sthpc.io.source import TableFormat
from sthpc.io.tables.cells import first
from sthpc.io.tables.reader import read_table
from sthpc.io.tables.table import Table

Shapes = NDArray[np.object_]

_POLYGONS = shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON
_ROUNDING = 1e-11  # of the largest coordinate: a gap that arithmetic may have opened
_SHORTEST_EDGE = 1000  # such gaps; less is the tip of a corner


class Polygons(NamedTuple):
    """Valid polygons or multipolygons in the file's order, and its other columns by name."""

    shapes: Shapes
    crs: pyproj.CRS | None
    columns: dict[str, np.ndarray]


def read_polygons(path: Path, key: str, layer: str | None = None) -> Polygons:
    """`key` names the file in the job, and the key `layer` stands beside it."""
    table = read_table(path, TableFormat(layer=layer), key.rpartition(".")[0])
    shapes = polygons_of(table, key)
    crs = table.geometry and table.geometry.crs
    return Polygons(shapes, pyproj.CRS(crs) if crs else None, table.as_stored())


def polygons_of(table: Table, key: str) -> Shapes:
    """The table's shapes, in two dimensions, once each is known to be a valid polygon."""
    if not table.geometry:
        raise InputError(
            f"{table.path} has no geometry, and {key} needs polygons. Give a GeoPackage, "
            "shapefile, GeoJSON, FlatGeobuf or GeoParquet file."
        )
    shapes = shapely.force_2d(table.geometry.shapes)
    if (is_blank := table.geometry.is_blank).any():
        raise table.error("it has no polygon. Draw one, or remove the row.", first(is_blank))
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for row in np.flatnonzero(is_collection).tolist():
        parts = shapely.get_parts(shapely.get_parts(shapes[row]))
        if (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON).all():
            shapes[row] = shapely.multipolygons(parts)
    if (is_other := ~np.isin(shapely.get_type_id(shapes), _POLYGONS)).any():
        row = first(is_other)
        raise table.error(
            f"this is a {shapes[row].geom_type}, and {key} needs polygons, not points or lines. "
            "Name another file or layer, or turn outlines into polygons.",
            row,
        )
    if (is_invalid := ~shapely.is_valid(shapes)).any():
        row = first(is_invalid)
        reason = re.sub(r"\[(\S+) (\S+)\]", r" at (\1, \2)", shapely.is_valid_reason(shapes[row]))
        more = is_invalid.sum() - 1
        others = f", like {counted(more, 'other')}" if more else ""
        raise table.error(
            f"the polygon is invalid{others}: {reason}. Repair it, as with Fix Geometries in QGIS "
            "or `ogr2ogr -makevalid`.",
            row,
        )
    return shapes


def touching_pairs(shapes: Shapes, along_edges: bool) -> NDArray[np.intp]:
    """Two rows of positions: each pair that shares a point, or some length of edge, once."""
    gap = _ROUNDING * np.abs(shapely.total_bounds(shapes)).max()
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", gap)
    pairs = pairs[:, pairs[0] < pairs[1]]
    if not along_edges:
        return pairs
    one, other = shapes[pairs]
    shared = shapely.length(shapely.intersection(one, other))
    # A vertex in the middle of a neighbour's edge is seldom exactly on it.
    doubtful = shared <= _SHORTEST_EDGE * gap
    widened = shapely.buffer(other[doubtful], gap, join_style="bevel")
    shared[doubtful] = shapely.length(shapely.intersection(one[doubtful], widened))
    return pairs[:, shared > _SHORTEST_EDGE * gap]
