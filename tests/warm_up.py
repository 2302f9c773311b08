"""Compiles the slowest kernels once, or every process of a test run would at the same time.

python -m tests.warm_up windows|all-samples
"""

import sys
import warnings

import numpy as np
import pandas as pd

import sthpc
from sthpc import methods

PLACES = np.random.default_rng(0).random((40, 3))
JOINT = {"model": "exponential", "partial_sill": 1, "range": 1}


def windows():
    in_space = methods.Covariance((methods.Component(**JOINT),))
    settings = {"structure": "metric", "joint": JOINT, "time_scale": 1}
    in_time = methods.SpaceTimeCovariance.from_settings(settings)
    for kriging, covariance, places in (
        (methods.LocalKriging, in_space, PLACES[:, :2]),
        (methods.LocalSpaceTimeKriging, in_time, PLACES),
    ):
        samples = methods.Samples(places, PLACES[:, 2])
        kriging(samples, covariance, methods.Neighborhood(5)).leave_out()
    in_time.fill_at_lags([in_time], np.zeros((4, 16)), np.empty((1, 16)))


def all_samples():
    """An automatic job that is too large for the dense likelihood and the direct solver."""
    table = pd.DataFrame(np.random.default_rng(0).random((1100, 3)), columns=["x", "y", "z"])
    table["z"] += np.sin(6 * table.x)
    with warnings.catch_warnings(action="ignore", category=sthpc.SthpcWarning):
        sthpc.compute({"kind": "krige", "data": {"table": table}, "grid": {"step": 0.5}})


if __name__ == "__main__":
    {"windows": windows, "all-samples": all_samples}[sys.argv[1]]()
