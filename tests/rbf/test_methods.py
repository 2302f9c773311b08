"""Long arithmetic against Python's integers, and splines against mpmath and SciPy."""

import itertools
from decimal import Decimal

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import sthpc
from sthpc.methods import MnCurve, Spline
from sthpc.methods.rbf import limbs
from sthpc.methods.rbf.interpolant import Interpolant
from sthpc.methods.rbf.problem import SplineData
from sthpc.methods.rbf.sites import rounding_of, solving_order
from sthpc.methods.rbf.solver import Solver
from sthpc.methods.steps import at_once


def long_integers(rng, shape, bits):
    numbers = [int.from_bytes(rng.bytes(bits // 8 + 1), signed=True) for _ in range(np.prod(shape))]
    return np.array([n >> (8 - bits % 8) for n in numbers], dtype=object).reshape(shape)


@pytest.mark.parametrize(
    ("inner", "a_bits", "b_bits", "fraction"),
    [
        (5, 40, 47, 0),
        (7, 960, 960, 40),
        (600, 200, 30, 6),
        (3, 7000, 9000, 280),
        (9, 90, 3000, 60),
        (4, 30, 30, 9),
    ],
)
def test_products_are_right_to_the_last_limb(inner, a_bits, b_bits, fraction):
    rng = np.random.default_rng(inner)
    a, b = long_integers(rng, (3, inner), a_bits), long_integers(rng, (4, inner), b_bits)
    a[0], b[0] = 2 ** (a_bits - 1), -(2 ** (b_bits - 1))  # the largest sums there can be
    assert (limbs.to_integers(limbs.from_integers(a)) == a).all()
    found = limbs.to_integers(limbs.product(*map(limbs.from_integers, (a, b)), fraction))
    assert abs(found - (a @ b.T >> 24 * fraction)).max() <= 1


def by_mpmath(sites, values, shape, power, places):
    """The coefficients of the whole system, polynomial rows included, and the predictions."""
    sites, places = ([[mpmath.mpf(x) for x in row] for row in xs] for xs in (sites, places))
    terms = itertools.product(range(power // 2 + 1), repeat=len(sites[0]))
    terms = [term for term in terms if sum(term) <= power // 2]

    def row(place):
        squares = [sum((a - b) ** 2 for a, b in zip(place, s, strict=True)) for s in sites]
        radii = [mpmath.sqrt(square + mpmath.mpf(shape) ** 2) for square in squares]
        sign = (-1) ** (power // 2 + 1)
        radial = [sign * r**power * (1 if power % 2 else mpmath.log(r)) for r in radii]
        return radial + [mpmath.fprod(map(pow, place, term)) for term in terms]

    top = mpmath.matrix([row(site) for site in sites])
    matrix = mpmath.zeros(top.cols)
    matrix[: top.rows, :], matrix[top.rows :, : top.rows] = top, top[:, top.rows :].T
    solution = mpmath.lu_solve(matrix, [*map(mpmath.mpf, values), *[0] * len(terms)])
    return list(solution), list(mpmath.matrix([row(place) for place in places]) * solution)


def random_texts(rng, *shape, offset=0):
    return (offset + rng.uniform(0, 5, shape)).round(4).astype(str)


@pytest.mark.parametrize(
    ("dimensions", "power", "shape", "offset"),
    [
        (1, 1, "3.3", 0),
        (1, 5, "0.01", 0),
        (2, 2, "900", 5e6),
        (2, 4, "7", 0),
        (3, 3, "40", -90),
        (4, 2, "1", 0),
    ],
)
def test_predictions_agree_with_mpmath_in_every_digit_given(dimensions, power, shape, offset):
    rng = np.random.default_rng(dimensions)
    sites, places = (random_texts(rng, n, dimensions, offset=offset) for n in (30, 4))
    values = random_texts(rng, 30)
    with mpmath.workdps(200):
        _, expected = by_mpmath(sites, values, shape, power, places)
        found = Spline(sites, values, shape, power, accuracy=25).predict(places)
        for value, truth in zip(found, expected, strict=True):
            assert len(value.as_tuple().digits) >= 24
            last_place = mpmath.mpf(10) ** value.as_tuple().exponent
            assert abs(mpmath.mpf(str(value)) - truth) <= last_place


@pytest.mark.parametrize("dimensions", [1, 3])
def test_well_conditioned_multiquadrics_agree_with_scipy(dimensions):
    rng = np.random.default_rng(0)
    sites, places = rng.uniform(0, 9, (40, dimensions)), rng.uniform(0, 9, (9, dimensions))
    values = np.sin(sites).sum(axis=1)
    expected = RBFInterpolator(sites, values, kernel="multiquadric", epsilon=20)(places)
    assert_allclose(np.array(Spline(sites, values, 0.05).predict(places), float), expected, 1e-8)


def test_sites_on_a_curve_get_the_digits_that_they_need():
    x = [Decimal(n) / 8 for n in range(40)]
    sites, values = [(t, t * t) for t in x], [t % 1 for t in x]
    found = Spline(sites, values, 500)
    assert found.digits > found.log10_condition > 90
    assert max(map(abs, np.subtract(found.predict(sites), values))) < 1e-15


@pytest.mark.parametrize("tile_side", [None, 4])
def test_rippas_errors_are_those_of_refitting(tile_side):
    rng = np.random.default_rng(1)
    sites, values = random_texts(rng, 14, 2), random_texts(rng, 14)
    refits = [Spline(np.delete(sites, n, 0), np.delete(values, n), 6) for n in range(14)]
    errors = [float(fit.predict(sites[[n]])[0]) - float(values[n]) for n, fit in enumerate(refits)]
    order = solving_order(sites, 2)
    data = SplineData(sites[order], values[order], power=2)
    found = Solver(at_once, data, data, tile_side).best_shape(["6"], refined=False)
    assert 10 ** found.log_rms[0] == pytest.approx(np.sqrt(np.mean(np.square(errors))), 1e-12)


def test_the_tiled_workflow_takes_its_spare_attempts_without_a_cluster():
    x = [Decimal(n) / 8 for n in range(36)]
    sites = np.array([(str(t), str(t * t)) for t in x])
    values = np.array([str(t % 1) for t in x])
    order = solving_order(sites, 2)
    data = SplineData(sites[order], values[order], power=2)
    solution = Solver(at_once, data, data, tile_side=12).solution("500", 16, probes=sites)
    assert solution.attempts > 1
    found = np.array(Interpolant(solution).at(sites).values, float)
    assert_allclose(found, values.astype(float), 0, 1e-15)


def test_the_mn_curve_is_equation_7():
    curve, c = MnCurve(0.1, 10 * 2**0.5, 0.125), np.array([20, 400])
    first = 8**0.5 * 20**-0.25 * np.exp(20 * (0.05 + np.log(2 / 3) / 3))
    second = (
        (2 / (3 * curve.diameter)) ** 0.5 * 400**0.25 * np.exp(20) * (2 / 3) ** (4 * curve.diameter)
    )
    assert_allclose(10 ** curve.log10(c), [first, second])
    assert (round(curve.minimum, 1), curve.is_too_flat) == (169.7, False)
    assert MnCurve(0.1, 10 * 2**0.5, 0.06).is_too_flat


@pytest.mark.parametrize("seed", range(20))
def test_the_mn_minimum_is_the_least_of_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    curve = MnCurve(*10 ** rng.uniform([-3, 0, -2], [0, 1, 0]), *rng.integers(1, 9, 2))
    assert curve.log10(curve.minimum) <= curve.log10(curve.start * np.geomspace(1, 1e5, 9999)).min()


@pytest.mark.parametrize(
    ("values", "rounding"),
    [(["1.5", "2.25"], 0.005), (["1.23E+5", "0.00456"], 500), (["7", "40"], 0.5)],
)
def test_the_rounding_of_data_is_read_from_their_digits(values, rounding):
    assert rounding_of(np.array(values)) == pytest.approx(rounding)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ([[0, 0], [1, 0], [0, 1], ["0.0", "1.00"]], r"\[2, 3\] are at one place"),
        ([[0, 0], [0.1, 0.3], [0.2, 0.6], [0.7, 2.1]], "too much in line"),
        ([[0, 0], [1, 0], [0, 1], [np.nan, 1]], "finite"),
    ],
)
def test_bad_sites(sites, message):
    with pytest.raises(sthpc.InputError, match=message):
        Spline(sites, [1, 2, 3, 4], 1)
