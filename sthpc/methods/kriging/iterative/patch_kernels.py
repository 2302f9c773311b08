"""Simple kriging within a patch, from the positions of its stand-ins."""

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH, load, spread, store
from sthpc.methods.covariance.spatial_kernel import PackedCovariance, fill_covariances
from sthpc.methods.kriging.iterative.triangular import factor_in_place, solve_transposed, whiten

_ROUNDING = 1e-12  # of the sill


@kernel
def factor_of(model: PackedCovariance, positions: Floats, variances: Floats) -> Floats:
    """It is empty if their covariance is singular."""
    size = len(variances)
    width = size + -size % WIDTH
    matrix = np.empty((size, width))
    fill_covariances(model, positions, _padded(positions, np.arange(size), width), True, matrix)
    for i in range(size):
        matrix[i, i] = variances[i]
    return matrix if factor_in_place(matrix) else matrix[:0]


@kernel
def krige_probes(
    model: PackedCovariance, positions: Floats, factor: Floats, hidden: Floats, probes: Floats
) -> tuple[Floats, Floats, float]:
    """The probes' variances, each stand-in's largest gain, and the largest sum of a probe's gains.

    A *gain* is about the share of a probe's variance that would go if the stand-in's `hidden`
    variance were known.
    """
    count = probes.shape[1]
    variances = np.empty(count)
    gains = np.zeros(len(factor))
    largest_sum = 0.0
    for start in range(0, count, WIDTH):
        chosen = np.arange(start, min(start + WIDTH, count))
        block = _whitened_covariances(model, positions, factor, probes, chosen)
        explained = _squared_norms(block)
        solve_transposed(factor, block)  # now it has the weights
        for lane, probe in enumerate(chosen):
            # At a sample the variance is 0, give or take some rounding.
            variances[probe] = max(model.sill - explained[lane], _ROUNDING * model.sill)
            precision = 1 / variances[probe]
            total = 0.0
            for i in range(len(factor)):
                gain = block[i, lane] ** 2 * precision * hidden[i]
                gains[i] = max(gains[i], gain)
                total += gain
            largest_sum = max(largest_sum, total)
    return variances, gains, largest_sum


@kernel
def krige_targets(
    model: PackedCovariance,
    positions: Floats,
    factor: Floats,
    values: Floats,
    targets: Floats,
    chosen: Integers,
    out: Floats,
) -> None:
    """Set the `chosen` columns of `out`: a row kriges each column of `values`, and the last has
    the variance that is explained."""
    count = values.shape[1]
    whitened = np.empty((count, len(factor)))
    for start in range(0, count, WIDTH):
        rows = np.arange(start, min(start + WIDTH, count))
        block = _padded(values, rows, WIDTH)
        whiten(factor, block)
        for lane in range(len(rows)):
            for i in range(len(factor)):
                whitened[start + lane, i] = block[i, lane]

    sums = np.empty((1, WIDTH))
    for start in range(0, len(chosen), WIDTH):
        some = chosen[start : start + WIDTH]
        block = _whitened_covariances(model, positions, factor, targets, some)
        for row in range(count):
            total = spread(0.0)
            for i in range(len(block)):
                total += whitened[row, i] * load(block, i, 0)
            store(sums, 0, 0, total)
            _scatter(sums[0], some, out[row])
        _scatter(_squared_norms(block), some, out[-1])


@kernel
def precisions_of(factor: Floats, rows: Integers) -> Floats:
    """These entries on the diagonal of the covariance's inverse."""
    precisions = np.empty(len(rows))
    for start in range(0, len(rows), WIDTH):
        some = np.arange(start, min(start + WIDTH, len(rows)))
        block = np.zeros((len(factor), WIDTH))
        for lane, place in enumerate(some):
            block[rows[place], lane] = 1
        whiten(factor, block)
        _scatter(_squared_norms(block), some, precisions)
    return precisions


@kernel
def _whitened_covariances(
    model: PackedCovariance, positions: Floats, factor: Floats, targets: Floats, chosen: Integers
) -> Floats:
    block = np.empty((len(factor), WIDTH))
    fill_covariances(model, positions, _padded(targets, chosen, WIDTH), False, block)
    whiten(factor, block)
    return block


@kernel
def _padded(array: Floats, columns: Integers, width: int) -> Floats:
    padded = np.zeros((len(array), width))
    for row in range(len(array)):
        for place, column in enumerate(columns):
            padded[row, place] = array[row, column]
    return padded


@kernel
def _squared_norms(block: Floats) -> Floats:
    total = spread(0.0)
    for i in range(len(block)):
        total += load(block, i, 0) * load(block, i, 0)
    norms = np.empty((1, WIDTH))
    store(norms, 0, 0, total)
    return norms[0]


@kernel
def _scatter(values: Floats, places: Integers, out: Floats) -> None:
    for lane, place in enumerate(places):
        out[place] = values[lane]
