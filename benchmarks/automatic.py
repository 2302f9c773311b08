"""Maps with no settings, beside GPBoost's and the first release's.

python -m benchmarks.automatic [FOLDER OF THE DATA] [PART ...]

The parts that need the folder are skipped without it. These files lie anywhere below it:

- modis_lst_train.csv.gz and modis_lst_test.csv.gz (x, y, temp): `AllSatelliteTemps.RData` in the
  GitHub repository finnlindgren/heatoncomparison.
- house_train.csv.gz, house_interpolation.csv.gz and house_extrapolation.csv.gz (long, lat,
  log_price): the GitHub repository Filippo-Rambelli/accuracy_runtime_scalable_GP_approx.
- ozone2.csv (station, lon, lat, date, ozone): `ozone2` in the R package fields.
"""

import resource
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

import sthpc
from benchmarks import simulated_surveys
from benchmarks.harness import (
    Verdicts,
    first_release,
    in_scratch_folder,
    measure,
    run_job,
    run_line,
    write_job,
)

SHIPPED = Path(__file__).parents[1] / "configs" / "data"
GPBOOST = str(Path(__file__).with_name("gpboost_map.py"))
DATA = Path(sys.argv.pop(1)).absolute() if sys.argv[1:] and Path(sys.argv[1]).is_dir() else None


class Scores(NamedTuple):
    rmse: float
    crps: float
    coverage: float


def scores_of(who: str, observed: Any, mean: Any, variance: Any) -> Scores:
    spread = np.sqrt(np.maximum(np.asarray(variance), 1e-300))
    errors = np.asarray(observed) - np.asarray(mean)
    z = errors / spread
    crps = errors * (2 * norm.cdf(z) - 1) + spread * (2 * norm.pdf(z) - np.pi**-0.5)
    found = Scores(np.sqrt(np.mean(errors**2)), crps.mean(), np.mean(np.abs(z) < 1.96))
    print(f"  {who}: RMSE {found.rmse:.4g}, CRPS {found.crps:.4g}, coverage {found.coverage:.3f}")
    return found


def public(name: str) -> Path:
    assert DATA
    return next(DATA.rglob(name), None) or sys.exit(f"There is no {name} below {DATA}.")


def job_of(folder: Path, samples: Path, targets: Path | None, **data: str) -> Path:
    settings: dict[str, Any] = {"kind": "krige", "data": {"path": str(samples), **data}}
    if targets:
        settings["points"] = {"path": str(targets)}
    return write_job(folder / "job.toml", settings)


def timed_run(job: Path) -> tuple[xr.Dataset, float]:
    seconds = run_job(job).seconds
    found = sthpc.open(job.with_suffix(".zarr")).load()
    print(f"  sthpc, in {seconds:.1f} s: {found.summary['Covariance']}; {found.summary['Kriging']}")
    return found, seconds


def held_out(found: xr.Dataset) -> Scores:
    scores = scores_of("sthpc", found.observed, found.prediction, found["variance"])
    if "map_rmse" in found:
        print(f"    it expected RMSE {found.map_rmse:.4g}, coverage {found.map_coverage:.3f}")
    return scores


def by_gpboost(folder: Path, samples: Path, *tables: Path) -> float:
    """Prints its scores at each table of targets, from one fit. Returns its wall time."""
    frames = [pd.read_csv(table) for table in tables]
    pd.concat(frames).to_csv(folder / "all.csv", index=False)
    files = samples, folder / "all.csv", folder / "gpboost.npy"
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    seconds = measure([sys.executable, GPBOOST, *map(str, files)]).seconds
    busy = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
    print(f"  GPBoost, in {seconds:.1f} s ({busy:.0f} s of CPU)")
    ends = np.cumsum([len(frame) for frame in frames])
    for frame, found in zip(frames, np.split(np.load(files[2]), ends[:-1], axis=1), strict=True):
        scores_of("GPBoost", frame.iloc[:, -1], *found)
    return seconds


def by_release(job: Path, earlier: list[str]) -> tuple[float, float]:
    """Its RMSE, and its wall time."""
    line = run_line(job, "release.zarr", "--workers", "2", "--overwrite")
    seconds = measure([*earlier, *line[1:]]).seconds
    rmse = float(sthpc.open(job.with_name("release.zarr")).rmse)
    print(f"  the first release, in {seconds:.1f} s: RMSE {rmse:.4g}")
    return rmse, seconds


