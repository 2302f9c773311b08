"""Maps within grid.boundary."""

import json
import tomllib

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.kinds.job import load_job
from tests.gis.polygon_files import compute, write_polygons
from tests.support import (
    DATA,
    MODEL,
    REFERENCE,
    ROOT,
    chunk_stamps,
    grid,
    wavy_samples,
    write_table,
)

UTM = "EPSG:32631"
PARTS = shapely.MultiPolygon(
    [
        shapely.Point(25, 25).buffer(21).difference(shapely.Point(22, 27).buffer(7)),
        shapely.Polygon([(80.2, 41), (97, 45.3), (88, 58.1)]),
    ]
)


def within(job, boundary, **keys):
    return job | {"grid": job["grid"] | {"boundary": boundary, **keys}}


def cells_in(shape, results):
    return shapely.intersects_xy(shape, results.x.values, results.y.values[:, None])


def assert_is_clipped(results, whole, shape):
    inside = np.broadcast_to(cells_in(shape, results), results.flag.shape)
    assert_array_equal(results.flag, np.where(inside, whole.flag, 1))
    for name in ("prediction", "upper"):
        assert_allclose(results[name], np.where(inside, whole[name], np.nan), rtol=1e-9)


@pytest.fixture
def job(job):
    return job | {"output": {"tile": 6}, "validate": {"leave_out": "none"}}


@pytest.fixture
def area(tmp_path):
    return write_polygons(tmp_path / "area.gpkg", PARTS)


