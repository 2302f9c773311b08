"""The CRPS against its definition, the integral of (F(x) - [x >= observed])^2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from sthpc.methods.scores import error_sums, normal_crps, scores_from
from sthpc.methods.trend.box_cox import BoxCox
from sthpc.methods.trend.box_cox_crps import box_cox_crps
from tests.validation.fields import MODEL, scattered, surveyed


def by_definition(cdf, observed, low, high):
    below = quad(lambda x: cdf(x) ** 2, low, observed)[0]
    return below + quad(lambda x: (1 - cdf(x)) ** 2, observed, high)[0]


def lognormal_crps(mean, sd, observed):
    z = (np.log(observed) - mean) / sd
    tail = norm.cdf(z - sd) + norm.cdf(sd / np.sqrt(2)) - 1
    return observed * (2 * norm.cdf(z) - 1) - 2 * np.exp(mean + sd**2 / 2) * tail


def test_of_a_normal_law_and_of_a_certain_one():
    found = normal_crps(np.array([1.3, -2.0, 0.0]), np.array([0.7, 0.0, 0.0]))
    assert_allclose(found, [by_definition(norm(1.3, 0.7).cdf, 0, -9, 9), 2, 0], atol=1e-9)


@pytest.mark.parametrize(("power", "sd"), [(0.5, 2.5), (1.5, 1.0), (-0.5, 0.15)])
def test_under_a_transform(power, sd):
    transform = BoxCox(power, shift=1.0, typical=3.0)
    observed = np.array([-0.5, 2.0, 9.0])
    law = norm(0.1, sd)
    expected = [
        by_definition(lambda x: law.cdf(transform.forward(np.array(x))), value, -1, 60)
        for value in observed
    ]
    found = box_cox_crps(transform, np.full(3, 0.1), np.full(3, sd), observed)
    assert_allclose(found, expected, rtol=2e-3)


def test_a_law_with_mass_at_infinity_and_a_value_out_of_range_have_finite_scores():
    found = box_cox_crps(BoxCox(-1.0), np.array([0.8, 0.0]), np.array([1, 0.0]), np.array([2, -3]))
    assert np.isfinite(found[0])
    assert_allclose(found[1], 4, rtol=1e-6)


def test_a_job_states_it_in_the_unit_of_the_data(krige):
    samples, points = (t.assign(z=np.exp(t.z)) for t in surveyed(scattered(60), scattered(40, 1)))
    result = krige(samples, covariance=MODEL, transform={"lambda": 0}, points={"table": points})
    for found, table in [("crps", result.dataset), ("loo_crps", result.groups["validation"])]:
        sd = np.sqrt(table.transformed_variance)
        expected = lognormal_crps(table.transformed_prediction, sd, table.observed).mean()
        assert_allclose(result.dataset[found], expected, rtol=1e-5)


def test_there_is_none_if_some_tiles_lack_it():
    sums = error_sums(*np.ones((4, 10))) | {"crps": 2.0}
    assert "crps" not in scores_from(sums | {"crps_scored": 4})
    assert scores_from(sums | {"crps_scored": 10})["crps"] == 0.2
