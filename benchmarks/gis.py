"""Maps with a large raster and a detailed boundary."""

import sys
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from benchmarks.boundary_jobs import CRS, clipped_map, write_boundary
from benchmarks.harness import Measurement, Verdicts, in_scratch_folder, run_job
from benchmarks.kriging_inputs import MODEL, SIDE, map_job, write_samples

_BLOCK = 512


def write_terrain(path: Path, cells: int) -> Path:
    """A compressed GeoTIFF of so many cells along each side of the samples' box."""
    step = SIDE / cells
    centers = (np.arange(cells) + 0.5) * step
    across = np.float32(np.round(100 * np.sin(centers / 300), 1))
    down = np.float32(np.round(80 * np.cos(centers / 450), 1))
    layout = {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK}
    packing = {"compress": "zstd", "zstd_level": 1}
    place = {"crs": CRS, "transform": rasterio.Affine(step, 0, 0, 0, -step, SIDE)}
    size = {"width": cells, "height": cells, "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", **size, **place, **layout, **packing) as file:
        for row in range(0, cells, _BLOCK):
            strip = down[row : row + _BLOCK, None] + across
            file.write(strip, 1, window=Window(0, row, cells, len(strip)))
    return path


def _map_with(folder: Path, raster_cells: int, vertices: int, map_cells: int) -> Measurement:
    terrain = write_terrain(folder / f"terrain{raster_cells}.tif", raster_cells)
    boundary = write_boundary(folder / f"boundary{vertices}.gpkg", SIDE, vertices, share=0.5)
    samples = write_samples(folder / "samples.csv", 5000)
    settings = {
        "data": {"path": samples.name, "crs": CRS},
        "rasters": {"height": terrain.name},
        "trend": {"covariates": ["height"]},
        "covariance": MODEL,
        "neighbors": {"count": 32},
        "grid": {"boundary": boundary.name, "step": SIDE / map_cells},
    }
    return run_job(map_job(samples, map_cells, **settings))


def flat_memory(folder: Path, verdicts: Verdicts, cells: int = 20_000) -> None:
    _map_with(folder, 100, 100, map_cells=100)  # it compiles the kernels
    small = _map_with(folder, 1000, 1000, map_cells=cells // 10)
    large = _map_with(folder, cells, 100_000, map_cells=cells // 10)
    print(f"A map of {cells // 10:,} x {cells // 10:,} cells, with a raster and a boundary")
    runs = {
        "1,000 x 1,000 cells and 1,000 vertices": small,
        f"{cells:,} x {cells:,} cells and 100,000 vertices": large,
    }
    for inputs, run in runs.items():
        print(
            f"  {inputs}: {run.seconds:.1f} s; launcher {run.launcher_bytes / 1e6:.0f} MB, "
            f"worker {run.worker_bytes / 1e6:.0f} MB"
        )
    verdicts.at_most("growth of the launcher", large.launcher_bytes / small.launcher_bytes, 1.25)
    verdicts.at_most("growth of a worker", large.worker_bytes / small.worker_bytes, 1.25)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(flat_memory, clipped_map))
