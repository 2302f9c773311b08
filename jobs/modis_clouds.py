"""Land-surface temperature under clouds: the comparison of Heaton and others (2019).

python jobs/modis_clouds.py FOLDER OF THE DATA [FOLDER FOR THE STORE]

The folder has modis_lst_train.csv.gz and modis_lst_test.csv.gz, with the columns x, y and temp,
and modis_published_scores.csv. The job names the two files, and nothing else.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import sthpc


def main(data: Path, folder: Path) -> None:
    warnings.simplefilter("ignore", sthpc.SthpcWarning)  # they are in the store
    job = {
        "kind": "krige",
        "data": {"path": data / "modis_lst_train.csv.gz"},
        "points": {"path": data / "modis_lst_test.csv.gz"},
    }
    found = sthpc.run(job, folder / "modis.zarr").load()
    candidates = sthpc.open(folder / "modis.zarr", group="candidates").to_dataframe()
    print(candidates.sort_values("criterion")[["criterion", "log_score"]].to_string())
    print(f"\n{found.summary['Covariance']}\nKriging: {found.summary['Kriging']}\n")

    spread = found["variance"] ** 0.5
    observed = found.observed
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
    scores.loc["sthpc"] = [float(score) for score in ours.values()]
    print(scores.sort_values("rmse").round(2).to_string())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if sys.argv[2:] else "."))
