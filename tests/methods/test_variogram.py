import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sthpc.methods import Component, Covariance, Samples
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.variogram import bin_edges, sample_variogram
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate, fit_covariance
from tests.methods.plain_kriging import lags_between

RNG = np.random.default_rng(0)
LATTICE = np.column_stack([np.arange(300) % 20, np.arange(300) // 20]).astype(float)


@pytest.mark.parametrize(
    ("places", "edges", "sphere"),
    [
        (RNG.uniform(0, 100, (300, 2)), np.array([0, 0.5, 1, 4, 8, 12, 16]), False),
        (LATTICE, np.arange(7.0), False),
        (RNG.uniform([-180, -90], [360, 90], (300, 2)), np.linspace(0, 9000, 8), True),
        (RNG.uniform([-180, -90], [360, 90], (300, 2)), np.linspace(0, 30_000, 8), True),
    ],
)
def test_against_all_pairs(places, edges, sphere):
    values = np.random.default_rng(1).normal(size=len(places))
    i, j = np.triu_indices(len(places), 1)
    distance = np.linalg.norm(lags_between(places[i], places[j], sphere), axis=1)
    bins = np.searchsorted(edges, distance) - 1
    filled = np.unique(bins[bins < len(edges) - 1])
    found = sample_variogram(Samples(places, values, domain=Domain(sphere)), edges)
    assert_array_equal(found.pairs, [np.sum(bins == k) for k in filled])
    assert_allclose(found.distance, [distance[bins == k].mean() for k in filled])
    squares = (values[i] - values[j]) ** 2
    assert_allclose(found.gamma, [squares[bins == k].mean() / 2 for k in filled])


def test_many_samples_keep_every_short_pair_and_thin_the_long_ones():
    places = np.random.default_rng(0).uniform(0, 1, (24_000, 2))
    samples = Samples(places, np.sin(9 * places[:, 0]))
    edges = bin_edges(samples, None, None)
    exact = sample_variogram(samples, edges, max_pairs=1e9)
    thinned = sample_variogram(samples, edges, max_pairs=1e6)
    assert edges[1] < 0.01
    assert thinned.pairs[0] == exact.pairs[0]
    assert thinned.pairs.max() <= 1e6 < exact.pairs.max()
    assert_allclose(thinned.gamma, exact.gamma, rtol=0.08)


@pytest.mark.parametrize(
    ("truth", "templates"),
    [
        ([Component("matern", 3, 2, 1.5)], [ComponentTemplate("matern")]),
        ([Component("stable", 3, 4, 1.2)], [ComponentTemplate("stable", partial_sill=3)]),
        (
            [Component("spherical", 1, 3), Component("gaussian", 2, 7)],
            [ComponentTemplate("spherical"), ComponentTemplate("gaussian")],
        ),
        (
            [Component("exponential", 2, 5, azimuth=178, ratio=0.4)],
            [ComponentTemplate("exponential", azimuth=None, ratio=None)],
        ),
    ],
)
def test_a_fit_recovers_the_model_behind_an_exact_variogram(truth, templates):
    covariance = Covariance(tuple(truth), 0.3)
    bins = sample_variogram(Samples(LATTICE, LATTICE[:, 0]), np.linspace(0, 14, 29), directions=6)
    exact = bins._replace(gamma=covariance.variogram(bins.lags))
    fitted = fit_covariance(exact, SpatialTemplate(tuple(templates)))
    assert_allclose(fitted.nugget, 0.3, rtol=1e-4)
    for found, expected in zip(fitted.components, truth, strict=True):
        numbers = [list(vars(component).values())[1:] for component in (found, expected)]
        assert_allclose(*numbers, rtol=1e-4)
