"""Writes the Meuse example's GeoPackages and GeoTIFF from its two tables.

python jobs/meuse_as_gis_files.py
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from scipy.ndimage import distance_transform_edt

DATA = Path(__file__).parents[1] / "configs" / "data"
CRS = "EPSG:28992"
CELL = 40.0
MARGIN = 2  # cells of the raster around the flood plain's box


def write_samples() -> None:
    table = pd.read_csv(DATA / "meuse.csv")
    places = gpd.points_from_xy(table.x, table.y, crs=CRS)
    metals = table[["cadmium", "copper", "lead", "zinc"]]
    _write_layer(gpd.GeoDataFrame(metals, geometry=places), "meuse_samples")


def write_area(cells: pd.DataFrame) -> None:
    half = CELL / 2
    squares = shapely.box(cells.x - half, cells.y - half, cells.x + half, cells.y + half)
    outline = shapely.union_all(squares).simplify(0)
    _write_layer(gpd.GeoDataFrame(geometry=[outline], crs=CRS), "meuse_area")


def write_distance(cells: pd.DataFrame) -> None:
    """Beyond the flood plain the table has no values, so each cell there takes the nearest."""
    west = cells.x.min() - (MARGIN + 0.5) * CELL
    north = cells.y.max() + (MARGIN + 0.5) * CELL
    rows = ((north - cells.y) // CELL).astype(int)
    columns = ((cells.x - west) // CELL).astype(int)
    values = np.full((rows.max() + 1 + MARGIN, columns.max() + 1 + MARGIN), np.nan, "float32")
    values[rows, columns] = cells.dist
    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    layout = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": "float32"}
    place = {"crs": CRS, "transform": rasterio.Affine(CELL, 0, west, 0, -CELL, north)}
    with rasterio.open(DATA / "meuse_dist.tif", "w", compress="deflate", **layout, **place) as file:
        file.write(values[tuple(nearest)], 1)
        file.set_band_description(1, "dist")


def _write_layer(frame: gpd.GeoDataFrame, name: str) -> None:
    path = DATA / f"{name}.gpkg"
    path.unlink(missing_ok=True)
    frame.to_file(path, SPATIAL_INDEX="NO")


if __name__ == "__main__":
    grid = pd.read_csv(DATA / "meuse_grid.csv")
    write_samples()
    write_area(grid)
    write_distance(grid)
