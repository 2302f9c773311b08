"""Places, models and classes of different domains are never mixed in silence."""

import numpy as np
import pytest

from sthpc import InputError
from sthpc.methods import (
    Btg,
    Component,
    Covariance,
    GlobalKriging,
    GlobalSpaceTimeKriging,
    LocalKriging,
    LocalSpaceTimeKriging,
    Neighborhood,
    Prior,
    Samples,
    SpaceTimeCovariance,
    Weights,
)

PLACES = np.random.default_rng(0).random((8, 3))
IN_SPACE = Samples(PLACES[:, :2], PLACES[:, 2])
IN_TIME = Samples(PLACES, PLACES[:, 2])
PART = {"model": "exponential", "partial_sill": 1, "range": 1}
SPATIAL = Covariance((Component(**PART),))
METRIC = SpaceTimeCovariance.from_settings({"structure": "metric", "joint": PART, "time_scale": 1})
PRIOR = Prior(power=1, theta=[(0.5, 0.5), (1, 1)])


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: GlobalKriging(IN_TIME, METRIC),
        lambda: GlobalKriging(IN_TIME, SPATIAL),
        lambda: LocalKriging(IN_TIME, METRIC, Neighborhood(3)),
        lambda: GlobalSpaceTimeKriging(IN_SPACE, SPATIAL),
        lambda: LocalSpaceTimeKriging(IN_SPACE, SPATIAL, Neighborhood(3)),
        lambda: GlobalKriging(IN_SPACE, SPATIAL).predict(PLACES),
        lambda: Btg(IN_SPACE, PRIOR).predict(PLACES),
        lambda: Weights.nearest(PLACES, [1]),
        lambda: Weights.bands(PLACES, [1]),
    ],
)
def test_it_is_refused(mistake):
    with pytest.raises(InputError, match=r"one row of \(x, y|goes with"):
        mistake()


def test_btg_gives_nan_at_a_target_without_a_coordinate():
    median = Btg(IN_SPACE, PRIOR).predict([[0.5, np.nan], [0.5, 0.5]]).quantile(0.5)
    assert np.isnan(median).tolist() == [True, False]
