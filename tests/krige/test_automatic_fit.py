"""What a job in space finds by likelihood, when it is told little or nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.optimize import minimize

import sthpc
from sthpc.methods import Component, Covariance, Samples
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.likelihood_in_space import LikelihoodInSpace
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.support import supports_plane

ROUGH = Covariance((Component("exponential", 1, 10),), 0.1)
STRETCHED = Covariance((Component("exponential", 2, 40, azimuth=60, ratio=0.2),), 0.05)


def simulated(count, covariance):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 80, (count, 2))
    positions = covariance.domain.positions(places)
    factor = np.linalg.cholesky(covariance.matrix(positions, positions))
    return pd.DataFrame(
        {"x": places[:, 0], "y": places[:, 1], "z": factor @ rng.normal(size=count)}
    )


def computed(table, data=(), **tables):
    job = {
        "kind": "krige",
        "data": {"table": table, "value": "z", **dict(data)},
        "grid": {"step": 20},
        "validate": {"leave_out": "none"},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sthpc.SthpcWarning)
        return sthpc.compute(job | tables)


def chosen(result):
    return result.attrs["resolved_settings"]["covariance"]


def forms(result):
    return result.groups["candidates"].model.values.tolist()


def dense_likelihood(table, terms):
    """Of the contrasts, as a function of the covariance."""
    contrasts = null_space(np.array(terms))
    places = table[["x", "y"]].to_numpy()
    values = table.z.to_numpy() @ contrasts

    def log_likelihood(covariance):
        matrix = contrasts.T @ covariance(places[:, None] - places) @ contrasts
        squares = values @ np.linalg.solve(matrix, values)
        return -(np.linalg.slogdet(2 * np.pi * matrix)[1] + squares) / 2

    return log_likelihood


def test_a_named_model_reaches_the_restricted_maximum():
    table = simulated(100, STRETCHED)
    covariance = {"model": "exponential", "ratio": "fit", "fit": "likelihood"}
    found = computed(table, covariance=covariance, trend={"degree": 1}).dataset
    log_likelihood = dense_likelihood(table, [np.ones(100), table.x, table.y])

    def cost(point):
        sill, reach, ratio, nugget = np.exp(point[:4])
        part = Component("exponential", sill, reach, azimuth=point[4], ratio=min(ratio, 1))
        return -log_likelihood(Covariance((part,), nugget))

    best = minimize(cost, [*np.log([2, 40, 0.2, 0.05]), 60], options={"gtol": 1e-3})
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.05)
    assert found.azimuth == pytest.approx(best.x[4], abs=2)


def test_vecchias_fit_of_a_sum_is_as_likely_as_the_truth():
    truth = Covariance((Component("exponential", 3, 30), Component("gaussian", 1, 4)), 0.05)
    table = simulated(600, truth)
    components = [{"model": "exponential"}, {"model": "gaussian"}]
    found = chosen(computed(table, covariance={"components": components, "fit": "likelihood"}))
    fitted = Covariance(tuple(Component(**part) for part in found["components"]), found["nugget"])
    log_likelihood = dense_likelihood(table, [np.ones(600)])
    assert log_likelihood(fitted) > log_likelihood(truth)


def test_a_climb_that_begins_on_some_terms_ends_at_the_top_of_all():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 80, (4500, 2))
    waves = rng.normal(size=(2, 100)) / np.abs(rng.normal(size=100)) / 10
    values = np.cos(places @ waves + rng.uniform(0, 7, 100)).sum(axis=1) + rng.normal(size=4500)
    field = Samples(places, values)
    setting = LikelihoodInSpace.of(field, LinearTrend(field.domain), 8, len(field))
    template = SpatialTemplate((ComponentTemplate("exponential"),), None, field.domain)

    found = setting.fit(template)

    plain = setting.fit(template, start=ROUGH)
    assert found.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.2)


def test_a_plain_field_gets_a_plain_model():
    result = computed(simulated(150, ROUGH))
    assert chosen(result).keys() == {"model", "partial_sill", "range", "nugget", "jitter"}
    assert (result.attrs["summary"]["Kriging"], result.attrs["warnings"]) == ("ordinary", [])
    candidates = result.groups["candidates"]
    assert np.isfinite(candidates[["log_score", "weighted_error", "criterion"]].to_array()).all()
    assert not result.groups["variogram"].azimuth.any()


def test_it_finds_anisotropy_and_draws_the_variogram_by_direction():
    result = computed(simulated(150, STRETCHED))
    assert chosen(result)["azimuth"] == pytest.approx(60, abs=8)
    assert chosen(result)["ratio"] == pytest.approx(0.2, abs=0.1)
    assert np.ptp(result.groups["variogram"].azimuth.values) > 120


def test_it_finds_smoothness():
    result = computed(simulated(150, Covariance((Component("matern", 1, 8, 2.0),), 1e-3)))
    assert chosen(result)["smoothness"] == pytest.approx(2, abs=0.7)


def test_it_finds_a_second_scale():
    truth = Covariance((Component("exponential", 1, 3), Component("matern", 100, 10, 3.0)), 0.001)
    parts = chosen(computed(simulated(350, truth), covariance={"ratio": 1}, trend={"degree": 0}))
    rough, smooth = sorted(parts["components"], key=lambda part: part["partial_sill"])
    assert rough["partial_sill"] / rough["range"] == pytest.approx(1 / 3, 0.5)
    assert smooth["smoothness"] > 1.5


def test_one_peak_does_not_buy_a_smooth_ellipse():
    table = simulated(150, ROUGH)
    table.loc[9, "z"] = 100
    assert chosen(computed(table)).keys().isdisjoint({"smoothness", "ratio"})


def test_smooth_values_without_noise_keep_their_variance_and_need_no_jitter():
    table = simulated(150, ROUGH)
    table["z"] = np.sin(table.x / 30) * np.cos(table.y / 30)
    found = chosen(computed(table, trend={"degree": 0}))
    assert found["partial_sill"] > table.z.var() / 3
    assert found["jitter"] == 0


def test_a_gam_is_validated_though_a_fold_has_only_zeros():
    table = simulated(40, ROUGH).rename(columns={"z": "height"}).assign(z=np.eye(40)[3])
    trend = {"model": "gam", "covariates": ["height"]}
    found = computed(table, trend=trend, validate={"folds": 2}).dataset
    assert found.loo_scored == 40
    assert found.loo_rmse == pytest.approx(table.z.std(), rel=0.3)


def test_pure_noise_gives_the_mean_and_says_so():
    table = simulated(100, Covariance((Component("exponential", 0, 1),), 1))
    result = computed(table)
    assert_allclose(result.dataset.prediction, table.z.mean())
    assert chosen(result)["nugget"] == pytest.approx(table.z.var(), 0.03)
    assert "no spatial correlation" in result.attrs["warnings"][0]


@pytest.fixture(scope="module")
def sloping():
    table = simulated(120, Covariance((Component("exponential", 1, 3),), 0.1))
    return table.assign(z=table.z + 0.3 * table.x)


def test_a_plain_slope_is_extrapolated_and_the_resolved_settings_repeat_it(sloping):
    far = {"x": {"start": 40, "stop": 160, "step": 120}, "y": {"start": 30, "stop": 50, "step": 20}}
    result = computed(sloping, grid=far)
    assert_allclose(result.dataset.prediction.sel(x=160), 48, atol=3)
    assert result.attrs["summary"]["Kriging"] == "universal, degree 1 (chosen)"
    resolved = result.attrs["resolved_settings"]
    again = computed(sloping, **{key: resolved[key] for key in resolved.keys() - {"data"}})
    assert_array_equal(again.dataset.prediction, result.dataset.prediction)
    assert again.groups["variogram"].equals(result.groups["variogram"])


@pytest.mark.parametrize(
    "given", [{"trend": {"degree": 0}}, {"trend": {"mean": 12}}, {"neighbors": {"radius": 30}}]
)
def test_no_trend_is_added_to_a_given_one_or_in_a_window(sloping, given):
    assert not any("trend" in form for form in forms(computed(sloping[:40], **given)))


@pytest.mark.parametrize(
    "given",
    [
        {"nugget": 0.0},
        {"range": 7.0, "ratio": 0.5},
        {"partial_sill": 3.0, "azimuth": 20.0, "ratio": 0.5},
        {"partial_sill": 3.0, "range": 7.0, "nugget": 0.2},
    ],
)
def test_what_the_job_fixes_stays(given):
    assert given.items() <= chosen(computed(simulated(50, STRETCHED), covariance=given)).items()


def test_a_sweep_keeps_a_named_fit_apart_from_the_same_model_as_a_candidate(sloping, run, tmp_path):
    sloping.to_csv(tmp_path / "in.csv", index=False)
    job = {"kind": "krige", "data": {"path": tmp_path / "in.csv"}, "grid": {"step": 40}}
    named = {"model": "exponential", "fit": "likelihood"}
    swept = run(job | {"sweep": {"covariance": [named, {"fit": "likelihood"}]}})
    alone = [computed(sloping, covariance=each, grid=job["grid"]) for each in (named, {})]
    assert_allclose(swept.prediction, [each.dataset.prediction for each in alone], 1e-4)


def test_worldwide_samples_get_only_models_that_hold_on_a_sphere():
    table = simulated(200, ROUGH)
    table = table.assign(x=4.5 * table.x, y=2 * table.y - 80)
    result = computed(table, {"crs": "EPSG:4326"})
    assert set(forms(result)) == {"exponential", "spherical", "exponential + exponential", "nugget"}


@pytest.mark.parametrize("sphere", [False, True])
@pytest.mark.parametrize(("width", "expected"), [(0, False), (0.05, False), (0.5, True)])
def test_a_plane_needs_samples_off_a_line(sphere, width, expected):
    places = np.random.default_rng(0).random((200, 2)) @ [[1, 1], [width, -width]]
    assert supports_plane(Samples(places, places[:, 0] ** 2, domain=Domain(sphere))) == expected


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"covariance": {"fit": "variogram"}, "likelihood": {}}, '"variogram". Remove one'),
        (
            {"covariance": {"fit": "likelihood", "model": "gaussian", "range": 1e4, "nugget": 0}},
            "singular.*covariance.nugget",
        ),
    ],
)
def test_a_fit_that_cannot_be_made_names_the_way_out(tables, message):
    with pytest.raises(sthpc.InputError, match=message):
        computed(simulated(40, ROUGH), **tables)
