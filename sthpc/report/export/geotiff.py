"""Cloud-optimised GeoTIFF, north up, with a band for each variable and each time or case."""

import itertools
import math
import warnings
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from sthpc.errors import InputError
from sthpc.report.export.deviation import DEVIATION, with_deviation
from sthpc.report.export.selection import Selection, check_is_grid, layers_of

_SIDE = 1024
_MOST_BANDS = 65_535
_BLOCK_SIDES = 512, 256, 128, 64, 32, 16
_MOST_BLOCK_VALUES = 2**21  # a block of the final file holds all bands


def write_geotiff(selection: Selection, path: Path) -> None:
    """GDAL lays such a file out only as a copy of another, so a plain one is written first."""
    plain = path.with_name(f"plain-{path.name}")
    with (
        rasterio.Env(GDAL_CACHEMAX=64 * 2**20, GDAL_PAM_ENABLED=False, GDAL_TIFF_OVR_BLOCKSIZE=64),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
    ):
        _write_plain(selection, plain)
        with rasterio.open(plain, "r+") as file:
            side = _block_side(file.count)
            # Here they are made a band at a time. A mean of flags would be another flag.
            file.build_overviews(_overview_factors(max(file.shape), side), Resampling.nearest)
        packing = {"compress": "deflate", "level": 1, "bigtiff": "if_safer"}
        try:
            rasterio.shutil.copy(plain, path, driver="COG", blocksize=side, **packing)
        except CPLE_BaseError as error:  # such as a full disk
            raise OSError(str(error)) from None
    plain.unlink()


def _overview_factors(cells: int, block_side: int) -> list[int]:
    """Down to one block; and at least one, unless the grid is a single cell."""
    halvings = max(math.ceil(math.log2(cells / block_side)), int(cells > 1))
    return [2**level for level in range(1, halvings + 1)]


def _block_side(bands: int) -> int:
    fitting = (side for side in _BLOCK_SIDES if side**2 * bands <= _MOST_BLOCK_VALUES)
    return next(fitting, _BLOCK_SIDES[-1])


def _write_plain(selection: Selection, path: Path) -> None:
    results = selection.results
    maps = selection.main_variables(any_map=True)
    names = [name for name in maps if results[name].dtype.kind in "fiu"]
    if not names:
        raise InputError("A GeoTIFF holds numbers. Export text as .csv.")
    if "variance" in names and not selection.variables_are_named:
        results = with_deviation(results)
        names.append(DEVIATION)
    first = results[names[0]]
    check_is_grid(first, flat=False)
    step_x, step_y = _steps(results.x.values, results.y.values)
    results = results.isel(
        x=slice(None, None, 1 if step_x > 0 else -1), y=slice(None, None, -1 if step_y > 0 else 1)
    )
    west = float(results.x[0]) - abs(step_x) / 2
    north = float(results.y[0]) + abs(step_y) / 2

    bands = [band for name in names for band in layers_of(results[name], ("x", "y")).items()]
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
        "crs": selection.crs,
        "transform": rasterio.Affine(abs(step_x), 0, west, 0, -abs(step_y), north),
    }
    side = _block_side(len(bands))
    layout = {"tiled": True, "blockxsize": side, "blockysize": side, "interleave": "band"}
    packing = {"compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer"}
    with rasterio.open(path, "w", "GTiff", **profile, **layout, **packing) as file:
        for band, (description, array) in enumerate(bands, 1):
            layer = array.transpose("y", "x")
            file.set_band_description(band, description)
            file.set_band_unit(band, _unit(str(layer.name), selection))
            for top, left in itertools.product(*(range(0, size, _SIDE) for size in layer.shape)):
                block = layer[top : top + _SIDE, left : left + _SIDE]
                values = block.values.astype(profile["dtype"])
                file.write(values, band, Window(left, top, *values.shape[::-1]))


def _unit(name: str, selection: Selection) -> str:
    if name == "variance" and selection.unit:
        return f"({selection.unit})^2"
    return selection.unit if name == DEVIATION else selection.results[name].attrs.get("units", "")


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
