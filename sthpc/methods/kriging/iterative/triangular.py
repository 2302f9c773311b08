"""Cholesky factors of some hundred rows, at which size LAPACK reaches a third of its speed.

A *block* has `WIDTH` right sides as its columns. It stays in the processor's first cache.
"""

import math

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import inline_kernel, kernel
from sthpc.methods.compiler.simd import WIDTH, Vector, load, store


@kernel
def factor_in_place(matrix: Floats) -> bool:
    """Read the upper triangle, and leave the factor in the lower. False if it is singular.

    The rows must be padded to a multiple of `WIDTH`.
    """
    size = len(matrix)
    block = np.empty((size, WIDTH))
    for start in range(0, size, WIDTH):
        stop = min(start + WIDTH, size)
        for i in range(stop):
            store(block, i, 0, load(matrix, i, start))
        whiten(matrix, block[:start])
        for row in range(start, stop):
            for k in range(start):
                matrix[row, k] = block[k, row - start]
        for i in range(start, stop):
            rest = _rest_of_row(matrix, block, i)
            store(block, i, 0, rest)
            if not block[i, i - start] > 0:
                return False
            store(block, i, 0, rest * (1 / math.sqrt(block[i, i - start])))
            for row in range(i, stop):
                matrix[row, i] = block[i, row - start]
    return True


@kernel
def whiten(factor: Floats, block: Floats) -> None:
    """Multiply the block by the inverse of the factor's first rows."""
    # Two rows share each load of the block, and their sums do not wait for each other.
    for i in range(0, len(block) - 1, 2):
        first, second = load(block, i, 0), load(block, i + 1, 0)
        for k in range(np.uint64(i)):
            earlier = load(block, k, 0)
            first -= factor[np.uint64(i), k] * earlier
            second -= factor[np.uint64(i + 1), k] * earlier
        first *= 1 / factor[i, i]
        store(block, i, 0, first)
        store(block, i + 1, 0, (second - factor[i + 1, i] * first) * (1 / factor[i + 1, i + 1]))
    if len(block) % 2:
        last = len(block) - 1
        store(block, last, 0, _rest_of_row(factor, block, last) * (1 / factor[last, last]))


@kernel
def solve_transposed(factor: Floats, block: Floats) -> None:
    """Multiply the block by the inverse of the factor's transpose."""
    for i in range(len(block) - 1, -1, -1):
        rest = load(block, i, 0)
        for k in range(np.uint64(i + 1), np.uint64(len(block))):
            rest -= factor[k, np.uint64(i)] * load(block, k, 0)
        store(block, i, 0, rest * (1 / factor[i, i]))


@inline_kernel
def _rest_of_row(factor: Floats, block: Floats, i: int) -> Vector:
    rest = load(block, i, 0)
    for k in range(np.uint64(i)):
        rest -= factor[np.uint64(i), k] * load(block, k, 0)
    return rest
