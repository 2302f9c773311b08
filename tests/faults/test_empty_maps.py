"""A map with nothing in it is an error, and a wild one is blamed on its cause."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sthpc import InputError
from tests.support import grid, wavy_samples


def assert_refused_before_any_work(run, job, message):
    with pytest.raises(InputError, match=f"nothing would be predicted: {message}"):
        run(job)
    assert not run.store.exists()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"neighbors": {"radius": 20}, "grid": grid((500, 900, 1), (0, 60, 1))},
            "no target has a sample within neighbors.radius = 20. The samples' x runs from",
        ),
        ({"neighbors": {"radius": 3, "min_count": 9}}, "no target has neighbors.min_count = 9"),
    ],
)
def test_no_target_is_within_reach(tables, message, job, run):
    assert_refused_before_any_work(run, job | tables, message)


def test_one_target_within_reach_is_enough(job, run):
    x = pd.read_csv(job["data"]["path"]).x.max()
    job |= {
        "neighbors": {"radius": 70},
        "grid": grid((x + 60 + 300 * 50, x + 60, -50), (30, 30, 1)),
    }
    assert run(job).prediction.notnull().sum() == 1


@pytest.mark.parametrize("kind", ["krige", "btg"])
def test_no_target_is_wanted_or_whole(kind, job, run, tmp_path):
    job = {"kind": kind, "data": job["data"]}
    mask = xr.Dataset(
        {"land": (("y", "x"), np.zeros((3, 3)))}, {"y": [0, 30, 60], "x": [0, 50, 100]}
    )
    mask.to_netcdf(tmp_path / "mask.nc")
    masked = {"grid": {"raster": tmp_path / "mask.nc", "mask": "land"}}
    assert_refused_before_any_work(run, job | masked, "grid.mask is 0")
    points = {"points": {"table": pd.DataFrame({"x": [1, np.nan], "y": [np.nan, 2]})}}
    assert_refused_before_any_work(run, job | points, "every target lacks a coordinate")


def test_an_empty_map_that_shows_only_in_the_work_is_an_error_too(job, run):
    job |= {"trend": {"degree": 2}, "neighbors": {"radius": 2}}
    job["grid"] = grid((0, 100, 1), (0, 60, 1))
    with pytest.raises(InputError, match=r"Nothing could be predicted.*cannot determine the trend"):
        run(job)


def test_a_wild_trend_is_not_blamed_on_the_covariance(job, compute):
    compute(job | {"trend": {"degree": 3}, "grid": grid((0, 900, 50), (0, 60, 20))})
    assert "The trend does that" in compute.warnings
    assert "smooth model" not in compute.warnings


def test_a_wild_smooth_model_is(compute):
    samples = pd.DataFrame(wavy_samples(80))
    covariance = {"model": "gaussian", "partial_sill": 1, "range": 25, "nugget": 0}
    compute(
        {"kind": "krige", "data": {"table": samples}, "covariance": covariance, "grid": {"step": 5}}
    )
    assert "A smooth model with little or no nugget does that" in compute.warnings
