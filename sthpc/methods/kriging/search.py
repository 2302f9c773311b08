"""Exact neighbour search for blocks of targets.

A block's targets lie within `spread` of its centre, so the distances from the centre bound their
own. That sorts the samples into those sure to be neighbours of every target, those that cannot be
neighbours of any, and a thin ring in doubt. Halving a block thins the ring.
"""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler.kernels import kernel, strict_kernel

_SLACK = 1 + 1e-12  # so that rounding leaves a sample in doubt rather than on the wrong side


class Limits(NamedTuple):
    most: int
    fewest: int
    chord: float
    has_common_trend: bool = False


@kernel
def bound(positions: Floats, start: int, stop: int, center: Floats) -> tuple[float, int]:
    """Set `center` to the middle of a block; return its spread and its longest axis."""
    squares = longest_half = 0.0
    longest = 0
    for axis in range(3):
        along = positions[axis, start:stop]
        low = high = along[0]
        for i in range(len(along)):
            low, high = min(low, along[i]), max(high, along[i])
        center[axis] = (low + high) / 2
        if center[axis] == high:  # adjacent floats must still split in two
            center[axis] = low
        half = max(high - center[axis], center[axis] - low)
        squares += half * half
        if half > longest_half:
            longest = axis
            longest_half = half
    return math.sqrt(squares), longest


@kernel
def halve(positions: Floats, order: Integers, start: int, stop: int, axis: int, at: float) -> int:
    """Move a block's targets that lie up to `at` to its front; return where the others begin."""
    low, high = start, stop - 1
    while True:
        while positions[axis, low] <= at:
            low += 1
        while positions[axis, high] > at:
            high -= 1
        if low > high:
            return low
        order[low], order[high] = order[high], order[low]
        for k in range(len(positions)):
            positions[k, low], positions[k, high] = positions[k, high], positions[k, low]


@kernel
def narrow(
    samples: Floats, candidates: Integers, center: Floats, spread: float, limits: Limits, spare: int
) -> tuple[Integers, Booleans]:
    """The candidates that a block may need, in row order, and which of them it surely does.

    `spare` allows for that many candidates being denied to a target later.
    """
    distances = np.empty(len(candidates))
    for i, row in enumerate(candidates):
        dx = samples[0, row] - center[0]
        dy = samples[1, row] - center[1]
        dz = samples[2, row] - center[2]
        distances[i] = math.sqrt(dx * dx + dy * dy + dz * dz)
    last_in = first_out = math.inf
    if limits.most + spare < len(candidates):
        last_in, first_out = around_rank(distances.copy(), limits.most + spare)
    outer = min(last_in + 2 * spread, limits.chord + spread) * _SLACK
    inner = min(first_out / _SLACK - 2 * spread, limits.chord / _SLACK - spread)

    kept = np.empty(len(candidates), np.int64)
    sure = np.empty(len(candidates), np.bool_)
    count = 0
    for i in range(len(candidates)):
        kept[count] = candidates[i]
        sure[count] = distances[i] < inner
        count += distances[i] <= outer
    return kept[:count], sure[:count]


@kernel
def around_rank(values: Floats, rank: int) -> tuple[float, float]:
    """The largest of the `rank` smallest values, and the next one. Reorders the values."""
    low, high = 0, len(values)
    while high - low > 1:
        # Quickselect, with swaps that do not branch: the comparisons are unpredictable.
        middle = (low + high) // 2
        pivot = values[middle]
        values[middle] = values[high - 1]
        split = low
        for i in range(low, high - 1):
            value = values[i]
            values[i], values[split] = values[split], value
            split += value < pivot
        values[high - 1], values[split] = values[split], pivot
        if split == low:  # pass over its equals too, or many ties would take a round each
            for i in range(low + 1, high):
                if values[i] == pivot and split < rank:
                    split += 1
                    values[i], values[split] = values[split], pivot
        if split == rank:
            break
        low, high = (split + 1, high) if split < rank else (low, split)
    largest = values[0]
    for i in range(rank):
        largest = max(largest, values[i])
    return largest, values[rank]


@strict_kernel
def settle(
    samples: Floats, doubtful: Integers, targets: Floats, room: int, chord: float
) -> Booleans:
    """Whether each doubtful sample is among the `room` nearest to each target, and within reach.

    Of two samples at the same distance, the earlier row wins.
    """
    x, y, z = targets[0], targets[1], targets[2]
    squares = np.empty((len(doubtful), len(x)))
    for i, row in enumerate(doubtful):
        x0, y0, z0 = samples[0, row], samples[1, row], samples[2, row]
        for cell in range(len(x)):
            squares[i, cell] = (x[cell] - x0) ** 2 + (y[cell] - y0) ** 2 + (z[cell] - z0) ** 2
    return lowest(squares, room, chord * chord)


@kernel
def lowest(keys: Floats, room: int, limit: float) -> Booleans:
    """In each column, which keys are among the `room` lowest and within the limit."""
    count, cells = keys.shape
    chosen = np.empty(keys.shape, np.bool_)
    ahead = np.empty(cells, np.int64)
    for i in range(count):
        ahead[:] = 0
        if room < count:
            for j in range(i):
                for cell in range(cells):
                    ahead[cell] += keys[j, cell] <= keys[i, cell]
            for j in range(i + 1, count):
                for cell in range(cells):
                    ahead[cell] += keys[j, cell] < keys[i, cell]
        for cell in range(cells):
            chosen[i, cell] = (ahead[cell] < room) & (keys[i, cell] <= limit)
    return chosen


@kernel
def in_doubt(candidates: Integers, sure: Booleans) -> Integers:
    doubtful = np.empty(len(sure), np.int64)
    count = 0
    for i in range(len(sure)):
        doubtful[count] = candidates[i]
        count += not sure[i]
    return doubtful[:count]


@kernel
def share_out(
    candidates: Integers, sure: Booleans, chosen: Booleans
) -> tuple[Integers, int, Integers]:
    """A block's neighbours, the common ones first; how many those are; who takes which extras.

    `chosen` has a row for each candidate that is not sure, and a column for each target.
    """
    neighbors = np.empty(len(sure), np.int64)
    doubtful = in_doubt(candidates, sure)
    common = 0
    for i in range(len(sure)):
        neighbors[common] = candidates[i]
        common += sure[i]
    choices = np.zeros(chosen.shape[1], np.int64)
    extras = 0
    for i in range(len(doubtful)):
        takers = 0
        for cell in range(len(choices)):
            takers += chosen[i, cell]
        if takers == len(choices):
            neighbors[common] = doubtful[i]
            common += 1
        elif takers:
            for cell in range(len(choices)):
                choices[cell] |= np.int64(chosen[i, cell]) << extras
            doubtful[extras] = doubtful[i]
            extras += 1
    for i in range(extras):
        neighbors[common + i] = doubtful[i]
    return neighbors[: common + extras], common, choices


@kernel
def outside(candidates: Integers, sites: Integers, site: int) -> Integers:
    kept = np.empty(len(candidates), np.int64)
    count = 0
    for row in candidates:
        kept[count] = row
        count += sites[row] != site
    return kept[:count]
