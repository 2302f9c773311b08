"""The shapes of a table's rows, and their coordinate reference system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
import pyproj
import shapely
from numpy.typing import NDArray

from sthpc.io.tables.cells import Cells, first

if TYPE_CHECKING:
    from sthpc.io.tables.table import Table

_POINTS = shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT
_POINTS_TRIED = 100


@dataclass(frozen=True, eq=False)
class Geometry:
    """A shapely geometry or None for each row. `crs` is a code such as "EPSG:4326", or WKT.

    If it `gives_places`, it stands behind the table's columns x and y. `plain_columns` are those
    that a Parquet file has for a reader that ignores its geometry.
    """

    shapes: NDArray[np.object_]
    crs: str | None
    gives_places: bool = True
    plain_columns: Sequence[str] = ()

    @classmethod
    def of_points(cls, x: NDArray[np.floating], y: NDArray[np.floating], crs: str | None) -> Self:
        points = shapely.points(x, y)
        points[~(np.isfinite(x) & np.isfinite(y))] = None
        return cls(points, crs)

    @cached_property
    def is_blank(self) -> NDArray[np.bool_]:
        return shapely.is_missing(self.shapes) | shapely.is_empty(self.shapes)

    @cached_property
    def first_misfit(self) -> int | None:
        """The first row that has a shape other than one point."""
        misfits = ~self.is_blank & ~self._is_point
        return first(misfits) if misfits.any() else None

    @cached_property
    def places(self) -> NDArray[np.float64]:
        """x, y and z of each row that is a point; NaN for the rest."""
        places = np.full((len(self.shapes), 3), np.nan)
        points = self.shapes[self._is_point]
        places[self._is_point] = shapely.get_coordinates(points, include_z=True)
        return places

    @cached_property
    def _is_point(self) -> NDArray[np.bool_]:
        is_single = shapely.get_num_coordinates(self.shapes) == 1
        return is_single & np.isin(shapely.get_type_id(self.shapes), _POINTS)

    def attached_to(self, table: "Table") -> "Table":
        """With the columns x and y; and z, if the points have one and the table does not."""
        columns = {
            axis: Cells(pa.array(values, from_pandas=True), typed=True)
            for axis, values in zip("xyz", self.places.T, strict=True)
        }
        if table.has("z") or np.isnan(self.places[:, 2]).all():
            del columns["z"]
        return table.with_geometry(self, columns if self.gives_places else {})

    def as_bytes(self) -> bytes:
        """For a checksum."""
        shapes = shapely.to_wkb(self.shapes, byte_order=1)
        return b"".join([str(self.crs).encode(), *(shape or b"-" for shape in shapes)])

    def is_at(self, places: NDArray[np.float64]) -> bool:
        """Whether these rows of x and y repeat the points, if only to single precision."""
        return np.allclose(places, self.places[:, :2], rtol=1e-7, atol=0, equal_nan=True)

    def is_in(self, crs: str) -> bool:
        """By what the points would do there, since a .prj file keeps neither names nor codes."""
        if same_crs(self.crs, crs):
            return True
        some = replace(self, shapes=self.shapes[self._is_point][:_POINTS_TRIED])
        try:
            moved = some.projected(crs)
        except pyproj.exceptions.ProjError:
            return False
        return np.allclose(moved.places[:, :2], some.places[:, :2], rtol=1e-9, atol=1e-9)

    def projected(self, crs: str) -> "Geometry":
        """A place that has no image in that CRS becomes infinite."""
        transformer = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True)
        shapes = shapely.transform(self.shapes, transformer.transform, interleaved=False)
        return replace(self, shapes=shapes, crs=crs)


def crs_text(stated: Any) -> str | None:
    """The horizontal part of whatever pyproj reads, by its code if it has one.

    None if it ties the coordinates to no place on Earth, as GeoPackage's "undefined" ones.
    """
    if not stated:
        return None
    try:
        crs = pyproj.CRS.from_user_input(stated).to_2d()
    except pyproj.exceptions.CRSError:
        return None
    if crs.is_engineering or crs.name.lower().startswith("undefined"):
        return None
    if same_crs(crs, "EPSG:4326"):  # also as OGC:CRS84
        return "EPSG:4326"
    code = crs.to_authority()
    return ":".join(code) if code else crs.to_wkt()


def same_crs(one: Any, other: Any) -> bool:
    """Whether x and y mean the same in both, however each is spelled."""
    one, other = (pyproj.CRS.from_user_input(crs).to_2d() for crs in (one, other))
    return one.equals(other, ignore_axis_order=True)


def crs_name(crs: str) -> str:
    """For messages: WKT is too long."""
    name = pyproj.CRS(crs).name if "[" in crs else crs
    return "a CRS of its own" if name.lower() in ("unknown", "unnamed") else name
