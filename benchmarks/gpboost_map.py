"""GPBoost's map with plain settings: an exponential model, and Vecchia's method with 20 neighbours.

python benchmarks/gpboost_map.py SAMPLES TARGETS OUTPUT

Both tables have the value in their last column. Of three coordinates, the third is time.
"""

import sys

import gpboost
import numpy as np
import pandas as pd


def main(samples_path: str, targets_path: str, output: str) -> None:
    samples = pd.read_csv(samples_path).to_numpy()
    targets = pd.read_csv(targets_path).to_numpy()
    has_time = samples.shape[1] == 4
    axes = [2, 0, 1] if has_time else [0, 1]
    model = gpboost.GPModel(
        gp_coords=samples[:, axes],
        cov_function="matern_space_time" if has_time else "matern",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_neighbors=20,
    )
    model.fit(y=samples[:, -1], X=np.ones((len(samples), 1)))
    found = model.predict(
        gp_coords_pred=targets[:, axes], X_pred=np.ones((len(targets), 1)), predict_var=True
    )
    np.save(output, [found["mu"], found["var"]])


if __name__ == "__main__":
    main(*sys.argv[1:])
