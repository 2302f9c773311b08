"""Space-time kriging from each target's most correlated samples, a block of targets at a time.

Every model falls with distance and with time lag. So a sample's covariances with a block's nearest
and furthest reach bound those with its targets, and the search narrows as that in space does.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH, load, store
from sthpc.methods.covariance.space_time_kernel import (
    Packed,
    at_least_zero,
    covariance_at,
    fill_covariances,
)
from sthpc.methods.kriging.batch_solver import add_trend, gather, lay_out, solve
from sthpc.methods.kriging.local_kriging import (
    LARGEST_BLOCK,
    LocalKriging,
    worth_solving,
)
from sthpc.methods.kriging.prediction import Prediction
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
    has_common_trend: bool
    per_distance: float
    per_time: float


class LocalSpaceTimeKriging(LocalKriging):
    """Kriging in space and time from each target's most correlated samples.

    Parameters
    ----------
    samples, covariance, neighborhood, degree, mean
        As for `LocalKriging`, with places as rows of (x, y, time) and a `SpaceTimeCovariance`. The
        neighbourhood's `radius` is in space.

    Examples
    --------
    >>> from sthpc.methods import Neighborhood, Samples, SpaceTimeCovariance
    >>> joint = {"model": "exponential", "partial_sill": 1, "range": 3}
    >>> settings = {"structure": "metric", "joint": joint, "time_scale": 2}
    >>> covariance = SpaceTimeCovariance.from_settings(settings)
    >>> samples = Samples([[0, 0, 0], [0, 0, 2]], [1.0, 3.0])
    >>> kriging = LocalSpaceTimeKriging(samples, covariance, Neighborhood(count=1))
    >>> kriging.predict([[1, 1, 1.5]]).mean.tolist()
    [3.0]
    """

    _HAS_TIME = True

    @cached_property
    def _search(self) -> Search:
        sides = np.ptp(self._problem.positions, axis=1)
        trace = _TIE_BREAK * self._problem.sill
        per_distance = float(trace / (sides[:3].max() or 1))
        per_time = float(trace / (sides[3] or 1))
        return Search(*self._limits, per_distance, per_time)

    def _solve_windows(
        self, positions: Floats, terms: Floats, withheld_sites: Integers, out: Prediction
    ) -> None:
        problem = self._problem

        def krige(targets: Integers, candidates: Integers, largest_site: int) -> None:
            _krige_blocks(
                problem.covariance.packed,
                self._search,
                problem.positions,
                problem.terms_and_values,
                problem.sites,
                candidates,
                largest_site,
                np.ascontiguousarray(positions[:, targets]),
                terms,
                targets,
                withheld_sites,
                out,
            )

        all_samples = np.arange(len(problem.sites))
        all_targets = np.arange(positions.shape[1])
        largest_site = int(np.bincount(problem.sites).max()) if len(withheld_sites) else 0
        if largest_site > _LARGEST_SPARED_SITE:  # it is quicker to take a long series out first
            for site in np.unique(withheld_sites):
                krige(all_targets[withheld_sites == site], all_samples[problem.sites != site], 0)
        else:
            krige(all_targets, all_samples, largest_site)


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
    withheld_sites: Integers,
    out: Prediction,
) -> None:
    """`order` numbers the targets at `positions`, and both are reordered.

    If `largest_site` is not 0, each target is denied the samples of its own site.
    """
    is_common = search.has_common_trend
    center = np.empty(4)
    blocks = [(0, len(order), allowed)]
    while blocks:
        start, stop, candidates = blocks.pop()
        spread, axis = bound(positions, start, stop, center)
        times = positions[3, start:stop]
        early, late = times.min(), times.max()
        center[3] = (early + late) / 2 if (early + late) / 2 < late else early
        duration = late - center[3]
        spare = largest_site
        is_point = spread == 0 and duration == 0
        if spare and is_point:
            candidates = outside(candidates, sites, withheld_sites[order[start]])
            spare = 0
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
            block_positions, block_terms = gather(positions, terms, order, first, last)
            keys = _keys_of_targets(model, search, samples, doubtful, block_positions)
            chosen = lowest(keys, search.most - len(sure) + len(doubtful), _OUT_OF_REACH / 2)
            neighbors, common, choices = share_out(candidates, sure, chosen)
            rows, columns, matrix = lay_out(samples, neighbors, block_positions, len(terms))
            fill_covariances(model, rows, columns, True, matrix)
            add_trend(matrix, terms_and_values, neighbors, block_terms, model.sill, is_common)
            cells = order[first:last]
            solve(
                matrix,
                common,
                choices,
                block_terms,
                model.sill,
                search.fewest,
                is_common,
                cells,
                out,
            )


@kernel
def _offsets(samples: Floats, rows: Integers, center: Floats) -> Floats:
    """The chords, time lags, dx and dy to these samples, padded to whole vectors."""
    offsets = np.zeros((4, len(rows) + -len(rows) % WIDTH))
    for i, row in enumerate(rows):
        dx, dy = samples[0, row] - center[0], samples[1, row] - center[1]
        dz = samples[2, row] - center[2]
        offsets[0, i] = math.sqrt(dx * dx + dy * dy + dz * dz)
        offsets[1, i] = abs(samples[3, row] - center[3])
        offsets[2, i] = dx
        offsets[3, i] = dy
    return offsets


@kernel
def _keys(model: Packed, search: Search, offsets: Floats, further: float, later: float) -> Floats:
    """The lower, the better a neighbour; with so much added to each chord and each time lag."""
    keys = np.empty((1, offsets.shape[1]))
    scratch = np.empty((1, WIDTH))
    for j in range(0, offsets.shape[1], WIDTH):
        chords = at_least_zero(load(offsets, 0, j) + further)
        lags = at_least_zero(load(offsets, 1, j) + later)
        dx, dy = load(offsets, 2, j), load(offsets, 3, j)
        covariances = covariance_at(model, chords * chords, lags, dx, dy, further, scratch)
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
    keys = np.empty((len(rows), targets.shape[1]))
    center = np.empty(4)
    for cell in range(targets.shape[1]):
        for axis in range(4):
            center[axis] = targets[axis, cell]
        of_cell = _keys(model, search, _offsets(samples, rows, center), 0.0, 0.0)
        for i in range(len(rows)):
            keys[i, cell] = of_cell[i]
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
    count = len(candidates)
    spread *= 1 + 1e-9
    duration *= 1 + 1e-9
    best = _keys(model, search, offsets, -spread, -duration)[:count]
    worst = _keys(model, search, offsets, spread, duration)[:count]
    last_in = first_out = _OUT_OF_REACH / 2
    if search.most + spare < count:
        last_in = min(around_rank(worst.copy(), search.most + spare)[0], last_in)
        first_out = min(around_rank(best.copy(), search.most + spare)[1], first_out)

    kept = np.empty(count, np.int64)
    sure = np.empty(count, np.bool_)
    size = 0
    for i in range(count):
        kept[size] = candidates[i]
        sure[size] = worst[i] < first_out - _SLACK * model.sill
        size += best[i] <= last_in + _SLACK * model.sill
    return kept[:size], sure[:size]


@kernel
def _time_matters_more(model: Packed, search: Search, spread: float, duration: float) -> bool:
    offsets = np.zeros((4, WIDTH))
    offsets[0, 0] = offsets[2, 0] = spread
    offsets[1, 1] = duration
    keys = _keys(model, search, offsets, 1e-9 * spread, 1e-9 * duration)
    return duration > 0 and 4 * (keys[1] - keys[2]) > keys[0] - keys[2]
