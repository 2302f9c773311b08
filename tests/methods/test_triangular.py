"""The solver's own Cholesky factors, against LAPACK's."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

from sthpc.methods.compiler.simd import WIDTH
from sthpc.methods.kriging.iterative.triangular import factor_in_place, solve_transposed, whiten


def upper_half_of(matrix):
    """With NaN wherever it must not be read."""
    size = len(matrix)
    padded = np.full((size, size + -size % WIDTH), np.nan)
    padded[np.triu_indices(size)] = matrix[np.triu_indices(size)]
    return padded


@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 33, 160])
def test_factors_and_their_solves_are_lapacks(size):
    rng = np.random.default_rng(size)
    matrix = np.cov(rng.normal(size=(size, 3 * size + 5))).reshape(size, size)
    expected = np.linalg.cholesky(matrix)
    factor = upper_half_of(matrix)
    assert factor_in_place(factor)
    np.testing.assert_allclose(np.tril(factor[:, :size]), expected, atol=1e-12)

    right_sides = rng.normal(size=(size, WIDTH))
    block = right_sides.copy()
    whiten(factor, block)
    np.testing.assert_allclose(block, solve_triangular(expected, right_sides, lower=True), 1e-9)
    solve_transposed(factor, block)
    np.testing.assert_allclose(matrix @ block, right_sides, atol=1e-10)


def test_a_singular_matrix_is_refused():
    matrix = np.eye(20)
    matrix[3, 18] = matrix[18, 3] = 1
    assert not factor_in_place(upper_half_of(matrix))
