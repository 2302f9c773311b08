"""Dry gauges, dry days, and means under a transform."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import norm

from sthpc import InputError, KrigingRegressor, SthpcWarning
from sthpc.methods.trend.box_cox import BoxCox, pile_at_minimum
from sthpc.methods.trend.box_cox_moments import shifted_moment
from tests.support import DATA, REFERENCE, wavy_samples

LOGNORMAL = {"model": "exponential", "partial_sill": 2.2, "range": 9, "nugget": 0.3}


def case(name, **tables):
    folder = REFERENCE / "cases" / name
    job = {"kind": "krige", "data": {"path": folder / "samples.csv", "value": "value"}}
    return job | {"points": {"path": folder / "truth.csv"}} | tables


@pytest.mark.parametrize("shift", [0, 0.001, 0.1, 1])
def test_zeros_do_not_drive_lambda(shift, compute):
    plain = float(compute(case("dry-gauges")).rmse)
    found = compute(case("dry-gauges", transform={"shift": shift}))
    assert found.boxcox_lambda == pytest.approx(0.5, abs=1e-4)
    assert found.rmse < 1.02 * plain
    assert np.isfinite(found.upper).all()
    assert "rows 2, " in compute.warnings
    assert "66% of the values of value are zero" in compute.warnings
    assert "at its limit" not in compute.warnings


def test_a_pile_of_non_detects_is_left_out_of_lambda(compute):
    samples = pd.DataFrame(wavy_samples(200))
    samples["z"] = np.exp(samples.z)
    limit = samples.z.quantile(0.5)
    detected = samples[samples.z > limit]
    samples["z"] = samples.z.where(samples.z > limit, limit / 2)
    job = {"kind": "krige", "transform": {}, "grid": {"step": 50}}
    expected = max(float(compute(job | {"data": {"table": detected}}).boxcox_lambda), 0)
    assert compute(job | {"data": {"table": samples}}).boxcox_lambda == pytest.approx(
        expected, abs=1e-4
    )
    assert "the lowest value" in compute.warnings


def test_coarse_rounding_and_a_few_zeros_are_no_pile():
    assert pile_at_minimum(np.repeat([1.0, 2, 3], [30, 40, 30])) is None
    assert pile_at_minimum(np.append(np.zeros(5), np.arange(1.0, 96))) is None


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_whatever_is_infinite_is_flagged_and_blamed_on_lambda(dtype, compute):
    transform = {"lambda": -0.66, "shift": 0.1}
    found = compute(case("dry-gauges", transform=transform, output={"dtype": dtype}))
    for results in (found, compute.result.groups["validation"]):
        finite = np.isfinite(results[["prediction", "variance", "lower", "upper"]].to_array())
        assert_array_equal(results.flag, np.where(finite.all("variable"), 0, 7))
    assert np.isinf(found.upper).sum() > 100
    assert "the map turns on transform.shift" in compute.warnings
    assert "transforms back to infinity" in compute.warnings
    assert "The back-transform does that" in compute.warnings
    assert "smooth model" not in compute.warnings


def test_btg_warns_of_zeros_unless_lambda_is_held_clear_of_them(compute):
    job = case("dry-gauges", kind="btg", transform={"shift": 0.1}, validate={"leave_out": "none"})
    fixed = {"theta1": 0.3, "theta2": 1}
    compute(job | {"prior": fixed})
    assert "66% of the values of value are zero" in compute.warnings
    assert compute(job | {"prior": fixed | {"lambda": [0.5, 1]}}).rmse < 3
    assert "are zero" not in compute.warnings


@pytest.mark.parametrize("value", [0.0, 5.3])
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"transform": {}, "likelihood": {}, "neighbors": {"count": 4}},
        {"covariance": {"model": "matern"}, "trend": {"model": "gam", "covariates": ["h"]}},
        {"data": {"time": "t"}},
        {"kind": "btg", "predictive": {"thresholds": [-1, 9], "quantiles": [0.1]}},
    ],
)
def test_a_dry_day_gives_the_constant_map(value, tables, run, cli):
    samples = pd.DataFrame(wavy_samples(30)).assign(z=value, h=np.arange(30), t=np.arange(30) % 3)
    data = tables.get("data", {}) | {"table": samples, "value": "z"}
    found = run({"kind": "krige", "grid": {"step": 20}} | tables | {"data": data})
    for name in ("prediction", "lower", "upper"):
        assert_allclose(found[name], value, rtol=1e-14)
    assert_array_equal(found["uncertainty" if "kind" in tables else "variance"], 0)
    assert_array_equal(found.flag, 0)
    (warning,) = found.warnings
    assert f"z is {value:g} in every sample" in warning
    if "kind" in tables:
        assert_array_equal(found.exceedance[0, 0], [1, 0])
    if not value:  # drawing is slow, and 0 is the harder one for a colour scale
        assert cli("report", run.store).exit_code == 0
    again = run(found.resolved_settings | {"data": data})
    assert again.prediction.equals(found.prediction)


def test_samples_on_their_trend_give_that_trend(compute):
    samples = pd.DataFrame(wavy_samples(30)).eval("z = 3 + 2 * x - y")
    job = {
        "kind": "krige",
        "data": {"table": samples},
        "trend": {"degree": 1},
        "grid": {"step": 20},
    }
    found = compute(job)
    assert_allclose(found.prediction, (3 + 2 * found.x - found.y).T, atol=1e-10)
    assert "follows its trend exactly" in compute.warnings


def test_the_regressor_fits_a_dry_day():
    with pytest.warns(SthpcWarning, match="y is 0 in every sample of X"):
        model = KrigingRegressor(transform={}).fit([[0, 0], [1, 0], [0, 1]], [0, 0, 0])
    assert_array_equal(model.predict([[5, 5]], return_std=True), [[0], [0]])


def test_the_unbiased_lognormal_mean(compute):
    job = case("lognormal-mean", covariance=LOGNORMAL)
    found = compute(job | {"transform": {"lambda": 0, "estimate": "unbiased"}})
    assert_allclose(found.prediction, pd.read_csv(job["points"]["path"]).unbiased, rtol=1e-9)
    mean, variance = found.transformed_prediction, found.transformed_variance
    assert_allclose(found["variance"], np.exp(2 * mean + variance) * np.expm1(variance))
    assert "unbiased" not in compute.warnings
    compute(job | {"transform": {"lambda": 0, "estimate": "mean"}})
    assert 'Use transform.estimate = "unbiased"' in compute.warnings


def test_a_taylor_mean_that_is_good_gets_no_warning(compute):
    job = {"kind": "krige", "data": {"path": DATA / "sic97_train.csv", "value": "rainfall"}}
    job |= {"covariance": {"model": "spherical"}, "grid": {"step": 10_000}}
    taylor = compute(job | {"transform": {"lambda": 0.5, "estimate": "mean"}}).prediction
    assert "unbiased" not in compute.warnings
    # The inverse is a parabola, but for its flat part below zero, so the series is nearly exact.
    exact = compute(job | {"transform": {"lambda": 0.5, "estimate": "unbiased"}}).prediction
    assert_allclose(exact.values[taylor > 150], taylor.values[taylor > 150], rtol=1e-3)


@pytest.mark.parametrize("power", [1e-6, 0.1, 0.37, 1, 1.8])
@pytest.mark.parametrize(("mean", "deviation"), [(0.3, 0.01), (-0.5, 1.5), (4, 2)])
def test_moments_against_adaptive_quadrature(power, mean, deviation):
    transform = BoxCox(power, shift=0, typical=2.0)
    edge = max((-(2.0**power) / power - mean) / deviation, -12)
    for order in (1, 2):
        expected = quad(
            lambda e, n=order: transform.inverse(np.array(mean + deviation * e)) ** n * norm.pdf(e),
            edge,
            20,
            epsrel=1e-11,
        )[0]
        found = shifted_moment(transform, np.array([mean]), np.array([deviation**2]), order)
        assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("power", [0, 0.1, 1 / 3])
def test_a_negative_variance_undoes_a_positive_one(power):
    """Far from the samples a prediction varies more than the field, and is unbiased only so."""
    transform = BoxCox(power)
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    sharpened = shifted_moment(transform, 1 + 0.4 * nodes, np.full(20, -0.16), 1)
    assert_allclose(sharpened @ weights / weights.sum(), transform.inverse(np.array(1.0)), 1e-9)


def test_an_unbiased_mean_needs_a_lambda_of_zero_or_more(compute):
    job = case("lognormal-mean", covariance={"model": "exponential"})
    with pytest.raises(InputError, match="under a negative lambda the mean is infinite"):
        compute(job | {"transform": {"lambda": -0.1, "estimate": "unbiased"}})
    heavy = pd.DataFrame(wavy_samples(80)).eval("z = 1 / (z - 2.4)")
    job = {"kind": "krige", "data": {"table": heavy}, "grid": {"step": 20}}
    assert compute(job | {"transform": {}}).boxcox_lambda < -0.2
    found = compute(job | {"transform": {"estimate": "unbiased"}})
    assert found.boxcox_lambda == pytest.approx(0, abs=1e-4)
    assert np.isfinite(found.prediction).all()


@pytest.mark.parametrize("trend", [{}, {"model": "gam", "covariates": ["h"]}])
def test_one_shower_in_a_dry_spell_is_validated(trend, compute):
    sites = pd.DataFrame(wavy_samples(12)).assign(z=0.0, h=np.arange(12))
    samples = sites.merge(pd.DataFrame({"t": range(8)}), how="cross")
    samples.loc[43, "z"] = 3
    job = {"kind": "krige", "data": {"table": samples, "value": "z", "time": "t"}, "trend": trend}
    job["covariance"] = {"structure": "metric", "families": ["exponential"]}
    compute(job | {"points": {"table": samples[:3]}, "validate": {"folds": 2}})
    validation = compute.result.groups["validation"]
    assert_array_equal(validation.flag, 0)
    # The other sites are dry, so the shower is missed in full.
    assert validation.prediction[43] == pytest.approx(0, abs=1e-12)
