"""Vecchia's likelihood against the exact one, and the fit against SciPy's optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from sthpc.methods import Component, Covariance
from sthpc.methods.domain import PLANE
from sthpc.methods.fitting.fisher_scoring import STEP, Parameters
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.fitting.vecchia import conditioning_sets, likelihood_sums
from tests.support import write_table

TRUTH = Covariance((Component("matern", 2, 20, 1.2, 60, 0.4), Component("spherical", 0.5, 8)), 0.1)


def field(count, covariance):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 100, (count, 2))
    return places, np.linalg.cholesky(covariance(places[:, None] - places)) @ rng.normal(size=count)


def test_with_every_neighbour_it_is_the_exact_likelihood_and_its_derivatives():
    places, values = field(40, TRUTH)
    components = (
        ComponentTemplate("matern", azimuth=None, ratio=None),
        ComponentTemplate("spherical"),
    )
    parameters = Parameters(TRUTH, SpatialTemplate(components))
    positions = PLANE.positions(places)
    models = parameters.around(parameters.first)
    sets = conditioning_sets(positions, np.arange(40), 39)
    found = likelihood_sums(models, STEP, positions, np.ones((1, 40)), values, sets)

    first, *moved = (own(places[:, None] - places) for own in models)
    assert_allclose(first, TRUTH(places[:, None] - places))
    exact = [multivariate_normal(cov=own).logpdf(values) for own in (first, *moved)]
    inverse = np.linalg.inv(first)
    slopes = np.array([inverse @ (own - first) / STEP for own in moved])
    assert found.log_likelihood == pytest.approx(exact[0], 1e-10)
    assert_allclose(
        found.gradient,
        [*(np.array(exact[1:]) - exact[0]) / STEP, (inverse @ values).sum()],
        0,
        1e-4,
    )
    assert_allclose(
        found.information[:-1, :-1], np.einsum("aij,bji->ab", slopes, slopes) / 2, 0, 1e-4
    )


def test_each_sample_is_conditioned_on_the_nearest_before_it():
    positions = PLANE.positions(np.random.default_rng(1).random((300, 2)))
    sets = conditioning_sets(positions, np.arange(300), 6)
    for rank, own in enumerate(sets):
        earlier = sets[:rank, -1]
        distances = np.linalg.norm(positions[:, earlier].T - positions[:, own[-1]], axis=1)
        assert set(own[:-1]) - {-1} == set(earlier[np.argsort(distances)[:6]])


def test_a_job_reaches_the_maximum(run, tmp_path):
    places, values = field(
        150, Covariance((Component("exponential", 2, 30, azimuth=60, ratio=0.3),), 0.2)
    )
    data = {"path": write_table(tmp_path / "in.csv", x=places[:, 0], y=places[:, 1], z=values + 5)}
    covariance = {"model": "exponential", "azimuth": "fit", "ratio": "fit"}
    job = {"kind": "krige", "data": data, "covariance": covariance, "grid": {"step": 50}}
    found = run(job | {"likelihood": {"neighbors": 149}})

    def cost(point):
        sill, reach, ratio, nugget = np.exp(point[:4])
        model = Covariance(
            (Component("exponential", sill, reach, azimuth=point[4], ratio=min(ratio, 1)),), nugget
        )
        return -multivariate_normal(cov=model(places[:, None] - places)).logpdf(values - point[5])

    best = minimize(cost, [*np.log([2, 30, 0.3, 0.2]), 60, 0], options={"gtol": 1e-3})
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.1)
    assert (float(found.azimuth), found.warnings) == (pytest.approx(best.x[4], abs=3), [])
