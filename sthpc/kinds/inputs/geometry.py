"""Tables whose geometry gives their places, and tells their CRS."""

import numpy as np

from sthpc.errors import InputError
from sthpc.io.tables.cells import first
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.crs import Frame
from sthpc.kinds.inputs.files import Inputs
from sthpc.methods.arrays import Floats


def check_is_points(table: Table) -> None:
    geometry = table.geometry
    if not (geometry and table.has_points):
        return
    if (row := geometry.first_misfit) is not None:
        raise table.error(
            f"this is a {geometry.shapes[row].geom_type}, and {table.key} needs one point in each "
            "row, not lines, polygons or groups of points. Name another file or layer, or take "
            "centroids.",
            row,
        )
    if geometry.is_blank.all():
        raise InputError(f"{table.path}: no row has a point. Check that it was saved with them.")


def crs_of_points(table: Table, asked: str | None, key: str) -> str | None:
    """The table's CRS. The one `asked` for as `key` may fill in for it, but not contradict it."""
    from sthpc.io.vectors.geometry import crs_name

    assert table.geometry
    stated = table.geometry.crs
    if stated and asked and not table.geometry.is_in(asked):
        advice = " To map in another plane, set grid.crs." if key == "data.crs" else ""
        raise InputError(
            f"{table.path} is in {crs_name(stated)}, but {key} is {crs_name(asked)}. Remove "
            f"{key}; or if the file is wrong, assign it the right CRS.{advice}"
        )
    return asked or stated


def brought_to(table: Table, frame: Frame, samples: Floats, inputs: Inputs) -> Table:
    """Targets in the `frame` of the `samples`, if they have a geometry; others as they are."""
    geometry = table.geometry
    if not (geometry and table.has_points):
        return table
    from sthpc.io.vectors.geometry import crs_name

    check_is_points(table)
    crs = frame.grid_mapping.get("crs_wkt")
    if crs and geometry.crs:
        if geometry.is_in(crs):
            return table
        moved = geometry.projected(crs)
        if (is_lost := np.isinf(moved.places[:, 0])).any():
            raise table.error(
                f"this point cannot be brought from {crs_name(geometry.crs)} to {crs_name(crs)}. "
                "Check the point, and the file's CRS.",
                first(is_lost),
            )
        return moved.attached_to(table)
    if not (crs or geometry.crs):
        return table

    if crs:
        lack = f"{table.path} has no CRS, and the samples are in {crs_name(crs)}."
        advice = "Assign the file its CRS."
    else:
        lack = f"{table.path} is in {crs_name(str(geometry.crs))}, and the samples have no CRS."
        advice = "Set data.crs to theirs."
    if _could_be_degrees(geometry.places[:, :2]) != _could_be_degrees(samples):
        raise InputError(f"{lack} Only one of the two can be in degrees. {advice}")
    inputs.remark(f"{lack} Both are taken to be in the same. {advice}")
    return table


def _could_be_degrees(places: Floats) -> bool:
    return bool(np.nanmedian(np.abs(places).max(axis=1)) <= 360)
