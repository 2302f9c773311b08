"""Coordinates that the job does not name, and those that are the wrong way round."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sthpc import InputError, KrigingRegressor
from sthpc.kinds.inputs.axis_names import coordinate_pairs

MODEL = {"model": "exponential", "partial_sill": 1, "range": 300, "nugget": 0.1}


def stations(x="Longitude", y="Latitude", count=25, seed=0, east=0):
    lon, lat = np.random.default_rng(seed).uniform([5, 55], [25, 65], (count, 2)).T
    return pd.DataFrame({y: lat, x: lon + east, "rain": 3 + np.sin(lon / 5) + lat / 10})


def job_for(samples, points=None, kind="krige", **data):
    job = {"kind": kind, "data": {"table": samples} | data}
    job["points"] = {"table": samples[:3] if points is None else points}
    return job | ({"covariance": MODEL} if kind == "krige" else {})


@pytest.mark.parametrize(
    "pair",
    [
        ("lng", "LAT"),
        ("Long (deg)", "Lat (deg)"),
        ("Longitude (°E)", "Latitude (°N)"),
        ("decimalLongitude", "decimalLatitude"),
        ("well_lon", "well_lat"),
        ("LON_WGS84", "LAT_WGS84"),
        ("Easting (m)", "Northing (m)"),
        ("x_coord", "y_coord"),
        ("XCOORD", "YCOORD"),
        ("UTM_E", "UTM_N"),
    ],
)
def test_a_pair_is_found_among_look_alikes(pair):
    others = ["latent", "longevity", "wind_east", "wind_north", "x_error", "y_error", "year", "Zn"]
    assert coordinate_pairs([pair[1], *others, pair[0]]) == [pair]


@pytest.mark.parametrize("kind", ["krige", "btg"])
def test_degrees_are_found_said_and_resolved(kind, compute):
    job = job_for(stations(), stations("lon", "lat", 3, seed=1), kind)
    if kind == "btg":
        job |= {"integration": {"draws": 20}, "validate": {"leave_out": "none"}}
    found = compute(job).prediction
    attributes = compute.result.attrs
    named = {"x": "Longitude", "y": "Latitude", "crs": "EPSG:4326"}
    assert named.items() <= attributes["resolved_settings"]["data"].items()
    assert "taken as degrees (EPSG:4326)" in attributes["summary"]["Coordinates"]
    job["data"] |= named
    assert_array_equal(found, compute(job).prediction)


def test_projected_numbers_under_long_and_lat_are_planar(compute):
    samples = stations("long", "lat") * 1e4
    compute(job_for(samples))
    assert "crs" not in compute.result.attrs["resolved_settings"]["data"]
    assert "planar" in compute.result.attrs["summary"]["Coordinates"]
    assert not compute.warnings


def test_named_degrees_and_those_of_a_spline_stay_planar(compute):
    for job in job_for(stations(), x="Longitude", y="Latitude"), job_for(stations(), kind="rbf"):
        assert "crs" not in compute(job)
        assert "Longitude and Latitude are taken as planar" in compute.warnings


def test_two_pairs_are_refused_unless_the_crs_tells(compute):
    samples = stations().eval("Easting = Longitude * 6e4\nNorthing = Latitude * 1e5")
    with pytest.raises(InputError, match="Longitude and Latitude; Easting and Northing"):
        compute(job_for(samples, value="rain"))
    compute(job_for(samples, value="rain", crs=32633))
    assert compute.result.attrs["resolved_settings"]["data"]["x"] == "Easting"


def test_targets_in_degrees_do_not_pass_for_projected_ones(compute):
    with pytest.raises(InputError, match="Only one of those pairs can be in degrees"):
        compute(job_for(stations("x", "y") * 1e4, stations()))


@pytest.mark.parametrize("kind", ["krige", "btg", "rbf"])
def test_missing_coordinates_are_blamed_before_the_value(kind, compute):
    with pytest.raises(InputError, match=r"no column 'x' \(data.x\)"):
        compute(job_for(stations("across", "along"), kind=kind))


@pytest.mark.parametrize(
    ("latitude", "message"), [(-9999, r"data.missing = \[-9999\]"), (615.8, "is not a longitude")]
)
def test_one_bad_latitude_does_not_make_the_rest_planar(latitude, message, compute):
    samples = stations()
    samples.loc[4, "Latitude"] = latitude
    with pytest.raises(InputError, match=f"row 4: .*{message}"):
        compute(job_for(samples))


def test_tables_of_sites(compute):
    sites = stations(count=6).assign(name=list("abcdef"))
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 6)), columns=sites.name)
    job = {
        "data": {"table": series.assign(day=range(40)), "time": "day"},
        "sites": {"table": sites},
    }
    compute(job | {"kind": "starima", "weights": {"nearest": [2]}, "model": {"ar": [1]}})
    assert compute.result.attrs["resolved_settings"]["sites"]["crs"] == "EPSG:4326"
    covariance = {"structure": "metric", "joint": MODEL, "time_scale": 1}
    points = {"table": sites.assign(day=3)}
    found = compute(job | {"kind": "krige", "covariance": covariance, "points": points})
    assert compute.result.attrs["resolved_settings"]["data"]["crs"] == "EPSG:4326"
    assert_allclose(found.prediction, series.loc[3], atol=1e-9)


def test_the_regressor_finds_what_a_job_does(compute):
    samples = stations()
    targets = stations(count=4, seed=1)
    model = KrigingRegressor(covariance=MODEL).fit(samples.assign(note=1), samples.rain)
    expected = compute(job_for(samples, targets)).prediction
    assert_allclose(model.predict(targets), expected)


@pytest.mark.parametrize("crs", [{}, {"crs": 4326}])
def test_swapped_names(crs, compute):
    compute(job_for(stations(), x="Latitude", y="Longitude", **crs))
    assert 'data.x = "Latitude" and data.y = "Longitude" look swapped' in compute.warnings


def test_swapped_values(compute):
    misnamed = stations("lat", "lon", east=100)
    for job in job_for(misnamed), job_for(stations("y", "x", east=100), crs=4326):
        with pytest.raises(InputError, match="look swapped"):
            compute(job)
    compute(job_for(misnamed, x="lon", y="lat"))
    assert "lon and lat look swapped" in compute.warnings


@pytest.mark.parametrize("kind", ["krige", "rbf"])
def test_swapped_targets(kind, compute):
    job = job_for(stations("x", "y"), stations("y", "x", 5, seed=1), kind)
    compute(job)
    assert "The targets' x and y look swapped" in compute.warnings
    along = {"start": 5, "stop": 25, "step": 10}
    across = {"start": 55, "stop": 65, "step": 5}
    compute(job | {"points": None, "grid": {"x": across, "y": along}})
    assert "The targets' x and y look swapped" in compute.warnings
    compute(job | {"points": None, "grid": {"x": along, "y": across}})
    assert "swapped" not in compute.warnings


def test_one_telling_name_shows_a_swap_but_a_section_is_none(compute):
    compute(job_for(stations("y", "latitude"), x="latitude"))
    assert "look swapped" in compute.warnings
    compute(job_for(stations("depth", "latitude"), x="latitude", y="depth"))
    assert "look swapped" not in compute.warnings


def test_angles_on_a_plane_are_doubted_whatever_their_names(compute):
    samples = stations("x", "y")
    samples["x"] = samples.x.map("{:.3f}°E".format)
    samples["y"] = samples.y.map("{:.3f}°N".format)
    compute(job_for(samples))
    assert "taken as planar coordinates. If they are degrees" in compute.warnings
    compute(job_for(samples, crs="EPSG:4326"))
    assert "planar" not in compute.warnings
