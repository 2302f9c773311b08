"""Kriging a block of targets whose neighbourhoods nearly coincide.

The block's equations are one symmetric matrix, of which the upper rows are kept:

                 common   extra   terms, values   targets
    common     [   C        C          F             c    ]
    extra      [            C          F             c    ]
    terms, z   [                       0           x0, 0  ]

Eliminating the samples common to all targets is most of the work, and is done once. Targets with
the same extra neighbours then share the elimination of a small remainder.
"""

import math

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiled import kernel
from sthpc.methods.covariance_kernel import PackedCovariance, fill_covariances
from sthpc.methods.kriging.drift import account_for_trend
from sthpc.methods.kriging.problem import Flag, Prediction

MOST_EXTRAS = 62  # a target's choice of extra neighbours is the bits of one integer


@kernel
def assemble(
    model: PackedCovariance,
    samples: Floats,
    terms_and_values: Floats,
    neighbors: Integers,
    positions: Floats,
    terms: Floats,
) -> Floats:
    """The block's matrix. It changes `terms` to a basis that is orthonormal on the neighbours."""
    n, p, m = len(neighbors), len(terms), positions.shape[1]
    rows, columns = np.empty((3, n)), np.zeros((3, n + p + 1 + m))
    for axis in range(3):
        for i in range(n):
            rows[axis, i] = columns[axis, i] = samples[axis, neighbors[i]]
        for cell in range(m):
            columns[axis, n + p + 1 + cell] = positions[axis, cell]
    matrix = np.empty((n + p + 1, n + p + 1 + m))
    fill_covariances(model, rows, columns, True, matrix)

    known = np.empty((p + 1, n))
    for k in range(p + 1):
        for i in range(n):
            known[k, i] = terms_and_values[k, neighbors[i]]
    _orthonormalize(known, terms)
    for k in range(p + 1):
        for i in range(n):
            matrix[i, n + k] = known[k, i]
        matrix[n + k] = 0.0
    for k in range(p):
        for cell in range(m):
            matrix[n + k, n + p + 1 + cell] = terms[k, cell]
    return matrix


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


@kernel
def _eliminate(matrix: Floats, count: int, variances: Floats, floor: float) -> bool:
    """Take `count` Cholesky steps, leaving the Schur complement below; False if they break down."""
    for i in range(len(matrix)):
        row, above = matrix[i, i:], min(i, count)
        # Four rows a pass, because loading and storing `row` costs more than the arithmetic.
        for j in range(0, above - 3, 4):
            a, b, c, d = matrix[j, i:], matrix[j + 1, i:], matrix[j + 2, i:], matrix[j + 3, i:]
            a0, b0, c0, d0 = a[0], b[0], c[0], d[0]
            for k in range(len(row)):
                row[k] = row[k] - a0 * a[k] - b0 * b[k] - c0 * c[k] - d0 * d[k]
        for j in range(above - above % 4, above):
            a, a0 = matrix[j, i:], matrix[j, i]
            for k in range(len(row)):
                row[k] -= a0 * a[k]
        if i < count:
            if not row[0] > floor:
                return False
            scale = 1 / math.sqrt(row[0])
            for k in range(len(row)):
                row[k] *= scale
            across = matrix[i, len(matrix) :]
            for cell in range(len(variances)):
                variances[cell] -= across[cell] * across[cell]
    return True


@kernel
def solve(
    matrix: Floats,
    common: int,
    choices: Integers,
    terms: Floats,
    sill: float,
    fewest: int,
    targets: Integers,
    out: Prediction,
) -> None:
    """Krige the block. Bit i of choices[cell] says whether extra sample i is its neighbour."""
    p, height, m = len(terms), len(matrix), len(targets)
    variances = np.full(m, sill)
    regular = _eliminate(matrix, common, variances, 1e-15 * sill)

    kept, cells = np.empty(height, np.int64), np.empty(m, np.int64)
    for first in range(m):
        choice = choices[first]
        if choice < 0:
            continue
        alike = 0
        for cell in range(first, m):
            if choices[cell] == choice:
                cells[alike], choices[cell] = cell, -1
                alike += 1
        size = 0
        for row in range(common, height):
            kept[size] = row
            size += row >= height - p - 1 or choice >> (row - common) & 1
        extras = size - p - 1

        remainder = np.empty((size, size + alike))
        own_variances, own_targets = np.empty(alike), np.empty(alike, np.int64)
        for i in range(size):
            for j in range(i, size):
                remainder[i, j] = matrix[kept[i], kept[j]]
            for k in range(alike):
                remainder[i, size + k] = matrix[kept[i], height + cells[k]]
        for k in range(alike):
            own_variances[k], own_targets[k] = variances[cells[k]], targets[cells[k]]

        if common + extras < fewest:
            _flag(out, own_targets, Flag.TOO_FEW_NEIGHBORS.value)
        elif not (regular and _eliminate(remainder, extras, own_variances, 1e-15 * sill)):
            _flag(out, own_targets, Flag.SINGULAR_COVARIANCE.value)
        else:
            gram, residuals = np.empty((p + 1, p + 1)), np.empty((p + 1, alike))
            own_terms = np.empty((p, alike))
            for i in range(p + 1):
                for j in range(i, p + 1):
                    gram[i, j] = -remainder[extras + i, extras + j]
                for k in range(alike):
                    residuals[i, k] = remainder[extras + i, size + k]
            for i in range(p):
                for k in range(alike):
                    own_terms[i, k] = terms[i, cells[k]]
            account_for_trend(gram, residuals, own_variances, own_terms, sill, own_targets, out)


@kernel
def _flag(out: Prediction, targets: Integers, flag: int) -> None:
    for target in targets:
        out.flags[target] = flag
