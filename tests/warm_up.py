"""Compiles the slowest kernels once, or every process of a test run would at the same time."""

import numpy as np

from sthpc import methods
from sthpc.methods.fitting.vecchia_moments import vecchia_moments

places = np.random.default_rng(0).random((40, 3))
joint = {"model": "exponential", "partial_sill": 1, "range": 1}
in_time = {"structure": "metric", "joint": joint, "time_scale": 1}
for kriging, covariance, own in (
    (methods.LocalKriging, methods.Covariance((methods.Component(**joint),)), places[:, :2]),
    (methods.LocalSpaceTimeKriging, methods.SpaceTimeCovariance.from_settings(in_time), places),
):
    kriging(methods.Samples(own, places[:, 2]), covariance, methods.Neighborhood(5)).leave_out()

model = methods.Covariance((methods.Component(**joint),))
sets = np.array([[0, 1]], np.int32)
vecchia_moments([model], np.empty(0), places.T.copy(), np.ones((1, 40)), sets)
in_batches = methods.SpaceTimeCovariance.from_settings(in_time)
in_batches.fill_at_lags([in_batches], np.zeros((4, 16)), np.empty((1, 16)))
