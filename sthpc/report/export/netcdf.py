"""NetCDF 4, by the CF conventions."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from sthpc._units import with_cf_unit


def flat_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF has no nested attributes, so those become JSON text."""
    return {
        key: value if isinstance(value, str | int) else json.dumps(value)
        for key, value in attributes.items()
    }


def write_netcdf(results: xr.Dataset, path: Path) -> None:
    attributes = flat_attributes(results.attrs)
    variables = {
        name: _writable(variable, is_coordinate=name in results.coords)
        for name, variable in results.variables.items()
    }
    if "crs" in variables:  # an older store has PROJ's name of the unit
        for variable in variables.values():
            variable.attrs = with_cf_unit(variable.attrs, results["crs"].attrs)
    coordinates = {name: variables.pop(name) for name in results.coords}
    encoding = {
        name: {"_FillValue": None}  # CF allows coordinates none
        for name, coordinate in coordinates.items()
        if coordinate.dtype.kind in "fM"
    }
    whole = xr.Dataset(variables, coordinates, attributes | {"Conventions": "CF-1.11"})
    with dask.config.set(scheduler="synchronous"):
        whole.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _writable(variable: xr.Variable, is_coordinate: bool) -> xr.Variable:
    """Without Zarr's encoding. Numbers are read a chunk at a time as they are written."""
    attributes = dict(variable.attrs)
    if "flag_values" in attributes:
        attributes["flag_values"] = np.array(attributes["flag_values"], variable.dtype)
    if variable.dtype.kind in "OT":  # NetCDF has no strings of NumPy's newer kind
        values = np.asarray(variable.values, dtype=object)
    elif is_coordinate or not variable.size:
        values = variable.values
    else:
        stored = variable.encoding.get("preferred_chunks", {})
        values = variable.chunk({name: stored.get(name, -1) for name in variable.dims}).data
    return xr.Variable(variable.dims, values, attributes)
