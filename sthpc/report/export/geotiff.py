"""GeoTIFF, north up, with a band for each variable and each time or case."""

import itertools
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window

from sthpc.errors import InputError
from sthpc.report.export.selection import Selection, check_is_grid
from sthpc.report.reading import label_text

_SIDE = 1024
_MOST_BANDS = 65_535


def write_geotiff(selection: Selection, path: Path) -> None:
    results = selection.results
    maps = selection.main_variables(any_map=True)
    names = [name for name in maps if results[name].dtype.kind in "fiu"]
    if not names:
        raise InputError("A GeoTIFF holds numbers. Export text as .csv.")
    first = results[names[0]]
    check_is_grid(first, flat=False)
    step_x, step_y = _steps(results.x.values, results.y.values)
    results = results.isel(
        x=slice(None, None, 1 if step_x > 0 else -1), y=slice(None, None, -1 if step_y > 0 else 1)
    )
    west = float(results.x[0]) - abs(step_x) / 2
    north = float(results.y[0]) + abs(step_y) / 2

    bands = [(name, place) for name in names for place in _maps_in(results[name])]
    if len(bands) > _MOST_BANDS:
        raise InputError(
            f"That makes {len(bands):,} bands. Choose some with --variable or --select."
        )
    profile = {
        "width": first.sizes["x"],
        "height": first.sizes["y"],
        "count": len(bands),
        "dtype": np.result_type(np.float32, *(results[name].dtype for name in names)),
        "nodata": np.nan,
        "crs": results["crs"].attrs["crs_wkt"] if "crs" in results.coords else None,
        "transform": rasterio.Affine(abs(step_x), 0, west, 0, -abs(step_y), north),
    }
    layout = {
        "tiled": True,
        "interleave": "band",
        "compress": "deflate",
        "zlevel": 1,
        "bigtiff": "if_safer",
    }
    with (
        rasterio.Env(GDAL_CACHEMAX=64),
        rasterio.open(path, "w", "GTiff", **profile, **layout) as file,
    ):
        for band, (name, place) in enumerate(bands, 1):
            layer = results[name].isel(place).transpose("y", "x")
            labels = (f"{key}={label_text(layer[key].values)}" for key in place)
            file.set_band_description(band, " ".join([name, *labels]))
            file.set_band_unit(band, layer.attrs.get("units", ""))
            for top, left in itertools.product(*(range(0, size, _SIDE) for size in layer.shape)):
                block = layer[top : top + _SIDE, left : left + _SIDE]
                values = block.values.astype(profile["dtype"])
                file.write(values, band, Window(left, top, *values.shape[::-1]))


def _maps_in(array: xr.DataArray) -> list[dict[str, int]]:
    others = [str(name) for name in array.dims if name not in ("x", "y")]
    places = np.ndindex(*(array.sizes[name] for name in others))
    return [dict(zip(others, place, strict=True)) for place in places]


def _steps(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """An axis with a lone cell takes the step of the other."""
    step_x, step_y = map(_step, (x, y))
    return step_x or step_y or 1.0, step_y or step_x or 1.0


def _step(centers: np.ndarray) -> float | None:
    if len(centers) < 2:
        return None
    step = (centers[-1] - centers[0]) / (len(centers) - 1)
    if step and np.abs(np.diff(centers) / step - 1).max() > 1e-3:
        raise InputError("A GeoTIFF needs evenly spaced cells. Export this grid as .nc.")
    return step
