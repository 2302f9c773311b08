"""Station series in NetCDF, and GSLIB tables."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.errors import InputError

NAN = np.nan
DAYS = {"units": "days since 2005-01-30"}
STATIONS = {
    "name": ("station", ["Aa", "Bbb"], {"cf_role": "timeseries_id"}),
    "lo": ("station", np.float32([8.1, 9.3]), {"units": "degrees_east"}),
    "la": ("station", np.float32([50.1, 51.7]), {"standard_name": "latitude"}),
}
PACKED = {"scale_factor": 0.5, "_FillValue": -1}
LAYOUTS = {
    "orthogonal": {
        "time": ("time", [0, 1, 2], DAYS),
        "pm": (("time", "station"), np.int16([[2, -1], [4, 6], [-1, 8]]), PACKED),
    },
    "incomplete": {
        "time": (("station", "obs"), [[0, 1, NAN], [1, 2, NAN]], DAYS),
        "pm": (("station", "obs"), [[1, 2, NAN], [3, 4, NAN]]),
    },
    "contiguous": {
        "size": ("station", [2, 2], {"sample_dimension": "obs"}),
        "time": ("obs", [0, 1, 1, 2], DAYS),
        "pm": ("obs", [1.0, 2, 3, 4]),
    },
    "indexed": {
        "owner": ("obs", [1, 0, 1, 0], {"instance_dimension": "station"}),
        "time": ("obs", [2, 0, 1, 1], DAYS),
        "pm": ("obs", [4.0, 1, 3, 2]),
    },
}


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_the_same_long_table(layout, engine, read):
    table = read(bytes(xr.Dataset(STATIONS | LAYOUTS[layout]).to_netcdf(engine=engine)))
    found = pd.DataFrame({name: table.numbers(name, "key") for name in ("pm", "x", "y")})
    found["site"] = table.labels("site", "key")
    found["day"] = table.dates("time", "key").astype("M8[D]").astype(str)
    assert found.dropna().sort_values("pm").to_numpy().tolist() == [
        [1, 8.1, 50.1, "Aa", "2005-01-30"],
        [2, 8.1, 50.1, "Aa", "2005-01-31"],
        [3, 9.3, 51.7, "Bbb", "2005-01-31"],
        [4, 9.3, 51.7, "Bbb", "2005-02-01"],
    ]
    assert table.geometry.crs == "EPSG:4326"


def test_a_single_station_in_a_plane(read):
    variables = {"x": 5e5, "y": 56e5, "crs": ((), 0, pyproj.CRS(32632).to_cf())}
    variables |= {"time": ("time", [0, 1], DAYS), "pm": ("time", [1, 2], {"grid_mapping": "crs"})}
    table = read(bytes(xr.Dataset(variables).to_netcdf(engine="h5netcdf")))
    assert (table.numbers("y", "key").tolist(), table.geometry.crs) == ([56e5] * 2, "EPSG:32632")


def test_a_grid_or_a_damaged_file_is_refused(read):
    grid = xr.Dataset({"z": (("y", "x"), np.ones((2, 2)))}, {"x": [0, 1], "y": [0, 1]})
    content = bytes(grid.to_netcdf(engine="h5netcdf"))
    with pytest.raises(InputError, match="no series at stations"):
        read(content)
    with pytest.raises(InputError, match="cannot be read"):
        read(content[:500])


def test_one_file_gives_starima_its_series_and_its_sites(tmp_path):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 60, (5, 2)), list("abcde"), ["lon", "lat"])
    wide = pd.DataFrame(rng.normal(size=(40, 5)), pd.date_range("2020", periods=40), sites.index)
    coordinates = {"time": wide.index, "station": list(sites.index)}
    coordinates |= {axis: ("station", sites[axis].to_numpy()) for axis in sites}
    path = tmp_path / "in.nc"
    xr.Dataset({"pm": (("time", "station"), wide)}, coordinates).to_netcdf(path, engine="h5netcdf")
    job = {"kind": "starima", "weights": {"nearest": [2]}, "model": {"ar": [1]}}
    data = {"path": path, "time": "time", "site": "station"}
    found = sthpc.compute(job | {"data": data, "sites": {"path": path}})
    plain = {"data": {"table": wide, "time": "index"}, "sites": {"table": sites}}
    assert_allclose(found.dataset.phi, sthpc.compute(job | plain).dataset.phi)


@pytest.mark.parametrize(
    "text",
    [
        "Survey 7, 1992\n3\nXlocation\nYlocation\nCu grade\n 1.5 2 .25\n 3 4 -999\n",
        "\r\n3 50 50 1\r\nXlocation   feet\r\nYlocation   feet\r\nCu grade  %\r\n"
        "1.5,2,.25\r\n3,4,-999",
    ],
)
def test_gslib(text, read):
    table = read(text, missing=(-999,))
    assert (table.columns, table.rows.tolist()) == (("Xlocation", "Ylocation", "Cu grade"), [6, 7])
    assert_array_equal(table.matrix(table.columns, "key"), [[1.5, 2, 0.25], [3, 4, NAN]])
    with pytest.raises(InputError, match=r"line \d: this row has 1 cells, but line 2"):
        read(text + "\n5\n")
