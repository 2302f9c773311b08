"""Each fast route against the plain one, and the identities that kriging must obey."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sthpc import InputError
from sthpc.methods import Component, Covariance, GlobalKriging, LocalKriging, Neighborhood, Samples
from sthpc.methods.kriging.far_field import FarField
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.scores import error_sums, scores_from
from tests.methods.plain_kriging import krige_plainly

EXPONENTIAL = Covariance((Component("exponential", 1, 20),), 0.1)
MODELS = [
    EXPONENTIAL,
    Covariance((Component("spherical", 2, 35, azimuth=30, ratio=0.5),), 0.01),
    Covariance((Component("gaussian", 1, 15), Component("matern", 0.5, 8, 1.3)), 0.05),
    Covariance((Component("stable", 1, 20, 1.4), Component("rational-quadratic", 1, 9, 0.7))),
    Covariance((Component("gaussian", 1, 0.05),), 0.1),
]
seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)


def scattered(count, seed=0, covariates=False):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (count, 2))
    return Samples(places, rng.normal(3, 1, count), drift(places) if covariates else None)


def drift(places):
    return np.sin(places[:, :1] / 3) * np.cos(places[:, 1:] / 4)


def cells(x, y):
    return np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))]).astype(float)


def kriging(samples, covariance, count=None, radius=np.inf, **trend):
    if count is None and radius == np.inf:
        return GlobalKriging(samples, covariance, **trend)
    return LocalKriging(samples, covariance, Neighborhood(count, radius), **trend)


@pytest.mark.parametrize("limits", [{}, {"count": 14}, {"radius": 22}, {"count": 14, "radius": 17}])
@pytest.mark.parametrize(
    ("trend", "covariates"),
    [
        ({"mean": 2.5}, False),
        ({}, False),
        ({"degree": 1}, False),
        ({}, True),
        ({"degree": 1}, True),
    ],
)
def test_every_trend_in_every_neighbourhood(limits, trend, covariates):
    samples = scattered(200, covariates=covariates)
    targets = np.vstack(
        [cells(np.arange(40, 46, 0.4), np.arange(30, 33, 0.3)), scattered(40, 1).places]
    )
    extra = drift(targets) if covariates else None
    found = kriging(samples, EXPONENTIAL, **limits, **trend).predict(targets, extra)
    expected = krige_plainly(samples, EXPONENTIAL, targets, extra, **limits, **trend)
    assert_allclose(found.estimates[:2], expected, rtol=1e-9, atol=1e-10)


@seeded
@given(st.integers(0, 999), st.sampled_from(MODELS), st.integers(1, 90), st.floats(0.05, 8))
def test_blocks_of_any_density_are_exact(seed, covariance, count, step):
    samples, targets = scattered(150, seed), cells(np.arange(23) * step, 20 + np.arange(13) * step)
    found = kriging(samples, covariance, count).predict(targets)
    expected = krige_plainly(samples, covariance, targets[::7], count=count)
    assert_allclose(found.estimates[:2, ::7], expected, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("limits", [{"count": 1}, {"count": 6}, {"count": 11}, {"radius": 10}])
def test_ties_go_to_the_earlier_row(limits):
    places = np.random.default_rng(0).permutation(cells(range(0, 50, 5), range(0, 40, 5)))
    samples = Samples(places, np.random.default_rng(1).normal(size=len(places)))
    targets = cells(np.arange(0, 45, 1.25), np.arange(0, 35, 2.5))
    found = kriging(samples, EXPONENTIAL, **limits).predict(targets)
    assert_allclose(
        found.estimates[:2], krige_plainly(samples, EXPONENTIAL, targets, **limits), atol=1e-11
    )


@pytest.mark.parametrize("covariance", MODELS)
@pytest.mark.parametrize("rows", [90, 1])
def test_the_far_field_series_equals_the_plain_product(covariance, rows, monkeypatch):
    explained = []
    explain_box = FarField._explain_box
    monkeypatch.setattr(
        FarField, "_explain_box", lambda *a: explained.append(explain_box(*a)) or explained[-1]
    )
    samples = scattered(900)
    samples = replace(samples, places=samples.places + 5e6)
    targets = cells(np.linspace(40, 47, 9000 // rows), np.linspace(50, 55, rows)) + 5e6
    targets[5] = samples.places[np.argmin(np.linalg.norm(samples.places - targets[4000], axis=1))]
    model = GlobalKriging(samples, covariance.with_jitter(0.01), degree=1)
    dense = model.predict(targets).estimates[:, 5::97]
    boxes = len(explained)
    assert any(box is not None for box in explained)
    assert_allclose(dense, model.predict(targets[5::97]).estimates, atol=1e-11, rtol=0)
    assert len(explained) == boxes


@pytest.mark.parametrize("limits", [{}, {"count": 10}, {"radius": 400}])
def test_the_sphere_across_the_date_line_and_the_pole(limits):
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(150, 210, 120), rng.uniform(78, 90, 120)])
    samples = Samples(places, rng.normal(size=120))
    covariance = Covariance((Component("exponential", 1, 300),), 0.1, sphere=True)
    targets = cells([170, 179.5, -179.5, -160], [80, 85, 90])
    found = kriging(samples, covariance, **limits).predict(targets)
    assert_allclose(
        found.estimates[:2], krige_plainly(samples, covariance, targets, **limits), atol=1e-9
    )


@pytest.mark.parametrize("limits", [{}, {"count": 12}, {"radius": 40}])
@pytest.mark.parametrize("sites", [None, np.arange(60) % 7])
def test_leaving_out_equals_refitting(limits, sites):
    samples = replace(scattered(60, covariates=True), sites=sites)
    found = kriging(samples, EXPONENTIAL, **limits, degree=1).leave_out()
    labels = np.arange(60) if sites is None else sites
    for label in np.unique(labels):
        out = labels == label
        rest = Samples(samples.places[~out], samples.values[~out], samples.covariates[~out])
        refit = kriging(rest, EXPONENTIAL, **limits, degree=1)
        expected = refit.predict(samples.places[out], samples.covariates[out])
        assert_allclose(found.estimates[:, out], expected.estimates, rtol=1e-8, atol=1e-10)


@seeded
@given(st.integers(0, 999), st.sampled_from([None, 15]), st.floats(1e-3, 1e4), st.floats(-1e5, 1e5))
def test_units_and_origins_do_not_matter(seed, count, scale, shift):
    samples, targets = scattered(70, seed), scattered(20, seed + 1).places
    before = kriging(samples, EXPONENTIAL, count, degree=2).predict(targets)
    moved = Samples((samples.places + shift) * scale, (samples.values + shift) * scale)
    covariance = Covariance((Component("exponential", scale**2, 20 * scale),), 0.1 * scale**2)
    after = kriging(moved, covariance, count, degree=2).predict((targets + shift) * scale)
    assert_allclose(after.mean / scale - shift, before.mean, atol=1e-8)
    assert_allclose(after.variance / scale**2, before.variance, rtol=1e-8)


@pytest.mark.parametrize("count", [None, 9])
def test_a_sample_is_returned_with_no_variance(count):
    samples = scattered(50)
    found = kriging(samples, EXPONENTIAL, count).predict(samples.places)
    assert_allclose(found.mean, samples.values, atol=1e-12)
    assert 0 <= found.variance.min() <= found.variance.max() < 1e-13


def test_a_quadratic_trend_survives_a_tiny_neighbourhood():
    rng = np.random.default_rng(0)
    places = np.vstack([rng.uniform(0, 1, (60, 2)), [[3000, 0], [0, 3000], [-2000, -900]]])
    samples, targets = Samples(places, rng.normal(size=63)), rng.uniform(0, 1, (9, 2))
    found = kriging(samples, EXPONENTIAL, 25, degree=2).predict(targets)
    expected = krige_plainly(samples, EXPONENTIAL, targets, count=25, degree=2)
    assert_allclose(found.estimates[:2], expected, atol=1e-6)


def test_a_covariate_that_is_constant_nearby_serves_only_targets_that_share_it():
    samples = scattered(200)
    samples = replace(samples, covariates=(samples.places[:, :1] > 50).astype(float))
    targets = np.array([[10.0, 10], [10.5, 10]])
    found = kriging(samples, EXPONENTIAL, 10).predict(targets, np.array([[0.0], [1]]))
    assert_array_equal(found.flags, [Flag.PREDICTED, Flag.TREND_NOT_DETERMINED])
    assert_allclose(
        found.estimates[:2, :1], krige_plainly(samples, EXPONENTIAL, targets[:1], count=10)
    )


def test_a_model_that_is_not_valid_is_flagged_not_clipped():
    samples = Samples(cells([0, 90, 180], [0]), np.arange(3.0))
    covariance = Covariance((Component("gaussian", 1, 15_000),), sphere=True)
    targets = cells(np.arange(5, 360, 20), [0])
    plain = krige_plainly(samples, covariance, targets, mean=0)[1]
    found = GlobalKriging(samples, covariance, mean=0).predict(targets)
    assert (plain < -1e-4).any()
    assert_array_equal(found.flags == Flag.NEGATIVE_VARIANCE, plain < 0)
    assert np.isnan(found.variance[plain < 0]).all()


def test_singular_systems_are_named():
    twice = Samples(np.array([[0.0, 0], [0, 0], [1, 1]]), np.arange(3.0))
    covariance = Covariance((Component("exponential", 1, 20),))
    assert (
        kriging(twice, covariance, 2).predict(np.array([[0.1, 0]])).flags
        == Flag.SINGULAR_COVARIANCE
    )
    with pytest.raises(InputError, match="singular"):
        GlobalKriging(twice, covariance)


@pytest.mark.parametrize(
    ("mistake", "phrase"),
    [
        (lambda p: Samples(p, [1, 2, 3], sites=[1, 2]), "row of sites"),
        (lambda p: Samples(p, [1, 2, 3], [1, np.nan, 2]), "covariates must all be finite"),
        (lambda p: Neighborhood(0), "1 or more"),
        (lambda p: GlobalKriging(Samples(p, [1, 2, 3]), EXPONENTIAL).predict([2, 2]), "one row"),
        (lambda p: GlobalKriging(Samples(p, [1, 2, 3]), Covariance((), 1, True)), "degrees"),
    ],
)
def test_mistakes_with_arrays_are_named(mistake, phrase):
    with pytest.raises(InputError, match=phrase):
        mistake([[0, 0], [4, 100], [1, 5]])


def test_an_interval_without_a_prediction_covers_nothing():
    ones = np.ones(2)
    assert scores_from(error_sums(ones, np.array([1, np.nan]), 0 * ones, 2 * ones))["coverage"] == 1
