"""The part of a multipole sum that is added up sample by sample."""

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH
from sthpc.methods.covariance.spatial_kernel import PackedCovariance, fill_covariances

# A block of covariances should stay in the processor's cache.
_TARGETS_AT_ONCE = 32
_SAMPLES_AT_ONCE = 1024


@kernel
def add_near_field(
    model: PackedCovariance,
    samples: Floats,
    weights: Floats,
    targets: Floats,
    order: Integers,
    pairs: Integers,
    out: Floats,
) -> None:
    """Each of the `pairs` is the start and stop of some targets in the `order`, and then of some
    samples. Pairs with the same targets follow each other."""
    rows = np.empty(_SAMPLES_AT_ONCE, np.int64)
    count = 0
    for pair in range(len(pairs)):
        start, stop, first, end = pairs[pair]
        is_last = pair + 1 == len(pairs) or pairs[pair + 1, 0] != start
        for row in range(first, end):
            rows[count] = row
            count += 1
            if count == len(rows) or (is_last and row + 1 == end):
                _add(model, samples, weights, rows[:count], targets, order[start:stop], out)
                count = 0


@kernel
def _add(
    model: PackedCovariance,
    samples: Floats,
    weights: Floats,
    rows: Integers,
    targets: Floats,
    chosen: Integers,
    out: Floats,
) -> None:
    width = len(rows) + -len(rows) % WIDTH
    near = np.zeros((3, width))
    near_weights = np.zeros((len(weights), width))
    for i in range(len(rows)):
        for axis in range(3):
            near[axis, i] = samples[axis, rows[i]]
        for k in range(len(weights)):
            near_weights[k, i] = weights[k, rows[i]]
    block = np.empty((_TARGETS_AT_ONCE, width))
    for start in range(0, len(chosen), _TARGETS_AT_ONCE):
        count = min(_TARGETS_AT_ONCE, len(chosen) - start)
        some = np.empty((3, count))
        for i in range(count):
            for axis in range(3):
                some[axis, i] = targets[axis, chosen[start + i]]
        fill_covariances(model, some, near, False, block)
        for k in range(len(weights)):
            sums = np.dot(block[:count], near_weights[k])
            for i in range(count):
                out[k, chosen[start + i]] += sums[i]
