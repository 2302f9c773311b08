"""NetCDF 4, by the CF conventions."""

import json
from pathlib import Path

import dask
import numpy as np
import xarray as xr


def write_netcdf(results: xr.Dataset, path: Path) -> None:
    # NetCDF has no nested attributes, and no strings of NumPy's newer kind.
    attributes = {
        k: v if isinstance(v, str | int) else json.dumps(v) for k, v in results.attrs.items()
    }
    variables, encoding = {}, {}
    for name, own in results.variables.items():
        flags = (
            {"flag_values": np.array(own.attrs["flag_values"], own.dtype)}
            if "flag_values" in own.attrs
            else {}
        )
        chunks = {key: own.encoding.get("preferred_chunks", {}).get(key, -1) for key in own.dims}
        if own.dtype.kind in "OT":
            values = np.asarray(own.values, dtype=object)
        else:
            values = (
                own.values if name in results.coords or not own.size else own.chunk(chunks).data
            )
        variables[name] = xr.Variable(own.dims, values, own.attrs | flags)
        if name in results.coords and own.dtype.kind in "fM":
            encoding[name] = {"_FillValue": None}  # CF allows coordinates none
    coordinates = {name: variables.pop(name) for name in results.coords}
    whole = xr.Dataset(variables, coordinates, attributes | {"Conventions": "CF-1.11"})
    with dask.config.set(scheduler="synchronous"):
        whole.to_netcdf(path, engine="h5netcdf", encoding=encoding)
