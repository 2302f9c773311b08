"""The scores to expect of a map, against the truth of simulated fields; and the window's check."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.support import grid
from tests.validation.fields import IN_TIME, MODEL, at_stations, on_lines, scattered, surveyed

NAMES = ["map_rmse", "map_mae", "map_crps", "map_coverage"]


@pytest.fixture(scope="module")
def lines():
    """Samples on four lines, and targets between them."""
    return surveyed(on_lines(), scattered(600))


def warnings_of(result):
    return " ".join(result.attrs["warnings"])


@pytest.mark.parametrize("count", ["all", 32])
def test_between_survey_lines_it_is_the_true_error_and_leads_the_summary(count, lines, krige):
    samples, points = lines
    result = krige(samples, covariance=MODEL, neighbors={"count": count}, points={"table": points})
    found = result.dataset
    for score in ("rmse", "mae", "crps"):
        assert_allclose(found[f"map_{score}"], found[score], rtol=0.15)
    assert abs(found.map_coverage - found.coverage) < 0.04
    assert found.map_rmse > 2 * found.loo_rmse
    label, line = next(iter(result.attrs["summary"].items()))
    assert label == "Map error"
    assert f"RMSE {float(found.map_rmse):.4g}" in line
    assert "times the leave-one-out RMSE" in line
    assert "Quote map_rmse" in warnings_of(result)


def test_it_sees_through_a_model_that_holds_only_at_the_spacing_of_the_samples(lines, krige):
    samples, points = lines
    too_short = {"model": "exponential", "partial_sill": 0.06, "range": 1.0, "nugget": 0.0}
    found = krige(samples, covariance=too_short, points={"table": points}).dataset
    assert found.rmse > 2.5 * np.sqrt(found.variance.mean())
    assert_allclose(found.map_rmse, found.rmse, rtol=0.2)
    assert found.map_coverage < 0.7


def test_it_never_looks_at_the_values_of_the_targets(lines, krige):
    samples, points = lines
    tables = points, points.assign(z=-points.z), points.drop(columns="z")
    results = [krige(samples[::4], covariance=MODEL, points={"table": table}) for table in tables]
    assert all(result.dataset[NAMES].equals(results[0].dataset[NAMES]) for result in results)


def test_under_a_transform_it_is_in_the_unit_of_the_data(krige):
    samples, points = (t.assign(z=np.exp(t.z)) for t in surveyed(scattered(400), scattered(600, 1)))
    found = krige(samples, covariance=MODEL, transform={"lambda": 0}, points={"table": points})
    assert_allclose(found.dataset.map_crps, found.dataset.crps, rtol=0.2)
    assert_allclose(found.dataset.map_rmse, found.dataset.rmse, rtol=0.25)


def test_it_heeds_how_rough_the_field_is_where_the_targets_are(krige):
    tables = surveyed(scattered(1000), scattered(200, 1) * [0.3, 1])
    samples, points = (t.assign(z=(t.z - 5) * (1 + (t.x / 60) ** 6)) for t in tables)
    found = krige(samples, covariance=MODEL, points={"table": points}).dataset
    assert found.rmse < 0.3 * found.loo_rmse
    assert_allclose(found.map_rmse, found.rmse, rtol=0.35)


def test_a_forecast_is_harder_than_the_next_step_at_a_station(krige):
    stations = scattered(40, side=400)
    past, future = at_stations(stations, range(20)), at_stations(stations, range(21, 30))
    samples, points = surveyed(past, future)
    sections = {"covariance": IN_TIME, "validate": {"leave_out": "point"}}
    found = krige(samples, {"time": "t"}, points={"table": points}, **sections).dataset
    assert found.rmse > 1.7 * found.loo_rmse
    assert_allclose(found.map_rmse, found.rmse, rtol=0.15)


def test_targets_on_samples_have_no_error(krige):
    samples, points = surveyed(scattered(120), scattered(40, 1))
    apart = krige(samples, covariance=MODEL, points={"table": points}).dataset
    both = pd.concat([samples, points])
    mixed = krige(samples, covariance=MODEL, points={"table": both})
    assert_allclose(mixed.dataset.map_rmse, apart.map_rmse / 2)
    assert "75% of the targets lie on samples" in mixed.attrs["summary"]["Map error"]
    exact = krige(samples, covariance=MODEL, points={"table": samples}).dataset
    assert (exact.map_rmse, exact.map_coverage) == (0, 1)


def test_past_any_buffer_the_error_follows_the_model_and_says_that_it_is_rough(krige):
    (samples,) = surveyed(scattered(300, side=200))
    far = grid((2000, 2100, 20), (0, 100, 20))
    result = krige(samples, covariance=MODEL, trend={"degree": 1}, grid=far)
    found = result.dataset
    assert found.map_rmse > 3 * samples.z.std()
    assert_allclose(found.map_rmse, np.sqrt(found.variance.mean()), rtol=0.3)
    assert "100% of the targets are too far to test" in result.attrs["summary"]["Map error"]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_samples_give_a_rough_figure(count, krige):
    result = krige(*surveyed(scattered(count)), covariance=MODEL, grid=grid(*[(0, 100, 20)] * 2))
    assert 0.1 < result.dataset.map_rmse < 3
    assert "rough" in result.attrs["summary"]["Map error"]


def test_masked_cells_do_not_count(krige, tmp_path):
    (samples,) = surveyed(scattered(300, side=50))
    x = y = np.arange(0.1, 300, 0.5)
    mask = (x < 50) & (y[:, None] < 50)
    raster = xr.Dataset({"land": (("y", "x"), mask.astype("i1"))}, {"x": x, "y": y})
    raster.to_netcdf(tmp_path / "land.nc")
    sections = {"covariance": MODEL, "neighbors": {"count": 8}}
    masked = krige(samples, grid={"raster": tmp_path / "land.nc", "mask": "land"}, **sections)
    assert_allclose(masked.dataset.map_rmse, masked.dataset.loo_rmse, rtol=0.15)
    assert "times" not in masked.attrs["summary"]["Map error"]


def test_without_validation_there_is_none(lines, krige):
    result = krige(
        lines[0][::9], covariance=MODEL, grid={"step": 20}, validate={"leave_out": "none"}
    )
    assert not {*NAMES, "baseline_idw_rmse"} & set(result.dataset)
    assert next(iter(result.attrs["summary"])) == "Samples"


def test_a_sweep_tabulates_it_and_is_still_ranked_by_validation(lines, krige):
    sweep = {"neighbors.count": [2, 64], "covariance.nugget": [0.01, 1.0]}
    result = krige(lines[0][::3], covariance=MODEL, grid={"step": 9}, sweep=sweep)
    found = result.dataset
    assert {"rmse", "crps", "map_rmse", "map_coverage"} <= set(result.attrs["table"][0].split())
    assert f"(rmse {float(found.rmse.min()):.5g})" in result.attrs["summary"]["Best"]
    assert "window" not in warnings_of(result)
    assert found.window_change[0, 0] > 0.25 > found.window_change[1, 0]
    alone = krige(lines[0][::3], covariance=MODEL, grid={"step": 9}, neighbors={"count": 2})
    assert found.map_rmse[0, 0] == alone.dataset.map_rmse
    assert "window" in warnings_of(alone)


@pytest.mark.parametrize("each", [150, 300])
def test_a_window_that_all_samples_would_clearly_improve_on_is_named(each, krige):
    samples, points = surveyed(on_lines(each=each), scattered(100))
    sections = {"covariance": MODEL, "points": {"table": points}, "validate": {"leave_out": "none"}}
    window = krige(samples, neighbors={"count": 12}, **sections)
    whole = krige(samples, neighbors={"count": "all"}, **sections)
    changes = whole.dataset.prediction - window.dataset.prediction
    expected = np.sqrt((changes**2).mean() / window.dataset.variance.mean())
    assert_allclose(window.dataset.window_change, expected, rtol=0.15)
    assert 'neighbors.count = "all"' in warnings_of(window)
    assert "window_change" not in whole.dataset


def test_a_window_that_does_no_harm_is_not(krige):
    (samples,) = surveyed(scattered(1200))
    result = krige(samples, covariance=MODEL, neighbors={"count": 16}, grid={"step": 5})
    assert 0 < result.dataset.window_change < 0.1
    assert not result.attrs["warnings"]


def test_all_samples_are_not_advised_to_a_model_that_they_would_lead_further_astray(krige):
    samples, points = surveyed(scattered(150), scattered(100, 1))
    too_smooth = {"model": "gaussian", "partial_sill": 1, "range": 30, "nugget": 0}
    sections = {"covariance": too_smooth, "points": {"table": points}}
    window, whole = (krige(samples, neighbors={"count": n}, **sections) for n in (5, "all"))
    assert whole.dataset.rmse > 1.1 * window.dataset.rmse
    assert window.dataset.window_change > 1
    assert "window" not in warnings_of(window)


def test_targets_beyond_the_radius_do_not_count(krige):
    (samples,) = surveyed(scattered(200, side=30))
    wide = grid((0, 300, 3), (0, 300, 3))
    result = krige(samples, covariance=MODEL, neighbors={"radius": 4}, grid=wide)
    assert "rough" not in result.attrs["summary"]["Map error"]
    assert_allclose(result.dataset.map_rmse, np.sqrt(result.dataset.variance.mean()), rtol=0.2)


def test_it_holds_for_a_gam_whose_variances_are_calibrated(krige):
    tables = surveyed(scattered(100), scattered(100, 1))
    samples, points = (t.assign(w=np.sin(t.x), z=t.z + np.sin(t.x) ** 2) for t in tables)
    sections = {
        "covariance": MODEL | {"partial_sill": 0.1, "nugget": 0.001},
        "trend": {"model": "gam", "covariates": ["w"], "knots": 4},
        "validate": {"leave_out": "block", "size": 34},
    }
    found = krige(samples, points={"table": points}, **sections).dataset
    assert found.variance_factor > 5
    assert_allclose(found.map_rmse, found.rmse, rtol=0.25)
    assert found.map_coverage > 0.85
