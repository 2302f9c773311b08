"""Open Zarr and NetCDF files, and decode what the CF conventions say about their values."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io.text import file_errors

_ZARR_MARKERS = ("zarr.json", ".zgroup")
_NETCDF_DEFAULT_FILL = 9.969209968386869e36
# Warning filters belong to the process, and a worker opens rasters from several threads.
WARNING_FILTERS = threading.Lock()


@contextmanager
def open_dataset(path: Path) -> Iterator[Any]:
    """The file as a lazy, undecoded xarray dataset. Faults in reading it become InputError."""
    import xarray as xr

    options = _engine_options(path)
    try:
        with WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
            dataset = xr.open_dataset(path, decode_cf=False, cache=False, **options)
        with dataset:
            yield dataset
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each back end and codec has errors of its own
        raise InputError(
            f"{path} cannot be read as a raster ({error}). It may be damaged or cut short, or "
            "lack dimension names. Write it again, with xarray for example."
        ) from error


def value_attributes(variable: Any) -> dict[str, Any]:
    """The attributes for `decoded`, with Zarr 3's fill value if it can only mean "no data"."""
    fill = variable.encoding.get("fill_value")
    return dict(variable.attrs) if fill in (None, 0, 1) else {"nodata": fill, **variable.attrs}


def decoded(stored: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[np.float64]:
    """Unpacked values, NaN where missing. Unlike xarray, this honours valid ranges too."""
    missing = np.zeros(stored.shape, bool)
    if stored.dtype.kind != "b":
        for name in ("_FillValue", "missing_value", "nodata"):
            for code in _numbers(attributes.get(name)):
                # A Python number is compared in the array's own precision.
                with np.errstate(over="ignore"):
                    missing |= stored == code
    is_unsigned = stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
    values = stored.astype(np.float64)
    limits = _numbers(attributes.get("valid_range")) or [
        *(_numbers(attributes.get("valid_min")) or [-np.inf]),
        *(_numbers(attributes.get("valid_max")) or [np.inf]),
    ]
    if is_unsigned:
        span = 2.0 ** (8 * stored.dtype.itemsize)
        values %= span
        limits = [limit % span if np.isfinite(limit) else limit for limit in limits]
    unpacked = values * float(attributes.get("scale_factor", 1))
    unpacked += float(attributes.get("add_offset", 0))
    # Against the conventions, some files give the range of packed integers in unpacked units.
    stated = attributes.get("valid_range", attributes.get("valid_max", attributes.get("valid_min")))
    in_units = stored.dtype.kind in "iu" and np.asarray(stated).dtype.kind == "f"
    limited = unpacked if in_units else values
    missing |= (limited < limits[0]) | (limited > limits[-1])
    missing |= np.isinf(values) | (values == _NETCDF_DEFAULT_FILL)
    return np.where(missing, np.nan, unpacked)


def stated_crs(dataset: Any, variable: Any) -> str | None:
    mapping = str(variable.attrs.get("grid_mapping", "")).split(":")[0]
    holders = [dataset[name].attrs for name in (mapping, "spatial_ref", "crs") if name in dataset]
    for attributes in (*holders, variable.attrs, dataset.attrs):
        for key in ("crs_wkt", "spatial_ref", "epsg_code", "proj:code", "crs"):
            if text := str(attributes.get(key, "")).strip():
                return f"EPSG:{text}" if text.isdigit() else text
    for attributes in holders:
        if "grid_mapping_name" in attributes:
            import pyproj

            try:
                return pyproj.CRS.from_cf(attributes).to_wkt()
            except (pyproj.exceptions.CRSError, KeyError):
                return None
    return None


def _numbers(attribute: Any) -> list[float]:
    try:
        return [] if attribute is None else np.asarray(attribute, np.float64).ravel().tolist()
    except ValueError:
        return []


def holds_arrays(path: Path) -> bool:
    """Whether it is Zarr or NetCDF. Any other folder is refused, unless it is an ArcInfo grid."""
    if path.is_dir():
        return not (path / "hdr.adf").exists()
    return _signature(path) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _signature(path: Path) -> bytes:
    with file_errors(path), path.open("rb") as file:
        return file.read(4)


def _engine_options(path: Path) -> dict[str, Any]:
    if path.is_dir():
        if any((path / marker).exists() for marker in _ZARR_MARKERS):
            # Consolidated metadata may be absent or stale; the arrays' own is neither.
            return {"engine": "zarr", "consolidated": False}
        raise InputError(f"{path} is a directory but not a Zarr group. Give the store's root.")
    start = _signature(path)
    if start == b"\x89HDF":
        return {"engine": "h5netcdf", "phony_dims": "sort"}
    if start == b"CDF\x05":
        raise InputError(f"{path} is in NetCDF's CDF-5 format. Convert it with `nccopy -k nc4`.")
    return {"engine": "scipy"}
