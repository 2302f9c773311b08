"""Maps whose values follow a raster exactly, so that each prediction tells which cell was read."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sthpc.errors import InputError
from sthpc.io.rasters.periods import periods_about
from sthpc.io.rasters.raster import open_raster
from sthpc.io.rasters.request import Request
from tests.covariates.terrain import (
    CRS,
    HEIGHTS,
    NORTH,
    UPRIGHT,
    WEST,
    cells_of,
    places,
    wells,
    write_raster,
)
from tests.support import MODEL, grid

AXES = {"y": NORTH - 2.5 - 5 * np.arange(12), "x": WEST + 2.5 + 5 * np.arange(20)}


def job_with(raster="dem.tif", table=None, **sections):
    return {
        "data": {"table": wells() if table is None else table, "value": "z", "crs": CRS},
        "rasters": {"height": raster},
        "trend": {"covariates": ["height"]},
        "covariance": MODEL,
        "validate": {"leave_out": "none"},
        "grid": grid((WEST + 1.13, WEST + 99, 7), (NORTH - 59.21, NORTH - 1, 3.5)),
    } | sections


def heights_read(result):
    return (result.dataset.prediction.values - 3) / 2


def heights_under(result):
    return HEIGHTS[cells_of(*np.meshgrid(result.dataset.x, result.dataset.y))]


@pytest.mark.parametrize(
    ("name", "driver"), [("dem.tif", "GTiff"), ("dem.asc", "AAIGrid"), ("dem.img", "ENVI")]
)
def test_a_raster_is_read_at_samples_and_cells(name, driver, compute):
    write_raster(name, driver=driver)
    result = compute(job_with(name, wells().assign(height=0)))
    assert_allclose(heights_read(result), heights_under(result))
    assert result.attrs["summary"]["Rasters"] == f"height from {name}, not from the samples' column"


@pytest.mark.parametrize("form", ["degrees", "rotated", "netcdf"])
def test_other_planes_at_points_and_cells(form, compute):
    crs = CRS if form == "rotated" else "EPSG:4326"
    to_raster = pyproj.Transformer.from_crs(CRS, crs, always_xy=True)
    west, north = to_raster.transform(WEST - 40, NORTH + 40)
    transform = rasterio.Affine(1e-4, 0, west, 0, -8e-5, north)
    if form == "rotated":
        transform = rasterio.Affine(7, 1, west, 1, -8, north)
    values = np.random.default_rng(2).uniform(0, 100, (30, 30))
    name = write_raster("dem.tif", values, transform, crs)
    if form == "netcdf":  # with no CRS but its axes' names, and longitudes that wrap
        centers = np.arange(30) + 0.5
        axes = {"lat": north - 8e-5 * centers, "lon": west - 360 + 1e-4 * centers}
        xr.DataArray(values, axes, name="orography").to_netcdf(name := "dem.nc")

    def sampled(x, y):
        with rasterio.open("dem.tif") as file:
            moved = to_raster.transform(np.ravel(x), np.ravel(y))
            return np.reshape(list(file.sample(zip(*moved, strict=True))), np.shape(x))

    table = places(40)
    job = job_with(name, table.assign(z=3 + 2 * sampled(table.x, table.y)))
    points = places(25, seed=3)
    at_points = compute(job | {"grid": None, "points": {"table": points}})
    assert_allclose(heights_read(at_points), sampled(points.x, points.y))
    on_grid = compute(job)
    assert_allclose(
        heights_read(on_grid), sampled(*np.meshgrid(on_grid.dataset.x, on_grid.dataset.y))
    )
    # As the grid's raster it is covered whole, by cells of about its own size.
    covering = compute(job | {"grid": {"raster": name}})
    assert 0.7 < np.isfinite(covering.dataset.prediction).sum() / values.size < 1.3


def test_samples_and_points_in_degrees_on_a_plane(compute):
    write_raster("dem.tif")
    to_degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True)

    def in_degrees(table):
        lon, lat = to_degrees.transform(table.x, table.y)
        return table.drop(columns=["x", "y"]).assign(lon=lon, lat=lat)

    points = places(10, seed=3)
    sections = {"data": {"table": in_degrees(wells()), "value": "z"}, "grid": {"crs": CRS}}
    result = compute(job_with(**sections, points={"table": in_degrees(points)}))
    assert_allclose(result.dataset.x, points.x, rtol=0, atol=1e-6)
    assert_allclose(heights_read(result), HEIGHTS[cells_of(points.x, points.y)])


def test_a_geotiff_gives_the_grid_its_cells_mask_and_covariates(compute):
    land = HEIGHTS > 20
    write_raster("both.tif", np.int16([land, 4 * HEIGHTS - 40]))
    with rasterio.open("both.tif", "r+") as file:
        file.descriptions = None, "Height"
        file.scales = 1, 0.25
        file.offsets = 0, 10
    result = compute(job_with(rasters=None, grid={"raster": "both.tif", "mask": "band1"}))
    assert_array_equal(result.dataset.y, AXES["y"])
    assert_array_equal(result.dataset.flag, ~land)
    assert_allclose(heights_read(result)[land], HEIGHTS[land])

    cases = [{"rasters.height.band": band} for band in (1, 2)]
    swept = compute(job_with({"path": "both.tif"}, sweep={"cases": cases}))
    errors = np.abs(heights_read(swept) - heights_under(swept)).max(axis=(1, 2))
    assert errors[0] > 10
    assert errors[1] < 1e-8


def test_a_nameless_band_that_is_not_the_samples_column(compute):
    table = wells().eval("height = (z - 3) / 2")
    job = job_with(table=table, rasters=None, grid={"raster": write_raster("dem.tif")})
    assert not compute(job).attrs["warnings"]
    write_raster("dem.tif", HEIGHTS / 0.3048)
    assert "height is one thing in" in compute(job).attrs["warnings"][0]


def test_edges_and_scale_are_as_in_netcdf(tmp_path):
    write_raster(tmp_path / "dem.tif", np.int16(4 * HEIGHTS))
    with rasterio.open(tmp_path / "dem.tif", "r+") as file:
        file.scales = [0.25]
    xr.DataArray(HEIGHTS, AXES, name="height").to_netcdf(tmp_path / "dem.nc")
    x = WEST + np.arange(-5, 106, 2.5)
    y = NORTH - np.arange(-5, 66, 2.5)
    image, arrays = (
        open_raster(tmp_path / name, Request({"height": "key"}), False).window(x, y)["height"]
        for name in ("dem.tif", "dem.nc")
    )
    assert_array_equal(image, arrays)
    assert image[4, 4] == HEIGHTS[0, 1]


def test_a_coarse_grid_does_not_load_a_fine_geotiff(tmp_path):
    values = np.add.outer(np.arange(2500), 2 * np.arange(2500)).astype(np.float32)
    write_raster(tmp_path / "fine.tif", values, rasterio.Affine(1, 0, -0.5, 0, 1, -0.5))
    raster = open_raster(tmp_path / "fine.tif", Request({"height": "key"}), False)
    coarse = np.arange(0.0, 2500, 20)
    tracemalloc.start()
    window = raster.window(coarse, coarse)["height"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(window, values[::20, ::20])
    assert peak < values.nbytes / 4


def test_samples_without_a_value_are_dropped_and_named(compute):
    table = wells()
    holed = HEIGHTS.copy()
    holed[cells_of(table.x[4], table.y[4])] = -9999
    write_raster("dem.tif", holed, nodata=-9999)
    table.loc[7, "x"] = WEST - 1
    result = compute(job_with(table=table, grid={"raster": "dem.tif"}))
    outside, no_data = result.attrs["warnings"][:2]
    assert "1 sample outside" in outside
    assert outside.endswith("dem.tif: row 7.")
    assert "no data" in no_data
    assert no_data.endswith("row 4.")
    assert_array_equal(result.dataset.flag, 2 * (holed == -9999))


@pytest.mark.parametrize(
    ("options", "entry", "message"),
    [
        ({"crs": None}, {}, "has no CRS.*rasters.height = "),
        ({}, {"crs": 28992}, "says that it is in EPSG:32631"),
        ({"crs": "EPSG:32632"}, {}, "every sample is outside.*EPSG:32632.*EPSG:32631"),
        ({"values": HEIGHTS * np.nan}, {}, "every sample is on cells with no data"),
        ({"values": np.array([HEIGHTS, HEIGHTS])}, {}, "bands are 'band1', 'band2'.*band = 1"),
        ({}, {"band": 2}, "no band 2"),
        ({}, {"bnad": 2}, "rasters.height: .*Did you mean 'band'"),
    ],
)
def test_refusals(options, entry, message, compute):
    write_raster("dem.tif", **options)
    with pytest.raises(InputError, match=message):
        compute(job_with({"path": "dem.tif"} | entry))


def test_a_crs_that_one_side_lacks(compute):
    write_raster("bare.tif", crs=None)
    result = compute(job_with({"path": "bare.tif", "crs": CRS}))
    assert_allclose(heights_read(result), heights_under(result))
    result = compute(job_with(write_raster("dem.tif"), data={"table": wells(), "value": "z"}))
    assert "taken to be in that of" in result.attrs["warnings"][0]
    xr.DataArray(HEIGHTS, AXES, name="height").to_netcdf("dem.nc")
    in_degrees = {"table": wells() / 1e5, "value": "z", "crs": 4326}
    with pytest.raises(InputError, match="in degrees, but the raster is not"):
        compute(job_with("dem.nc", data=in_degrees))
    with pytest.raises(InputError, match="the grid lies outside"):
        compute(job_with(grid=grid((0, 10, 1), (0, 10, 1))))


def test_workers_read_it_and_resume_notices_a_change(run, tmp_path):
    source = write_raster(tmp_path / "dem.tif")
    rasterio.shutil.copy(source, tmp_path / "dem.vrt", driver="VRT")
    job = job_with(str(tmp_path / "dem.vrt"), kind="krige", output={"tile": 8})
    found = run(job)
    assert_allclose(found.prediction, 3 + 2 * HEIGHTS[cells_of(*np.meshgrid(found.x, found.y))])
    store = run.store
    shutil.copy(source, f"{source}.ovr")  # as a viewer might leave
    run(job, store)
    Path(f"{source}.ovr").unlink()
    write_raster(source, HEIGHTS + 1, UPRIGHT)
    with pytest.raises(InputError, match=r"rasters\.height: the content"):
        run(job, store)


@pytest.mark.parametrize(
    ("stamps", "times", "layers"),
    [
        (["2005-02-15", "2005-03-16"], ["2005-01-31", "2005-03-01", "2005-03-31"], [-1, 1, 1]),
        (["2005-01-04", "2005-01-01", "2005-01-02"], ["2005-01-01T23", "2005-01-03"], [1, -1]),
        (["2005-01-01T00", "2005-01-01T06"], ["2005-01-01T02", "2005-01-01T03"], [0, 1]),
    ],
)
def test_which_layer_holds(stamps, times, layers):
    periods = periods_about(np.array(stamps, "M8[s]"))
    assert periods.layers_at(np.array(times, "M8[s]")).tolist() == layers


@pytest.mark.parametrize("name", ["weather.nc", "weather.zarr"])
def test_a_covariate_that_varies_in_time(name, compute):
    cube = np.random.default_rng(4).uniform(0, 100, (5, 12, 20))
    middles = pd.date_range("2005-01-01", periods=5, freq="MS") + pd.Timedelta(days=14)
    weather = xr.DataArray(cube, {"time": middles} | AXES, name="height").to_dataset()
    if name.endswith(".nc"):
        weather.transpose("x", "time", "y").to_netcdf(name)
    else:
        weather.to_zarr(name, consolidated=False)
    table = places(40).assign(month=np.tile(np.arange(4), 10))
    table["z"] = 3 + 2 * cube[table.month, *cells_of(table.x, table.y)]
    table["month"] = [f"2005-{month + 1:02}-01" for month in table.month]
    job = job_with(name, table, covariance={"structure": "metric", "joint": MODEL, "time_scale": 9})
    job["data"]["time"] = "month"
    job["grid"] = {"raster": name, "time": ["2004-12", "2005-02", "2005-05"]}
    if name.endswith(".zarr"):
        job["rasters"] = None
    result = compute(job | {"validate": {}})
    assert (result.dataset.flag[0] == 2).all()
    assert_allclose(heights_read(result)[1:], cube[[1, 4]])
    assert result.dataset.map_rmse < 1e-6
    job["grid"]["time"] = ["2006-01"]
    with pytest.raises(InputError, match="none of the grid's times"):
        compute(job)


def test_sites_have_classes_and_numbered_layers_have_bounds(compute):
    cube = np.random.default_rng(5).uniform(0, 100, (2, 12, 20))
    weather = xr.DataArray(cube, {"step": [0, 1]} | AXES, name="height").to_dataset()
    weather["spans"] = ("step", "end"), [[0, 3], [3, 4]]
    weather.step.attrs["bounds"] = "spans"
    weather.to_netcdf("weather.nc")
    sites = places(8).assign(site=list("abcdefgh"), use=["town", "farm"] * 4)
    rows = sites.merge(pd.DataFrame({"step": range(4)}), how="cross")
    rows["z"] = 2 * cube[rows.step // 3, *cells_of(rows.x, rows.y)] + 7 * (rows.use == "town")
    points = rows[::5].assign(x=lambda table: table.x + 1e-3)
    job = job_with(
        "weather.nc",
        data={"table": rows[["site", "step", "z"]], "site": "site", "time": "step", "crs": CRS},
        sites={"table": sites},
        trend={"covariates": ["height", "use"]},
        covariance={"structure": "metric", "joint": MODEL, "time_scale": 9},
        grid=None,
        points={"table": points},
    )
    result = compute(job)
    assert result.attrs["summary"]["Classes"] == "use: farm, town"
    assert_allclose(result.dataset.prediction, points.z)
