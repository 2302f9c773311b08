"""Compiles the slowest kernels once, or every process of a test run would at the same time."""

import numpy as np

from sthpc import methods

places = np.random.default_rng(0).random((40, 3))
joint = {"model": "exponential", "partial_sill": 1, "range": 1}
in_time = {"structure": "metric", "joint": joint, "time_scale": 1}
for kriging, covariance, own in (
    (methods.LocalKriging, methods.Covariance((methods.Component(**joint),)), places[:, :2]),
    (methods.LocalSpaceTimeKriging, methods.SpaceTimeCovariance.from_settings(in_time), places),
):
    kriging(methods.Samples(own, places[:, 2]), covariance, methods.Neighborhood(5)).leave_out()
