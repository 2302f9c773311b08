"""Exports for a GIS, read back by gdalinfo, rasterio and geopandas."""

import json
import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_array_equal

import sthpc
from sthpc.report.export import features, geotiff
from sthpc.report.export.selection import Selection
from tests.support import require, write_table

WRITERS = {"gpkg": features.write_geopackage, "parquet": features.write_geoparquet}


def read(name):
    return gpd.read_parquet(name) if str(name).endswith("parquet") else gpd.read_file(name)


def test_a_geotiff_is_cloud_optimised(job, run, cli):
    require(shutil.which("gdalinfo"), "gdalinfo")
    job["data"] |= {"crs": 28992, "unit": "mg/kg"}
    found = run(job)
    assert cli("export", run.store, "map.tif").stdout.split()[-1:] == ["map.tif"]
    about = json.loads(subprocess.check_output(["gdalinfo", "-json", "map.tif"]))
    assert about["metadata"]["IMAGE_STRUCTURE"]["LAYOUT"] == "COG"
    first, *_, last = bands = about["bands"]
    assert [band["description"] for band in bands] == [
        *(
            "prediction",
            *(name for name in found if found[name].ndim == 2 and name != "prediction"),
        ),
        "standard_deviation",
    ]
    for band in (first, last):
        assert (band["unit"], band["noDataValue"], len(band["overviews"])) == ("mg/kg", "NaN", 1)
    with rasterio.open("map.tif") as file:
        assert_array_equal(file.read(file.count)[::-1], np.sqrt(found["variance"]))
    cli("export", run.store, "sd.nc", "--variable", "standard_deviation")
    assert_array_equal(xr.load_dataset("sd.nc").standard_deviation, np.sqrt(found["variance"]))


@pytest.mark.parametrize("shape", [(1, 1), (3, 1100)])
def test_overviews_keep_flags_in_a_grid_without_a_crs(shape, tmp_path):
    flags = 4 * np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)
    axes = {"y": np.arange(shape[0]) - 0.5, "x": np.arange(shape[1]) + 0.5}
    results = xr.Dataset({"flag": (("y", "x"), flags)}, axes)
    geotiff.write_geotiff(Selection(results, False), tmp_path / "map.tif")
    assert [file.name for file in tmp_path.iterdir()] == ["map.tif"]
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.crs, len(file.overviews(1))) == (None, 2 * (shape[1] > 1))
        assert set(file.read(1, out_shape=(1, 275)).ravel()) <= {0, 4}


def test_points_and_validation_rows(job, run, cli, monkeypatch):
    monkeypatch.setattr(features, "_VALUES_AT_ONCE", 50)
    del job["grid"]
    job["data"]["crs"] = 28992
    found = run(
        job
        | {"points": {"path": write_table(Path("at.csv").absolute(), x=[1, None, 3], y=[4, 5, 6])}}
    )
    validation = sthpc.open(run.store, "validation")
    for suffix in WRITERS:
        cli("export", run.store, f"at!#.{suffix}")
        points = read(Path(f"at!#.{suffix}").rename(f"at.{suffix}"))
        assert points.geometry.tolist() == [shapely.Point(1, 4), None, shapely.Point(3, 6)]
        assert_array_equal(points.prediction, found.prediction)
        cli("export", run.store, f"rows.{suffix}", "--group", "validation")
        rows = read(f"rows.{suffix}")
        assert (points.crs.to_epsg(), rows.crs.to_epsg()) == (28992, 28992)
        assert_array_equal(rows.geometry.y, validation.y)
        assert_array_equal(rows[["observed", "row"]].T, [validation.observed, validation.row])
        refused = cli("export", run.store, f"a.{suffix}", "--group", "variogram")
        assert "no places in x and y" in refused.stderr


@pytest.mark.parametrize("suffix", WRITERS)
def test_polygons_dates_and_further_dimensions_without_a_crs(suffix, tmp_path):
    shapes = [shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1) | shapely.box(4, 0, 5, 1)]
    days = np.array(["2020-01-01", "2020-01-02T06"], "M8[ns]")
    results = xr.Dataset(
        {"prediction": ("area", [1.5, np.nan]), "exceedance": (("threshold", "area"), np.eye(2))},
        {"geometry": ("area", shapely.to_wkt(shapes)), "time": ("area", days), "threshold": [5, 7]},
    )
    (folder := tmp_path / "done!").mkdir()
    WRITERS[suffix](Selection(results, False), path := folder / f"areas.{suffix}")
    areas = read(path.rename(tmp_path / path.name))
    assert areas.crs is None
    assert shapely.equals(areas.geometry.to_numpy(), shapes).all()
    assert_array_equal(areas[["prediction", "exceedance threshold=7"]], [[1.5, 0], [np.nan, 1]])
    assert_array_equal(areas.time, days)
