"""Space-time kriging: local against gstat's krigeST, and a panel against the dense solve."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist

import sthpc
from benchmarks.harness import Verdicts, in_scratch_folder, median_run, write_job
from sthpc.methods import SpaceTimeCovariance

PM10 = Path(__file__).parents[1] / "tests" / "data" / "pm10_de_2005.csv.gz"
SUM_METRIC = {
    "structure": "sum-metric",
    "space": {"model": "spherical", "partial_sill": 16.4, "range": 67, "nugget": 0},
    "time": {"model": "exponential", "partial_sill": 9.3, "range": 0.9, "nugget": 0},
    "joint": {"model": "spherical", "partial_sill": 91.5, "range": 999, "nugget": 7.3},
    "time_scale": 185,
}
# The paper's equation 7, with its practical ranges turned into ours.
NESTED = {
    "structure": "nested",
    "terms": [
        {
            "sill": sill,
            "space": {"model": model, "range": far},
            "time": {"model": "exponential", "range": long / 3},
        }
        for sill, model, far, long in (
            (0.27, "exponential", 44.38 / 3, 0.63),
            (0.42, "gaussian", 2.44 / 3**0.5, 232.82),
        )
    ],
}


def axis(start: float, stop: float, cells: int) -> dict[str, float]:
    return {"start": start, "stop": stop, "step": (stop - start) / (cells - 1)}


def gstat(samples: Path, targets: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """`targets` are in the order of their dates."""
    targets.to_csv(path := samples.with_name("targets.csv"), index=False)
    script, out = Path(__file__).with_name("gstat_krige_st.R"), samples.with_name("gstat.csv")
    seconds = subprocess.check_output(["Rscript", script, samples, path, out])
    return float(seconds), pd.read_csv(out)


def german_values() -> pd.DataFrame:
    table = pd.read_csv(PM10)
    return table.assign(x=table.x / 1000, y=table.y / 1000)


def german_job(folder: Path) -> Path:
    german_values().to_csv(folder / "pm10.csv", index=False)
    data = {"path": "pm10.csv", "value": "pm10", "time": "date", "site": "station"}
    job = {"kind": "krige", "data": data, "covariance": SUM_METRIC, "neighbors": {"count": 50}}
    times = {"start": "2005-02-01", "stop": "2005-03-02"}
    job["grid"] = {"x": axis(280, 920, 200), "y": axis(5230, 6110, 200), "time": times}
    return write_job(folder / "cube.toml", job)


def against_gstat(folder: Path, verdicts: Verdicts) -> None:
    print("23,230 German values, sum-metric, 50 neighbours, 200 x 200 x 30 cells")
    table = german_values()
    samples = folder / "pm10.csv"
    ours = median_run(german_job(folder))
    print(
        f"  sthpc: {ours.seconds:.1f} s with validation, {ours.worker_bytes / 1e6:.0f} MB a worker"
    )

    cells = sthpc.open(folder / "cube.zarr").prediction.thin(x=25, y=25, time=3).to_dataframe()
    cells = cells.reset_index().rename(columns={"time": "date"}).assign(station="none")
    set_up, seconds = (gstat(samples, part)[0] for part in (cells[:2], cells))
    rate = (len(cells) - 2) / (seconds - set_up)
    print(f"  gstat: {rate:.0f} targets/s")
    verdicts.at_least("times gstat", 1.2e6 / ours.seconds / rate, 300)

    some = table.date.isin(table.date.unique()[::8])
    found = [gstat(samples, table[some])[1], sthpc.open(folder / "cube.zarr", "validation")]
    theirs, own = (
        np.sqrt(np.mean((predicted - table.pm10[some].values) ** 2))
        for predicted in (found[0].prediction.values, found[1].prediction.values[some])
    )
    print(f"  leave-site-out RMSE on every eighth day: sthpc {own:.9f}, gstat {theirs:.9f}")
    verdicts.at_most("RMSE above gstat's, relative", own / theirs - 1, 1e-8)


def panel_job(folder: Path, places: np.ndarray, values: np.ndarray) -> Path:
    rows = np.column_stack([places, values])
    np.savetxt(folder / "panel.csv", rows, "%.17g", ",", header="x,y,t,z", comments="")
    job = {"kind": "krige", "data": {"path": "panel.csv", "time": "t"}, "covariance": NESTED}
    job["grid"] = {"x": axis(0, 20, 100), "y": axis(0, 20, 100)}
    return write_job(folder / "panel.toml", job)


def panel_places(rng: np.random.Generator) -> np.ndarray:
    site, month = np.divmod(np.arange(61 * 60), 60)
    return np.column_stack([rng.uniform(0, 20, (61, 2))[site], month])


def panel(folder: Path, verdicts: Verdicts) -> None:
    print("A panel of 61 sites and 60 months, two nested terms, 100 x 100 x 60 cells")
    rng, model = np.random.default_rng(0), SpaceTimeCovariance.from_settings(NESTED)
    places = panel_places(rng)

    def between(a: np.ndarray) -> np.ndarray:
        return model(cdist(a[:, :2], places[:, :2]), np.abs(a[:, 2, None] - places[:, 2]))

    factor = cholesky(between(places), lower=True)
    values = factor @ rng.normal(size=len(places))
    ours = median_run(panel_job(folder, places, values))

    cells = sthpc.open(folder / "panel.zarr")[["prediction", "variance"]].thin(x=7, y=7, time=3)
    cells = cells.to_dataframe().reset_index()
    ones = np.ones_like(values)
    of_ones, of_values = cho_solve((factor, True), np.column_stack([ones, values])).T
    # The dense solve uses both cores, and is not charged for its factor or its covariances.
    across, started = between(cells[["x", "y", "time"]].values), time.perf_counter()
    whitened, unmet = solve_triangular(factor, across.T, lower=True), 1 - across @ of_ones
    mean = across @ of_values + unmet * of_values.sum() / of_ones.sum()
    variance = model.sill - np.vecdot(whitened.T, whitened.T) + unmet**2 / of_ones.sum()
    rate = len(cells) / (time.perf_counter() - started)
    print(f"  sthpc: {ours.seconds:.1f} s with validation; dense: {rate:,.0f} targets/s")
    verdicts.at_least("times the dense solve", 6e5 / ours.seconds / rate, 20)
    difference = np.abs(cells[["prediction", "variance"]].values.T - [mean, variance]).max()
    verdicts.at_most("difference", difference, 1e-10)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(against_gstat, panel))
