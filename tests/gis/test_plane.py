"""grid.crs, against jobs whose tables were projected beforehand."""

import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from tests.gis.polygon_files import compute, write_polygons
from tests.support import MODEL, wavy_samples, write_table

UTM = "EPSG:32632"


@pytest.fixture
def jobs(tmp_path):
    """One with samples in degrees, and one with the same in metres."""
    samples = wavy_samples(40)
    x, y = 4e5 + 1e3 * samples["x"], 5.5e6 + 1e3 * samples["y"]
    lon, lat = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(x, y)
    degrees = {"path": write_table(tmp_path / "degrees.csv", lon=lon, lat=lat, z=samples["z"])}
    metres = {"path": write_table(tmp_path / "metres.csv", x=x, y=y, z=samples["z"]), "crs": UTM}
    job = {"kind": "krige", "covariance": MODEL | {"range": 2e4}, "validate": {"leave_out": "none"}}
    grid = {"step": 5000, "boundary": "hull"}
    in_degrees = job | {"data": degrees, "grid": grid | {"crs": UTM}}
    return in_degrees, job | {"data": metres, "grid": grid}


def test_samples_in_degrees_give_a_map_in_metres(jobs):
    results, expected = map(compute, jobs)
    assert_array_equal(results.x, expected.x)
    assert_allclose(results.prediction, expected.prediction, rtol=1e-8)
    assert results.x.attrs == expected.x.attrs
    assert results.crs.attrs == expected.crs.attrs
    assert results.warnings == []
    assert compute(results.resolved_settings).prediction.equals(results.prediction)


def test_a_coordinate_as_a_covariate_is_the_planes(jobs):
    results = compute(jobs[0] | {"trend": {"covariates": ["lat"]}})
    expected = compute(jobs[1] | {"trend": {"covariates": ["y"]}})
    assert_allclose(results.prediction, expected.prediction, rtol=1e-8)


def test_points_are_brought_along(jobs):
    in_degrees, _ = jobs
    results = compute(in_degrees | {"grid": {"crs": UTM}, "points": in_degrees["data"]})
    assert_allclose(results.x, 4e5 + 1e3 * wavy_samples(40)["x"])
    assert_allclose(results.prediction, results.observed)


def test_a_sweep_over_planes_projects_for_each(jobs):
    job = jobs[0] | {"sweep": {"grid.crs": [UTM, "EPSG:32631"]}}
    groups = sthpc.compute(job).groups
    west = sorted(float(group.x.min()) for group in groups.values() if "prediction" in group)
    assert west[1] - west[0] > 4e5


def test_a_plane_that_distorts_draws_a_warning(jobs):
    jobs[0]["grid"]["crs"] = "EPSG:3857"
    (warning,) = compute(jobs[0]).warnings
    assert "EPSG:3857, are up to 1.55 times those on the ground" in warning  # 1 / cos(49.9)


def test_refusals(jobs, tmp_path):
    in_degrees, in_metres = jobs
    del in_metres["data"]["crs"]
    with pytest.raises(sthpc.InputError, match=r"have no CRS.* data\.crs"):
        compute(in_metres | {"grid": {"crs": UTM}})
    with pytest.raises(sthpc.InputError, match=r'grid\.crs = "UTM" is not a known CRS'):
        compute(in_degrees | {"grid": {"crs": "UTM"}})
    with pytest.raises(sthpc.InputError, match="has no place there"):
        compute(in_degrees | {"grid": {"crs": "+proj=ortho +lat_0=-50 +lon_0=-170"}})
    area = write_polygons(tmp_path / "area.shp", shapely.box(7, 49, 9, 51))
    with pytest.raises(sthpc.InputError, match="It may be in that, or in EPSG:4326"):
        compute(in_degrees | {"grid": {"crs": UTM, "boundary": area}})
