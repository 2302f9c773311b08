"""STARMA fits against dense least squares and on ten thousand sites; inputs, gaps and seasons."""

import statistics
import sys
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy import sparse
from threadpoolctl import threadpool_limits

import sthpc
from benchmarks.harness import Measurement, Verdicts, in_scratch_folder, median_run, write_job
from sthpc.methods import Starima, StarimaFit, Transfer, Weights
from tests.starima.plain_starma import plain_fit
from tests.starima.support import with_gaps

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


def growth_with_the_sites(folder: Path, verdicts: Verdicts) -> None:
    print("A gain for each site, and a tenth of the values missing, at 200 times")
    seconds = {}
    for side in (25, 50):
        weights = Weights.lattice(side, side)
        gains = sparse.diags_array(np.random.default_rng(0).uniform(1, 3, weights.sites))
        transfer = Transfer({}, process=Starima(weights), site_omega={1: gains})
        z, inputs = Starima(weights, PHI, transfers={"x": transfer}).simulate(200)
        gappy = Starima(weights, PHI).simulate(200)[0]
        gappy[np.random.default_rng(1).random(z.shape) < 0.1] = np.nan
        for name, values in (("z", z), ("x", inputs["x"]), ("gappy", gappy)):
            columns = {"t": np.arange(200)} | {str(n): own for n, own in enumerate(values.T, 1)}
            csv.write_csv(pa.table(columns), folder / f"{name}.csv")
        job = {"kind": "starima", "weights": {"grid": [side, side]}, "model": {"ar": [1]}}
        by_site = {"name": "x", "path": folder / "x.csv", "ar": [], "gains": "site"}
        jobs = {
            "gains": {"data": {"path": folder / "z.csv", "time": "t"}, "inputs": [by_site]},
            "gaps": {"data": {"path": folder / "gappy.csv", "time": "t", "gaps": "estimate"}},
        }
        for name, own in jobs.items():
            started = time.process_time()
            sthpc.compute(job | own)
            seconds[name, side] = time.process_time() - started
            print(f"  {name}, {weights.sites:,} sites: {seconds[name, side]:.1f} s")
    for name in jobs:
        growth = seconds[name, 50] / seconds[name, 25]
        verdicts.at_most(f"{name}: time on four times the sites", growth, 5)


@threadpool_limits.wrap(1)
def coverage_with_gaps(folder: Path, verdicts: Verdicts) -> None:
    print("95% intervals of phi with a tenth missing: 12 sites, 200 times, 200 series of each kind")
    plain = Starima(Weights.lattice(3, 4), PHI, mean=5.0)
    together = replace(plain, error_root=np.linalg.cholesky(0.6 + 0.4 * np.eye(12)).T)
    for errors, model in (("independent", plain), ("correlated", together)):
        for run in (1, 15):
            covered = []
            for seed in range(200):
                z = with_gaps(model.simulate(200, seed)[0], seed, run)
                lower, upper = StarimaFit(model, z, has_gaps=True).intervals(0.95)
                covered += [lower[name] < PHI[name[2]] < upper[name] for name in lower]
            verdicts.at_least(f"{errors} errors, runs of {run}", float(np.mean(covered)), 0.92)


def irish_wind(folder: Path, verdicts: Verdicts) -> None:
    print("The Irish wind with no orders, from 1975 on")
    configs = Path(__file__).parents[1] / "configs"
    job = tomllib.loads((configs / "wind.toml").read_text())
    for table in ("data", "sites"):
        job[table]["path"] = configs / job[table]["path"]
    scores = sthpc.compute(job | {"model": {}}).groups["evaluation"]
    for step in (1, 7):
        ours, theirs = (float(scores[name].sel(step=step)) for name in ("rmse", "site_ar_rmse"))
        print(f"  day {step}: RMSE {ours:.3f}, and {theirs:.3f} for an AR model for each site")
        verdicts.at_most("their ratio", ours / theirs, 1)


if __name__ == "__main__":
    parts = against_dense, many_sites, growth_with_the_sites, coverage_with_gaps, irish_wind
    sys.exit(in_scratch_folder(*parts))
