"""Space-time kriging against plain solves; the GAM against mgcv; the network against its
formula."""

import itertools
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sthpc import InputError
from sthpc.methods import (
    GlobalSpaceTimeKriging,
    LocalSpaceTimeKriging,
    Neighborhood,
    Samples,
    SpaceTimeCovariance,
)
from sthpc.methods.domain import PLANE, Domain
from sthpc.methods.fitting.space_time_variogram import usual_step
from sthpc.methods.fitting.swarm import swarm_minima
from sthpc.methods.kriging.search import around_rank
from sthpc.methods.trend.gam import fit_gam
from sthpc.methods.trend.sann import FACTORS, Sann, Tuner
from tests.support import reference

SPACE = {"model": "exponential", "partial_sill": 0.8, "range": 9, "nugget": 0.2}
TIME = {"model": "matern", "smoothness": 0.8, "partial_sill": 0.9, "range": 2, "nugget": 0.1}
JOINT = {"model": "spherical", "partial_sill": 2, "range": 15, "nugget": 0.1}
SMOOTH = {"model": "gaussian", "range": 5}
MODELS = {
    "separable": {"space": SPACE, "time": TIME, "sill": 3},
    "product-sum": {"space": SPACE, "time": TIME, "interaction": 2},
    "metric": {"joint": JOINT | {"range": 90}, "time_scale": 2},
    "sum-metric": {"space": SPACE, "time": TIME, "joint": JOINT, "time_scale": 3},
    "nested": {
        "terms": [
            {"sill": 1, "space": SPACE, "time": TIME},
            {"sill": 2, "space": SMOOTH, "time": SMOOTH},
        ]
    },
}


def model_of(name, sphere=False):
    return SpaceTimeCovariance.from_settings({"structure": name} | MODELS[name], sphere)


def between(model, a, b):
    space = Domain(model.sphere)
    h = space.distances(cdist(space.positions(a).T, space.positions(b).T))
    return model(h, np.abs(a[:, 2, None] - b[:, 2])), h


def plain_kriging(samples, model, among, target, allowed, count=None, radius=np.inf):
    """Universal kriging of degree 1, from the bordered system. `among` is the samples' matrix."""
    (c,), (h,) = between(model, target[None], samples.places)
    rows = np.flatnonzero(allowed & (h <= radius))
    rows = rows[np.argsort(-c[rows], kind="stable")[:count]]
    terms = np.column_stack([np.ones(len(rows)), samples.places[rows, :2] - target[:2]])
    matrix = np.block([[among[np.ix_(rows, rows)], terms], [terms.T, np.zeros((3, 3))]])
    side = np.append(c[rows], [1, 0, 0])
    weights = np.linalg.solve(matrix, side)
    return weights[:-3] @ samples.values[rows], model.sill - weights @ side


