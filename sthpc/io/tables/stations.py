"""Series at stations in a NetCDF file, by the CF conventions for discrete sampling geometries.

Any of their layouts becomes a long table, with a row for each station and time.
"""

import io
import math
import warnings
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import pyproj
import xarray as xr
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io.memory import require_memory
from sthpc.io.rasters.opening import decoded, stated_crs
from sthpc.io.source import Source
from sthpc.io.tables.cells import Cells
from sthpc.io.tables.parquet import arrow_cells
from sthpc.io.tables.table import Table
from sthpc.io.vectors.geometry import Geometry, crs_text

Positions = dict[str, NDArray[np.int64]]  # of each row, along each dimension

_BYTES_PER_CELL = 32
_BYTES_PER_PLACE = 250
# An x and its y, each by its CF marks or its usual names. A plane is preferred to degrees.
_PLANE = ("projection_x_coordinate", "x", "easting"), ("projection_y_coordinate", "y", "northing")
_DEGREES = ("longitude", "degrees_east", "lon"), ("latitude", "degrees_north", "lat")


def read_stations(raw: bytes, source: Source) -> Table:
    source = replace(source, row_name="record")
    if raw.startswith(b"CDF\x05"):
        raise source.error("this is NetCDF's CDF-5 format. Convert it with `nccopy -k nc4`.")
    engine = "scipy" if raw.startswith(b"CDF") else "h5netcdf"
    undecoded: dict[str, Any] = dict.fromkeys(
        ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False
    )
    try:
        if engine == "h5netcdf":  # it prints a traceback if it fails at the root
            with h5py.File(io.BytesIO(raw)) as file:
                dict(file.attrs)
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(io.BytesIO(raw), engine=engine, **undecoded) as dataset,
        ):
            return _table(dataset, source)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each back end has errors of its own
        raise source.error(
            f"this NetCDF or HDF5 file cannot be read ({error}). Copy or write it again."
        ) from None


def _table(dataset: xr.Dataset, source: Source) -> Table:
    x, y, crs = _coordinates(dataset, source)
    stations = tuple(map(str, dataset[x].dims))
    positions = _positions(dataset, stations, source)
    columns = {}
    for key, variable in dataset.variables.items():
        if variable.dims and set(variable.dims) <= set(positions) and not _is_ragged_key(variable):
            of_rows = tuple(positions[str(dimension)] for dimension in variable.dims)
            columns[str(key)] = _values(str(key), variable, source)[of_rows]
    count = len(next(iter(positions.values())))
    label = _marked(dataset, ("timeseries_id", "station_id"), ("cf_role",))
    for name in filter(None, (x, y, label)):  # a single station has them as scalars
        if not dataset[name].dims:
            columns[name] = np.repeat(_values(name, dataset.variables[name], source), count)
    geometry = Geometry.of_points(_widened(columns[x]), _widened(columns[y]), crs)

    # Further ways to ask for a column. They are never taken for the value.
    others = {axis: columns.pop(axis) for axis in (x, y)}
    if stations:
        numbers = positions[stations[0]] + 1
        labels = columns.get(label or stations[0], numbers)
        others |= {name: labels for name in (stations[0], "site") if name not in columns}
    cells = [_cells(values) for values in (*columns.values(), *others.values())]
    rows = np.arange(1, count + 1, dtype=np.int64)
    return geometry.attached_to(Table(source, list(columns), cells, rows, True, list(others)))


def _coordinates(dataset: xr.Dataset, source: Source) -> tuple[str, str, str | None]:
    """The names of the stations' x and y, and their CRS."""
    mapped = (variable for variable in dataset.values() if "grid_mapping" in variable.attrs)
    stated = crs_text(stated_crs(dataset, next(mapped, dataset)))
    found = []
    for marks in (_PLANE, _DEGREES):
        x, y = (_marked(dataset, words, ("standard_name", "units")) for words in marks)
        if x and y and dataset[x].ndim <= 1 and dataset[x].dims == dataset[y].dims:
            found.append((x, y, stated if marks is _PLANE else _geographic(stated)))
    if not found:
        raise source.error(
            "this NetCDF file has no series at stations: no longitude and latitude, or x and y, "
            "along one dimension. A grid can only be a raster. Save samples as a table."
        )
    return next((pair for pair in found if pair[2]), found[0])


def _geographic(stated: str | None) -> str | None:
    return crs_text(pyproj.CRS(stated).geodetic_crs) if stated else "EPSG:4326"


