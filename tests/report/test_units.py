"""Lengths are in units that UDUNITS reads, whatever the CRS calls them."""

import pyproj
import pytest
import rasterio
import xarray as xr

import sthpc
from sthpc._units import cf_unit
from sthpc.report.export.netcdf import write_netcdf

NEW_YORK_FEET = "EPSG:2263"


@pytest.mark.parametrize(
    ("crs", "expected"),
    [
        ("EPSG:28992", "m"),
        ("+proj=utm +zone=11 +units=km", "km"),
        ("EPSG:2222", "foot"),
        (NEW_YORK_FEET, "US_survey_foot"),
        (f"{NEW_YORK_FEET}+5703", "US_survey_foot"),
        ("EPSG:2314", "0.3047972654 m"),  # Clarke's foot
        ("+proj=utm +zone=11 +to_meter=2.5", "2.5 m"),
    ],
)
def test_each_unit_is_spelled_by_its_size(crs, expected):
    crs = pyproj.CRS(crs)
    assert cf_unit(crs.axis_info[0].unit_name, crs.to_cf()) == expected
    assert cf_unit("mg/kg", crs.to_cf()) == "mg/kg"


def test_a_map_in_survey_feet_says_so_everywhere(job, run, cli):
    job["data"]["crs"] = NEW_YORK_FEET
    found = run(job)
    variogram, samples = (sthpc.open(run.store, group) for group in ("variogram", "samples"))
    lengths = found.x, found.y, found["range"], variogram.distance, samples.x
    assert {length.units for length in lengths} == {"US_survey_foot"}
    cli("export", run.store, "map.nc")
    with rasterio.open("netcdf:map.nc:prediction") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (2263, (-1.25, -1, 101.25, 61))


def test_a_spline_in_survey_feet_says_so(job):
    data = job["data"] | {"crs": NEW_YORK_FEET}
    points = {"path": data["path"]}
    found = sthpc.compute({"kind": "rbf", "data": data, "spline": {"shape": 5}, "points": points})
    assert found.dataset.x.units == "US_survey_foot"


def test_an_older_store_is_exported_with_the_new_spelling(tmp_path):
    x = ("x", [0.0, 1.0], {"units": "US survey foot"})
    older = xr.Dataset(coords={"x": x, "crs": ((), 0, pyproj.CRS(NEW_YORK_FEET).to_cf())})
    write_netcdf(older, tmp_path / "map.nc")
    assert xr.load_dataset(tmp_path / "map.nc").x.units == "US_survey_foot"
