"""The area to which a grid is clipped, grid.boundary: read, and brought to the job's plane."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sthpc.jobfile.sections import Grid
from sthpc.kinds.inputs.crs import Frame, frame_of
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.boundary_scan import Boundary
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.projection import as_written, transformed
from sthpc.methods.arrays import Floats
from sthpc.methods.geometry import central_longitude, unwrap
from sthpc.methods.samples import Samples

_KEY = "grid.boundary"
_STEPS_ALONG_AN_EDGE = 1000  # of one that spans the whole boundary, since it bends in another CRS
_MOST_ADDED_VERTICES = 100_000


class Area(NamedTuple):
    """A boundary in the job's plane, and its `name` in messages."""

    boundary: Boundary
    name: str
    warnings: tuple[str, ...] = ()

    def crop(self, axis: str, centers: Floats, inputs: Inputs) -> Floats:
        """A raster's own axis "x" or "y", as far as the boundary reaches."""
        kept = centers[self.boundary.span(axis, centers)]
        if not len(kept):
            raise inputs.error(
                f"{self._extent}, and so misses the raster, whose {axis} runs from "
                f"{centers.min():g} to {centers.max():g}. Check both files, and their CRS."
            )
        return kept

    def count_inside(self, x: Floats, y: Floats, inputs: Inputs) -> int:
        """Of the cells of a grid. With none, the job is refused."""
        if count := self.boundary.count_inside(x, y):
            return count
        raise inputs.error(
            f"{self._extent}, and so misses the grid, at {_ranges(x, y)}: no cell's centre is "
            "inside it. Check its CRS, remove grid.x and grid.y to take its extent, or lower the "
            "step."
        )

    @property
    def _extent(self) -> str:
        return f"{_KEY}, {self.name}, lies at {_ranges(self.boundary.x, self.boundary.y)}"


def read_area(grid: Grid, observations: Observations, inputs: Inputs) -> Area | None:
    if grid.boundary is None:
        return None
    if grid.boundary == "hull":
        return _hull(observations.samples, inputs)
    import shapely

    from sthpc.io.vectors.polygons import read_polygons

    path = inputs.locate(grid.boundary, _KEY)
    polygons = inputs.once((path, grid.layer), lambda: read_polygons(path, _KEY, grid.layer))
    shapes = shapely.get_parts(polygons.shapes)
    source = _stated_frame(polygons.crs, shapes, path, inputs)
    plane = observations.frame
    if source.wkt and plane.wkt:
        shapes = _in_plane(shapes, source, plane, path, inputs)
    if plane.sphere:
        shapes = _beside(observations.samples, shapes)
    boundary = Boundary(edges_of(shapes), wraps=plane.sphere)
    warnings = _about_missing_crs(source, boundary, path, observations, inputs)
    return Area(boundary, str(path), warnings)


def _hull(samples: Samples, inputs: Inputs) -> Area:
    import shapely

    places = samples.domain.trend_coordinates(samples.places)
    # A line's hull is that of its points, and far quicker to make. Two rows are its least.
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([places, places[:1]])))
    if not hull.area:
        raise inputs.error(
            f'{_KEY} = "hull" encloses nothing, since the samples lie on one line. Remove it, or '
            "name a file of polygons."
        )
    return Area(Boundary(edges_of([hull]), wraps=samples.domain.sphere), "the samples' hull")


def _stated_frame(crs: Any, shapes: np.ndarray, path: Path, inputs: Inputs) -> Frame:
    import shapely

    if crs is None:
        return Frame()
    frame = frame_of(crs.to_string(), inputs, f"the CRS of {path}")
    x, y = np.reshape(shapely.total_bounds(shapes), (2, 2)).T
    if not frame.out_of_range(x, y - 1e-9 * np.sign(y)).any():
        return frame
    raise inputs.error(
        f"{path} ({_KEY}) says that it is in degrees, {frame.name}, but lies at {_ranges(x, y)}. "
        "Save it with its true CRS."
    )


def _in_plane(
    shapes: np.ndarray, source: Frame, plane: Frame, path: Path, inputs: Inputs
) -> np.ndarray:
    import shapely

    if not plane.differs_from(source.wkt):
        return shapes

    def move(xy: Floats) -> Floats:
        moved = transformed(xy, source, plane, f"the polygons of {path}", inputs)
        if plane.sphere:  # an edge may cross the date line
            moved[:, 0] = unwrap(moved[:, 0], central_longitude(moved[:, 0]))
        return moved

    west, south, east, north = shapely.total_bounds(shapes)
    longest = max(east - west, north - south) / _STEPS_ALONG_AN_EDGE
    # A boundary with very many long edges gets longer steps.
    longest = max(longest, shapely.length(shapes).sum() / _MOST_ADDED_VERTICES)
    return shapely.transform(shapely.segmentize(shapes, longest), move)


def _beside(samples: Samples, shapes: np.ndarray) -> np.ndarray:
    """Each polygon, moved by whole turns of longitude to the samples' side of the date line."""
    import shapely

    center = samples.domain.trend_coordinates(samples.places)[:, 0].mean()
    west, _, east, _ = shapely.bounds(shapes).T
    turns = np.round(((west + east) / 2 - center) / 360)
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    xy[:, 0] -= 360 * turns[owner]
    if np.ptp(xy[:, 0]) > 360:  # they go round the globe, and have no side
        return shapes
    return shapely.set_coordinates(shapes.copy(), xy)


def edges_of(shapes: Any) -> Floats:
    """Of single polygons, as a `Boundary` holds them."""
    import shapely

    rings = shapely.get_rings(shapely.orient_polygons(shapes))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    return np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]


def _about_missing_crs(
    source: Frame, boundary: Boundary, path: Path, observations: Observations, inputs: Inputs
) -> tuple[str, ...]:
    """If only one of them has a CRS, the boundary and the samples are taken to share it, provided
    that nothing speaks against that."""
    plane = observations.frame
    if bool(source.wkt) == bool(plane.wkt):
        return ()
    if source.wkt:
        problem = f"{path} ({_KEY}) is in {source.name}, and the samples have no CRS."
        advice = "Name theirs as data.crs."
    else:
        problem = f"{path} ({_KEY}) has no CRS, and the map is in {plane.name}."
        advice = "Save it with its CRS; a shapefile needs its .prj file."
    if plane.is_reprojected:
        table = as_written(observations.coordinates, inputs).frame
        raise inputs.error(f"{problem} It may be in that, or in {table.name}. {advice}")
    samples = observations.samples
    x, y = samples.domain.trend_coordinates(samples.places).T
    pairs = (x, boundary.x), (y, boundary.y)
    if any(axis.max() < extent.low or axis.min() > extent.high for axis, extent in pairs):
        raise inputs.error(
            f"{problem} It lies at {_ranges(boundary.x, boundary.y)}, and the samples at "
            f"{_ranges(x, y)}. {advice}"
        )
    return (f"{problem} Both are taken to be in the same one. {advice}",)


def _ranges(x: Any, y: Any) -> str:
    return f"x = {np.min(x):.7g} to {np.max(x):.7g}, y = {np.min(y):.7g} to {np.max(y):.7g}"