def _marked(dataset: xr.Dataset, words: tuple[str, ...], keys: tuple[str, ...]) -> str | None:
    """The variable that has one of these words for such an attribute, or else for its name."""
    variables = {str(name): variable.attrs for name, variable in dataset.variables.items()}
    marked = [name for name in variables if any(str(variables[name].get(k)) in words for k in keys)]
    return next(iter(marked + [name for name in variables if name.lower() in words]), None)


def _is_ragged_key(variable: xr.Variable) -> bool:
    return bool({"sample_dimension", "instance_dimension"} & variable.attrs.keys())


def _positions(dataset: xr.Dataset, stations: tuple[str, ...], source: Source) -> Positions:
    """For `[sites]`, there is a row for each station alone."""
    dimensions = stations
    if source.section != "sites" or not stations:
        for key in filter(_is_ragged_key, dataset.variables.values()):
            return _ragged_positions(key, stations[0])
        dimensions += _along_series(dataset, stations, source)
    shape = [dataset.sizes[dimension] for dimension in dimensions]
    if not (shape and all(shape)):
        raise source.no_data()
    row_size = _BYTES_PER_CELL * len(dataset.variables) + _BYTES_PER_PLACE
    require_memory(source.path, math.prod(shape) * row_size)
    return dict(zip(dimensions, np.indices(shape).reshape(len(shape), -1), strict=True))


def _ragged_positions(key: xr.Variable, station: str) -> Positions:
    """The key counts each station's samples, or gives each sample's station."""
    numbers = key.values.astype(np.int64)
    if "sample_dimension" in key.attrs:
        owners = np.repeat(np.arange(len(numbers)), np.maximum(numbers, 0))
        return {station: owners, key.attrs["sample_dimension"]: np.arange(len(owners))}
    is_written = ~np.isnan(decoded(key.values, key.attrs)) & (numbers >= 0)
    return {station: numbers[is_written], str(key.dims[0]): np.flatnonzero(is_written)}


def _along_series(
    dataset: xr.Dataset, stations: tuple[str, ...], source: Source
) -> tuple[str, ...]:
    """The dimension of time, if there is one beside the stations'; and any of length 1."""
    time = _marked(dataset, ("time", "T"), ("standard_name", "axis"))
    time = time or next((str(name) for name in dataset.variables if _is_time(dataset[name])), None)
    along = [str(name) for name in dataset[time].dims if name not in stations] if time else []
    single = [str(name) for name, size in dataset.sizes.items() if size == 1]
    dimensions = tuple(dict.fromkeys(name for name in along + single if name not in stations))
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    for name, variable in dataset.items():
        extra = set(variable.dims) - {*stations, *dimensions}
        if along and extra and {*stations, *along} <= set(variable.dims) and name not in bounds:
            source.warn(f"{name} also varies along {extra.pop()}, and was left out.")
    return dimensions


def _is_time(variable: Any) -> bool:
    return " since " in str(variable.attrs.get("units"))


def _values(name: str, variable: xr.Variable, source: Source) -> np.ndarray:
    stored = variable.values
    if stored.dtype.kind not in "iufb":
        texts = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in stored.flat]
        return np.array(texts, object).reshape(stored.shape)
    values = decoded(stored, variable.attrs)
    if _is_time(variable):
        return _dates(name, values, variable.attrs, source)
    if "scale_factor" in variable.attrs or "add_offset" in variable.attrs:
        return values
    is_whole = stored.dtype.kind in "iu" and np.array_equal(values, stored)
    return values.astype(stored.dtype) if is_whole or stored.dtype.kind == "f" else values


def _dates(name: str, counts: np.ndarray, attributes: Any, source: Source) -> np.ndarray:
    told = {key: attributes[key] for key in ("units", "calendar") if key in attributes}
    coder = xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="s")
    try:
        dates = coder.decode(xr.Variable("record", counts.ravel(), told)).values
    except (ValueError, OverflowError):
        source.warn(
            f"{name} counts {' in the calendar '.join(map(str, told.values()))}, which gives no "
            "real dates. It is read as plain numbers."
        )
        return counts
    return (dates + np.timedelta64(500, "ms")).astype("M8[s]").reshape(counts.shape)


def _widened(values: np.ndarray) -> NDArray[np.float64]:
    """A float32 is read as it prints, as in other tables."""
    distinct, which = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[which]


def _cells(values: np.ndarray) -> Cells:
    return arrow_cells(pa.array(values, from_pandas=True))
