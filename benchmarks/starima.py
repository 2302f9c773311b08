"""STARMA fits against dense least squares, and on ten thousand sites."""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from threadpoolctl import threadpool_limits

import sthpc
from benchmarks.harness import Measurement, Verdicts, in_scratch_folder, median_run, write_job
from sthpc.methods import Starima, StarimaFit, Weights
from tests.starima.plain_starma import plain_fit

PHI = {(1, 0): 0.5, (1, 1): 0.3}
THETA = {(1, 0): -0.3, (1, 1): 0.2}


@threadpool_limits.wrap(1)
def against_dense(folder: Path, verdicts: Verdicts) -> None:
    print("STARMA(1, 1) of spatial order 1, 400 sites and 500 times")
    weights = Weights.lattice(20, 20)
    start = dict.fromkeys(PHI, 0.0)
    z, _ = Starima(weights, PHI, THETA).simulate(500)
    ours = []
    theirs = []
    for _ in range(7):
        started = time.perf_counter()
        fit = StarimaFit(Starima(weights, start, start), z, centered=False)
        ours.append(time.perf_counter() - started)
        plain = plain_fit(z, weights, list(PHI), list(THETA))
        theirs.append(time.perf_counter() - started - ours[-1])
    print(f"  sthpc {statistics.median(ours):.3f} s, dense {statistics.median(theirs):.2f} s")
    verdicts.at_least("times as fast", statistics.median(theirs) / statistics.median(ours), 10)
    verdicts.at_most("difference", np.abs(plain.x - list(fit.coefficients.values())).max(), 1e-5)


def lattice_job(folder: Path, side: int) -> Path:
    z = Starima(Weights.lattice(side, side), PHI, THETA).simulate(1000)[0].round(4)
    columns = {"t": np.arange(1000)} | {str(n): values for n, values in enumerate(z.T, 1)}
    csv.write_csv(pa.table(columns), folder / "wide.csv")
    job = {"kind": "starima", "data": {"path": "wide.csv", "time": "t"}}
    job |= {"weights": {"grid": [side, side]}, "model": {"ar": [1], "ma": [1]}}
    return write_job(folder / "wide.toml", job)


def run_lattice(folder: Path, side: int) -> Measurement:
    run = median_run(lattice_job(folder, side), workers=1)
    print(
        f"  {side * side:,} sites: {run.seconds:.1f} s, {run.worker_bytes / 1e6:.0f} MB in the ",
        end="",
    )
    print(f"worker, {run.launcher_bytes / 1e6:.0f} MB in the launcher")
    return run


def many_sites(folder: Path, verdicts: Verdicts) -> None:
    print(
        "Whole jobs of 1,000 times, from a wide CSV file to forecasts with intervals, on one worker"
    )
    fewer = run_lattice(folder, 50)
    most = run_lattice(folder, 100)
    found = sthpc.open(folder / "wide.zarr")
    verdicts.at_most("error of phi", float(abs(found.phi[0] - [0.5, 0.3]).max()), 0.01)
    verdicts.at_most("MB in all", (most.worker_bytes + most.launcher_bytes) / 1e6, 2000)
    verdicts.at_most("time on four times the sites", most.seconds / fewer.seconds, 4.4)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(against_dense, many_sites))
