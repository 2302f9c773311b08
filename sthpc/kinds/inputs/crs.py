"""Coordinate reference systems: the plane or the sphere, and how a store says which."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sthpc.engine.results import Variable
from sthpc.kinds.inputs.files import Inputs
from sthpc.methods.arrays import Floats


@dataclass(frozen=True)
class Frame:
    sphere: bool = False
    unit: str = ""  # of the coordinates
    grid_mapping: dict[str, Any] = field(default_factory=dict)
    is_reprojected: bool = False  # then the table's columns hold other numbers than x and y

    @property
    def wkt(self) -> str | None:
        return self.grid_mapping.get("crs_wkt")

    @property
    def name(self) -> str:
        """For messages: the CRS's code, if it has one."""
        import pyproj

        crs = pyproj.CRS(self.grid_mapping["crs_wkt"])
        if code := crs.to_authority():
            return ":".join(code)
        return "a CRS of its own" if crs.name == "unknown" else crs.name

    @property
    def distance_unit(self) -> str:
        return "km" if self.sphere else self.unit

    def axis_attributes(self, axis: str, column: str) -> dict[str, str]:
        if self.sphere:
            name = "longitude" if axis == "x" else "latitude"
            unit = "degrees_east" if axis == "x" else "degrees_north"
            return {"standard_name": name, "long_name": name, "units": unit}
        long_name = axis if self.is_reprojected else column
        attributes = {"standard_name": f"projection_{axis}_coordinate", "long_name": long_name}
        return attributes | ({"units": self.unit} if self.unit else {})

    @property
    def variables(self) -> dict[str, Variable]:
        return {"crs": Variable(np.int32(0), (), self.grid_mapping)} if self.grid_mapping else {}

    def out_of_range(self, x: Floats, y: Floats) -> np.ndarray:
        return self.sphere & ((np.abs(x) > 360) | (np.abs(y) > 90))

    def differs_from(self, other: str | None) -> bool:
        import pyproj

        if not (other and self.grid_mapping):
            return False
        crs = pyproj.CRS(self.grid_mapping["crs_wkt"])
        try:
            return not crs.equals(other, ignore_axis_order=True)
        except pyproj.exceptions.CRSError:
            return False


def frame_of(text: str | None, inputs: Inputs, key: str = "data.crs") -> Frame:
    if text is None:
        return Frame()
    import pyproj

    try:
        crs = pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        raise inputs.error(
            f'{key} = "{text}" is not a known CRS. Use a code such as "EPSG:4326".'
        ) from None
    unit = crs.axis_info[0].unit_name if len(crs.axis_info) > 1 else None
    if not unit or crs.is_geocentric or (crs.is_geographic and "degree" not in unit.lower()):
        raise inputs.error(f'{key} = "{text}" is neither projected nor in degrees. Use another.')
    short = {"metre": "m", "kilometre": "km"}.get(unit, unit)
    return Frame(crs.is_geographic, short, crs.to_cf())
