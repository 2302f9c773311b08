"""A raster that a job names: opened, checksummed, and set in the job's plane and time."""

import hashlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.io.rasters.images import ImageFile
from sthpc.io.rasters.periods import Periods
from sthpc.io.rasters.raster import Raster, open_raster, transformer
from sthpc.io.rasters.request import Request
from sthpc.jobfile.rasters import RasterFile
from sthpc.kinds.inputs.axis_names import Pair
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.crs import Frame, frame_of
from sthpc.kinds.inputs.files import Inputs, checksum
from sthpc.kinds.mapping.pieces import RasterLayers

_DEGREES = "EPSG:4326"
_SAME_PLACE = 1e-6  # of a cell


class Setting(NamedTuple):
    """The job's plane and time, and its names for x and y."""

    frame: Frame
    clock: Clock | None
    columns: Pair


def open_layers(
    file: RasterFile, variables: dict[str, str], setting: Setting, inputs: Inputs
) -> RasterLayers:
    """`variables` maps each name to the key that asks for it."""
    identity = "raster", file, variables, setting.frame.grid_mapping, setting.clock, setting.columns
    return inputs.once(identity, lambda: _open(file, variables, setting, inputs))


def _open(
    file: RasterFile, variables: dict[str, str], setting: Setting, inputs: Inputs
) -> RasterLayers:
    path = inputs.locate(file.path, file.path_key).absolute()
    time = setting.clock.column if setting.clock else None
    is_for_one = file.key != "grid.raster"
    request = Request(variables, setting.columns, time, is_for_one, file.layer)
    raster = open_raster(path, request, setting.frame.sphere)
    raster = _in_plane(raster, file, setting.frame, inputs)
    if setting.clock and raster.file.periods:
        raster = replace(raster, periods=_counted(raster.file.periods, setting.clock, raster))
    if isinstance(image := raster.file, ImageFile):
        parts = [inputs.once(part, partial(checksum, part)) for part in image.files]
        described = parts, image.transform[:6], image.coding, _code_of(image.crs)
        inputs.checksums[file.path_key] = hashlib.sha256(repr(described).encode()).hexdigest()
    reading = ""
    if is_for_one or raster.route or raster.periods:
        route = raster.route and tuple(map(_code_of, raster.route))
        clock = (setting.clock.unit, setting.clock.origin) if setting.clock else None
        reading = repr((raster.file.variables, route, clock))
    return RasterLayers(raster, inputs.checksums[file.path_key], None, reading)


def _code_of(crs: str | None) -> str | None:
    """Unlike its WKT, this stays the same when the libraries are upgraded."""
    import pyproj

    if crs is None:
        return None
    parsed = pyproj.CRS(crs)
    return ":".join(parsed.to_authority() or ()) or parsed.to_wkt()


def _in_plane(raster: Raster, file: RasterFile, frame: Frame, inputs: Inputs) -> Raster:
    crs = _crs_of(raster, file, frame, inputs)
    if not (crs and frame.differs_from(crs)):
        if frame.sphere and not (crs or _could_be_degrees(raster)):
            raise InputError(
                f"{raster.path}: the job is in degrees, but the raster is not "
                f"({extent_text(raster)}), and it names no CRS. {_way_to_a_crs(file)}"
            )
        return raster
    import pyproj

    try:
        to_file = transformer(frame.wkt, crs)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{raster.path} is in {pyproj.CRS(crs).name}, to which no way is known from "
            f"{frame.name}. Check both, or reproject the raster."
        ) from None
    # One CRS has many spellings, as in the .prj files of ESRI.
    corners = np.reshape(raster.file.outline(), (2, 2)).T
    cell = np.ptp(corners, axis=1).max() / max(raster.file.shape)
    if np.allclose(to_file.transform(*corners), corners, rtol=0, atol=_SAME_PLACE * cell):
        return raster
    return replace(raster, geographic=pyproj.CRS(crs).is_geographic, route=(str(frame.wkt), crs))


def _crs_of(raster: Raster, file: RasterFile, frame: Frame, inputs: Inputs) -> str | None:
    """None if the raster is taken to be in the job's own."""
    stated = raster.file.crs
    is_image = isinstance(raster.file, ImageFile)
    if file.crs:
        given = frame_of(file.crs, inputs, f"{file.key}.crs")
        if given.differs_from(stated) and _code_of(stated) != _code_of(given.wkt):
            raise inputs.error(
                f'{file.key}.crs is "{file.crs}", but {raster.path} says that it is in '
                f"{crs_name(str(stated))}. Remove that key, or correct the file."
            )
        stated = given.wkt
    if not frame.grid_mapping:
        if stated and (is_image or file.key != "grid.raster"):
            inputs.remark(
                f"The samples have no CRS, so they are taken to be in that of {raster.path}, "
                f"{crs_name(stated)}. Set data.crs to theirs."
            )
        return None
    if not stated and is_image:
        raise InputError(
            f"{raster.path} has no CRS, and the job is in {frame.name}. {_way_to_a_crs(file)}"
        )
    if not (stated or frame.sphere) and raster.file.has_axes_in_degrees:
        return _DEGREES if _could_be_degrees(raster) else None
    return stated


def _way_to_a_crs(file: RasterFile) -> str:
    if file.key == "grid.raster":
        return "Write it again with one, for example by `gdal_translate -a_srs`."
    return f'Name it, as in {file.key} = {{ path = "{file.path}", crs = "EPSG:28992" }}.'


def _could_be_degrees(raster: Raster) -> bool:
    west, south, east, north = np.abs(raster.file.outline())
    return bool(max(south, north) <= 90.001 and max(west, east) <= 720)


def crs_name(crs: str) -> str:
    import pyproj

    try:
        parsed = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        return crs
    return ":".join(parsed.to_authority() or ()) or parsed.name


def extent_text(raster: Raster) -> str:
    west, south, east, north = raster.file.outline()
    text = f"its x runs from {west:.8g} to {east:.8g}, and its y from {south:.8g} to {north:.8g}"
    return f"{text}, in {crs_name(raster.file.crs)}" if raster.file.crs else text


def _counted(periods: Periods, clock: Clock, raster: Raster) -> Periods:
    """In the numbers of the job's clock."""
    has_dates = periods.starts.dtype.kind == "M"
    if has_dates != bool(clock.unit):
        of_raster, of_job = ("dates", "numbers") if has_dates else ("numbers", "dates")
        raise InputError(
            f"{raster.path} has {of_raster} as its times, and the samples' {clock.column} has "
            f"{of_job}. Write both in the same way."
        )
    if not has_dates:
        return periods
    starts = clock.count(periods.starts)
    if clock.unit != "months":
        return Periods(starts, clock.count(periods.ends))
    if len(np.unique(starts)) < len(starts):
        raise InputError(
            f"{raster.path} has several layers in a month, and the samples are monthly. Average "
            'its layers by month, or set data.time_unit = "days" to read those of the dates.'
        )
    return Periods(starts, clock.count(periods.ends - np.timedelta64(1, "s")) + 1)
