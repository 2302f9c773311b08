"""The memory that reporting and exporting a very large map takes."""

import sys
from pathlib import Path

from benchmarks.harness import STHPC, Verdicts, in_scratch_folder, measure, run_job
from benchmarks.kriging_inputs import MODEL, map_job, write_samples


def large_map(folder: Path, verdicts: Verdicts) -> None:
    print("A map of 10,000 x 10,000 cells, whose variables take 3.3 GB")
    samples = write_samples(folder / "few.csv", 1000)
    run_job(map_job(samples, 10_000, covariance=MODEL, neighbors={"count": 8}))
    store, only = str(folder / "map.zarr"), ("--variable", "prediction")
    for name, words in {
        "report": ("report", store, "-o", str(folder / "map.html")),
        "GeoTIFF": ("export", store, str(folder / "map.tif"), *only),
        "NetCDF": ("export", store, str(folder / "map.nc"), *only),
    }.items():
        found = measure([STHPC, *words])
        verdicts.at_most(
            f"MB for the {name}, in {found.seconds:.0f} s", found.launcher_bytes / 1e6, 600
        )


if __name__ == "__main__":
    sys.exit(in_scratch_folder(large_map))