def panel(seed, share=1.0, size=20.0):
    rng = np.random.default_rng(seed)
    sites, times = rng.uniform(0, size, (14, 2)), np.sort(rng.uniform(0, 12, 12))
    site, time = np.array(list(itertools.product(range(14), range(12)))).T
    rows = rng.permutation(len(site))[: int(share * len(site))]
    places = np.column_stack([sites[site], times[time]])[rows]
    axis = np.linspace(0, size, 7)
    targets = np.array([*itertools.product(axis, axis[:5], [times[3], 5.5, 13]), *places[:3]])
    return Samples(places, rng.normal(size=len(rows)), sites=site[rows] // 2), targets


def assert_is_plain(kriging, samples, model, targets, **search):
    everyone = np.ones(len(samples.values), bool)
    among = between(model, samples.places, samples.places)[0]
    plain = partial(plain_kriging, samples, model, among, **search)
    expected = [plain(own, everyone) for own in targets]
    assert_allclose(kriging.predict(targets).estimates[:2].T, expected, 1e-8, 1e-9)
    rows, sites = np.arange(0, len(everyone), 9), samples.sites
    expected = [plain(samples.places[n], sites != sites[n]) for n in rows]
    assert_allclose(kriging.leave_out(rows).estimates[:2].T, expected, 1e-8, 1e-9)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("share", [1, 0.8], ids=["panel", "gaps"])
def test_global_kriging_is_the_dense_solve(name, share):
    (samples, targets), model = panel(0, share), model_of(name)
    kriging = GlobalSpaceTimeKriging(samples, model, degree=1)
    assert kriging._is_panel == (share == 1 and name in ("separable", "nested"))
    assert_is_plain(kriging, samples, model, targets)
    assert_is_plain(kriging, samples, model, np.random.default_rng(0).uniform(0, 12, (20, 3)))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("sphere", [False, True])
@pytest.mark.parametrize("spared", [False, True], ids=["by site", "by point"])
def test_local_kriging_takes_the_most_correlated(name, sphere, spared):
    (samples, targets), model = panel(1, 0.8, 0.2 if sphere else 20), model_of(name, sphere)
    if spared:
        samples = Samples(samples.places, samples.values, sites=np.arange(len(samples.values)))
    kriging = LocalSpaceTimeKriging(samples, model, Neighborhood(60, 18), degree=1)
    assert_is_plain(kriging, samples, model, targets, count=60, radius=18)


def test_beyond_every_range_the_neighbours_are_the_nearest():
    places = np.column_stack([np.zeros((40, 2)), np.arange(40)])
    kriging = LocalSpaceTimeKriging(
        Samples(places, places[:, 2]), model_of("metric"), Neighborhood(3)
    )
    assert kriging.predict(np.array([[0, 0, 500]])).mean == pytest.approx(38)


@pytest.mark.parametrize(("times", "step"), [([1, 2, 3, 9, 10], 1), ([0, 0.1, 0.3, 0.35, 4], 1)])
def test_the_usual_step_passes_over_gaps_and_clusters(times, step):
    assert usual_step(np.repeat(times, 5)) == step


def test_the_gam_is_mgcvs():
    table = reference("gam_mgcv.csv")
    linear, smooth = np.column_stack([np.ones(len(table)), table.w]), table[["a", "b"]].values
    gam = fit_gam(linear, smooth, table.z.values)
    effects = [gam.effect(number, x) for number, x in enumerate(smooth.T)]
    assert_allclose(linear @ gam.coefficients[:2] + sum(effects), table.fit, 0, 1e-4)
    assert_allclose(effects[0], table.a_effect, 0, 1e-4)
    assert_allclose(gam.effect_error(0, smooth[:, 0]), table.a_se, 1e-3)
    assert np.diff(gam.effect(0, np.array([10.0, 20, 30])), 2) == pytest.approx(0, abs=1e-9)


def test_covariates_with_few_values_are_fitted_as_far_as_they_can_be():
    rng = np.random.default_rng(0)
    covariates = np.column_stack([rng.integers(0, n, 200) for n in (1, 2, 3)]).astype(float)
    values = 2 * covariates[:, 1] + covariates[:, 2] ** 2 + rng.normal(0, 0.01, 200)
    gam = fit_gam(np.ones((200, 1)), covariates, values)
    assert_allclose(gam.freedoms, [0, 1, 2], 0, 0.01)
    assert_allclose(np.diff(gam.effect(2, np.arange(3.0))), [1, 3], 0, 0.02)


def plain_sann(nodes, values, targets, factor, neighbors):
    nearest = np.sort(cdist(nodes, nodes), axis=1)[:, 1 : neighbors + 1]
    widths = np.sqrt(np.mean(nearest**2, axis=1)) / factor
    weights = np.exp(-(cdist(targets, nodes) ** 2) / (2 * widths**2)) / widths**2
    return weights @ values / weights.sum(axis=1)


def test_the_network_is_the_papers_and_its_tuning_leaves_each_node_out():
    rng = np.random.default_rng(3)
    nodes, targets = rng.uniform(0, 5, (9, 2)), rng.uniform(0, 5, (4, 2))
    values = nodes[:, 0] + rng.normal(0, 0.5, 9)
    errors = {
        own: np.mean(
            [
                (
                    plain_sann(np.delete(nodes, n, 0), np.delete(values, n), nodes[[n]], *own)
                    - values[n]
                )
                ** 2
                for n in range(9)
            ]
        )
        for own in itertools.product(FACTORS[:9], range(1, 8))
    }
    best = min(errors, key=errors.get)
    for unit in (1, 1000):
        positions = PLANE.positions(unit * nodes)
        network = Sann(PLANE, positions, values, Tuner(PLANE, positions)(values))
        assert network.tuning == pytest.approx((*best, errors[best]))
        found = network(PLANE.positions(unit * targets))
        assert_allclose(found, plain_sann(nodes, values, targets, *best))
    assert values.min() <= network(np.full((3, 1), 1e12)) <= values.max()


def test_a_swarm_finds_the_least_of_many_minima():
    def rastrigin(points):
        return np.sum((points - 1) ** 2 - 10 * np.cos(2 * np.pi * (points - 1)), axis=0)

    starts = np.random.default_rng(0).uniform(-5, 5, (4, 20, 2))
    bests = swarm_minima(rastrigin, starts, np.full(2, -5), np.full(2, 5), 100, 0)
    assert_allclose(bests[rastrigin(bests.T).argmin()], 1, 1e-3)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"structure": "seperable"}, "no structure"),
        ({"sill": 2}, "has the keys"),
        ({"joint": {"model": "exponential", "range": 1, "sill": 2}}, "joint needs"),
        ({"joint": {"model": "exponential", "range": -1}}, "range > 0"),
    ],
)
def test_settings_from_python_are_checked(change, phrase):
    given = {"structure": "metric", "joint": {"model": "spherical", "range": 1}, "time_scale": 1}
    with pytest.raises(InputError, match=phrase):
        SpaceTimeCovariance.from_settings(given | change)


@pytest.mark.parametrize("distinct", [1, 3, 200])
def test_selection_among_tied_keys_is_that_of_a_sort(distinct):
    keys = np.random.default_rng(0).integers(0, distinct, 100).astype(float)
    for rank in range(1, 100):
        assert around_rank(keys.copy(), rank) == tuple(np.sort(keys)[rank - 1 : rank + 1])
