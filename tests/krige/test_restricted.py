"""The restricted likelihood against the density of contrasts, in space and in space and time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from sthpc.methods import Component, Covariance, Samples, SpaceTimeCovariance
from sthpc.methods.fitting.restricted import RestrictedLikelihood, sets_for
from sthpc.methods.fitting.vecchia import conditioning_sets, shuffled
from sthpc.methods.trend.basis import LinearTrend


def in_space(reach, nugget):
    return Covariance((Component("matern", 2, reach, 1.2, 60, 0.4),), nugget)


def on_the_sphere(reach, nugget):
    return Covariance((Component("exponential", 2, 100 * reach),), nugget, sphere=True)


def in_time(reach, nugget):
    joint = {"model": "exponential", "partial_sill": 2, "range": reach, "nugget": nugget}
    return SpaceTimeCovariance.from_settings(
        {"structure": "metric", "joint": joint, "time_scale": 2}
    )


@pytest.mark.parametrize("model", [in_space, on_the_sphere, in_time])
@pytest.mark.parametrize("is_exact", [True, False])
@pytest.mark.parametrize("known", [None, 0.5])
def test_it_is_the_density_of_the_contrasts(model, is_exact, known):
    """With every earlier sample as a neighbour, Vecchia's approximation is none."""
    rng = np.random.default_rng(0)
    models = model(20, 0.1), model(20 + 1e-6, 0.1), model(20, 0.1 - 1e-7)
    steps = np.array([1e-6, -1e-7])
    domain = models[0].domain
    field = Samples(rng.uniform(0, 60, (37, len(domain.axes))), rng.normal(size=37), domain=domain)
    trend = LinearTrend(domain, 0 if known else 1, known)
    sets = None if is_exact else conditioning_sets(field.positions, np.arange(37), 36)

    found = RestrictedLikelihood(field, trend, sets)(models[0], models[1:], steps)

    terms = trend.terms(field)
    contrasts = np.eye(37) if known else null_space(terms)
    matrices = [each.matrix(field.positions, field.positions) for each in models]
    first, *moved = (contrasts.T @ matrix @ contrasts for matrix in matrices)
    values = (field.values - (known or 0)) @ contrasts
    exact = np.array([multivariate_normal(cov=c).logpdf(values) for c in (first, *moved)])
    assert found.log_likelihood == pytest.approx(exact[0], 1e-10)
    assert_allclose(found.gradient, (exact[1:] - exact[0]) / steps, 1e-4)
    slopes = np.linalg.inv(first) @ (moved - first) / steps[:, None, None]
    information = np.einsum("aij,bji->ab", slopes, slopes) / 2
    assert_allclose(found.information.diagonal(), information.diagonal(), 1e-4 if known else 0.3)
    if not known:
        weighted = terms @ np.linalg.inv(matrices[0])
        expected = np.linalg.solve(weighted @ terms.T, weighted @ field.values)
        assert_allclose(found.coefficients, expected)


def test_of_many_terms_it_keeps_as_many_for_each_scale():
    positions = np.random.default_rng(0).random((3, 6400))
    ranks = np.argsort(shuffled(6400))[sets_for(positions, 5, most_terms=1000)[:, -1]]
    assert len(ranks) == pytest.approx(1000, abs=5)
    assert (ranks[:200] == np.arange(200)).all()
    assert np.ptp(np.histogram(ranks, [400, 800, 1600, 3200, 6400])[0]) <= 2
