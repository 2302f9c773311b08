"""Exports, read back by GDAL, xarray, pandas and NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sthpc.report.export import selection
from tests.space_time.test_jobs import SEPARABLE, simulated
from tests.support import grid


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(selection, "_VALUES_AT_ONCE", 30)


@pytest.fixture
def cube(run, tmp_path):
    table = simulated(6, 3)
    table.assign(site=table.site.replace({"s00": "=1+1", "s01": "-2.5"})).to_csv(
        tmp_path / "in.csv"
    )
    data = {"path": tmp_path / "in.csv", "value": "z", "time": "date", "site": "site", "crs": 32632}
    return run(
        {
            "kind": "krige",
            "data": data,
            "covariance": SEPARABLE,
            "grid": grid((0, 20, 5), (0, 18, 6)),
        }
    )


@pytest.mark.parametrize("axes", [((0, 100, 2.5), (0, 60, 2)), ((100, 0, -2.5), (60, 0, -2))])
def test_a_geotiff_lies_in_the_right_place_the_right_way_up(axes, job, run, cli):
    job["data"]["crs"] = "EPSG:28992"
    found = run(job | {"grid": grid(*axes)})
    assert cli("export", run.store, "map.tif").exit_code == 0
    with rasterio.open("map.tif") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (28992, (-1.25, -1, 101.25, 61))
        assert (file.descriptions[0], file.transform.e) == ("prediction", -2)
        found["standard_deviation"] = np.sqrt(found["variance"])
        (values,) = file.sample([(12.5, 50)])
        assert_array_equal(values, [found[name].sel(x=12.5, y=50) for name in file.descriptions])


def test_a_geotiff_holds_every_map_with_every_digit(job, run, cli):
    del job["covariance"]
    btg = {"kind": "btg", "integration": {"draws": 20}, "predictive": {"thresholds": [4, 6]}}
    found = run(job | btg)
    cli("export", run.store, "map.tif", "--variable", "flag", "--variable", "exceedance")
    with rasterio.open("map.tif") as file:
        band = file.descriptions.index("exceedance threshold=6.0") + 1
        assert_array_equal(file.read(band)[::-1], found.exceedance.sel(threshold=6))
        assert "flag" in file.descriptions


def test_a_cube_has_a_band_for_each_time_and_its_dates_in_netcdf(cube, run, cli):
    cli("export", run.store, "cube.tif", "--variable", "variance")
    with rasterio.open("cube.tif") as file:
        assert file.descriptions[2] == "variance time=2020-02-22"
        assert_array_equal(file.read(), cube["variance"][:, ::-1])
    cli("export", run.store, "cube.nc")
    assert xr.load_dataset("cube.nc").equals(cube)
    with rasterio.open("netcdf:cube.nc:prediction") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (32632, (-2.5, -3, 22.5, 21))


def test_csv_has_every_digit_and_no_formula(cube, run, cli):
    cli("export", run.store, "cube.csv")
    table = pd.read_csv("cube.csv", parse_dates=["time"], dtype={"prediction": str})
    table["prediction"] = table.prediction.map(float)
    assert_array_equal(table.set_index(["time", "y", "x"]).to_xarray().prediction, cube.prediction)
    cli("export", run.store, "rows.csv", "--group", "validation")
    assert pd.read_csv("rows.csv").site.unique()[:3].tolist() == ["'=1+1", "-2.5", "s02"]


def test_the_formats_of_1997(job, run, cli):
    found = run(job | {"grid": grid((0, 100, 2.5), (60, 0, -20))}).sortby("y")
    for name in ("map.txt", "map.xyz"):
        assert "-uncertainty" in cli("export", run.store, name).stdout
    assert_array_equal(np.loadtxt("map.txt"), found.prediction)
    assert_allclose(np.loadtxt("map-uncertainty.txt"), (found.upper - found.lower) / 4)
    assert_array_equal(np.loadtxt("map.xyz")[42], [2.5, 20, found.prediction[1, 1]])


def test_mistakes_leave_no_file_and_spoil_none(cube, run, cli):
    Path("mine.csv").write_text("mine")
    for words, message in {
        "mine.csv": "add --overwrite",
        "a.png": "must end in one of .tif",
        "a.txt": "--select time=2020-02-20",
        "a.txt --select time=2021": "time has no '2021'",
        "a.tif --group validation": "not a grid",
        "a.csv --group fits": "It has: covariance",
        "a.csv --group prediction": "has no group",
        "a.csv --variable prediction --variable rmse": "rmse has other dimensions",
        "a.csv --group validation --select sample=3": "no times or cases",
        "a.csv --variable mean": "Use one of: ",
        "none/a.csv": "Cannot write",
    }.items():
        refused = cli("export", run.store, *words.split())
        assert (refused.exit_code, message in refused.stderr) == (2, True), refused.stderr
    assert (Path("mine.csv").read_text(), [*Path().glob("a.*"), *Path().glob(".sthpc*")]) == (
        "mine",
        [],
    )
    assert cli("export", run.store, "a.txt", "--select", "time=2020-02-21").exit_code == 0
    assert_array_equal(np.loadtxt("a.txt"), cube.prediction[1])
