"""Vecchia's approximation of a Gaussian likelihood, with its gradient and information.

In a shuffled order, each sample is conditioned on the nearest of those before it. The terms are
independent of each other, so they can be summed anywhere.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.covariance.spatial_kernel import PackedCovariance, fill_covariances
from sthpc.methods.geometry import tree_of

_ROWS_AT_ONCE = 256
_ROWS_SEARCHED_AT_ONCE = 20_000


class Sums(NamedTuple):
    """The covariance's parameters come first in the `gradient`, and then the trend's."""

    log_likelihood: float
    gradient: Floats
    information: Floats


def shuffled(count: int) -> Integers:
    return np.random.default_rng(0).permutation(count)


def conditioning_sets(positions: Floats, ranks: Integers, size: int) -> np.ndarray:
    """For the samples at these places in the order: the rows of up to `size` neighbours, padded at
    the front with -1, and then their own."""
    order = shuffled(positions.shape[1])
    found = np.empty((len(ranks), size + 1), np.int32)
    # Within the next doubling, at least half of a sample's neighbours come before it.
    ends = np.minimum(2 ** np.ceil(np.log2(ranks + 1)).astype(np.int64), len(order))
    for end in np.unique(ends):
        tree = tree_of(positions[:, order[:end]])
        alike = np.flatnonzero(ends == end)
        for batch in np.array_split(alike, -(-len(alike) // _ROWS_SEARCHED_AT_ONCE)):
            near = tree.query(tree.data[ranks[batch]], range(1, min(3 * size + 10, end) + 1))[1]
            near = np.where(near < ranks[batch, None], near, -1)
            near = np.pad(near, ((0, 0), (0, size)), constant_values=-1)
            earlier_first = np.argsort(near < 0, axis=1, kind="stable")
            near = np.take_along_axis(near, earlier_first[:, :size], 1)
            found[batch, :-1] = np.where(near < 0, -1, order[near])[:, ::-1]
    found[:, -1] = order[ranks]
    return found


def likelihood_sums(
    covariances: Sequence[Covariance],
    step: float,
    positions: Floats,
    terms: Floats,
    residuals: Floats,
    sets: np.ndarray,
) -> Sums:
    """Under the first covariance. Each of the others has one parameter moved by the `step`."""
    size = sets.shape[1]
    count = len(covariances) - 1 + len(terms)
    models = [covariance.packed for covariance in covariances]
    known = np.vstack([terms, residuals])
    sums = np.zeros((count + 1, count + 1))
    matrices = np.zeros((len(models), _ROWS_AT_ONCE, size, size + -size % WIDTH))
    for start in range(0, len(sets), _ROWS_AT_ONCE):
        batch = sets[start : start + _ROWS_AT_ONCE]
        for model, out in zip(models, matrices, strict=True):
            _fill(model, positions, batch, out)
        _add_terms(matrices, step, known, batch, sums)
    return Sums(float(sums[-1, -1]), sums[-1, :-1], sums[:-1, :-1])


@kernel
def _fill(model: PackedCovariance, positions: Floats, sets: np.ndarray, out: Floats) -> None:
    rows = np.empty((3, sets.shape[1]))
    columns = np.zeros((3, out.shape[2]))
    for n in range(len(sets)):
        for i in range(sets.shape[1]):
            for axis in range(3):
                rows[axis, i] = columns[axis, i] = positions[axis, max(sets[n, i], 0)]
        fill_covariances(model, rows, columns, True, out[n])


@kernel
def _add_terms(
    matrices: Floats, step: float, known: Floats, sets: np.ndarray, sums: Floats
) -> None:
    """The last row of `sums` gains the gradient and the log likelihood; the others the
    information."""
    size = sets.shape[1]
    moved = len(matrices) - 1
    last = len(sums) - 1
    factor = np.empty((size, size))
    weights = np.empty(size)
    whitened = np.empty((len(known), size))
    slopes = np.empty((moved, size))
    for n in range(len(sets)):
        first = 0
        while sets[n, first] < 0:
            first += 1
        matrix = matrices[0, n]
        for i in range(first, size):
            for j in range(i, size):
                factor[i, j] = matrix[i, j]
        if not factorize(factor, first):
            sums[last, last] = -math.inf
            return
        # The last column of the factor's inverse: the weights of the standardised error.
        for i in range(size - 1, first - 1, -1):
            total = 1.0 if i == size - 1 else 0.0
            for j in range(i + 1, size):
                total -= factor[i, j] * weights[j]
            weights[i] = total / factor[i, i]
        for k in range(len(known)):
            for i in range(first, size):
                whitened[k, i] = known[k, sets[n, i]]
            _whiten(factor, first, whitened[k])
        for k in range(moved):
            slopes[k] = 0.0
            for i in range(first, size):
                total = (matrices[k + 1, n, i, i] - matrix[i, i]) * weights[i]
                for j in range(i + 1, size):
                    change = matrices[k + 1, n, i, j] - matrix[i, j]
                    total += change * weights[j]
                    slopes[k, j] += change * weights[i]
                slopes[k, i] = (slopes[k, i] + total) / step
            _whiten(factor, first, slopes[k])

        end = size - 1
        error = whitened[-1, end]
        sums[last, last] -= math.log(factor[end, end]) + (error * error + math.log(2 * math.pi)) / 2
        for k in range(moved):
            sums[last, k] += slopes[k, end] * (error * error - 1) / 2
            for i in range(first, end):
                sums[last, k] += error * slopes[k, i] * whitened[-1, i]
            for j in range(moved):
                total = slopes[k, end] * slopes[j, end] / 2
                for i in range(first, end):
                    total += slopes[k, i] * slopes[j, i]
                sums[k, j] += total
        for k in range(len(known) - 1):
            sums[last, moved + k] += whitened[k, end] * error
            for j in range(len(known) - 1):
                sums[moved + k, moved + j] += whitened[k, end] * whitened[j, end]


@kernel
def factorize(upper: Floats, first: int) -> bool:
    size = np.uint64(len(upper))
    for i in range(np.uint64(first), size):
        if not upper[i, i] > 0:
            return False
        scale = 1 / math.sqrt(upper[i, i])
        for j in range(i, size):
            upper[i, j] *= scale
        for k in range(i + np.uint64(1), size):
            for j in range(k, size):
                upper[k, j] -= upper[i, k] * upper[i, j]
    return True


@kernel
def _whiten(upper: Floats, first: int, values: Floats) -> None:
    size = np.uint64(len(upper))
    for i in range(np.uint64(first), size):
        values[i] = value = values[i] / upper[i, i]
        for j in range(i + np.uint64(1), size):
            values[j] -= upper[i, j] * value
