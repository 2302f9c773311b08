"""Local kriging about one trend, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sthpc.methods import (
    Component,
    Covariance,
    GlobalKriging,
    LocalKriging,
    LocalSpaceTimeKriging,
    Neighborhood,
    Samples,
)
from sthpc.methods.kriging import common_trend
from tests.space_time.test_methods import between, model_of, panel

WINDOW = Neighborhood(10, has_common_trend=True)


def test_a_window_kriges_the_residuals_from_one_trend_through_the_mean():
    (samples, targets), model = panel(0, 0.8), model_of("sum-metric")
    found = LocalSpaceTimeKriging(samples, model, WINDOW, degree=1).predict(targets)
    among = between(model, samples.places, samples.places)[0]
    terms = np.column_stack([np.ones(len(samples)), samples.locations])
    weighted = np.linalg.solve(among, terms).T
    estimator = np.linalg.solve(weighted @ terms, weighted)
    estimator[0] += (np.eye(len(samples)) - terms @ estimator).mean(axis=0)
    error = estimator @ among @ estimator.T
    coefficients = estimator @ samples.values
    residuals = samples.values - terms @ coefficients
    for number, across in enumerate(between(model, targets, samples.places)[0]):
        rows = np.argsort(-across)[:10]
        weights = np.linalg.solve(among[np.ix_(rows, rows)], across[rows])
        own = np.append(1, targets[number, :2])
        unmet = own - weights @ terms[rows]
        mean = own @ coefficients + weights @ residuals[rows]
        variance = model.sill - weights @ across[rows] + unmet @ error @ unmet
        expected = mean, variance, own @ coefficients, own @ error @ unmet
        assert_allclose(found.estimates[:, number], expected, 1e-7, 1e-8)


def test_in_space_a_window_of_all_samples_is_global_kriging():
    rng = np.random.default_rng(0)
    samples = Samples(rng.random((30, 2)), rng.normal(size=30), rng.random(30))
    model = Covariance((Component("exponential", 1, 0.3),), 0.1)
    targets = rng.random((9, 2)), rng.random((9, 1))
    found = LocalKriging(samples, model, replace(WINDOW, count=30)).predict(*targets)
    assert_allclose(found.estimates, GlobalKriging(samples, model).predict(*targets).estimates)


@pytest.fixture(scope="module")
def many():
    rng = np.random.default_rng(1)
    site, day = np.divmod(np.arange(30 * 40), 40)
    places = np.column_stack([rng.uniform(0, 40, (30, 2))[site], day])
    factor = np.linalg.cholesky(between(model_of("nested"), places, places)[0])
    return Samples(places, 50 + factor @ rng.normal(size=len(day)), sites=site)


@pytest.mark.parametrize("most", [common_trend.MOST_SAMPLES, 700])
def test_a_far_forecast_is_the_mean_of_all_samples_with_its_error(most, many, monkeypatch):
    monkeypatch.setattr(common_trend, "MOST_SAMPLES", most)
    model = model_of("nested")
    found = LocalSpaceTimeKriging(many, model, WINDOW).predict([[0, 0, 500], [40, 30, 500]])
    assert_allclose(found.mean, many.values.mean())
    variance_of_mean = between(model, many.places, many.places)[0].mean()
    assert_allclose(found.variance - model.sill, variance_of_mean, 0.1)


def test_the_trend_of_a_site_left_out_has_not_seen_it(many):
    own = many.sites == 7
    changed = replace(many, values=many.values + 1000 * own)
    rows = np.arange(0, len(many), 10)
    before, after = (
        LocalSpaceTimeKriging(samples, model_of("nested"), WINDOW).leave_out(rows).mean
        for samples in (many, changed)
    )
    assert_allclose(after[own[rows]], before[own[rows]], 1e-10)
    assert np.median(np.abs(after - before)) > 0.1


def test_a_subset_of_the_samples_has_every_rare_class(monkeypatch):
    monkeypatch.setattr(common_trend, "MOST_SAMPLES", 5)
    monkeypatch.setattr(common_trend, "_LEVERAGED", 3)
    rng = np.random.default_rng(0)
    classes = rng.permutation(np.repeat([0, 1, 2, 3], [485, 4, 5, 6]))
    indicators = np.eye(4)[:, 1:]
    samples = Samples(rng.random((500, 2)), 10.0 * classes, indicators[classes])
    covariance = Covariance((Component("exponential", 1, 0.01),))
    found = LocalKriging(samples, covariance, WINDOW).predict(np.full((4, 2), 9.0), indicators)
    assert_allclose(found.mean, [0, 10, 20, 30], atol=1e-6)
