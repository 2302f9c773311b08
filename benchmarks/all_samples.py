"""Kriging with all samples, against ferreus-rbf: speed, agreement, growth and memory."""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from ferreus_rbf import RBFInterpolator
from ferreus_rbf.interpolant_config import Drift, InterpolantSettings, RBFKernelType

from benchmarks.harness import Verdicts, in_scratch_folder, median_run, run_job
from benchmarks.kriging_inputs import MODEL, map_job, write_samples

CELLS = 1000


def all_samples_job(
    samples: Path, cells: int = CELLS, solver: str = "iterative", leave_out: str = "none"
) -> Path:
    """By default without validation, of which the peer does none."""
    neighbors = {"count": "all", "solver": solver}
    validate = {"leave_out": leave_out}
    return map_job(samples, cells, covariance=MODEL, neighbors=neighbors, validate=validate)


def ferreus(samples: Path, x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean alone, by the quicker of its two routes. Reading and writing are not charged."""
    table = np.loadtxt(samples, delimiter=",", skiprows=1)
    unit = 3 * MODEL["range"]  # its exponential is exp(-3 r)
    nugget = MODEL["nugget"] / MODEL["partial_sill"]
    settings = InterpolantSettings(RBFKernelType.Exponential, drift=Drift.Constant, nugget=nugget)
    cells = np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))]) / unit
    extents = [*cells[0], *cells[-1]]

    started = time.perf_counter()
    peer = RBFInterpolator(table[:, :2] / unit, table[:, 2].copy(), settings)
    fitted = time.perf_counter()
    mean = peer.evaluate(cells)
    by_points = time.perf_counter()
    peer.evaluate_grid(extents, [(x[1] - x[0]) / unit, (y[1] - y[0]) / unit])
    mapping = min(by_points - fitted, time.perf_counter() - by_points)
    return fitted - started + mapping, np.reshape(mean, (len(y), len(x)))


def against_the_dense_solve(folder: Path, verdicts: Verdicts) -> None:
    print("15,000 samples, 150 x 150 cells, against the direct solve")
    samples = write_samples(folder / "samples.csv", 15_000)
    maps = []
    for solver in ("direct", "iterative"):
        job = all_samples_job(samples, 150, solver)
        print(f"  {solver}: {run_job(job).seconds:.1f} s")
        maps.append(xr.load_dataset(job.with_suffix(".zarr")))
    dense, found = maps
    errors = abs(found.prediction - dense.prediction) / np.sqrt(dense["variance"])
    verdicts.at_most("error of the mean, in standard deviations", float(errors.max()), 0.001)
    shares = abs(found["variance"] / dense["variance"] - 1)
    verdicts.at_most("relative error of the variance", float(shares.max()), 0.02)


def against_the_peer(folder: Path, verdicts: Verdicts) -> None:
    run_job(all_samples_job(write_samples(folder / "few.csv", 2000), 10))  # compiles the kernels
    print("100,000 samples, 1000 x 1000 cells")
    samples = write_samples(folder / "samples.csv", 100_000)
    validated = median_run(all_samples_job(samples, leave_out="point"))
    job = all_samples_job(samples)
    ours = median_run(job)
    found = xr.load_dataset(job.with_suffix(".zarr"))
    rounds = [ferreus(samples, found.x.values, found.y.values) for _ in range(3)]
    seconds = statistics.median(seconds for seconds, _ in rounds)
    print(f"  sthpc, with variances: {ours.seconds:.1f} s")
    print(f"  sthpc, with leave-one-out and the map's error too: {validated.seconds:.1f} s")
    print(f"  ferreus-rbf, the mean alone: {seconds:.1f} s")
    differences = abs(found.prediction - rounds[0][1]) / np.sqrt(found["variance"])
    print(f"  the means differ by up to {float(differences.max()):.2g} standard deviations")
    verdicts.at_most("time against the peer's", ours.seconds / seconds, 1)
    verdicts.at_most("the same, with validation", validated.seconds / seconds, 1)

    print("A million samples")
    large = run_job(all_samples_job(write_samples(folder / "many.csv", 1_000_000)))
    print(f"  {large.seconds:.1f} s")
    verdicts.at_most("times as long", large.seconds / ours.seconds, 13)
    verdicts.at_most("MB a worker", large.worker_bytes / 1e6, 2000)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(against_the_dense_solve, against_the_peer))