def within(verdicts: Verdicts, coverage: float, low: float, high: float) -> None:
    verdicts.at_least("coverage", coverage, low)
    verdicts.at_most("coverage", coverage, high)


def textbook(folder: Path, verdicts: Verdicts) -> None:
    earlier = first_release(folder)
    for samples, targets, value in (
        (SHIPPED / "meuse.csv", None, "zinc"),
        (SHIPPED / "sic97_train.csv", SHIPPED / "sic97_test.csv", "rainfall"),
    ):
        print(f"{samples.stem}, {'held out' if targets else 'by leave-one-out'}")
        job = job_of(folder, samples, targets, value=value)
        # The quicker of two runs has no kernels to compile.
        found, seconds = min((timed_run(job) for _ in range(2)), key=lambda run: run[1])
        print(f"  sthpc: RMSE {found.rmse:.4g}, coverage {found.coverage:.3f}")
        rmse_then, seconds_then = min(by_release(job, earlier) for _ in range(2))
        verdicts.at_most("RMSE, against the first release", float(found.rmse) / rmse_then, 1.02)
        verdicts.at_most("time, against the first release", seconds / seconds_then, 2)


def surveys(folder: Path, verdicts: Verdicts) -> None:
    for title, simulate, data in (
        ("Survey lines", simulated_surveys.along_lines, {}),
        ("A moving sensor", simulated_surveys.by_moving_sensor, {"time": "day"}),
    ):
        survey = simulate(folder)
        print(f"{title}, where the true model has an RMSE of {survey.best_rmse:.4g}")
        job = job_of(folder, survey.samples, survey.targets, value="value", **data)
        scores = held_out(timed_run(job)[0])
        by_gpboost(folder, survey.samples, survey.targets)
        verdicts.at_most("RMSE, against the true model", scores.rmse / survey.best_rmse, 1.05)
        within(verdicts, scores.coverage, 0.92, 0.98)


def houses(folder: Path, verdicts: Verdicts) -> None:
    samples = public("house_train.csv.gz")
    tables = []
    for name, target in (("interpolation", 0.321), ("extrapolation", 0.557)):
        print(f"House prices, {name}")
        tables.append(public(f"house_{name}.csv.gz"))
        job = job_of(folder, samples, tables[-1], x="long", y="lat")
        scores = held_out(timed_run(job)[0])
        verdicts.at_most("RMSE", scores.rmse, target)
        within(verdicts, scores.coverage, 0.93, 0.98)
    print("House prices, both")
    by_gpboost(folder, samples, *tables)


def modis(folder: Path, verdicts: Verdicts) -> None:
    print("MODIS temperatures under clouds")
    samples, targets = (public(f"modis_lst_{name}.csv.gz") for name in ("train", "test"))
    found, seconds = timed_run(job_of(folder, samples, targets))
    scores = held_out(found)
    rival_seconds = by_gpboost(folder, samples, targets)
    verdicts.at_most("RMSE", scores.rmse, 1.59)
    verdicts.at_most("CRPS", scores.crps, 0.82)
    within(verdicts, scores.coverage, 0.93, 0.97)
    verdicts.at_most("time, against GPBoost", seconds / rival_seconds, 1 / 3)


def ozone(folder: Path, verdicts: Verdicts) -> None:
    print("Ozone in the Midwest, leaving sites out")
    columns = {"value": "ozone", "x": "lon", "y": "lat", "time": "date", "site": "station"}
    settings = {
        "kind": "krige",
        "data": {"path": str(public("ozone2.csv")), "crs": "EPSG:4326", **columns},
        "grid": {"step": 0.25, "time": ["1987-07-15", "1987-12-01"]},
    }
    job = write_job(folder / "job.toml", settings)
    found, seconds = min((timed_run(job) for _ in range(2)), key=lambda run: run[1])
    earlier = first_release(folder)
    seconds_then = min(by_release(job, earlier)[1] for _ in range(2))
    verdicts.at_most("RMSE", float(found.loo_rmse), 9.22)
    verdicts.at_most("time, against the first release", seconds / seconds_then, 1)


if __name__ == "__main__":
    if not DATA:
        print("Without the folder of the data, only `textbook` and `surveys` can run.")
    sys.exit(in_scratch_folder(textbook, surveys, *((houses, ozone, modis) if DATA else ())))
