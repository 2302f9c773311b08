"""Automatic jobs in space and time, on simulated fields whose own models are known."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import sthpc
from sthpc.methods import Samples, SpaceTimeCovariance
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.choice import CovarianceFit
from sthpc.methods.fitting.space_time_search import Freedom, search
from sthpc.methods.fitting.space_time_sets import sets_in_space_and_time
from sthpc.methods.fitting.space_time_template import usual_structures, with_models
from sthpc.methods.fitting.vecchia import shuffled
from sthpc.methods.trend.basis import LinearTrend
from tests.space_time.test_anisotropy import SUM_METRIC, stretched
from tests.space_time.test_methods import MODELS, model_of

pytestmark = pytest.mark.filterwarnings("ignore::sthpc.SthpcWarning")

DOMAIN = Domain(has_time=True)
EXPONENTIAL = {"model": "exponential"}
NO_VALIDATION = {"validate": {"leave_out": "none"}}


def matrix_of(formula, places):
    lags = places[:, None] - places
    return formula(lags, np.hypot(lags[..., 0], lags[..., 1]), np.abs(lags[..., 2]))


def drawn(formula, places, rng):
    return np.linalg.cholesky(matrix_of(formula, places)) @ rng.normal(size=len(places))


def stations(sites, days, rng):
    site, day = np.divmod(np.arange(sites * days), days)
    return np.column_stack([rng.uniform(0, 100, (sites, 2))[site], day])


def table_of(places, values):
    return pd.DataFrame(places, columns=["x", "y", "t"]).assign(z=values)


def job_of(places, values, **sections):
    return {"kind": "krige", "data": {"table": table_of(places, values), "time": "t"}} | sections


def metric(lags, h, u):
    return np.exp(-np.hypot(h / 20, u / 3)) + 0.1 * (h + u == 0)


def with_site_levels(lags, h, u):
    return 200 * np.exp(-h / 80 - u / 1.5) + 25 * np.exp(-h / 5) + 20 * (h + u == 0)


def test_smooth_values_without_noise_need_no_jitter():
    places = stations(12, 10, np.random.default_rng(0))
    x, y, t = places.T
    values = np.sin(x / 17) + np.cos(y / 23 + x / 40) + np.sin(t / 3 + x / 50)
    points = {"table": table_of(places[:1], values[:1])}
    found = sthpc.compute(job_of(places, values, points=points, **NO_VALIDATION))
    assert "matern" in found.attrs["summary"]["Covariance"]
    assert found.attrs["resolved_settings"]["covariance"]["jitter"] == 0


def test_a_moving_sensor_is_mapped_nearly_as_by_the_true_model():
    rng = np.random.default_rng(0)
    heading = np.cumsum(rng.normal(0, 0.3, 700))
    path = 50 + np.cumsum(3 * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    track = np.column_stack([np.abs((path + 100) % 200 - 100), np.linspace(0, 8, 700)])
    places = np.vstack([track, rng.random((400, 3)) * [100, 100, 8]])
    values = drawn(metric, places, rng)
    matrix = matrix_of(metric, places)
    best = matrix[700:, :700] @ np.linalg.solve(matrix[:700, :700], values[:700])

    points = {"table": table_of(places[700:], values[700:])}
    found = sthpc.compute(job_of(track, values[:700], points=points, **NO_VALIDATION))
    assert found.dataset.rmse < 1.05 * np.sqrt(np.mean((best - values[700:]) ** 2))
    assert 0.92 <= found.dataset.coverage <= 0.98
    assert 10 < found.groups["covariance"].range[0] < 40
    # The check shows the field's own time, and not the sensor's step.
    bins = found.groups["variogram"].to_dataframe()
    assert 2 < bins.time_lag.max() <= 4
    assert np.average(bins.gamma / bins.fitted, weights=bins.pairs) == pytest.approx(1, abs=0.3)


def test_stations_forecast_their_mean_and_the_resolved_settings_repeat_it(run, tmp_path):
    rng = np.random.default_rng(0)
    places = stations(25, 36, rng)
    values = 50 + drawn(with_site_levels, places, rng)
    table_of(places, values).to_csv(tmp_path / "in.csv", index=False)
    job = {"kind": "krige", "data": {"path": tmp_path / "in.csv", "time": "t"}}
    job |= {"grid": {"step": 10, "time": [20, 80]}, "neighbors": {"count": 30}}
    found = run(job | {"validate": {"folds": 2}}).load()
    ranking = sthpc.open(run.store, "candidates").load()

    # Left out, a site is predicted nearly as well as by the true model with the true mean.
    precision = np.linalg.inv(matrix_of(with_site_levels, places))
    weighted = precision @ (values - 50)
    sites = np.split(np.arange(len(values)), 25)
    errors = [np.linalg.solve(precision[np.ix_(own, own)], weighted[own]) for own in sites]
    assert found.loo_rmse < 1.05 * np.sqrt(np.mean(np.square(errors)))

    near, far = found.prediction.values
    assert np.ptp(far) < 0.5 < 10 < np.ptp(near)
    assert far.mean() == pytest.approx(values.mean(), abs=0.2)
    assert (found["variance"][1] > found.sill).all()

    assert (np.diff(ranking.criterion) >= 0).all()
    assert np.isfinite([found.aic, found.weighted_error, *ranking.weighted_error]).all()
    pasted = job | tomllib.loads(ranking.covariance.values[0]) | {"trend": {"scope": "all"}}
    for again in (pasted, found.resolved_settings):
        assert_allclose(run(again | NO_VALIDATION).prediction, found.prediction, 1e-12)
    windowed = run(pasted | NO_VALIDATION | {"trend": {"scope": "window"}})
    assert np.ptp(windowed.prediction.values[1]) > 2


def smooth(lags, h, u):
    r = np.hypot(h / 12, u / 2)
    return (1 + r) * np.exp(-r) + 0.02 * (r == 0)


def stretched_metric(lags, h, u):
    return metric(lags, stretched(lags, 60, 0.25) / 2, u)


def separable(lags, h, u):
    return np.exp(-h / 40 - u / 4) + 0.03 * (h + u == 0)


@pytest.mark.parametrize(
    ("formula", "slope", "expected"),
    [
        (metric, 0, ("metric: exponential", False, None)),
        (separable, 0, ("separable: exponential x exponential", False, None)),
        (smooth, 0, ("metric: matern", False, None)),
        (stretched_metric, 0, ("metric: exponential", True, None)),
        (metric, 0.1, ("metric: exponential", False, 1)),
    ],
)
def test_the_data_decide(formula, slope, expected):
    rng = np.random.default_rng(0)
    places = stations(45, 16, rng)
    field = Samples(places, drawn(formula, places, rng) + slope * places[:, 0], domain=DOMAIN)
    structures = usual_structures(1, has_stations=True, fits_noise=True)
    templates = [with_models(given, ["exponential"])[0] for given in structures]
    fits = search(field, LinearTrend(DOMAIN), templates, Freedom(*[True] * 5), 20, 1000)
    best = min((fit for fit in fits if isinstance(fit, CovarianceFit)), key=lambda f: f.criterion)
    assert (best.covariance.name, best.covariance.is_anisotropic, best.degree) == expected


@pytest.mark.parametrize("structure", MODELS)
def test_a_named_structure_reaches_a_maximum_of_the_restricted_likelihood(structure):
    rng = np.random.default_rng(0)
    places = stations(10, 10, rng)
    values = drawn(with_site_levels, places, rng)
    covariance = {"structure": structure, "fit": "likelihood", "families": ["exponential"]}
    grid = {"step": 50, "time": [0]}
    job = job_of(places, values, covariance=covariance, grid=grid, **NO_VALIDATION)
    found = sthpc.compute(job).dataset
    settings = json.loads(found.resolved_settings)["covariance"]
    del settings["fit"]
    model = SpaceTimeCovariance.from_settings(settings)
    contrasts = np.linalg.svd(np.ones((1, len(values))))[2][1:]

    def height(longer, later):
        matrix = matrix_of(lambda lags, h, u: model(h / longer, u / later), places)
        return multivariate_normal(cov=contrasts @ matrix @ contrasts.T).logpdf(contrasts @ values)

    assert float(found.log_likelihood) == pytest.approx(height(1, 1))
    assert max(height(*moved) for moved in [(2, 1), (0.5, 1), (1, 2), (1, 0.5)]) < height(1, 1)


def test_a_fit_may_be_to_the_variogram_by_hand():
    rng = np.random.default_rng(0)
    places = stations(12, 12, rng)
    job = job_of(places, drawn(metric, places, rng), grid={"step": 50}, **NO_VALIDATION)
    few = {"families": ["exponential"], "max_terms": 1}
    by_key = sthpc.compute(job | {"covariance": few | {"fit": "variogram"}}).dataset
    by_table = sthpc.compute(job | {"covariance": few, "variogram": {}}).dataset
    assert "log_likelihood" not in by_key
    assert by_key.aic == by_table.aic
    with pytest.raises(sthpc.InputError, match=r"variogram\.seed has no use"):
        sthpc.compute(job | {"likelihood": {}, "variogram": {"seed": 1}})


def test_a_product_sum_that_is_separable_in_effect_prints_plain_numbers():
    margin = EXPONENTIAL | {"partial_sill": 3e-6, "nugget": 0, "range": 2}
    covariance = {"structure": "product-sum", "interaction": 3e6, "space": margin}
    places = stations(4, 4, np.random.default_rng(0))
    covariance["time"] = margin | {"partial_sill": 24, "nugget": 6}
    job = job_of(places, np.arange(16.0), covariance=covariance, grid={"step": 50})
    found = sthpc.compute(job).dataset
    lines = json.loads(found.summary)
    assert lines["  sills"] == "space about 0, time 30, product 270"
    assert "partial_sill 0.8, nugget 0.2" in lines["  time"]
    assert "e-06" not in lines["  space"] and "  interaction" not in lines
    assert (found.interaction, found.product_sill) == (3e6, pytest.approx(270))
    assert "share" in found.jitter.long_name


def test_each_set_has_distinct_earlier_samples_at_its_time_and_at_its_site():
    places = stations(60, 30, np.random.default_rng(0))
    sets = sets_in_space_and_time(DOMAIN.positions(places), time_scale=1e4)
    ranks = np.argsort(shuffled(len(places)))
    late = sets[ranks[sets[:, -1]] > 1000]
    assert (ranks[late[:, :-1]] < ranks[late[:, -1:]]).all()
    assert (np.diff(np.sort(late), axis=1) > 0).all()
    is_same = places[late[:, :-1]] == places[late[:, -1:]]
    assert (is_same[..., 0].sum(axis=1) >= 3).all() and (is_same[..., 2].sum(axis=1) >= 12).all()


@pytest.mark.parametrize("sphere", [False, True])
def test_a_batch_of_models_has_each_ones_own_values(sphere):
    models = [model_of("sum-metric", sphere)]
    for change in ({"time_scale": 5}, {"time": MODELS["separable"]["time"] | {"smoothness": 2}}):
        models.append(SpaceTimeCovariance.from_settings(models[0].settings | change, sphere))
    if not sphere:
        models.append(SpaceTimeCovariance.from_settings(SUM_METRIC))
    lags = np.random.default_rng(0).integers(-1, 2, (4, 64)) * np.array([[2.0], [3], [sphere], [1]])
    found = np.empty((len(models), 64))
    SpaceTimeCovariance.fill_at_lags(models, lags, found)
    h = Domain(sphere).distances(np.linalg.norm(lags[:3], axis=0))
    azimuth = np.degrees(np.arctan2(lags[0], lags[1]))
    assert_allclose(found, [model(h, np.abs(lags[3]), azimuth) for model in models], 1e-11)
