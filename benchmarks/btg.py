"""BTG maps against the 1997 algorithm in plain NumPy and SciPy."""

import sys
import time
from pathlib import Path

import numpy as np

import sthpc
from benchmarks.harness import Verdicts, in_scratch_folder, run_job, write_job
from benchmarks.kriging_inputs import write_samples
from tests.btg.plain_btg import PlainBtg
from tests.btg.simulation import simulated_coverage

GAUGES = Path(__file__).parents[1] / "configs" / "data" / "sic97_train.csv"


def rain_job(folder: Path, cells: int) -> Path:
    axes = {"x": (-170_000, 180_000), "y": (-115_000, 115_000)}
    grid = {n: {"start": a, "stop": b, "step": (b - a) / (cells - 1)} for n, (a, b) in axes.items()}
    job = {"kind": "btg", "data": {"path": str(GAUGES), "value": "rainfall"}, "grid": grid}
    return write_job(folder / "map.toml", job | {"prior": {"distance_unit": 100_000}})


def many_samples_job(folder: Path) -> Path:
    data = {"path": write_samples(folder / "many.csv", 2000).name}
    job = {"kind": "btg", "data": data, "prior": {"nugget": [0, 0.5]}, "grid": {"step": 82}}
    return write_job(folder / "many.toml", job)


def against_the_baseline(folder: Path, verdicts: Verdicts) -> None:
    print("BTG: the 100 SIC97 gauges, 1000 x 1000 cells")
    run_job(rain_job(folder, 20))  # compiles the kernels
    smaller = run_job(rain_job(folder, 400))
    ours = run_job(rain_job(folder, 1000))
    rng, gauges = np.random.default_rng(0), np.loadtxt(GAUGES, delimiter=",", skiprows=1)
    plain = PlainBtg(gauges[:, 1:3] / 1e5, gauges[:, 3], rng.random((500, 3)))
    started = time.perf_counter()
    for _ in range(10):
        plain.predict(rng.uniform(-1, 1, (100, 2)), (0.1, 1000))
    baseline = 1000 / (time.perf_counter() - started)
    print(f"  sthpc: {ours.seconds:.1f} s, {ours.worker_bytes / 1e6:.0f} MB a worker")
    print(f"  baseline: {baseline:.0f} cells/s")
    verdicts.at_least("times the baseline", 1e6 / ours.seconds / baseline, 100)
    verdicts.at_most(
        "memory against 400 x 400 cells", ours.worker_bytes / smaller.worker_bytes, 1.2
    )


def many_samples(folder: Path, verdicts: Verdicts) -> None:
    print("BTG: 2,000 samples with a nugget, validated, onto 50 x 50 cells")
    many = run_job(many_samples_job(folder))
    print(f"  sthpc: {many.seconds:.0f} s, {many.worker_bytes / 1e6:.0f} MB a worker")
    results = sthpc.open(folder / "many.zarr")
    verdicts.at_most("integration error", float(results.integration_error), 0.003)
    verdicts.at_most("coverage, away from 0.95", abs(float(results.coverage) - 0.95), 0.02)


def coverage(folder: Path, verdicts: Verdicts) -> None:
    print("BTG: 95% intervals under the default integration, on 40 fields simulated from the model")
    verdicts.at_most("coverage, away from 0.95", abs(simulated_coverage(40) - 0.95), 0.02)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(against_the_baseline, coverage, many_samples))
