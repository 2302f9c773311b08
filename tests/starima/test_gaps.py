"""Missing values, against the dense normal distribution and statsmodels."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sthpc import InputError
from sthpc.methods import Starima, StarimaFit, Weights
from sthpc.methods.starima.gaps import Gaps, filled_by_forecasts
from tests.starima.support import job_on, matrix_of, with_gaps
from tests.starima.test_methods import GRID, PHI, THETA
from tests.starima.test_transfers import common
from tests.support import REFERENCE

AR = {"ar": [1]}
ONE_FACTOR = np.linalg.cholesky(0.7 + 0.3 * np.eye(12)).T


@pytest.mark.parametrize(
    "model",
    [
        Starima(GRID, PHI, THETA, sigma=3),
        Starima(GRID, PHI, difference=1, period=3, seasonal_phi={(1, 1): 0.4}),
        Starima(GRID, PHI, error_root=ONE_FACTOR),
    ],
)
def test_missing_values_have_their_conditional_distribution(model):
    z = with_gaps(model.simulate(20)[0], seed=0, run=3)
    missing = np.isnan(z)
    root = model.sigma * np.eye(12) if model.error_root is None else model.error_root
    whitening = matrix_of(lambda one: model.residuals(one) @ np.linalg.inv(root), z.shape)
    unknown, known = whitening[:, missing.ravel()], whitening[:, ~missing.ravel()]
    covariance = np.linalg.inv(unknown.T @ unknown)
    deviations = np.sqrt(covariance.diagonal())

    gaps = Gaps(model, missing)
    errors = (
        gaps.expected(np.nan_to_num(z), {})[missing] + covariance @ unknown.T @ known @ z[~missing]
    )
    assert np.abs(errors / deviations).max() < (0.002 if model.error_root is None else 0.1)
    drawn = np.array([deviation[missing] for deviation in gaps.deviations(150)])
    assert np.mean(drawn.std(axis=0) / deviations) == pytest.approx(1, abs=0.05)


def test_a_single_series_agrees_with_the_kalman_filter():
    from statsmodels.tsa.arima.model import ARIMA

    z = Starima(Weights([]), {(1, 0): 0.7}, THETA, mean=4.0).simulate(1500, 1)[0]
    z = with_gaps(z, seed=1, run=2, share=0.25)
    z[-3:] = np.nan
    with warnings.catch_warnings(action="ignore"):
        theirs = ARIMA(z[:, 0], order=(1, 0, 1)).fit()
    fit = StarimaFit(Starima(Weights([]), {(1, 0): 0}, {(1, 0): 0}), z, has_gaps=True)
    ours = [fit.model.phi[1, 0], -fit.model.theta[1, 0], fit.model.sigma**2]
    assert (np.abs(ours - theirs.params[1:]) < 0.6 * theirs.bse[1:]).all()
    # Ours come from a few draws, and allow for the chance in those of the fit too.
    ratios = list(fit.standard_errors().values()) / theirs.bse[1:3]
    assert ((ratios > 0.95) & (ratios < 1.25)).all()


@pytest.mark.parametrize("run", [1, 12])
def test_intervals_of_phi_cover_with_a_tenth_missing(run):
    model, covered = Starima(GRID, PHI, mean=5.0), []
    for seed in range(25):
        z = with_gaps(model.simulate(100, seed)[0], seed, run)
        lower, upper = StarimaFit(model, z, has_gaps=True).intervals(0.95)
        covered += [lower["", "phi", term] < PHI[term] < upper["", "phi", term] for term in PHI]
    assert np.mean(covered) >= 0.92


def test_gaps_do_not_count_as_observed(compute):
    z = Starima(GRID, PHI).simulate(300)[0]
    whole = compute(job_on(z, model=AR))
    z = with_gaps(z, seed=0, share=0.3)
    filled = compute(job_on(z, gaps="interpolate", model=AR))
    found = compute(job_on(z, gaps="estimate", model=AR))
    assert filled.phi[0, 0] > 0.6
    assert (abs(found.phi - [0.5, 0.25]) < 2.5 * found.phi_se).all()
    assert (found.phi_se > 1.1 * whole.phi_se).all()
    assert found.sigma2 == pytest.approx(1, 0.07)
    assert_array_equal(np.isnan(compute.result.groups["residuals"].residual), np.isnan(z))


def test_a_gap_at_the_end_widens_the_forecasts_near_it(compute):
    z = Starima(GRID, {(1, 0): 0.8}).simulate(300)[0]
    z[-2:, 3] = np.nan
    found = compute(job_on(z, gaps="estimate", model={"ar": [0]}))
    phi, variance = float(found.phi[0, 0]), found["variance"].values
    assert_allclose(variance[0, 3], found.sigma2 * (1 + phi**2 + phi**4), 0.1)
    assert_allclose(np.delete(variance[0], 3), found.sigma2, 1e-9)
    mean = float(found["mean"][3])
    assert found.forecast[0, 3] == pytest.approx(mean + phi**3 * (z[-3, 3] - mean), abs=0.01)


def test_a_gap_that_is_filled_by_forecasts_has_no_residual():
    model = replace(common(process=None), theta=THETA, difference=1, mean=0.2)
    inputs = {"x": np.random.default_rng(0).normal(size=(40, 12))}
    z = model.simulate(40, inputs=inputs)[0]
    z[1:] = with_gaps(z[1:], seed=0, run=2)
    filled = filled_by_forecasts(model, z, inputs)
    assert_allclose(model.residuals(filled, inputs)[np.isnan(z[1:])], 0, 0, 1e-12)
    assert_array_equal(filled[~np.isnan(z)], z[~np.isnan(z)])


def test_every_use_of_a_model_takes_gaps_in_the_series_and_its_input(compute):
    z, inputs = common().simulate(200)
    z[100:] += np.arange(12) / 4
    z = with_gaps(z, seed=0, run=3)
    sections = {"evaluate": {"refits": 1}, "monitor": {"after": 170}, "control": {"target": 1}}
    sections |= {"simulate": {}, "intervention": {"after": 100}}
    x = with_gaps(inputs["x"], seed=1, share=0.02)
    found = compute(job_on(z, x, gaps="estimate", transfer={"gains": "common"}, **sections))
    groups = compute.result.groups
    assert_allclose(groups["inputs/x"].omega, [[0, 0], [2, 0]], 0, 0.08)
    assert (abs(found["shift"] - np.arange(12) / 4) < 3 * found.shift_se).all()
    assert found.scored == np.count_nonzero(~np.isnan(z[150:] + z[149:-1]))
    assert 0.9 < found.coverage < 0.98
    assert_array_equal(np.isnan(groups["monitor"].probability), np.isnan(z[170:]))
    assert_allclose(groups["control"].expected, 1)
    assert np.isfinite(groups["simulation"].value).all()
    assert "the gaps in x are filled" in compute.warnings


def test_a_site_that_begins_late_is_not_scored_before_it_is_fitted(compute):
    z = Starima(GRID, PHI).simulate(100)[0]
    z[:85, 0] = np.nan
    job = job_on(z, gaps="estimate", model=AR)
    assert compute(job | {"evaluate": {"refits": 1}}).scored == 25 * 11
    with pytest.raises(InputError, match="no value of 1 before the intervention"):
        compute(job | {"intervention": {"after": 50}})


def test_the_german_network_runs_with_its_gaps(compute):
    table = pd.read_csv(REFERENCE / "pm10_de_2005.csv.gz").query("date < '2005-03'")
    data = {"table": table, "time": "date", "site": "station", "value": "pm10", "gaps": "estimate"}
    sites = {"table": table[["station", "x", "y"]].drop_duplicates()}
    job = {"kind": "starima", "data": data, "sites": sites, "weights": {"nearest": [4]}}
    found = compute(job | {"model": AR})
    assert 0.5 < found.phi.sum() < 1
    assert (found.errors_correlated, np.isfinite(found.upper).all()) == (True, True)
