"""Space-time kriging from each target's most correlated samples, a block of targets at a time.

Every model falls with distance and with time lag. So a sample's covariances with a block's nearest
and furthest reach bound those with its targets, and the search narrows as that in space does.
"""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler import simd
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH, load, store
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.covariance.space_time_kernel import (
    Packed,
    SpaceTimeProblem,
    covariance_at,
    fill_covariances,
)
from sthpc.methods.geometry import chord_of
from sthpc.methods.kriging.batch_solver import add_trend, gather, lay_out, solve
from sthpc.methods.kriging.local_kriging import (
    LARGEST_BLOCK,
    LocalKriging,
    Neighborhood,
    worth_solving,
)
from sthpc.methods.kriging.problem import Prediction, Samples
from sthpc.methods.kriging.search import (
    around_rank,
    bound,
    halve,
    in_doubt,
    lowest,
    outside,
    share_out,
)

_TIE_BREAK = 1e-8  # of the sill, across the samples' extent
_SLACK = 1e-12
_LARGEST_SPARED_SITE = 8
_OUT_OF_REACH = 1e300


class Search(NamedTuple):
    """Samples rank by their covariance, less a trace for each unit of distance and of time. That
    keeps the order sensible where covariances are equal, as beyond a spherical model's range."""

    most: int
    fewest: int
    chord: float
    per_distance: float
    per_time: float


class LocalSpaceTimeKriging(LocalKriging):
    """Places are rows of (x, y, time). The neighbourhood's `radius` is in space."""

    def __init__(
        self,
        samples: Samples,
        covariance: SpaceTimeCovariance,
        neighborhood: Neighborhood,
        *,
        degree: int = 0,
        mean: float | None = None,
    ) -> None:
        self._problem = problem = SpaceTimeProblem(samples, covariance, degree, mean)
        sides, trace = np.ptp(problem.positions, axis=1), _TIE_BREAK * covariance.sill
        self._search = Search(
            int(neighborhood.count or len(samples.values)),
            int(max(neighborhood.min_count, 1)),
            float(chord_of(neighborhood.radius, covariance.sphere)),
            float(trace / (sides[:3].max() or 1)),
            float(trace / (sides[3] or 1)),
        )

    def _krige(self, positions: Floats, terms: Floats, own_sites: Integers) -> Prediction:
        problem, out = self._problem, Prediction.empty(positions.shape[1])
        everyone, targets = np.arange(len(problem.sites)), np.arange(positions.shape[1])
        spare = int(np.bincount(problem.sites).max()) if len(own_sites) else 0
        groups = [(targets, everyone)]
        if spare > _LARGEST_SPARED_SITE:  # it is quicker to take a long series out beforehand
            sites, spare = np.unique(own_sites), 0
            groups = ((targets[own_sites == s], everyone[problem.sites != s]) for s in sites)  # type: ignore[assignment]
        for own, candidates in groups:
            if len(own):
                known = problem.positions, problem.terms_and_values, problem.sites, candidates
                wanted = np.ascontiguousarray(positions[:, own]), terms, own.copy(), own_sites
                _krige_blocks(problem.model, self._search, *known, spare, *wanted, out)
        return problem.uncentered(out)


@kernel
def _krige_blocks(
    model: Packed,
    search: Search,
    samples: Floats,
    terms_and_values: Floats,
    sites: Integers,
    allowed: Integers,
    largest_site: int,
    positions: Floats,
    terms: Floats,
    order: Integers,
    own_sites: Integers,
    out: Prediction,
) -> None:
    """`order` numbers the targets at `positions`, and both are reordered.

    If `largest_site` is not 0, each target is denied the samples of its own site.
    """
    center, blocks = np.empty(4), [(0, len(order), allowed)]
    while blocks:
        start, stop, candidates = blocks.pop()
        spread, axis = bound(positions, start, stop, center)
        times = positions[3, start:stop]
        early, late = times.min(), times.max()
        center[3] = (early + late) / 2 if (early + late) / 2 < late else early
        duration, spare = late - center[3], largest_site
        is_point = spread == 0 and duration == 0
        if spare and is_point:
            candidates, spare = outside(candidates, sites, own_sites[order[start]]), 0
        offsets = _offsets(samples, candidates, center)
        candidates, sure = _narrow(model, search, offsets, candidates, spread, duration, spare)

        if not is_point and (spare or not worth_solving(stop - start, sure)):
            if spread == 0 or _time_matters_more(model, search, spread, duration):
                axis = 3
            middle = halve(positions, order, start, stop, axis, center[axis])
            blocks.append((middle, stop, candidates))
            blocks.append((start, middle, candidates))
            continue
        doubtful = in_doubt(candidates, sure)
        for first in range(start, stop, LARGEST_BLOCK):
            last = min(first + LARGEST_BLOCK, stop)
            own_positions, own_terms = gather(positions, terms, order, first, last)
            keys = _keys_of_targets(model, search, samples, doubtful, own_positions)
            chosen = lowest(keys, search.most - len(sure) + len(doubtful), _OUT_OF_REACH / 2)
            neighbors, common, choices = share_out(candidates, sure, chosen)
            rows, columns, matrix = lay_out(samples, neighbors, own_positions, len(terms))
            fill_covariances(model, rows, columns, True, matrix)
            add_trend(matrix, terms_and_values, neighbors, own_terms, model.sill)
            fewest, cells = search.fewest, order[first:last]
            solve(matrix, common, choices, own_terms, model.sill, fewest, cells, out)


