import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sthpc.methods import Component, Covariance
from sthpc.methods.domain import PLANE
from sthpc.methods.trend.box_cox import BoxCox, fit_power

R = np.append(0, np.geomspace(1e-15, 1e5, 4001))


def compiled(component, places):
    return Covariance((component,)).matrix(np.zeros((3, 1)), PLANE.positions(places))[0]


@pytest.mark.parametrize(
    ("model", "shape", "expected"),
    [
        ("exponential", np.nan, np.exp(-R)),
        ("gaussian", np.nan, np.exp(-(R**2))),
        ("spherical", np.nan, np.where(R < 1, 1 - 1.5 * R + 0.5 * R**3, 0)),
        ("matern", 0.5, np.exp(-R)),
        ("matern", 2.5, (1 + R + R**2 / 3) * np.exp(-R)),
        ("stable", 0.3, np.exp(-(R**0.3))),
        ("stable", 2, np.exp(-(R**2))),
        ("rational-quadratic", 1.5, (1 + R**2) ** -1.5),
    ],
)
def test_closed_forms(model, shape, expected):
    component, lags = Component(model, 1, 1, shape), np.column_stack([R, 0 * R])
    assert_allclose(component.correlation(lags), expected, atol=1e-13, rtol=0)
    assert_allclose(compiled(component, lags), expected, atol=1e-13, rtol=0)


@pytest.mark.parametrize("smoothness", [0.05, 1, 7.3, 30])
def test_the_matern_table_keeps_its_stated_error(smoothness):
    component, lags = Component("matern", 1, 1, smoothness), np.column_stack([R, 0 * R])
    assert_allclose(compiled(component, lags), component.correlation(lags), atol=1e-13, rtol=0)


def test_azimuth_turns_clockwise_from_north():
    component = Component("exponential", 1, 10, azimuth=30, ratio=0.25)
    along, across = np.array([1, 3**0.5]) / 2, np.array([3**0.5, -1]) / 2
    assert_allclose(compiled(component, np.array([10 * along, 2.5 * across])), np.exp(-1))


def test_practical_ranges():
    assert_allclose(Component("exponential", 1, 10).practical_range, 10 * np.log(20))
    assert_allclose(Component("gaussian", 1, 10).practical_range, 10 * np.log(20) ** 0.5)
    assert Component("spherical", 1, 10).practical_range == 10


def test_the_fitted_power_is_scipys():
    values = np.random.default_rng(0).gamma(2, 30, 400)
    assert_allclose(fit_power(values, np.ones((1, 400))), stats.boxcox(values)[1], atol=1e-5)


@pytest.mark.parametrize("power", [-2, -0.5, 0, 0.5, 1.7])
def test_box_cox_keeps_the_digits_of_large_values(power):
    values, box_cox = 1e5 + np.arange(5.0), BoxCox(power, shift=3, typical=1e5)
    assert_allclose(box_cox.forward(values) + box_cox.origin, stats.boxcox(values + 3, power))
    assert_allclose(box_cox.inverse(box_cox.forward(values)), values, rtol=1e-14)
