"""A large map within a boundary of many vertices, against the same map over its whole box."""

from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely

from benchmarks.harness import Verdicts, run_job
from benchmarks.kriging_inputs import MODEL, SIDE, map_job, write_samples

CRS = "EPSG:32631"


def write_boundary(
    path: Path, side: float, vertices: int = 100_000, share: float = 0.1, crs: str = CRS
) -> Path:
    """A wavy band along the diagonal of the box from 0 to `side`, of which it covers that share.

    Such a shape is a hard one: it cuts far more tiles than a compact one of its area.
    """
    half_width = side * (1 - (1 - share) ** 0.5)
    x = np.linspace(0, side, vertices // 2)
    middle = x + half_width / 5 * np.sin(400 * np.pi * x / side)
    lower = np.column_stack([x, middle - half_width])
    upper = np.column_stack([x, middle + half_width])
    band = shapely.Polygon(np.vstack([lower, upper[::-1]]).clip(0, side))
    geometry = shapely.to_wkb([band])
    pyogrio.raw.write(path, geometry, [], [], geometry_type="Polygon", crs=crs)
    return path


def band_job(folder: Path, cells: int, is_clipped: bool = True) -> Path:
    """So many `cells` along each side of the box."""
    settings = {
        "data": {"path": "samples.csv", "crs": CRS},
        "covariance": MODEL,
        "neighbors": {"count": 32},
        "output": {"dtype": "float32"},
    }
    if is_clipped:
        boundary = write_boundary(folder / "boundary.gpkg", SIDE)
        settings["grid"] = {"boundary": boundary.name, "step": SIDE / cells}
    return map_job(write_samples(folder / "samples.csv", 5000), cells, **settings)


def clipped_map(folder: Path, verdicts: Verdicts, cells: int = 16_000) -> None:
    run_job(band_job(folder, 100, is_clipped=False))  # it compiles the kernels, off the clock
    whole = run_job(band_job(folder, cells, is_clipped=False))
    clipped = run_job(band_job(folder, cells))
    print(
        f"{cells:,} x {cells:,} cells: {whole.seconds:.1f} s; within a tenth of them, bounded by "
        f"100,000 vertices, {clipped.seconds:.1f} s"
    )
    verdicts.at_most(
        "share of the time, within the boundary", clipped.seconds / whole.seconds, 0.25
    )