@kernel
def _offsets(samples: Floats, rows: Integers, center: Floats) -> Floats:
    """The chords and the time lags to these samples, padded to whole lanes."""
    offsets = np.zeros((2, len(rows) + -len(rows) % WIDTH))
    for i, row in enumerate(rows):
        dx, dy = samples[0, row] - center[0], samples[1, row] - center[1]
        dz = samples[2, row] - center[2]
        offsets[0, i] = math.sqrt(dx * dx + dy * dy + dz * dz)
        offsets[1, i] = abs(samples[3, row] - center[3])
    return offsets


@kernel
def _keys(model: Packed, search: Search, offsets: Floats, further: float, later: float) -> Floats:
    """The lower, the better a neighbour; with so much added to each chord and each time lag."""
    keys, scratch = np.empty((1, offsets.shape[1])), np.empty((1, WIDTH))
    for j in range(0, offsets.shape[1], WIDTH):
        chords = 0.0 - simd.minimum(-further - load(offsets, 0, j), 0.0)
        lags = 0.0 - simd.minimum(-later - load(offsets, 1, j), 0.0)
        covariances = covariance_at(model, chords * chords, lags, scratch)
        store(keys, 0, j, search.per_distance * chords + search.per_time * lags - covariances)
    if search.chord < math.inf:
        for i in range(offsets.shape[1]):
            if offsets[0, i] + further > search.chord:
                keys[0, i] = _OUT_OF_REACH * (1 + i / 1e9)  # distinct, or selection would crawl
    return keys[0]


@kernel
def _keys_of_targets(
    model: Packed, search: Search, samples: Floats, rows: Integers, targets: Floats
) -> Floats:
    keys, center = np.empty((len(rows), targets.shape[1])), np.empty(4)
    for cell in range(targets.shape[1]):
        for axis in range(4):
            center[axis] = targets[axis, cell]
        own = _keys(model, search, _offsets(samples, rows, center), 0.0, 0.0)
        for i in range(len(rows)):
            keys[i, cell] = own[i]
    return keys


@kernel
def _narrow(
    model: Packed,
    search: Search,
    offsets: Floats,
    candidates: Integers,
    spread: float,
    duration: float,
    spare: int,
) -> tuple[Integers, Booleans]:
    """As `search.narrow` does in space."""
    count, spread, duration = len(candidates), spread * (1 + 1e-9), duration * (1 + 1e-9)
    best = _keys(model, search, offsets, -spread, -duration)[:count]
    worst = _keys(model, search, offsets, spread, duration)[:count]
    last_in = first_out = _OUT_OF_REACH / 2
    if search.most + spare < count:
        last_in = min(around_rank(worst.copy(), search.most + spare)[0], last_in)
        first_out = min(around_rank(best.copy(), search.most + spare)[1], first_out)

    kept, sure, size = np.empty(count, np.int64), np.empty(count, np.bool_), 0
    for i in range(count):
        kept[size], sure[size] = candidates[i], worst[i] < first_out - _SLACK * model.sill
        size += best[i] <= last_in + _SLACK * model.sill
    return kept[:size], sure[:size]


@kernel
def _time_matters_more(model: Packed, search: Search, spread: float, duration: float) -> bool:
    offsets = np.zeros((2, WIDTH))
    offsets[0, 0], offsets[1, 1] = spread, duration
    keys = _keys(model, search, offsets, 1e-9 * spread, 1e-9 * duration)
    return duration > 0 and 4 * (keys[1] - keys[2]) > keys[0] - keys[2]
