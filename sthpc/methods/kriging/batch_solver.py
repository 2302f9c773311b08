"""Kriging a block of targets whose neighbourhoods nearly coincide.

The block's equations are one symmetric matrix, of which the upper rows are kept:

                 common   extra   terms, values   targets
    common     [   C        C          F             c    ]
    extra      [            C          F             c    ]
    terms, z   [                       0           x0, 0  ]
    variances  [                                    C(0)  ]

Eliminating the samples common to all targets is most of the work, and is done once. Targets with
the same extra neighbours then share the elimination of a small remainder.
"""

import math

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import inline_kernel, kernel
from sthpc.methods.compiler.simd import WIDTH, load, spread, store
from sthpc.methods.kriging.drift import account_for_trend
from sthpc.methods.kriging.prediction import Flag, Prediction

MOST_EXTRAS = 62  # a target's choice of extra neighbours is the bits of one integer


@kernel
def gather(
    positions: Floats, terms: Floats, order: Integers, first: int, last: int
) -> tuple[Floats, Floats]:
    """A block's own copies. `positions` are in the `order` already, and `terms` are not."""
    block_positions = np.empty((len(positions), last - first))
    block_terms = np.empty((len(terms), last - first))
    for cell in range(last - first):
        for k in range(len(positions)):
            block_positions[k, cell] = positions[k, first + cell]
        for k in range(len(terms)):
            block_terms[k, cell] = terms[k, order[first + cell]]
    return block_positions, block_terms


@kernel
def lay_out(
    samples: Floats, neighbors: Integers, positions: Floats, p: int
) -> tuple[Floats, Floats, Floats]:
    """The positions of the matrix's rows and columns, and the matrix to fill with covariances."""
    n = len(neighbors)
    m = positions.shape[1]
    width = _padded(n + p + 1 + m)
    rows = np.empty((len(samples), n))
    columns = np.zeros((len(samples), width))
    for axis in range(len(samples)):
        for i in range(n):
            rows[axis, i] = columns[axis, i] = samples[axis, neighbors[i]]
        for cell in range(m):
            columns[axis, n + p + 1 + cell] = positions[axis, cell]
    return rows, columns, np.empty((n + p + 2, width))


@kernel
def add_trend(
    matrix: Floats,
    terms_and_values: Floats,
    neighbors: Integers,
    terms: Floats,
    sill: float,
    has_common_trend: bool,
) -> None:
    """Complete the matrix.

    Without a common trend, it changes `terms` to a basis that is orthonormal on the neighbours.
    """
    n = len(neighbors)
    p, m = terms.shape
    width = matrix.shape[1]
    known = np.empty((p + 1, n))
    for k in range(p + 1):
        for i in range(n):
            known[k, i] = terms_and_values[k, neighbors[i]]
    if not has_common_trend:
        _orthonormalize(known, terms)
    for k in range(p + 1):
        for i in range(n):
            matrix[i, n + k] = known[k, i]
    for j in range(0, width, WIDTH):
        for k in range(p + 1):
            store(matrix, n + k, j, spread(0.0))
        store(matrix, n + p + 1, j, spread(sill))
    for k in range(p):
        for cell in range(m):
            matrix[n + k, n + p + 1 + cell] = terms[k, cell]


@kernel
def _orthonormalize(at_samples: Floats, at_targets: Floats) -> None:
    # Over a small neighbourhood the terms are nearly parallel, and X' C^-1 X would square that.
    for k in range(len(at_targets)):
        for j in range(k + 1):
            overlap = 0.0
            for i in range(at_samples.shape[1]):
                overlap += at_samples[j, i] * at_samples[k, i]
            if j < k:
                weight = overlap
            elif overlap > 1e-20:
                weight = 1 - 1 / math.sqrt(overlap)
            else:  # only rounding error is left of this term
                at_samples[k] = 0.0
                break
            for i in range(at_samples.shape[1]):
                at_samples[k, i] -= weight * at_samples[j, i]
            for cell in range(at_targets.shape[1]):
                at_targets[k, cell] -= weight * at_targets[j, cell]


@inline_kernel
def _padded(width: int) -> int:
    return width + -width % WIDTH


@kernel
def _eliminate(matrix: Floats, height: int, width: int, count: int, floor: float) -> bool:
    """Take `count` Cholesky steps, leaving the Schur complement below; False if they break down.

    The matrix has `height` rows, and then the variances.
    """
    for i in range(height):
        scale = 1.0
        for start in range(i - i % WIDTH, width, WIDTH):
            entries = load(matrix, i, start)
            for j in range(np.uint64(min(i, count))):
                entries -= matrix[j, np.uint64(i)] * load(matrix, j, start)
            if i < count:
                if start <= i:
                    store(matrix, i, start, entries)
                    if not matrix[i, i] > floor:
                        return False
                    scale = 1 / math.sqrt(matrix[i, i])
                entries *= scale
                store(matrix, height, start, load(matrix, height, start) - entries * entries)
            store(matrix, i, start, entries)
    return True


@kernel
def solve(
    matrix: Floats,
    common: int,
    choices: Integers,
    terms: Floats,
    sill: float,
    fewest: int,
    has_common_trend: bool,
    targets: Integers,
    out: Prediction,
) -> None:
    """Krige the block. Bit i of choices[cell] says whether extra sample i is its neighbour.

    A common trend is left to the caller. `out` then gets each target's column of the system that
    `account_for_trend` takes.
    """
    p = len(terms)
    m = len(targets)
    height = len(matrix) - 1
    floor = 1e-15 * sill
    regular = _eliminate(matrix, height, height + m, common, floor)

    remainder = np.empty((height + 1 - common, _padded(height - common + m)))
    kept = np.empty(height + 1, np.int64)
    cells = np.empty(m, np.int64)
    for first in range(m):
        choice = choices[first]
        if choice < 0:
            continue
        alike = 0
        for cell in range(first, m):
            if choices[cell] == choice:
                cells[alike] = cell
                choices[cell] = -1
                alike += 1
        size = 0
        for row in range(common, height):
            kept[size] = row
            size += row >= height - p - 1 or choice >> (row - common) & 1
        kept[size] = height
        extras = size - p - 1

        for i in range(size + 1):
            for start in range(0, size + alike, WIDTH):
                store(remainder, i, start, spread(0.0))
            for j in range(i, size):
                remainder[i, j] = matrix[kept[i], kept[j]]
            for k in range(alike):
                remainder[i, size + k] = matrix[kept[i], height + cells[k]]

        flag = Flag.PREDICTED
        if common + extras < fewest:
            flag = Flag.TOO_FEW_NEIGHBORS
        elif not (regular and _eliminate(remainder, size, size + alike, extras, floor)):
            flag = Flag.SINGULAR_COVARIANCE
        if flag != Flag.PREDICTED:
            for k in range(alike):
                out.flags[targets[cells[k]]] = flag.value
        elif has_common_trend:
            for k in range(alike):
                for row in range(p + 2):
                    out.estimates[row, targets[cells[k]]] = remainder[extras + row, size + k]
        else:
            account_for_trend(remainder, extras, terms, sill, cells[:alike], targets, out)
