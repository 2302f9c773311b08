"""Bringing places to the job's plane, grid.crs."""

from dataclasses import replace

import numpy as np

from sthpc.kinds.inputs.coordinates import Coordinates
from sthpc.kinds.inputs.crs import Frame, frame_of
from sthpc.kinds.inputs.files import Inputs
from sthpc.methods.arrays import Floats

_MOST_DISTORTION = 0.1


def projected(
    coordinates: Coordinates, xy: Floats, crs: str | None, inputs: Inputs
) -> tuple[Coordinates, Floats]:
    """A table's places in `crs`, with gaps left as gaps. Without a `crs`, nothing changes.

    The `frame` of the result is that plane's. Its `crs` and `columns` still describe the table.
    """
    if crs is None:
        return coordinates, xy
    plane = frame_of(crs, inputs, "grid.crs")
    source = as_written(coordinates, inputs).frame
    section = coordinates.section
    if not source.grid_mapping:
        raise inputs.error(
            f"the places of [{section}] have no CRS, so they cannot be brought to {plane.name}. "
            "Name the one that they are in as data.crs."
        )
    if not plane.differs_from(coordinates.crs):
        return replace(coordinates, frame=plane), xy
    moved = transformed(xy, source, plane, f"the places of [{section}]", inputs)
    return replace(coordinates, frame=replace(plane, is_reprojected=True)), moved


def as_written(coordinates: Coordinates, inputs: Inputs) -> Coordinates:
    """With the frame of the table's own numbers, as it was before `projected`."""
    key = f"{coordinates.section}.crs"
    return replace(coordinates, frame=frame_of(coordinates.crs, inputs, key))


def transformed(xy: Floats, source: Frame, plane: Frame, subject: str, inputs: Inputs) -> Floats:
    """From one CRS to another. Messages call the places `subject`."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(source.wkt, plane.wkt, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise inputs.error(
            f"{subject} are in {source.name}, from which no way is known to {plane.name}. "
            "Check both, or reproject the file."
        ) from None
    is_given = ~np.isnan(xy).any(axis=1)
    moved = np.full(xy.shape, np.nan)
    moved[is_given] = np.column_stack(transformer.transform(*xy[is_given].T))
    is_lost = is_given & ~np.isfinite(moved).all(axis=1)
    if is_lost.any():
        x, y = xy[np.argmax(is_lost)]
        raise inputs.error(
            f"{subject} cannot all be brought from {source.name} to {plane.name}: ({x:g}, {y:g}) "
            "has no place there. Check their CRS, or choose a grid.crs for their region."
        )
    return moved


def about_distortion(frame: Frame, xy: Floats) -> tuple[str, ...]:
    """A warning, if the plane that these places were brought to is not meant for their region."""
    if frame.sphere or not frame.is_reprojected:
        return ()
    import pyproj

    crs = pyproj.CRS(frame.wkt)
    projection = pyproj.Proj(crs)
    middle = np.median(xy, axis=0)
    longitude, latitude = projection(middle[0], middle[1], inverse=True)
    factors = projection.get_factors(longitude, latitude)
    scales = factors.tissot_semimajor, factors.tissot_semiminor
    worst = max(scales, key=lambda scale: abs(scale - 1))
    if abs(worst - 1) <= _MOST_DISTORTION:
        return ()
    return (
        f"Among the samples, distances in grid.crs, {frame.name}, are up to {worst:.3g} times "
        "those on the ground. Check that x is the longitude, or choose a CRS for their region, "
        "such as its UTM zone.",
    )
