"""Buffers that put samples as far from all others as the targets are.

This is nearest neighbour distance matching (Mila, Mateu, Pebesma and Meyer, 2022), carried over to
space and time. Nothing here looks at a value.
"""

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers, some_rows
from sthpc.methods.geometry import tree_of
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.validation.cells import Cells, Separation
from sthpc.methods.validation.neighbors import batches_of
from sthpc.methods.validation.withholding import Buffers

_SAMPLES_COUNTED = 500
_FIRST_CELLS = 4


def within_radius(targets: Targets, samples: Samples, neighborhood: Neighborhood) -> Targets:
    """Those that have enough samples to be predicted; or all, if none has."""
    space = samples.domain.without_time
    tree = tree_of(space.positions(samples.places))
    chords = tree.query(space.positions(targets.places).T, [neighborhood.min_count])[0][:, 0]
    is_reached = chords <= space.chord(neighborhood.radius)
    return targets.select(is_reached) if is_reached.any() else targets


def matched_buffers(cells: Cells, targets: Targets, most: int) -> Buffers:
    """For up to so many samples. The more isolated one is already, the further its target."""
    rows = some_rows(len(cells), most)
    isolation = cells.rough_distances(cells.positions[:, rows], rank=2)
    rows = rows[np.argsort(isolation, kind="stable")]
    positions = targets.positions
    chosen = evenly_ranked(cells.rough_distances(positions), len(rows))
    buffers = buffers_like(cells, positions[:, chosen], rows)
    buffers = buffers.scaled(share_in_reach(cells, buffers))
    factors = [_closest_edge(cells, buffers.select(slice(n, n + 1))) for n in range(len(rows))]
    return buffers.scaled(np.array(factors))


def evenly_ranked(distances: Floats, count: int) -> Integers:
    """So many indices, at even steps from the least distance to the greatest. They may repeat."""
    ranks = (np.arange(count) + 0.5) * len(distances) / count
    return np.argsort(distances, kind="stable")[ranks.astype(int)]


def buffers_like(cells: Cells, targets: Floats, rows: Integers) -> Buffers:
    """About each of these samples, the empty region about the target at the same index."""
    if not cells.has_time:
        chords = cells.rough_distances(targets)[:, None]
        return Buffers(rows, chords, np.zeros_like(chords))
    distinct, which = np.unique(targets, axis=1, return_inverse=True)
    stairs = [_corners_about(cells, target[:, None]) for target in distinct.T]
    steps = np.arange(max(len(stair.chords) for stair in stairs))
    chords = np.array([stair.chords.take(steps, mode="clip") for stair in stairs])
    lags = np.array([stair.lags.take(steps, mode="clip") for stair in stairs])
    return Buffers(rows, chords[which], lags[which])


def share_in_reach(cells: Cells, buffers: Buffers) -> Floats:
    """The factor, up to 1, by which each buffer must shrink to leave half of the samples."""
    others = cells.positions[:, some_rows(len(cells), _SAMPLES_COUNTED)]
    middle = others.shape[1] // 2
    factors = np.empty(len(buffers.rows))
    for batch in batches_of(len(factors), others.shape[1]):
        some = buffers.select(batch)
        clearance = some.clearance(Separation.between(cells.positions[:, some.rows, None], others))
        factors[batch] = np.partition(clearance, middle, axis=1)[:, middle]
    return np.minimum(factors, 1)


def _corners_about(cells: Cells, target: Floats) -> Separation:
    """Of those samples than which no other is nearer in both space and time."""

    def separation_of(some: Integers) -> Separation:
        return Separation.between(target, cells.positions.take(cells.rows_in(some), axis=1))

    least = Separation.between(target, cells.closest_points(target))
    nearness = np.linalg.norm(cells.scaled(cells.closest_points(target) - target), axis=1)
    stair = _staircase(separation_of(np.argsort(nearness, kind="stable")[:_FIRST_CELLS]))
    found = separation_of(np.flatnonzero(_is_within(stair, least)))
    is_within = _is_within(stair, found)
    chords = np.append(stair.chords, found.chords[is_within])
    return _staircase(Separation(chords, np.append(stair.lags, found.lags[is_within])))


def _staircase(separation: Separation) -> Separation:
    """The corners, with rising lags and falling chords."""
    order = np.lexsort(separation)
    chords = separation.chords[order]
    is_corner = chords < np.append(np.inf, np.minimum.accumulate(chords)[:-1])
    return Separation(chords[is_corner], separation.lags[order][is_corner])


def _is_within(stair: Separation, separation: Separation) -> Booleans:
    limits = np.append(np.inf, stair.chords)
    return separation.chords < limits[np.searchsorted(stair.lags, separation.lags, side="right")]


def _closest_edge(cells: Cells, case: Buffers) -> float:
    """The factor that puts the buffer's edge on the sample closest to it, if that lies within.

    Otherwise the nearest sample that is kept would always be further away than the target's is.
    """
    position = cells.positions[:, case.rows]

    def clearance(others: Floats) -> Floats:
        return case.clearance(Separation.between(position[..., None], others))[0]

    def mismatch(rows: Integers) -> Floats:
        return np.where(rows == case.rows, np.inf, np.abs(clearance(cells.positions[:, rows]) - 1))

    beyond = clearance(cells.closest_points(position)) - 1
    short = 1 - clearance(cells.furthest_points(position))
    closest = cells.lowest(1, mismatch, np.maximum(beyond, short))
    factor = clearance(cells.positions[:, closest]).min(initial=1)
    # A clearance of 0 is the sample's own site or time, which the target does not have.
    return float(factor) or 1.0
