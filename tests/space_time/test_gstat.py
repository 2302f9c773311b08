"""Against gstat, on German PM10."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from tests.support import REFERENCE, from_gstat, reference

STRUCTURES = {
    "separable": "separable",
    "productSum": "product-sum",
    "metric": "metric",
    "sumMetric": "sum-metric",
}
COLUMNS = {"x": "x_km", "y": "y_km", "time": "date", "value": "pm10"}
KRIGED = reference("pm10_de_krigest.json")["models"]


def as_settings(model):
    numbers = {
        "sill": model.get("sill"),
        "interaction": model.get("k"),
        "time_scale": model.get("stAni"),
    }
    parts = {name: from_gstat(model[name]) for name in ("space", "time", "joint") if name in model}
    return {"structure": STRUCTURES[model["type"]]} | parts | numbers


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Jobs on the first so many days."""
    table, folder = reference("pm10_de_2005.csv.gz"), tmp_path_factory.mktemp("pm10")
    table = table.assign(x_km=table.x / 1000, y_km=table.y / 1000)

    def job(days):
        own = table[pd.to_datetime(table.date).dt.day_of_year <= days]
        own[list(COLUMNS.values())].to_parquet(path := folder / f"{days}.parquet")
        sections = {"grid": {"step": 500, "time": "2005-01-05"}, "validate": {"leave_out": "none"}}
        return {"kind": "krige", "data": {"path": path} | COLUMNS} | sections

    return job


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("neighbors", [{}, {"count": 598, "radius": 1e5}], ids=["global", "local"])
def test_krige_st(name, neighbors, run):
    data = {"path": REFERENCE / "pm10_de_krigest_input.csv"} | COLUMNS
    job = {"kind": "krige", "data": data, "points": {"path": REFERENCE / "pm10_de_krigest.csv"}}
    job |= {"covariance": as_settings(KRIGED[name]), "validate": {"leave_out": "none"}}
    found, expected = run(job | {"neighbors": neighbors}), reference("pm10_de_krigest.csv")
    assert_allclose(found.prediction, expected[f"{name}_pred"], 0, 1e-8)
    assert_allclose(found["variance"], expected[f"{name}_var"], 0, 1e-8)
    assert_array_equal(found.time, pd.to_datetime(expected.date))


@pytest.mark.parametrize(
    ("days", "name", "bins"), [(60, "60d", {"cutoff": 300, "bins": 12}), (365, "year", {})]
)
def test_sample_variograms(days, name, bins, year, run):
    run(year(days) | {"variogram": bins, "covariance": as_settings(KRIGED["metric"])})
    found = sthpc.open(run.store, "variogram")
    expected = reference(f"pm10_de_stvariogram_{name}.csv").query("np > 0")
    assert_array_equal([found.time_lag, found.pairs], [expected.timelag, expected.np])
    assert_allclose([found.distance, found.gamma], [expected.dist, expected.gamma], 0, 1e-8)


@pytest.mark.parametrize("name", STRUCTURES)
def test_fits_from_no_start_are_no_worse(name, year, run):
    theirs = reference("pm10_de_stfit.json")["fits"][name]
    covariance = {
        key: {k: v for k, v in own.items() if k in ("model", "smoothness")}
        if key != "structure"
        else own
        for key, own in as_settings(theirs["fitted"]).items()
        if key in ("structure", "space", "time", "joint")
    }
    found = run(year(365) | {"covariance": covariance, "variogram": {"weights": "gstat"}})
    assert 0.9 * theirs["weighted_mse"] < found.weighted_mse <= theirs["weighted_mse"] * (1 + 1e-7)
