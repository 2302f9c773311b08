"""Jobs that leave out blocks or buffers, against one plain system for each sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import sthpc
from sthpc.methods import Samples
from sthpc.methods.validation import left_out
from tests.methods.plain_kriging import haversine, krige_plainly
from tests.validation.fields import (
    IN_TIME,
    MODEL,
    at_stations,
    covariance_of,
    on_lines,
    ordinary,
    scattered,
    surveyed,
)

COARSE = {"step": 10}


def lattice(side):
    return np.argwhere(np.ones((side, side))) * 5.0


def assert_kriged_from(result, is_kept, samples, covariance, **options):
    found = result.groups["validation"]
    scale = "transformed_" if "transformed_variance" in found else ""
    for row in range(0, len(samples), 3):
        covariates = None if samples.covariates is None else samples.covariates[[row]]
        rest = samples.select(is_kept[row])
        expected = krige_plainly(rest, covariance, samples.places[[row]], covariates, **options)
        kriged = [found[scale + name][row] for name in ("prediction", "variance")]
        assert_allclose(kriged, expected[:, 0], rtol=1e-7)


@pytest.mark.parametrize("count", ["all", 12])
def test_a_block_is_kriged_from_the_others_with_a_trend_and_a_transform(count, krige):
    (table,) = surveyed(scattered(90))
    table = table.assign(w=np.sin(table.x))
    result = krige(
        table,
        covariance=MODEL,
        neighbors={"count": count},
        transform={"lambda": 0},
        trend={"degree": 1, "covariates": ["w"]},
        points={"table": table[:3]},
        validate={"leave_out": "block", "size": 30},
    )
    places = table[["x", "y"]].to_numpy()
    squares = (places - places.min(axis=0)) // 30
    samples = Samples(places, np.log(table.z), table.w)
    is_kept = (squares[:, None] != squares).any(axis=2)
    options = {"degree": 1, "count": None if count == "all" else count}
    assert_kriged_from(result, is_kept, samples, covariance_of(), **options)
    assert "Leave-block-out" in result.attrs["summary"]


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"trend": {"mean": 5}}, {"mean": 5}),
        ({"neighbors": {"count": 9, "radius": 30}, "trend": {"degree": 1}}, {"degree": 1}),
    ],
)
def test_a_sample_is_kriged_from_as_far_as_the_target_is(settings, options, krige):
    places = lattice(11)
    table, point = surveyed(places, np.array([[-15.0, 20]]))
    validate = {"leave_out": "distance"}
    result = krige(table, covariance=MODEL, points={"table": point}, validate=validate, **settings)
    options = options | settings.get("neighbors", {})
    is_kept = cdist(places, places) >= 15
    assert_kriged_from(result, is_kept, Samples(places, table.z), covariance_of(), **options)


def test_on_the_sphere_a_buffer_is_a_great_circle(krige):
    (table,) = surveyed(np.column_stack([np.arange(40.0) / 10 + 178, np.zeros(40)]))
    point = table[:1].assign(y=0.3)
    result = krige(
        table,
        {"crs": "EPSG:4326"},
        covariance=MODEL,
        points={"table": point},
        validate={"leave_out": "distance"},
    )
    places = table[["x", "y"]].to_numpy()
    is_kept = haversine(places[:, None], places) > 30  # km, so three steps
    assert_kriged_from(result, is_kept, Samples(places, table.z), covariance_of(sphere=True))


@pytest.mark.parametrize("count", ["all", 159])
@pytest.mark.parametrize("leave_out", ["distance", "block"])
def test_in_space_and_time(leave_out, count, krige):
    stations = scattered(8)
    table, forecasts = surveyed(at_stations(stations, range(20)), at_stations(stations, [22]))
    places = table[["x", "y", "t"]].to_numpy()
    validate = {"leave_out": leave_out}
    is_kept = np.abs(places[:, None, 2] - places[:, 2]) >= 3
    if leave_out == "block":
        validate["size"] = 50
        squares = (places - places.min(axis=0))[:, :2] // 50
        is_kept = (squares[:, None] != squares).any(axis=2)
    sections = {"points": {"table": forecasts}, "neighbors": {"count": count}}
    result = krige(table, {"time": "t"}, covariance=IN_TIME, validate=validate, **sections)
    found = result.groups["validation"]
    for row in range(0, 160, 7):
        expected = ordinary(places[is_kept[row]], table.z[is_kept[row]], places[row])
        assert_allclose([found.prediction[row], found.variance[row]], expected, rtol=1e-7)


def test_of_many_samples_some_are_left_out_and_wide_windows_stand_in_for_all(krige, monkeypatch):
    monkeypatch.setattr(left_out, "MOST_CASES", 30)
    places = lattice(33)
    table, point = surveyed(places, np.array([[-40.0, 20]]))
    sections = {"points": {"table": point}, "neighbors": {"count": "all"}}
    result = krige(table, covariance=MODEL, validate={"leave_out": "distance"}, **sections)
    found = result.groups["validation"]
    rows = np.flatnonzero(found.flag == 0)
    assert len(rows) == result.dataset.loo_scored == np.isfinite(found.prediction).sum() == 30
    for row in rows[:6]:
        is_kept = cdist(places[[row]], places)[0] >= 40
        mean, variance = ordinary(places[is_kept], table.z[is_kept], places[row])
        assert abs(found.prediction[row] - mean) < 0.1 * np.sqrt(variance)
        assert_allclose(found.variance[row], variance, rtol=0.02)


@pytest.mark.parametrize("leave_out", ["site", "block"])
def test_windows_stand_in_for_an_iterative_solve_of_each_group(leave_out, krige):
    samples, point = (t.assign(w=np.sin(t.x)) for t in surveyed(scattered(150), scattered(1, 1)))
    sections = {"covariance": MODEL, "points": {"table": point}}
    sections["validate"] = {"leave_out": leave_out}
    if leave_out == "site":
        samples = samples.assign(site=np.arange(150) % 10)
        sections["data"] = {"site": "site"}
        sections["trend"] = {"model": "gam", "covariates": ["w"], "knots": 3}
    direct, iterative = (
        krige(samples, neighbors={"count": "all", "solver": solver}, **sections)
        for solver in ("direct", "iterative")
    )
    found, expected = (result.groups["validation"] for result in (iterative, direct))
    assert_allclose(found.prediction, expected.prediction, atol=0.05)  # a tenth of their sd
    assert_allclose(iterative.dataset.map_rmse, direct.dataset.map_rmse, rtol=0.02)


@pytest.mark.parametrize("leave_out", ["distance", "block"])
def test_a_gam_sees_nothing_that_is_withheld(leave_out, krige):
    places = lattice(6)
    table, point = surveyed(places, np.array([[-10.0, 20]]))
    table = table.assign(w=np.sin(np.arange(36)))
    sections = {
        "covariance": MODEL,
        "trend": {"model": "gam", "covariates": ["w"], "knots": 4},
        "points": {"table": point.assign(w=0)},
        "validate": {"leave_out": leave_out} | ({"size": 10} if leave_out == "block" else {}),
    }
    is_beside_the_first = (places < 10).all(axis=1)
    spoilt = table.assign(z=table.z + 50 * is_beside_the_first)
    before, after = (krige(t, **sections).groups["validation"] for t in (table, spoilt))
    assert_allclose(after.prediction[0], before.prediction[0], rtol=1e-9)
    assert abs(after.prediction[2] - before.prediction[2]) > 1


def test_the_map_is_the_same_and_the_chosen_size_repeats_the_job(krige):
    (table,) = surveyed(on_lines(each=30))
    plain = krige(table, covariance=MODEL, grid=COARSE)
    blocked = krige(table, covariance=MODEL, grid=COARSE, validate={"leave_out": "block"})
    assert_array_equal(blocked.dataset.prediction, plain.dataset.prediction)
    assert blocked.dataset.loo_rmse > 1.3 * plain.dataset.loo_rmse
    validate = blocked.attrs["resolved_settings"]["validate"]
    assert validate["size"] == 21
    again = krige(table, covariance=MODEL, grid=COARSE, validate=validate)
    assert again.dataset.loo_rmse == blocked.dataset.loo_rmse


@pytest.mark.parametrize(
    ("sections", "phrase"),
    [
        ({"validate": {"size": 5}}, 'goes with leave_out = "block"'),
        ({"validate": {"leave_out": "block", "size": 0}}, "validate.size"),
        ({"validate": {"leave_out": "block", "size": 500}}, "holds all the samples. Lower it"),
        ({"validate": {"leave_out": "distance", "folds": 3}}, "remove folds"),
        ({"kind": "btg", "validate": {"leave_out": "distance"}}, 'is for kind = "krige"'),
    ],
)
def test_settings_that_cannot_serve_are_refused(sections, phrase, krige):
    with pytest.raises(sthpc.InputError, match=phrase):
        krige(*surveyed(scattered(20)), **sections)


@pytest.mark.parametrize("leave_out", ["point", "block"])
def test_the_baselines_are_scored_under_the_same_validation(leave_out, krige):
    (table,) = surveyed(places := scattered(70))
    validate = {"leave_out": leave_out}
    is_kept = ~np.eye(70, dtype=bool)
    if leave_out == "block":
        validate["size"] = 40
        squares = (places - places.min(axis=0)) // 40
        is_kept = (squares[:, None] != squares).any(axis=2)
    found = krige(table, covariance=MODEL, grid=COARSE, validate=validate).dataset
    inverse_squares = is_kept / (cdist(places, places) ** 2 + np.eye(70))
    for name, weights in [("mean", is_kept), ("idw", inverse_squares)]:
        errors = weights @ table.z.to_numpy() / weights.sum(axis=1) - table.z.to_numpy()
        assert_allclose(found[f"baseline_{name}_rmse"], np.sqrt(np.mean(errors**2)))
        assert_allclose(found[f"baseline_{name}_mae"], np.abs(errors).mean())


@pytest.mark.parametrize("times", [6, 120])
def test_in_time_inverse_distance_weighs_the_other_sites_of_the_same_time(times, krige):
    stations = scattered(9)
    (table,) = surveyed(at_stations(stations, range(times)))
    found = krige(table, {"time": "t"}, covariance=IN_TIME, points={"table": table[:1]}).dataset
    weights = 1 / (cdist(stations, stations) ** 2 + np.diag(np.full(9, np.inf)))
    panel = table.z.to_numpy().reshape(9, times)
    errors = weights @ panel / weights.sum(axis=1, keepdims=True) - panel
    assert_allclose(found.baseline_idw_rmse, np.sqrt(np.mean(errors**2)))
