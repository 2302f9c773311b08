"""The geometry of a GeoParquet file."""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa
import shapely
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io.source import Source
from sthpc.io.tables.table import Table
from sthpc.io.vectors.geometry import Geometry, crs_text

_DEFAULT_CRS = "OGC:CRS84"


def split_off_geometry(content: pa.Table, source: Source) -> tuple[pa.Table, Geometry | None]:
    """The other columns, and the primary geometry if the file has kept it."""
    try:
        about = json.loads(content.schema.metadata[b"geo"])
        name = about["primary_column"]
        if name not in content.column_names:
            return content, None
        column = about["columns"][name]
        shapes = _shapes(content[name].combine_chunks(), column["encoding"].upper())
        geometry = Geometry(shapes, crs_text(column.get("crs", _DEFAULT_CRS)))
        boxes = column.get("covering", {}).get("bbox", {}).get("xmin", [])[:1]
    except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError):
        source.warn("its geometry cannot be read, and was left out. Write the file again.")
        return content, None
    used = {*about["columns"], *boxes}
    return content.drop_columns([name for name in content.column_names if name in used]), geometry


def with_geometry(table: Table, geometry: Geometry) -> Table:
    """Columns named x and y that are not the geometry's remain the coordinates of a Parquet file.

    They were before its geometry was read, and jobs rely on that.
    """
    geometry = replace(geometry, plain_columns=list(table.columns))
    if table.has("x") and table.has("y"):
        try:
            own = np.column_stack([table.numbers(axis, table.key) for axis in "xy"])
        except InputError:
            return geometry.attached_to(table)
        if not geometry.is_at(own):
            geometry = replace(geometry, gives_places=False)
    return geometry.attached_to(table)


def _shapes(values: pa.Array, encoding: str) -> NDArray[np.object_]:
    if isinstance(values, pa.ExtensionArray):
        values = values.storage
    if encoding == "WKB":
        return shapely.from_wkb(values.to_numpy(zero_copy_only=False), on_invalid="fix")
    # GeoArrow: lists of lists, down to the vertices.
    is_missing = values.is_null().to_numpy(zero_copy_only=False)
    offsets = []
    while not pa.types.is_struct(values.type):
        offsets.append(values.offsets.to_numpy())
        values = values.values
    vertices = np.column_stack([axis.to_numpy(zero_copy_only=False) for axis in values.flatten()])
    kind = shapely.GeometryType[encoding]
    shapes = shapely.from_ragged_array(kind, vertices[:, :3], offsets[::-1] or None)
    shapes[is_missing] = None
    return shapes
