"""Anisotropy in the space of a space-time model, against formulas written out here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sthpc
from sthpc.methods import (
    GlobalSpaceTimeKriging,
    LocalSpaceTimeKriging,
    Neighborhood,
    SpaceTimeCovariance,
)
from tests.space_time.test_methods import panel

EXPONENTIAL = {"model": "exponential"}


def stretched(lags, azimuth, ratio):
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return np.hypot(lags[..., :2] @ [east, north], lags[..., :2] @ [north, -east] / ratio)


def separable(lags):
    product = 3 * np.exp(-stretched(lags, 30, 0.25) / 9 - np.abs(lags[..., 2]) / 2)
    return product + 0.4 * (lags == 0).all(axis=-1)


def sum_metric(lags):
    joint = np.exp(-np.hypot(stretched(lags, 100, 0.2), 3 * lags[..., 2]) / 15)
    return np.exp(-stretched(lags, 30, 0.5) / 9) + np.exp(-np.abs(lags[..., 2]) / 2) + joint


SPACE, TIME = EXPONENTIAL | {"range": 9}, EXPONENTIAL | {"range": 2}
SEPARABLE = {"structure": "separable", "space": SPACE, "time": TIME, "sill": 3, "nugget": 0.4}
SEPARABLE |= {"azimuth": 30, "ratio": 0.25}
SUM_METRIC = {
    "structure": "sum-metric",
    "space": SPACE | {"azimuth": 30, "ratio": 0.5},
    "time": TIME,
    "joint": EXPONENTIAL | {"range": 15, "azimuth": 100, "ratio": 0.2},
    "time_scale": 3,
}


@pytest.mark.parametrize("count", [None, 12])
@pytest.mark.parametrize(
    ("settings", "formula"), [(SEPARABLE, separable), (SUM_METRIC, sum_metric)]
)
def test_kriging_is_the_dense_solve_on_the_most_correlated(settings, formula, count):
    samples, _ = panel(0)
    axis = np.linspace(0, 20, 25)
    targets = np.stack(np.meshgrid(axis, axis, [5.5]), axis=-1).reshape(-1, 3)
    model = SpaceTimeCovariance.from_settings(settings)
    if count:
        kriging = LocalSpaceTimeKriging(samples, model, Neighborhood(count), mean=0)
    else:
        kriging = GlobalSpaceTimeKriging(samples, model, mean=0)
        assert kriging._is_panel == (settings is SEPARABLE)
    found = kriging.predict(targets)
    among = formula(samples.places[:, None] - samples.places)
    for number in range(0, len(targets), 3):
        across = formula(samples.places - targets[number])
        rows = np.argsort(-across)[:count]
        weights = np.linalg.solve(among[np.ix_(rows, rows)], across[rows])
        expected = weights @ samples.values[rows], formula(np.zeros(3)) - weights @ across[rows]
        assert_allclose(found.estimates[:2, number], expected, 1e-8, 1e-9)


@pytest.fixture
def job(tmp_path):
    rng = np.random.default_rng(1)
    sites = rng.uniform(0, 25, (60, 2))
    days = np.arange(150)
    in_space = np.linalg.cholesky(3 * np.exp(-stretched(sites[:, None] - sites, 30, 0.25) / 9))
    in_time = np.linalg.cholesky(np.exp(-np.abs(days[:, None] - days) / 2))
    field = in_space @ rng.normal(size=(60, 150)) @ in_time.T
    values = field.ravel() + rng.normal(0, 0.4**0.5, field.size)
    places = np.column_stack([np.repeat(sites, 150, axis=0), np.tile(days, 60)])
    pd.DataFrame(places, columns=["x", "y", "t"]).assign(z=values).to_csv(tmp_path / "in.csv")
    data = {"path": tmp_path / "in.csv", "value": "z", "time": "t"}
    grid = {"step": 5, "time": [3]}
    job = {"kind": "krige", "data": data, "grid": grid, "validate": {"leave_out": "none"}}
    return job | {"neighbors": {"count": 10}}


@pytest.mark.parametrize(
    ("fit", "shared", "own"),
    [
        ("variogram", {"ratio": "fit"}, {}),
        ("variogram", {}, {"ratio": 0.25}),
        ("likelihood", {}, {"azimuth": "fit"}),
        ("likelihood", {"azimuth": 30, "ratio": "fit"}, {}),
    ],
)
def test_it_is_fitted_stored_and_repeated(fit, shared, own, job, run):
    covariance = {"structure": "separable", "space": EXPONENTIAL | own, "time": EXPONENTIAL}
    found = run(job | {"covariance": covariance | shared | {"fit": fit, "nugget": 0.4}}).load()
    space = sthpc.open(run.store, "covariance").sel(part="space")
    assert float(space.azimuth) == pytest.approx(30, abs=4)
    assert float(space.ratio) == pytest.approx(0.25, abs=0.05)
    assert float(space.range) == pytest.approx(9, rel=0.2)
    again = run(found.resolved_settings)
    assert "fitted" not in again.summary["Covariance"]
    assert_allclose(again.prediction, found.prediction, 1e-10)


@pytest.mark.parametrize(
    ("covariance", "crs", "message"),
    [
        (SUM_METRIC, "EPSG:4326", "needs projected coordinates"),
        ({"ratio": "fit"}, "EPSG:4326", "needs projected coordinates"),
        (SUM_METRIC | {"ratio": 0.5}, None, "not both"),
        (SEPARABLE | {"time": TIME | {"ratio": 0.5}}, None, r"covariance\.time\.ratio"),
    ],
)
def test_bad_input(covariance, crs, message, job):
    job["data"]["crs"] = crs
    with pytest.raises(sthpc.InputError, match=message):
        sthpc.compute(job | {"covariance": covariance})
