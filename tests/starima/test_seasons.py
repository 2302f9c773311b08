"""Seasonal factors and means, and finding a period."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from sthpc import InputError
from sthpc.methods import Starima, StarimaFit, Weights
from sthpc.methods.starima.seasons import find_period
from tests.starima.plain_starma import plain_residuals
from tests.starima.support import job_on, matrix_of
from tests.starima.test_methods import GRID, PHI, TOGETHER, lopsided

SEASONAL = Starima(GRID, PHI, period=12, seasonal_phi={(1, 0): 0.7})
WAVES = np.outer([2, 0, 1, 1], np.linspace(0.5, 1.5, 12))


def all_factors():
    """None of them commute."""
    seasonal = {"seasonal_phi": {(1, 2): 0.4}, "seasonal_theta": {(1, 1): -0.3}}
    return Starima(lopsided(), {(1, 1): 0.5}, {(1, 2): 0.3}, period=4, **seasonal)


def test_the_fit_of_factors_and_waves_is_that_of_dense_least_squares():
    truth = replace(all_factors(), waves=np.ones((3, 7)))
    dense = [matrix.toarray() for matrix in truth.weights.matrices]
    z = truth.simulate(160)[0]
    means = z.reshape(-1, 4, 7).mean(axis=0)

    def errors(point):
        inner = plain_residuals(z - np.tile(means, (40, 1)), dense, {(4, 2): point[2]}, {})
        outer = plain_residuals(inner, dense, {(1, 1): point[0]}, {(1, 2): point[1]})
        return plain_residuals(outer, dense, {}, {(4, 1): point[3]})[5:].ravel()

    fit, plain = StarimaFit(truth, z), least_squares(errors, np.zeros(4), ftol=1e-14)
    assert_allclose(list(fit.coefficients.values()), plain.x, 0, 1e-5)
    expected = fit.model.sigma**2 * np.linalg.inv(plain.jac.T @ plain.jac)
    assert_allclose(fit.covariance(False), expected, 0, 1e-6)
    assert_allclose(fit.model.level(range(4)), means, 0, 1e-12)


def test_forecasts_of_factors_continue_their_residuals_with_zeros():
    model = replace(all_factors(), waves=np.ones((2, 7)), difference=1, mean=0.1)
    z = model.simulate(30)[0]
    continued = np.vstack([z, model.forecast(z, 9)])
    assert_allclose(model.residuals(continued)[-9:], 0, 0, 1e-12)
    whitening = matrix_of(model.whitened, (9, 7))
    assert_allclose(matrix_of(model.whitened_adjoint, (9, 7)), whitening.T, 0, 1e-14)
    variances = np.sum(np.linalg.inv(whitening) ** 2, axis=1).reshape(9, 7)
    assert_allclose(all_factors().forecast_variance(9), variances, 1e-7)


def test_the_airline_model_agrees_with_statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    truth = Starima(Weights([]), {}, {(1, 0): 0.4}, 1, 0, 1, 1, 4, seasonal_theta={(1, 0): 0.6})
    z = truth.simulate(1200, 3)[0]
    model = StarimaFit(truth, z, centered=False).model
    with warnings.catch_warnings(action="ignore"):
        theirs = ARIMA(z[:, 0], order=(0, 1, 1), seasonal_order=(0, 1, 1, 4)).fit()
    assert_allclose([model.theta[1, 0], model.seasonal_theta[1, 0]], -theirs.params[:2], 0, 0.01)
    forecast = theirs.get_forecast(9)
    assert_allclose(model.forecast(z, 9)[:, 0], forecast.predicted_mean, 0, 0.1)
    assert_allclose(model.forecast_variance(9)[:, 0], forecast.var_pred_mean, 0.03)


@pytest.mark.parametrize("waves", [2, 5])
def test_intervals_allow_for_the_bias_of_a_seasonal_mean(waves):
    seasonal = {"seasonal_phi": {(1, 0): 0.3}, "waves": np.zeros((waves, 1))}
    model = Starima(Weights.lattice(20, 20), PHI, period=6, **seasonal)
    fit = StarimaFit(model, model.simulate(240)[0])
    errors = np.array(list(fit.standard_errors().values()))
    truth = np.array([0.5, 0.25, 0.3])
    assert (abs(list(fit.corrected.values()) - truth) < 2.5 * errors).all()
    assert (abs(list(fit.coefficients.values()) - truth) > 4 * errors).any()


@pytest.mark.parametrize("model", [{"period": 12}, {}, {"period": 12, "ar": [1]}])
def test_a_seasonal_factor_is_found(model, compute):
    found = compute(job_on(SEASONAL.simulate(480)[0], model=model, evaluate={"refits": 1}))
    assert_allclose(found.phi, [[0.5, 0.25]], 0, 0.04)
    assert_allclose(found.seasonal_phi, [[0.7, 0]], 0, 0.03)
    assert (found.rmse, compute.warnings) == (pytest.approx(1, 0.04), "")
    assert "seasonal_mean" not in found


def test_a_seasonal_mean_is_found_and_its_settings_repeat_it(compute):
    truth = Starima(GRID, PHI, mean=9.0, period=12, waves=WAVES)
    z = truth.simulate(245)[0]
    job = job_on(z)
    found = compute(job)
    assert_allclose(found.seasonal_mean, truth.level(range(12)), 0, 0.8)
    assert_allclose(found.forecast, truth.forecast(z, 10), 0, 0.9)
    chosen = compute.result.attrs["resolved_settings"]["model"]
    assert (chosen["mean"], chosen["harmonics"], chosen["period"]) == ("seasonal", 2, 12)
    assert_allclose(compute(job | {"model": chosen}).forecast, found.forecast, 1e-6)


def test_a_season_that_is_found_never_gets_a_job_refused(compute):
    found = compute(job_on(SEASONAL.simulate(200)[0], evaluate={"after": 15, "refits": 1}))
    assert "seasonal_phi" not in found
    assert "a clear season of 12 times" in compute.warnings


def test_a_job_with_orders_is_told_of_a_season_that_it_leaves(compute):
    found = compute(job_on(SEASONAL.simulate(200)[0], model={"ar": [1]}))
    assert "seasonal_phi" not in found
    assert "a clear season of 12 times. Set model.period = 12" in compute.warnings


@pytest.mark.parametrize(
    ("model", "times", "period"),
    [
        (Starima(GRID, PHI, period=7, seasonal_phi={(1, 0): 0.3}), 200, 7),
        (Starima(GRID, PHI, period=12, waves=WAVES), 72, 12),
        (Starima(GRID, PHI, period=37, waves=3 * WAVES[:2], error_root=TOGETHER), 400, 37),
        (Starima(GRID, PHI, period=365, waves=2 * WAVES[:2]), 1500, 365),
        (Starima(GRID, PHI, error_root=TOGETHER), 200, None),
        (Starima(GRID, PHI, difference=1), 300, None),
        (Starima(GRID, {(1, 0): 1.5, (2, 0): -0.9}), 300, None),
        (Starima(Weights([]), {(1, 0): 0.8}), 40, None),
    ],
)
def test_periods_are_found_where_there_are_any(model, times, period):
    assert {find_period(model.simulate(times, seed)[0]) for seed in range(10)} == {period}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"seasonal_ar": [0]}, "seasonal_ar needs period"),
        ({"mean": "seasonal"}, "a seasonal mean needs period"),
        ({"period": 4, "mean": "seasonal", "seasonal_difference": 1}, "remove one of them"),
        ({"period": 40}, "under two periods of 40"),
        ({"period": 4, "seasonal_ar": [2]}, "spatial order 2, but the weights end at order 1"),
        ({"period": 4, "seasonal_ar": [0], "ar_terms": [[4, 0]]}, "in model.seasonal_ar too"),
    ],
)
def test_bad_seasons(model, message, compute):
    with pytest.raises(InputError, match=message):
        compute(job_on(SEASONAL.simulate(60)[0], model=model))
