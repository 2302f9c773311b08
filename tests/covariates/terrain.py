"""Small rasters, and samples that follow them."""

import numpy as np
import pandas as pd
import rasterio

CRS = "EPSG:32631"
WEST = 500_000
NORTH = 5_000_060
# 20 x 12 cells of 5 m.
UPRIGHT = rasterio.Affine(5, 0, WEST, 0, -5, NORTH)
HEIGHTS = np.random.default_rng(1).integers(1, 400, (12, 20)) / 4


def write_raster(path, values=HEIGHTS, transform=UPRIGHT, crs=CRS, driver="GTiff", **options):
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform, bands.dtype, **options
    ) as file:
        file.write(bands)
    return str(path)


def cells_of(x, y):
    """The rows and columns of `UPRIGHT`."""
    return ((NORTH - np.asarray(y)) // 5).astype(int), ((np.asarray(x) - WEST) // 5).astype(int)


def places(count, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"x": WEST + rng.uniform(0, 100, count), "y": NORTH - rng.uniform(0, 60, count)}
    )


def wells(count=40):
    """With z = 3 + 2 height, which any kriging with that covariate repeats exactly."""
    table = places(count)
    return table.assign(z=3 + 2 * HEIGHTS[cells_of(table.x, table.y)])
