"""The steps of a tiled Cholesky factorisation in fixed point.

Every step rounds to the same last place, so the factor is exact for a matrix that differs from the
given one by a few units there. A diagonal tile is kept as its inverse, which turns every
substitution into a product.
"""

import math
from collections.abc import Sequence

import numpy as np

from sthpc.methods.rbf import limbs
from sthpc.methods.rbf.limbs import BITS, Limbs, product, transposed

_SMALLEST_SPLIT = 24
_LEAST_PIVOT = 2**20  # units in the last place; below it a pivot is mostly rounding


class Breakdown(Exception):
    """The precision ran out at this row."""

    def __init__(self, row: int) -> None:
        self.row = row


def less_products(tile: Limbs, factors: Sequence[Limbs], fraction: int) -> Limbs:
    """tile - a b' - c d' - ..., for the factors a, b, c, d, ..."""
    for left, right in zip(factors[::2], factors[1::2], strict=True):
        tile = limbs.difference(tile, product(left, right, fraction))
    return tile


def inverse_factor(tile: Limbs, fraction: int, first_row: int = 0) -> Limbs:
    """The lower triangular X for which X tile X' is the identity."""
    if (size := tile.shape[1]) < _SMALLEST_SPLIT:
        return _by_entries(tile, fraction, first_row)
    half = size // 2
    upper = inverse_factor(tile[:, :half, :half], fraction, first_row)
    below = product(tile[:, half:, :half], upper, fraction)
    rest = less_products(tile[:, half:, half:], (below, below), fraction)
    lower = inverse_factor(rest, fraction, first_row + half)
    corner = product(lower, product(-transposed(upper), below, fraction), fraction)
    whole = np.zeros((max(map(len, (upper, lower, corner))), size, size), np.int32)
    whole[: len(upper), :half, :half] = upper
    whole[: len(lower), half:, half:] = lower
    whole[: len(corner), half:, :half] = corner
    return whole


def _by_entries(tile: Limbs, fraction: int, first_row: int) -> Limbs:
    point = BITS * fraction
    size = tile.shape[1]
    matrix = limbs.to_integers(tile) << point
    factor, inverse = np.zeros((2, size, size), dtype=object)
    for j in range(size):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] < _LEAST_PIVOT << point:
            raise Breakdown(first_row + j)
        root = math.isqrt(column[0])
        factor[j:, j] = column // root
        inverse[j, :j] = -(factor[j, :j] @ inverse[:j, :j]) // root
        inverse[j, j] = (1 << 2 * point) // root
    return limbs.from_integers(inverse)
