"""Kriging in space against gstat and PyKrige: speed, agreement and memory."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from pykrige.ok import OrdinaryKriging

from benchmarks.harness import Measurement, Verdicts, in_scratch_folder, median_run, run_job
from benchmarks.kriging_inputs import BY_LIKELIHOOD, IN_WINDOWS, MODEL, map_job, write_samples

Answer = tuple[float, np.ndarray]  # seconds; predictions and variances


def gstat(samples: Path, x: np.ndarray, y: np.ndarray, neighbors: int | None) -> Answer:
    targets, out = samples.with_name("targets.csv"), samples.with_name("gstat.bin")
    cells = np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])
    np.savetxt(targets, cells, "%.17g", ",", header="x,y", comments="")
    numbers = MODEL["partial_sill"], MODEL["range"], MODEL["nugget"], neighbors or "Inf"
    script = Path(__file__).with_name("gstat_krige.R")
    seconds = subprocess.check_output(
        ["Rscript", script, samples, targets, out, *map(str, numbers)]
    )
    return float(seconds), np.fromfile(out).reshape(2, len(y), len(x))


def pykrige(samples: Path, x: np.ndarray, y: np.ndarray, neighbors: int | None) -> Answer:
    # PyKrige's range is the practical one. Each mode gets its fastest back end.
    model = {"psill": MODEL["partial_sill"], "range": 3 * MODEL["range"], "nugget": MODEL["nugget"]}
    peer = OrdinaryKriging(*np.loadtxt(samples, delimiter=",", skiprows=1).T, "exponential", model)
    options = {"backend": "C", "n_closest_points": neighbors} if neighbors else {}
    started = time.perf_counter()
    answer = peer.execute("grid", x, y, **options)
    return time.perf_counter() - started, np.array(answer)


def race(
    verdicts: Verdicts, samples: Path, neighbors: int | None, cells: int, every: int, target: float
) -> Measurement:
    """The peers krige one in `every` rows and columns, and are not charged for their set-up."""
    job = map_job(samples, cells, covariance=MODEL, neighbors={"count": neighbors or "all"})
    ours = median_run(job)
    rate = cells**2 / ours.seconds
    print(f"  sthpc: {ours.seconds:.1f} s, {rate:,.0f} cells/s")
    part = xr.open_zarr(job.with_suffix(".zarr")).thin(every)
    x, y = part.x.values, part.y.values
    rates = []
    for peer in (gstat, pykrige):
        set_up = min(peer(samples, x[:2], y[:2], neighbors)[0] for _ in range(2))
        seconds, answer = peer(samples, x, y, neighbors)
        rates.append(len(x) * len(y) / (seconds - set_up))
        print(f"  {peer.__name__}: {rates[-1]:,.0f} cells/s")
        difference = np.abs(answer - [part.prediction.values, part["variance"].values]).max()
        verdicts.at_most(f"largest difference from {peer.__name__}", difference, 1e-8)
    verdicts.at_least("times the faster peer", rate / max(rates), target)
    verdicts.at_most("MB a worker", ours.worker_bytes / 1e6, 600)
    return ours


def against_peers(folder: Path, verdicts: Verdicts) -> None:
    few, some = write_samples(folder / "few.csv", 1000), write_samples(folder / "some.csv", 5000)
    for samples in (few, some):
        run_job(map_job(samples, 100))  # compiles the kernels

    print("Local: 5,000 samples, 32 neighbours, 4000 x 4000 cells")
    local = race(verdicts, some, 32, 4000, every=8, target=25)
    print("The same with ten times the cells")
    larger = run_job(map_job(some, 12650, covariance=MODEL, neighbors={"count": 32}))
    print(f"  sthpc: {larger.seconds:.1f} s, {larger.worker_bytes / 1e6:.0f} MB a worker")
    verdicts.at_most("memory ratio", larger.worker_bytes / local.worker_bytes, 1.2)

    print("Global: 1,000 samples, 1000 x 1000 cells")
    race(verdicts, few, None, 1000, every=5, target=6)


def many_samples(folder: Path, verdicts: Verdicts) -> None:
    print("A million samples, fitted and cross-validated, onto 2000 x 2000 cells")
    job = map_job(write_samples(folder / "many.csv", 10**6), 2000, **IN_WINDOWS)
    many = run_job(job)
    results = xr.open_zarr(job.with_suffix(".zarr"))
    print(f"  sthpc: {many.seconds:.1f} s; {results.summary['Covariance']}")
    verdicts.at_most("MB a worker", many.worker_bytes / 1e6, 600)
    verdicts.at_most("coverage, away from 0.95", abs(float(results.coverage) - 0.95), 0.01)


def likelihood(folder: Path, verdicts: Verdicts) -> None:
    print("A million samples, with an exponential model fitted by likelihood")
    many = run_job(job := map_job(write_samples(folder / "many.csv", 10**6), 100, **BY_LIKELIHOOD))
    found = xr.open_zarr(job.with_suffix(".zarr"))
    print(f"  sthpc: {many.seconds:.0f} s; {found.summary['Covariance']}")
    verdicts.at_most("MB a worker", many.worker_bytes / 1e6, 600)
    verdicts.at_most("nugget, off by", abs(float(found.nugget) / MODEL["nugget"] - 1), 0.2)


if __name__ == "__main__":
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R and gstat; on Debian, apt-get install r-cran-gstat.")
    sys.exit(in_scratch_folder(against_peers, many_samples, likelihood))
