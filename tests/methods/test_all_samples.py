"""Kriging by iteration, against plain sums and the dense solve."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sthpc import InputError
from sthpc.methods import Component, Covariance, GlobalKriging, Samples
from sthpc.methods.kriging.cost import IterativeCost
from sthpc.methods.kriging.iterative import patches, workflow
from sthpc.methods.kriging.iterative.kriging import IterativeKriging
from sthpc.methods.kriging.iterative.system import System
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.kriging.problem import Problem
from sthpc.methods.steps import at_once

COUNT = 1500
ROUGH = Covariance((Component("exponential", 1, 0.2),))
MODELS = {
    "rough": ROUGH,
    "noisy": replace(ROUGH, nugget=1),
    "kinked": Covariance((Component("spherical", 1, 0.3),), 0.01),
    "smooth": Covariance((Component("matern", 1, 0.05, 2),), 1e-4),
    "gaussian": Covariance((Component("gaussian", 1, 0.1),), 0.05),
    "heavy tail": Covariance((Component("rational-quadratic", 1, 0.03, 0.5),), 0.01),
    "two anisotropies": Covariance(
        (Component("stable", 1, 0.03, 1.3, 30, 0.4), Component("exponential", 2, 1, 1, 100, 0.5)),
        0.01,
    ),
}
# From the unit square to degrees, and the km that its side then stands for.
REGIONS = {
    "globe": (lambda u, v: (360 * u, np.degrees(np.arcsin(np.clip(2 * v - 1, -1, 1)))), 20_000),
    "pole": (lambda u, v: (360 * u, 90 - 15 * np.sqrt(np.abs(v))), 2500),
    "date line": (lambda u, v: (170 + 30 * u, 40 + 20 * v), 2500),
}


def places_of(layout, rng, count=COUNT):
    places = rng.random((3 * count, 2))
    if layout == "gap":
        places = places[np.hypot(*(places - 0.4).T) > 0.25]
    elif layout == "lines":
        places[:, 1] = np.floor(6 * places[:, 1]) / 6
    elif layout == "clusters":
        spreads = np.geomspace(1e-3, 0.1, 12)[rng.integers(12, size=len(places)), None]
        places[30:] = (np.sin([[700, 1300]] * spreads) ** 2 + spreads * places)[30:]
    elif layout == "lattice":
        places = np.indices((39, 39)).reshape(2, -1).T / 32
    return places[:count]


def case(layout, model, rng, count=COUNT):
    """A covariance, places of samples, and targets among and around them."""
    covariance = MODELS[model]
    places = places_of("gap" if layout in REGIONS else layout, rng, count)
    targets = 1.3 * rng.random((60, 2)) - 0.15
    if layout not in REGIONS:
        return covariance, places, np.vstack([targets, [[-40, 3]]])
    to_degrees, km = REGIONS[layout]
    parts = tuple(replace(part, range=km * part.range) for part in covariance.components)
    degrees = (np.column_stack(to_degrees(*points.T)) for points in (places, targets))
    return Covariance(parts, covariance.nugget, sphere=True), *degrees


def simulated(covariance, places, rng):
    positions = covariance.domain.positions(places)
    factor = np.linalg.cholesky(covariance.matrix(positions, positions))
    return factor @ rng.normal(size=len(places))


def by_iteration(samples, covariance, degree=0, mean=None, cost=IterativeCost):
    system = System(Problem(samples, covariance, degree, mean, has_time=False))
    size = cost(covariance.domain, len(samples), 250, 1, is_global=True)
    return IterativeKriging(system, workflow.solve(at_once, system, size))


def assert_close(found, exact, deviations=0.001):
    errors = (found.estimates - exact.estimates) / np.sqrt(exact.variance)
    assert np.abs(errors[[0, 2]]).max() < deviations, "the mean or the trend"
    assert_allclose(found.variance, exact.variance, rtol=0.02)
    assert np.abs((found.lagrange - exact.lagrange) / exact.variance).max() < 0.002


@pytest.mark.parametrize(
    ("layout", "model"),
    [
        ("clusters", "rough"),
        ("lines", "kinked"),
        ("gap", "two anisotropies"),
        ("globe", "rough"),
        ("pole", "kinked"),
    ],
)
def test_a_multipole_sum_is_the_plain_sum(layout, model):
    rng = np.random.default_rng(1)
    covariance, places, targets = case(layout, model, rng, 6000)
    system = System(Problem(Samples(places, np.ones(len(places))), covariance, 0, None, False))
    weights = rng.normal(size=(2, len(places)))
    positions = covariance.domain.positions(np.vstack([targets, places[::100]]))
    plain = weights @ covariance.matrix(system.positions, positions)
    errors = [np.abs(system.sums(weights, n).at(positions) - plain).max() for n in (6, 14)]
    assert errors[1] < min(errors[0] / 1000, 1e-6)


@pytest.mark.parametrize(
    ("layout", "model", "degree"),
    [
        ("gap", "rough", 1),
        ("lines", "noisy", 2),
        ("lattice", "kinked", 0),
        ("clusters", "smooth", 1),
        ("lines", "gaussian", 0),
        ("clusters", "heavy tail", 0),
        ("gap", "two anisotropies", 1),
        ("globe", "rough", 0),
        ("pole", "noisy", 0),
        ("date line", "smooth", 1),
    ],
)
def test_it_is_the_dense_solve(layout, model, degree):
    rng = np.random.default_rng(2)
    covariance, places, targets = case(layout, model, rng)
    values = simulated(covariance, places, rng) + 1000 * degree * places[:, 1]
    samples = Samples(places, values)
    exact = GlobalKriging(samples, covariance, degree=degree)
    found = by_iteration(samples, covariance, degree)
    assert_close(found.predict(targets), exact.predict(targets))
    rows = np.arange(0, len(places), 100)
    assert_close(found.leave_out(rows), exact.leave_out(rows), deviations=0.05)


def test_a_very_smooth_field_is_carried_past_its_samples_as_by_the_dense_solve():
    rng = np.random.default_rng(0)
    covariance = Covariance((Component("matern", 1, 0.1, 4),), 1e-5)
    places = rng.random((4000, 2))
    places[:, 1] = np.floor(12 * places[:, 1]) / 12 + 0.04
    samples = Samples(places, simulated(covariance, places, rng))
    targets = np.column_stack([np.repeat([-0.06, -0.01, 1.02, 1.07], 3), rng.random(12)])
    exact = GlobalKriging(samples, covariance).predict(targets)
    assert_close(by_iteration(samples, covariance).predict(targets), exact)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(3)
    places = places_of("gap", rng)
    return Samples(places + 5e6, simulated(ROUGH, places, rng))


def test_a_known_mean_and_a_covariate(survey):
    targets = survey.places[:40] + 0.01
    exact = GlobalKriging(survey, ROUGH, mean=2).predict(targets)
    assert_close(by_iteration(survey, ROUGH, mean=2).predict(targets), exact)

    only_first = np.arange(COUNT) == 0
    covariates = np.column_stack([np.sin(40 * survey.places[:, 0]), only_first])
    drifting = replace(survey, covariates=covariates)
    found = by_iteration(drifting, ROUGH)
    exact = GlobalKriging(drifting, ROUGH).predict(targets, covariates[40:80])
    assert_close(found.predict(targets, covariates[40:80]), exact)
    assert found.leave_out(np.arange(2)).flags.tolist() == [Flag.TREND_NOT_DETERMINED, 0]


@pytest.mark.parametrize("model", ["rough", "noisy"])
def test_it_passes_through_the_samples(model, survey):
    found = by_iteration(survey, MODELS[model]).predict(survey.places[::5])
    assert_allclose(found.mean, survey.values[::5], rtol=0, atol=1e-10)
    assert found.variance.max() < 1e-12


def test_no_value_depends_on_the_other_targets_or_on_who_shares_the_solve(survey):
    class Shared(IterativeCost):
        parts_of_product = parts_of_preconditioner = 3

    targets = survey.places[:300] + 0.003
    together = by_iteration(survey, ROUGH).predict(targets)
    shared = by_iteration(survey, ROUGH, cost=Shared)
    apart = np.hstack([shared.predict(some).estimates for some in np.split(targets, [0, 1, 50])])
    assert_allclose(apart, together.estimates, rtol=0, atol=1e-10)


@pytest.mark.parametrize("count", [1, 2, 17])
def test_a_few_equal_values(count, survey):
    samples = Samples(survey.places[:count], np.full(count, 7.0))
    targets = survey.places[-3:]
    found = by_iteration(samples, ROUGH).predict(targets)
    assert_array_equal(found.mean, 7)
    assert_allclose(found.variance, GlobalKriging(samples, ROUGH).predict(targets).variance, 1e-6)


def test_values_far_larger_than_their_model_expects(survey):
    targets = survey.places[:20] + 0.01
    found = by_iteration(replace(survey, values=1e15 * survey.values), ROUGH).predict(targets)
    assert_allclose(
        found.mean / 1e15, GlobalKriging(survey, ROUGH).predict(targets).mean, atol=1e-6
    )


def test_a_smooth_model_goes_on_under_the_wide_factor(survey):
    class InParts(IterativeCost):
        parts_of_preconditioner = 2

    covariance = Covariance((Component("gaussian", 1, 0.15),), 1e-5)
    values = simulated(covariance, survey.places, np.random.default_rng(4))
    samples = replace(survey, values=values)
    found = by_iteration(samples, covariance, cost=InParts)
    assert 30 < found._solution.iterations < 45
    targets = survey.places[:5] + 0.01
    assert_close(found.predict(targets), GlobalKriging(samples, covariance).predict(targets))


def test_a_solve_that_does_not_converge_gives_no_map(survey, monkeypatch):
    monkeypatch.setattr(workflow, "_NARROW_ROUNDS", (1,))
    monkeypatch.setattr(workflow, "_WIDE_ROUNDS", (1,))
    with pytest.raises(InputError, match=r"not converged in 2 iterations.*larger nugget"):
        by_iteration(survey, MODELS["gaussian"])


def test_a_variance_that_does_not_settle_draws_a_warning(survey, monkeypatch):
    monkeypatch.setattr(patches, "_LARGEST_SIZE", 200)
    kriging = by_iteration(survey, Covariance((Component("matern", 1, 0.1, 3),), 1e-3))
    with pytest.warns(UserWarning, match="may be over 2% too large"):
        kriging.predict([[5e6 + 0.4, 5e6 + 0.4]])
