"""Land-surface temperature under clouds: the comparison of Heaton and others (2019).

python jobs/modis_clouds.py FOLDER OF THE DATA [FOLDER FOR THE STORES]

The folder has modis_lst_train.csv.gz and modis_lst_test.csv.gz, with the columns x, y and temp,
and modis_published_scores.csv. The settings are chosen on the training values alone, by hiding
those that lie under a mirror image of the clouds.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import norm

import sthpc

STRETCHED = {"azimuth": "fit", "ratio": "fit"}
JOB = {
    "kind": "krige",
    "covariance": {
        "components": [{"model": name} | STRETCHED for name in ("matern", "exponential")]
    },
    "likelihood": {"neighbors": 30},
    "validate": {"leave_out": "none"},
}
CHOICES = {"neighbors.count": [50, 100, 200, 400]}


def choose_settings(train: pd.DataFrame, clouds: pd.DataFrame, folder: Path) -> dict[str, int]:
    places = train[["x", "y"]].values
    mirrored = places.min(axis=0) + places.max(axis=0) - clouds.values
    spacing = np.median(KDTree(places).query(places, [2])[0])
    hidden = KDTree(mirrored).query(places)[0] < spacing / 2
    for name, rows in (("shown", ~hidden), ("hidden", hidden)):
        train[rows].to_csv(folder / f"modis-{name}.csv", index=False)
    files = {
        "data": {"path": folder / "modis-shown.csv"},
        "points": {"path": folder / "modis-hidden.csv"},
    }
    trial = sthpc.run(JOB | files | {"sweep": CHOICES}, folder / "modis-choice.zarr")
    print(f"With {hidden.sum():,} training values hidden:", *trial.table, sep="\n")
    return {"count": int(trial.rmse.load().idxmin())}


def main(data: Path, folder: Path) -> None:
    warnings.simplefilter("ignore", sthpc.SthpcWarning)  # they are in the stores
    train, test = (data / f"modis_lst_{name}.csv.gz" for name in ("train", "test"))
    neighbors = choose_settings(pd.read_csv(train), pd.read_csv(test, usecols=["x", "y"]), folder)
    job = JOB | {"data": {"path": train}, "points": {"path": test}, "neighbors": neighbors}
    found = sthpc.run(job, folder / "modis.zarr").load()
    print(f"\n{neighbors['count']} neighbours; {found.summary['Covariance']}\n")

    spread, observed = found["variance"] ** 0.5, found.observed
    z = (observed - found.prediction) / spread
    outside = np.maximum(found.lower - observed, 0) + np.maximum(observed - found.upper, 0)
    ours = {
        "mae": found.mae,
        "rmse": found.rmse,
        "crps": (spread * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)).mean(),
        "interval_score95": (found.upper - found.lower + 40 * outside).mean(),
        "coverage95": found.coverage,
    }
    scores = pd.read_csv(data / "modis_published_scores.csv", index_col="method")[list(ours)]
    scores.loc["sthpc"] = [float(own) for own in ours.values()]
    print(scores.sort_values("rmse").round(2).to_string())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if sys.argv[2:] else "."))
