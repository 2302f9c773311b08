"""Data that an exact spline does not suit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sthpc import InputError

X, Y = np.random.default_rng(0).uniform(0, 10, (2, 30))
NOISE = np.random.default_rng(1).normal(size=30)
WIDE = {"start": -8, "stop": 18, "step": 6.5}


def job_for(values, x=X, y=Y, **more):
    data = {"table": pd.DataFrame({"x": x, "y": y, "v": values})}
    return {"kind": "rbf", "data": data, "grid": {"x": WIDE, "y": WIDE}} | more


@pytest.mark.parametrize(("noise", "spline"), [(1, {}), (0.01, {"shape": 20})])
def test_swings_from_noise_point_to_kriging(noise, spline, compute):
    found = compute(job_for(np.sin(X / 3) + noise * NOISE, spline=spline)).prediction
    assert f"run from {found.min():.5g} to {found.max():.5g}" in compute.warnings
    assert 'kind = "krige"' in compute.warnings


def test_a_smooth_function_may_leave_its_span(compute):
    found = compute(job_for(X**2 + Y**2, spline={"shape": 200})).prediction
    assert_allclose(found.max(), 2 * 18**2, rtol=1e-3)
    assert not compute.warnings


@pytest.mark.parametrize("value", [0, 3.5])
def test_constant_data_give_the_constant_map(value, compute):
    assert_allclose(compute(job_for(value)).prediction, value)


@pytest.mark.parametrize("error", [0, 0.5])
def test_close_sites_are_named_if_they_disagree(error, compute):
    x = np.append(X, X[4] + 1e-3)
    y = np.append(Y, Y[4])
    values = np.sin(x / 3) + y / 10
    values[-1] += error
    compute(job_for(values, x, y, spline={"shape": 5}))
    assert ("rows 4, 30: these sites lie only 0.001 apart" in compute.warnings) == bool(error)


def test_an_empty_map_is_refused(compute):
    points = {"table": pd.DataFrame({"x": [1, np.nan], "y": [np.nan, 2]})}
    with pytest.raises(InputError, match="nothing would be predicted"):
        compute(job_for(X, grid=None, points=points))