def test_a_store_has_no_chunk_outside_and_resumes(job, area, run, cli):
    job = within(job, area)
    results = run(job)
    assert_is_clipped(results, compute(job | {"grid": grid((0, 100, 2.5), (0, 60, 2))}), PARTS)

    rows, columns = np.nonzero(cells_in(PARTS, results))
    plan = load_job(job).plan(run.store, 1e10).plan
    tiles = [tile.owns.index for shard in plan.summary.after for tile in shard.after]
    assert sorted(tiles) == sorted(set(zip(rows // 6, columns // 6, strict=True)))
    assert f"{len(rows)} inside" in results.summary["Grid"]
    files = chunk_stamps(run.store, "flag")
    assert len(files) == plan.arrays["flag"].files
    status = json.loads(cli("status", run.store, "--json", "--verify").stdout)
    assert (status["state"], status["faults"]) == ("complete", {})

    expected = results.load()
    min(files).unlink()
    assert run(job, run.store).equals(expected)
    write_polygons(area, PARTS.buffer(1))
    with pytest.raises(sthpc.InputError, match=r"grid\.boundary: the content"):
        run(job, run.store)


def test_a_sweep_mixes_cases_with_and_without(job, area, run):
    cases = [{"covariance.range": 20.0}, {"grid.boundary": area}]
    results = run(job | {"sweep": {"cases": cases}})
    assert_is_clipped(results.isel(case=1), results.isel(case=0), PARTS)
    assert not results.flag.isel(case=0).any()


def test_btg(job, area):
    del job["covariance"]
    job |= {"kind": "btg", "integration": {"draws": 10}, "predictive": {"thresholds": [5]}}
    results = compute(within(job, area))
    assert_is_clipped(results, compute(job), PARTS)
    assert_array_equal(results.exceedance.notnull().squeeze(), cells_in(PARTS, results))


def test_in_space_and_time(job, area, tmp_path):
    samples = wavy_samples(90) | {"t": np.arange(90) % 3}
    job["data"] = {"path": write_table(tmp_path / "cube.csv", **samples), "time": "t"}
    job["covariance"] = {"structure": "metric", "joint": MODEL, "time_scale": 5.0}
    assert_is_clipped(compute(within(job, area)), compute(job), PARTS)


def test_the_grid_defaults_to_the_extent_and_repeats(job, area):
    results = compute(job | {"grid": {"boundary": area, "step": 3}})
    assert_array_equal(results.x, np.arange(3, 100, 3))
    assert_array_equal(results.y, np.arange(3, 61, 3))
    assert compute(results.resolved_settings).prediction.equals(results.prediction)


def test_the_hull_keeps_the_samples_on_its_edge(job, tmp_path):
    x, y = np.array([(i, j) for i in range(8) for j in range(8 - i)]).T / 10
    job["data"] = {"path": write_table(tmp_path / "corner.csv", x=x, y=y, z=x - y)}
    results = compute(job | {"grid": {"boundary": "hull", "step": 0.1}})
    assert_array_equal(results.flag, np.add.outer(range(8), range(8)) > 7)


def test_the_maps_error_is_that_of_the_cells_inside(job, tmp_path):
    job["validate"] = {}
    job["grid"] = grid((0, 400, 5), (0, 60, 5))
    near = write_polygons(tmp_path / "near.gpkg", shapely.box(0, 0, 100, 60))
    expected = compute(job | {"grid": grid((0, 100, 5), (0, 60, 5))}).map_rmse
    assert compute(within(job, near)).map_rmse == pytest.approx(expected)
    assert compute(job).map_rmse > 1.2 * expected


def test_a_box_in_degrees_bends_in_the_maps_plane(job, tmp_path):
    samples = wavy_samples(30)
    east, north = 1e4 * samples["x"], 5e6 + 1e4 * samples["y"]
    path = write_table(tmp_path / "utm.csv", x=east, y=north, z=samples["z"])
    box = shapely.box(-2, 46, 8, 49)
    area = write_polygons(tmp_path / "box.geojson", box, crs="EPSG:4326")
    job |= {"data": {"path": path, "crs": UTM}, "grid": {"boundary": area, "step": 7000}}
    results = compute(job | {"output": {}})
    to_degrees = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)
    places = to_degrees.transform(*np.meshgrid(results.x, results.y))
    assert_array_equal(results.flag == 0, shapely.intersects_xy(box, *places))


def test_across_the_date_line(job, tmp_path):
    samples = wavy_samples(30)
    longitude = (175 + samples["x"] / 10 + 180) % 360 - 180
    path = write_table(tmp_path / "fiji.csv", x=longitude, y=samples["y"] / 10, z=samples["z"])
    halves = shapely.box(177, 1, 180, 4), shapely.box(-180, 1, -178, 4)
    area = write_polygons(tmp_path / "fiji.gpkg", *halves, crs="EPSG:4326")
    job["data"] = {"path": path, "crs": "EPSG:4326"}
    results = compute(job | {"grid": {"boundary": area, "step": 1}})
    assert_array_equal(results.x % 360, np.arange(177, 183))
    assert not results.flag.any()
    for start in (175, -185):
        job["grid"] = grid((start, start + 10, 1), (2, 2, 1))
        assert compute(within(job, area)).flag[0].values.tolist() == [1] * 2 + [0] * 6 + [1] * 3


def test_a_layer_is_chosen(job, tmp_path):
    path = tmp_path / "two.gpkg"
    write_polygons(path, shapely.box(0, 0, 9, 9), layer="park")
    write_polygons(path, PARTS, layer="parts")
    with pytest.raises(sthpc.InputError, match=r"grid\.layer"):
        compute(within(job, str(path)))
    results = compute(within(job, str(path), layer="parts"))
    assert_array_equal(results.flag == 0, cells_in(PARTS, results))


FAR = shapely.box(500, 500, 600, 600)


@pytest.mark.parametrize(
    ("shape", "its_crs", "data_crs", "message"),
    [
        (FAR, None, None, r"x = 500 to 600, y = 500 to 600, and so misses the grid, at x = 0 to"),
        (shapely.box(1, 0.5, 2, 1.5), None, None, "no cell's centre is inside it"),
        (FAR, UTM, None, r"is in EPSG:32631, and the samples have no CRS.* data\.crs"),
        (FAR, None, UTM, r"has no CRS, and the map is in EPSG:32631\. It lies at"),
        (FAR, "EPSG:4326", UTM, "says that it is in degrees"),
        (shapely.box(0, 0, 1, 1).boundary, None, None, "(?i)line"),
    ],
)
def test_bad_boundaries(shape, its_crs, data_crs, message, job, tmp_path):
    area = write_polygons(tmp_path / "bad.gpkg", shape, crs=its_crs)
    job["data"] |= {"crs": data_crs} if data_crs else {}
    with pytest.raises(sthpc.InputError, match=message) as refusal:
        compute(within(job, area))
    assert "bad.gpkg" in str(refusal.value)


@pytest.mark.parametrize("name", ["area.shp", "area.geojson"])
def test_a_boundary_without_a_crs_among_the_samples_is_taken_with_a_warning(name, job, tmp_path):
    job["data"]["crs"] = UTM
    shape = shapely.box(10, -400, 50, 500)
    results = compute(within(job, write_polygons(tmp_path / name, shape)))
    assert any("has no CRS" in warning for warning in results.warnings)
    assert_array_equal(results.flag == 0, cells_in(shape, results))


def test_a_line_has_no_hull(job, tmp_path):
    job["data"] = {"path": write_table(tmp_path / "line.csv", x=[0, 1, 2], y=[0] * 3, z=[1, 3, 2])}
    with pytest.raises(sthpc.InputError, match="the samples lie on one line"):
        compute(within(job, "hull"))


@pytest.mark.parametrize(
    ("table", "key"), [("grid", "boundary"), ("grid", "crs"), ("rasters", "a")]
)
def test_a_spline_refuses(table, key, job):
    with pytest.raises(sthpc.InputError, match=rf'{table}\S+ is for kind = "krige"'):
        compute({"kind": "rbf", "data": job["data"], table: {key: "hull"}})


def test_a_rasters_own_cells_are_cropped_and_its_mask_applies_too(job, area, tmp_path):
    x, y = np.arange(-20.5, 130, 2), np.arange(80.5, -20, -2)
    land = xr.DataArray(np.add.outer(y, x) > 40, {"y": y, "x": x}, name="land").astype("int8")
    land.to_netcdf(tmp_path / "land.nc")
    job["grid"] = {"raster": str(tmp_path / "land.nc"), "mask": "land"}
    results = compute(within(job, area))
    assert_array_equal(results.x, np.arange(5.5, 97, 2))
    assert_array_equal(results.y, np.arange(56.5, 4, -2))
    is_land = land.sel(x=results.x.values, y=results.y.values).values == 1
    assert_array_equal(results.flag == 0, cells_in(PARTS, results) & is_land)
    with pytest.raises(sthpc.InputError, match="misses the raster"):
        compute(within(job, write_polygons(tmp_path / "far.gpkg", FAR)))


def test_the_meuse_example_is_its_tables_map():
    results = compute(ROOT / "configs" / "meuse.toml")
    cells = pd.read_csv(DATA / "meuse_grid.csv")
    job = tomllib.loads((REFERENCE / "release-1" / "jobs" / "meuse.toml").read_text())
    job["data"]["path"] = DATA / "meuse.csv"
    job["points"]["path"] = DATA / "meuse_grid.csv"
    at_cells = results.prediction.sel(x=cells.x.to_xarray(), y=cells.y.to_xarray())
    # At the samples, the raster's distances differ a little from the table's.
    assert np.median(np.abs(at_cells.values / compute(job).prediction.values - 1)) < 0.02
    assert results.flag.sel(x=178600, y=333000) == 1
