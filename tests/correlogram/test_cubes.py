"""The correlations, against reference values, closed forms, a plain transform and lattices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg
from scipy.special import ellipkm1, ive

import sthpc
from sthpc.methods import Star
from sthpc.methods.correlogram.bessel import scaled_bessel
from tests.correlogram.plain_star import plain_cube
from tests.support import reference

both_forms = pytest.mark.parametrize("form", ["additive", "multiplicative"])


def cube_of(star, time, space):
    return star.correlations(range(time + 1), range(space + 1), range(space + 1))


def test_reference_values():
    table = reference("star_correlations.csv")
    for model, rows in table.groupby(["form", "rho_space", "rho_time", "order"]):
        cube = cube_of(Star(*model), 65, 50)
        assert_allclose(cube[rows.time_lag, rows.y_lag, rows.x_lag], rows.correlation, 0, 2e-14)


@both_forms
@pytest.mark.parametrize("seed", range(8))
def test_any_signs_and_order_agree_with_the_cosine_transform(form, seed):
    rng = np.random.default_rng(seed)
    share, size, signs = rng.uniform(), rng.uniform(0.2, 0.97), (seed % 2, seed // 2 % 2)
    space, time = (1 - 2 * np.array(signs)) * [share * size / 2, (1 - share) * size]
    star = Star(form, space, time, int(rng.integers(1, 7)))
    assert_allclose(cube_of(star, 30, 12), plain_cube(star, 30, 12, 1e-17), 0, 1e-13)


@both_forms
@pytest.mark.parametrize("rho", [0.5, -0.9999, 0.9999])
def test_time_alone_is_an_autoregression_at_any_lag(form, rho):
    lags, root = np.arange(6000), np.sqrt(1 - rho**2 if rho == 0.5 else 1.9999e-4)
    for order, factor in ((1, 1), (2, 1 + lags * root)):
        cube = Star(form, 0, rho, order).correlations(lags[::37], range(2), range(2))
        assert_allclose(cube[:, 0, 0], (factor * (rho / (1 + root)) ** lags)[::37], 0, 3e-13)
        assert not cube.reshape(-1, 4)[:, 1:].any()


def test_space_alone_is_an_elliptic_integral():
    cube = cube_of(Star("additive", 0.49995, 0), 1, 1)
    variance = 2 / np.pi * ellipkm1(1.9999e-4)
    assert cube[0, 0, 1] == pytest.approx((1 - 1 / variance) / 0.9999, abs=1e-14)
    assert not cube[1].any()


@both_forms
def test_white_noise(form):
    assert_allclose(cube_of(Star(form, 0, 0), 3, 3).ravel(), np.eye(64)[0], 0, 1e-15)


@both_forms
@pytest.mark.parametrize(("space", "time"), [(0.3, 0.3999), (0.49, -0.0199), (-0.001, 0.9979)])
@pytest.mark.parametrize("corner", [(0, 0, 0), (100, 30, 50), (700, 0, 0), (0, 400, 0)])
def test_near_the_limit_each_order_is_the_operator_applied_to_the_next(form, space, time, corner):
    lags = [np.arange(start - 1, start + 6) for start in corner]

    def applied(order, lags):
        cube = Star(form, space, time, order).correlations(*lags)
        t, u, v = ((np.roll(cube, 1, a) + np.roll(cube, -1, a)) / 2 for a in range(3))
        near = u + v if form == "additive" else (np.roll(u + v, 1, 0) + np.roll(u + v, -1, 0)) / 2
        return (cube - time * t - space * near)[1:-1, 1:-1, 1:-1]

    inner = [axis[1:-1] for axis in lags]
    at_origin = applied(2, [np.arange(-1, 2)] * 3).item()
    first = Star(form, space, time).correlations(*inner)
    assert_allclose(applied(2, lags), at_origin * first, 0, 1e-14)
    assert np.abs(applied(1, lags)).ravel()[1:].max() < 1e-14


@both_forms
def test_nothing_aliases_and_the_error_estimate_is_small(form):
    star = Star(form, 0.3, 0.3999)
    far = star.correlations([0, 4096, 10**6, 10**8], [0, 4096, 10**7], [0])
    assert np.abs(far.ravel()[1:]).max() < 1e-14
    assert 0 < star.error_estimate(500, 10**6) < 1e-13


@pytest.mark.parametrize("orders", [np.arange(300), np.arange(9000, 9100), np.array([3, 20_000])])
def test_bessel_runs(orders):
    x = np.append(0, np.geomspace(1e-20, 5e8, 200))
    assert_allclose(scaled_bessel(orders, x), ive(orders[:, None], x), 1e-10, 1e-100)


@both_forms
def test_lattice_eigenvalues(form):
    star = Star(form, -0.2, 0.5)
    found = np.linalg.eigvalsh(star.lattice_matrix(3, 4, 5).toarray())
    assert_allclose(found, np.sort(star.lattice_eigenvalues(3, 4, 5), axis=None))
    assert star.lattice_matrix(1, 1, 1).toarray() == 1


@both_forms
@pytest.mark.parametrize("order", [1, 2])
def test_the_centre_of_a_lattice_approaches_the_cube(form, order):
    star = Star(form, 0.25, -0.42, order)
    errors = []
    for half in (4, 8, 20):
        shape = 2 * half + 1, 2 * half + 3, 2 * half + 5
        column = np.zeros(np.prod(shape))
        column[len(column) // 2] = 1
        for _ in range(order):
            column = cg(star.lattice_matrix(*shape), column, rtol=1e-13)[0]
        near = column.reshape(shape)[half:, half + 1 :, half + 2 :][:3, :3, :3]
        errors.append(np.abs(near / near[0, 0, 0] - cube_of(star, 2, 2)).max())
    assert errors[0] > 10 * errors[1] > 1e4 * errors[2]


@pytest.mark.parametrize(("space", "time"), [(0.35, 0.3), (-0.4, 0.3), (0, -1), (np.nan, 0)])
def test_a_process_that_is_not_stationary_is_refused(space, time):
    with pytest.raises(sthpc.InputError, match=r"2 \|rho_space\| \+ \|rho_time\| < 1"):
        Star("additive", space, time)
