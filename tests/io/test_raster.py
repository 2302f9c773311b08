import pickle
import tracemalloc

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from sthpc.errors import InputError
from sthpc.io.rasters.raster import open_raster
from sthpc.io.rasters.request import Request

FORMATS = {
    "zarr3": lambda data, path: data.to_zarr(path, zarr_format=3, consolidated=False),
    "zarr2": lambda data, path: data.to_zarr(path, zarr_format=2, consolidated=True),
    "netcdf3": lambda data, path: data.to_netcdf(path, engine="scipy"),
    "netcdf4": lambda data, path: data.to_netcdf(path, engine="h5netcdf"),
}


@pytest.fixture
def saved(tmp_path):
    def saved(data, form="netcdf4", names=("height",), geographic=False, axes=("x", "y")):
        FORMATS[form](data, tmp_path / "raster")
        variables = dict.fromkeys(names, "trend.covariates")
        return open_raster(tmp_path / "raster", Request(variables, axes), geographic)

    return saved


def terrain():
    return xr.Dataset(
        {"height": (("y", "x"), [[0, 1.5, 2], [3, nan, 5]])}, {"x": [5, 15, 25], "y": [105, 115]}
    )


def along_x(x, name="x"):
    """A raster whose value is the position of its column."""
    values = np.tile(np.arange(len(x), dtype=float), (2, 1))
    return xr.Dataset({"height": (("y", name), values)}, {name: x, "y": [0, 1]})


def first_row(raster, x):
    return raster.window(np.array(x), np.array([0.0]))["height"][0]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("untidy", [False, True])
def test_window(saved, form, untidy):
    data = terrain()
    data["land"] = data.height > 1
    if untidy:
        data = data.isel(y=[1, 0]).expand_dims(band=[1]).transpose("x", "band", "y")
        packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1, "_FillValue": -99}
        data.height.encoding = packing
    raster = pickle.loads(pickle.dumps(saved(data, form, ("Height", "land"))))
    x, y = np.array([-1, 0, 9, 10, 30, 31]), np.array([119, 101, 99])
    window = raster.window(x, y)
    assert_array_equal(
        window["Height"], [[nan, 3, 3, nan, 5, nan], [nan, 0, 0, 1.5, 2, nan], [nan] * 6]
    )
    assert_array_equal(window["land"][:2, 1:5], [[1, 1, 0, 1], [0, 0, 1, 1]])
    assert raster.holds(x[None, :], y[:, None]).sum() == 8
    assert raster.file.y.tolist() == data.y.values.tolist()
    assert np.isnan(raster.window(x + 100, y)["land"]).all()


@pytest.mark.parametrize(
    ("stored", "attributes", "values"),
    [
        (np.int8([1, -56, -1]), {"_Unsigned": "true", "missing_value": -1}, [1, 200, nan]),
        (np.int16([1, 200, -5]), {"valid_range": [0, 100], "scale_factor": 0.1}, [0.1, nan, nan]),
        (np.float32([1, -99.9, 9.96921e36]), {"nodata": -99.9}, [1, nan, nan]),
    ],
)
def test_missing_values(saved, stored, attributes, values):
    data = along_x([0, 1, 2])
    data["height"] = (("y", "x"), np.tile(stored, (2, 1)), attributes)
    assert_allclose(first_row(saved(data), [0, 1, 2]), values)


def test_zarr_3_fill_value_is_missing(saved):
    data = along_x([0, 1, 2])
    data.height.encoding["fill_value"] = 2.0
    assert_array_equal(first_row(saved(data, "zarr3"), [0, 1, 2]), [0, 1, nan])


def test_float32_axis_gives_each_edge_to_one_side(saved):
    centres = 100.05 + 0.1 * np.arange(300)
    raster = saved(along_x(centres.astype(np.float32)))
    assert_array_equal(first_row(raster, centres - 0.05), np.arange(300))


@pytest.mark.parametrize(
    ("centres", "targets", "columns"),
    [
        (np.arange(0, 360, 10), [-10, -4, 356, 180, -180], [35, 0, 0, 18, 18]),
        (np.arange(-180, 181, 10), [350, 179, -179], [17, 0, 0]),
        ([170, 180, -170], [-171, 189, 171, 0], [2, 2, 0, nan]),
        ([0, 10, 340, 350], [-20, 12, 100, 300], [2, 1, nan, nan]),
    ],
)
def test_longitudes_wrap(saved, centres, targets, columns):
    raster = saved(along_x(centres, "lon"), geographic=True)
    assert_array_equal(first_row(raster, targets), columns)


def test_axes_by_job_name_or_cf_attribute(saved):
    data = terrain().rename(x="rechts", y="j")
    data.j.attrs["axis"] = "Y"
    raster = saved(data, axes=("Rechts", "hoch"))
    assert (raster.file.x.tolist(), raster.file.y.tolist(), raster.file.crs) == (
        [5, 15, 25],
        [105, 115],
        None,
    )


def test_crs(saved):
    data = terrain().assign_coords(projection=((), 0, pyproj.CRS(28992).to_cf()))
    data.height.attrs["grid_mapping"] = "projection"
    assert pyproj.CRS(saved(data).file.crs).to_epsg() == 28992


@pytest.mark.parametrize("form", ["netcdf3", "netcdf4"])
def test_coarse_window_does_not_load_a_fine_raster(saved, form):
    axis = np.arange(2500)
    values = np.add.outer(axis, 2 * axis).astype(np.float32)
    raster = saved(xr.Dataset({"height": (("y", "x"), values)}, {"x": axis, "y": axis}), form)
    coarse = axis[::20]
    tracemalloc.start()
    window = raster.window(coarse, coarse)["height"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(window, values[::20, ::20])
    assert peak < values.nbytes / 4


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (terrain(), {"names": ["hieght"]}, r"trend\.covariates.*Did you mean 'height'"),
        (terrain().expand_dims(time=2), {}, "2 layers along 'time'"),
        (terrain().drop_vars("x"), {}, "no x and y axes"),
        (terrain().assign_coords(x=[1, 1, 2]), {}, "axis 'x'"),
        (terrain().astype(str), {}, "as numbers"),
    ],
)
def test_refusals(saved, data, options, message):
    with pytest.raises(InputError, match=message):
        saved(data, **options)


def test_files_that_are_not_rasters(tmp_path):
    (tmp_path / "image").write_bytes(b"II*\0")
    for form in ("netcdf3", "netcdf4"):
        FORMATS[form](terrain(), tmp_path / form)
        (tmp_path / form).write_bytes((tmp_path / form).read_bytes()[:-30])
    causes = {
        "absent": "does not exist",
        ".": "not a Zarr group",
        "image": "GeoTIFF",
        "netcdf3": "cut short",
        "netcdf4": "cut short",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            open_raster(tmp_path / name, Request({"height": "k"}), False)
