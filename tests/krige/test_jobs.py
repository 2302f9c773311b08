"""The settings of a kriging job, from job to store."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.methods import Component, Covariance, Samples
from tests.methods.plain_kriging import krige_plainly
from tests.support import DATA, grid, wavy_samples, write_table

COVARIANCE = Covariance((Component("exponential", 1, 20),), 0.1)


def plain_map(results, covariance=COVARIANCE, covariate=None, **options):
    columns = wavy_samples(80)
    places = np.column_stack([columns["x"], columns["y"]])
    cells = np.stack(np.meshgrid(results.x, results.y), axis=-1).reshape(-1, 2)
    drifts = [None if covariate is None else covariate(*at.T)[:, None] for at in (places, cells)]
    answers = krige_plainly(
        Samples(places, columns["z"], drifts[0]), covariance, cells, drifts[1], **options
    )
    return answers.reshape(2, len(results.y), len(results.x))


def test_only_data_gives_a_map_and_says_what_it_chose(run):
    found = run({"kind": "krige", "data": {"path": DATA / "meuse.csv", "value": "zinc"}})
    assert found.x.min() <= 178605 < 181390 <= found.x.max()
    assert found.prediction.notnull().all()
    assert found.rmse < 0.65 * 367  # the samples' standard deviation
    assert found.resolved_settings["neighbors"]["count"] == "all"
    assert found.resolved_settings["covariance"]["range"] == found.range


@pytest.mark.parametrize(
    "sections", [{}, {"transform": {}, "neighbors": {"radius": 30}, "grid": {"step": 5}}]
)
def test_the_resolved_settings_are_a_job_that_gives_the_same_map(sections, job, run):
    del job["covariance"]
    first = run(job | sections)
    again = run(first.resolved_settings)
    assert_allclose(again.prediction, first.prediction, rtol=1e-12)


def test_xarray_opens_the_store_with_no_options_and_no_warnings(job, run):
    job["data"] |= {"crs": 32632, "unit": "mm"}
    run(job)
    found = xr.open_zarr(run.store)
    assert {"prediction", "variance", "lower", "upper", "rmse", "mae", "coverage"} <= set(found)
    assert found.prediction.dtype == np.float64
    assert (found.prediction.units, found.x.units) == ("mm", "m")
    assert "UTM zone 32N" in found[found.prediction.grid_mapping].crs_wkt
    assert (found.status, found.format_version) == ("complete", 2)
    assert len(found.inputs["data.path"]) == 64
    assert set(xr.open_datatree(run.store, engine="zarr").children) == {
        "samples", "validation", "variogram"
    }  # fmt: skip
    assert xr.open_zarr(run.store, consolidated=False).equals(found)


@pytest.mark.parametrize("count", ["all", 12])
def test_the_tile_size_changes_only_rounding(count, job, run):
    job["neighbors"] = {"count": count}
    whole, tiled = run(job), run(job | {"output": {"tile": 16}})
    assert tiled.prediction.encoding["chunks"] == (16, 16)
    assert_allclose(tiled.prediction, whole.prediction, rtol=1e-12)
    assert_allclose(tiled["variance"], whole["variance"], rtol=1e-12)


def test_simple_kriging_with_a_sum_of_models_on_a_descending_axis(job, run):
    parts = [
        {"model": "matern", "partial_sill": 1, "range": 9, "smoothness": 1.2},
        {"model": "spherical", "partial_sill": 2, "range": 50, "azimuth": 70, "ratio": 0.3},
    ]
    job |= {"covariance": {"components": parts, "nugget": 0.1}, "trend": {"mean": 4}}
    found = run(job | {"grid": grid((0, 100, 10), (60, 0, -12)), "interval": {"level": 0.5}})
    components = Component("matern", 1, 9, 1.2), Component("spherical", 2, 50, np.nan, 70, 0.3)
    mean, variance = plain_map(found, Covariance(components, 0.1), mean=4)
    assert_array_equal(found.y, [60, 48, 36, 24, 12, 0])
    assert_allclose(found.prediction, mean)
    assert_allclose(found.lower, mean - 0.6744897501960817 * np.sqrt(variance))
    assert_array_equal(found.model, ["matern", "spherical"])


def test_a_known_mean_is_on_the_transformed_scale(job, run):
    job |= {
        "transform": {"lambda": 0},
        "trend": {"mean": 1.25},
        "grid": grid((9e3, 9e3, 1), (0, 0, 1)),
    }
    assert_allclose(run(job).prediction, np.exp(1.25))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_raster_gives_the_grid_its_mask_and_covariates(suffix, job, run, tmp_path):
    def height(x, y):
        return np.sin(x / 9) + y / 50

    columns = wavy_samples(80)
    write_table(job["data"]["path"], **columns, height=height(columns["x"], columns["y"]))
    raster = xr.Dataset(coords={"x": np.arange(0, 100, 4.0), "y": np.arange(60, 0, -5.0)})
    raster["height"], raster["land"] = height(raster.x, raster.y), (raster.x > raster.y) * 1
    raster["height"][20, 3] = np.nan
    path = tmp_path / f"raster.{suffix}"
    if suffix == "nc":
        raster.to_netcdf(path, engine="h5netcdf")
    else:
        raster.to_zarr(path, consolidated=False)

    job |= {"trend": {"covariates": ["height"]}, "grid": {"raster": path, "mask": "land"}}
    found = run(job | {"neighbors": {"count": 15}, "output": {"tile": 10}})
    expected = plain_map(found, covariate=height, count=15)[0]
    expected[raster.land.T.values == 0] = expected[3, 20] = np.nan
    assert_allclose(found.prediction, expected)
    assert found.flag[3, 20] == 2
    assert (found.flag == 1).sum() == (raster.land == 0).sum()


def test_points_keep_their_order_even_with_gaps(job, run, tmp_path):
    del job["grid"]
    path = write_table(
        tmp_path / "at.csv", x=[70, np.nan, 10, 70], y=[5, 5, 50, 5], z=[5, 5, np.nan, 7]
    )
    found = run(job | {"points": {"path": path}, "output": {"tile": 3, "dtype": "float32"}})
    expected = plain_map(xr.Dataset(coords={"x": [70, 10], "y": [5, 50]}))[0]
    assert found.prediction.dtype == np.float32
    assert_allclose(
        found.prediction, [expected[0, 0], np.nan, expected[1, 1], expected[0, 0]], rtol=1e-6
    )
    assert_array_equal(found.row, [2, 3, 4, 5])
    assert_allclose(found.bias, expected[0, 0] - 6)


def test_leaving_out_a_site_ignores_its_twin_samples(job, run):
    columns = {name: np.repeat(column, 2) for name, column in wavy_samples(40).items()}
    columns["x"][::2] += 0.01
    write_table(job["data"]["path"], **columns, well=np.repeat([f"w{i}" for i in range(40)], 2))
    job["data"] |= {"site": "well"}
    by_point, by_site = (run(job | {"validate": {"leave_out": unit}}) for unit in ("point", "site"))
    assert by_site.rmse > 2 * by_point.rmse
    assert "rmse" not in run(job | {"validate": {"leave_out": "none"}})


def test_a_decimal_step_lands_on_the_samples(job, run):
    write_table(job["data"]["path"], x=[0.3, 0.7, 0.1], y=[0.6, 0.3, 0.1], z=[1, 5, 9])
    found = run(job | {"grid": grid((0, 0.7, 0.1), (0, 0.6, 0.1))})
    assert_allclose(found.prediction.sel(x=0.3, y=0.6), 1)
    assert_allclose(found["variance"].sel(x=0.7, y=0.3), 0, atol=1e-14)


def test_one_sample_is_enough_for_a_given_model(job, run):
    write_table(job["data"]["path"], x=[0], y=[0], z=[3])
    found = run(job)
    assert_allclose(found.prediction, 3)
    assert_allclose(found["variance"].sel(x=20, y=0), 2 * (1.1 - np.exp(-1)))
    assert sthpc.open(run.store, "variogram").sizes["bin"] == 0


def test_anisotropy_is_found_in_a_simulated_field(job, run):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 100, (1500, 2))
    truth = Covariance((Component("exponential", 1, 12, azimuth=60, ratio=0.3),), 0.02)
    values = np.linalg.cholesky(truth(places[:, None] - places)) @ rng.normal(size=1500)
    write_table(job["data"]["path"], x=places[:, 0], y=places[:, 1], z=values)
    found = run(job | {"covariance": {"model": "exponential", "ratio": "fit"}})
    assert abs(found.azimuth - 60) < 8
    assert abs(found.ratio - 0.3) < 0.1
    assert found.resolved_settings["neighbors"]["count"] == 32


def test_clustered_samples_are_fitted_at_their_own_scale(job, run):
    rng = np.random.default_rng(0)
    x, y = (np.repeat(rng.uniform(0, 1e5, 8), 50) + rng.uniform(0, 100, 400) for _ in "xy")
    write_table(job["data"]["path"], x=x, y=y, z=np.sin(x / 15) + np.cos(y / 12))
    assert run(job | {"covariance": {}, "grid": {"step": 2e4}}).rmse < 0.15


@pytest.mark.parametrize("side", [3, 5])
def test_a_small_lattice_can_be_fitted(side, job, run):
    x, y = np.divmod(np.arange(side**2), side)
    write_table(job["data"]["path"], x=x, y=y, z=x + np.sin(y))
    assert run(job | {"covariance": {}, "grid": {"step": 1}}).rmse < np.std(x + np.sin(y))


def test_intervals_cover_the_samples_themselves(job, run):
    del job["grid"]
    assert run(job | {"points": job["data"]}).coverage == 1


def test_a_prediction_beyond_the_transform_is_flagged(job, run):
    columns = wavy_samples(80)
    write_table(job["data"]["path"], **columns | {"z": 1 / (1.1 - columns["x"] / 100)})
    job |= {"transform": {"lambda": -1}, "trend": {"degree": 1}}
    found = run(job | {"grid": grid((100, 120, 20), (0, 0, 1))})
    assert_allclose(found.prediction, [[10, np.nan]])
    assert found.upper[0, 0] == np.inf
    assert_array_equal(found.flag, [[7, 7]])
    assert any("transform.lambda" in warning for warning in found.warnings)


def test_worldwide_samples_get_a_valid_model_and_a_grid_inside_the_poles(job, run):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-180, 180, 200), np.append(rng.uniform(-89, 89, 199), 90)
    write_table(job["data"]["path"], x=x, y=y, z=np.sin(np.radians(y)))
    job["data"]["crs"] = "EPSG:4326"
    found = run(
        job | {"covariance": {"fit": "variogram"}, "grid": {"step": 8}, "trend": {"degree": 1}}
    )
    assert set(sthpc.open(run.store, "candidates").model.values) == {"exponential", "spherical"}
    assert found.y.max() == 88
    assert any("seam" in warning for warning in found.warnings)


def test_a_sweep_keeps_the_plane_and_the_sphere_apart_though_their_samples_are_equal(job, run):
    job |= {"covariance": {"model": "exponential"}, "grid": {"step": 20}}
    sweep = job | {"sweep": {"data.crs": ["EPSG:3857", "EPSG:4326"]}}
    alone = [run(job | {"data": job["data"] | {"crs": crs}}) for crs in sweep["sweep"]["data.crs"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sthpc.SthpcWarning)
        computed = sthpc.compute(sweep).dataset
    for swept in (run(sweep), computed):
        assert swept.range.values.tolist() == [float(results.range) for results in alone]
