"""Kriging of a few places, each from samples of its own.

Where a job uses all samples, each place gets a wide window: its best neighbours, and some samples
from all over the map. Those hold the trend to that of the whole, as a window's own would not.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.kriging.prediction import Flag, Prediction
from sthpc.methods.kriging.problem import Problem
from sthpc.methods.kriging.workflow import Recipe
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.validation.cells import Cells, Separation
from sthpc.methods.validation.neighbors import Search, batches_of
from sthpc.methods.validation.withholding import Withholding

_FOR_EACH_TERM = 4  # of the trend: the fewest samples
_MOST_LOOKED_UP = 500  # samples, whose whole matrix is quicker than a small one for each place
_DEPENDENT = 1e-13  # a singular value below this share of the largest is rounding error
_TIE_BREAK = 1e-8  # of the sill, across the samples' extent


class Window(NamedTuple):
    """The `nearest` so many samples within the `radius`, and so many more `spread` over the map."""

    nearest: int
    spread: int = 0
    radius: float = math.inf
    min_count: int = 1

    @property
    def seconds(self) -> float:
        """For one place."""
        size = self.nearest + self.spread
        return 3e-5 + 5e-9 * size**2 + 1e-11 * size**3


def window_of(recipe: Recipe, most: int) -> Window:
    """The job's own, or what stands in for all samples; with about so many neighbours at most."""
    for_trend = _FOR_EACH_TERM * recipe.cost.terms
    most = max(most, for_trend)
    spread = max(most // 3, for_trend)
    asked = recipe.neighborhood
    if asked is None:
        return Window(min(most, recipe.cost.samples), spread if most < recipe.cost.samples else 0)
    nearest = min(asked.count or recipe.cost.samples, max(most, asked.min_count))
    return Window(nearest, spread if asked.has_common_trend else 0, asked.radius, asked.min_count)


@dataclass(frozen=True)
class WindowKriging:
    """The `cells` are those of the `field`, which is what gets kriged."""

    field: Samples
    cells: Cells
    trend: LinearTrend
    covariance: CovarianceModel
    window: Window

    @cached_property
    def _problem(self) -> Problem:
        trend = self.trend
        has_time = self.field.domain.has_time
        return Problem(self.field, self.covariance, trend.degree, trend.known, has_time)

    def leave_out(self, withheld: Withholding) -> Prediction:
        problem = self._problem
        positions = problem.positions[:, withheld.rows]
        terms = problem.terms_and_values[:-1, withheld.rows]
        return self._krige(positions, terms, self._neighbors(positions, withheld))

    def predict(self, places: Floats, covariates: Floats | None) -> Prediction:
        positions, terms = self._problem.targets(places, covariates)
        return self._krige(positions, terms, self._neighbors(positions, None))

    def _neighbors(self, positions: Floats, withheld: Withholding | None) -> Iterator[Integers]:
        window = self.window
        chord = self.field.domain.chord(window.radius)
        search = Search(self.cells, window.nearest, self._ranking, chord)
        nearest = search.neighbors(positions, withheld)
        if not window.spread:
            yield from nearest
            return
        is_taken = np.zeros(len(self.field), bool)
        for near, far in zip(nearest, self._far_samples(positions, withheld), strict=True):
            is_taken[near] = True
            spread = window.spread if len(near) >= window.min_count else 0
            yield np.concatenate([near, far[~is_taken[far]][:spread]])
            is_taken[near] = False

    def _far_samples(self, positions: Floats, withheld: Withholding | None) -> Iterator[Integers]:
        """For each place, those of one shuffled choice that it may use."""
        count = min(2 * (self.window.nearest + self.window.spread), len(self.field))
        rows = np.random.default_rng(0).choice(len(self.field), count, replace=False)
        if withheld is None:
            yield from [rows] * positions.shape[1]
            return
        others = self.cells.positions[:, rows]
        for batch in batches_of(positions.shape[1], count):
            separation = Separation.between(positions[:, batch, None], others)
            yield from (rows[is_kept] for is_kept in withheld.select(batch).keeps(rows, separation))

    def _ranking(self, positions: Floats, others: Floats, separation: Separation) -> Floats:
        """As local kriging ranks them: by distance, or in space and time by covariance."""
        if not self.cells.has_time:
            return separation.chords
        extent, duration = self.cells.spans
        remoteness = separation.chords / extent + separation.lags / duration
        trace = _TIE_BREAK * self._problem.sill
        return trace * remoteness - self.covariance.matrix(positions, others)

    def _krige(self, positions: Floats, terms: Floats, neighbors: Iterable[Integers]) -> Prediction:
        problem = self._problem
        out = Prediction.empty(positions.shape[1])
        covariances = self._covariances(positions)
        columns = np.vstack([problem.terms_and_values, np.empty(len(self.field))])
        most = max(min(self.window.nearest + self.window.spread, len(self.field)), len(columns))
        whitened = np.zeros((positions.shape[1], most, len(columns)))
        for place, rows in enumerate(neighbors):
            if len(rows) < self.window.min_count:
                out.flags[place] = Flag.TOO_FEW_NEIGHBORS
                continue
            known = columns.take(rows, axis=1)
            among, known[-1] = covariances(place, rows)
            factor, failed_row = lapack.dpotrf(among.T, True, False, True)
            if failed_row:
                out.flags[place] = Flag.SINGULAR_COVARIANCE
                continue
            whitened[place, : len(rows)] = lapack.dtrtrs(factor, known.T, True)[0]
        _finish(whitened, terms.T, problem.sill, out)
        return problem.uncentered(out)

    def _covariances(self, positions: Floats) -> Callable[[int, Integers], tuple[Floats, Floats]]:
        """Among some samples, and between them and the place of a number."""
        samples = self._problem.positions
        matrix = self.covariance.matrix

        def computed(place: int, rows: Integers) -> tuple[Floats, Floats]:
            near = samples.take(rows, axis=1)
            both = matrix(np.concatenate([near, positions[:, place, None]], axis=1), near)
            return both[:-1], both[-1]

        if samples.shape[1] > _MOST_LOOKED_UP:
            return computed
        among = matrix(samples, samples)
        across = matrix(positions, samples)
        return lambda place, rows: (among.take(rows, 0).take(rows, 1), across[place].take(rows))


def _finish(whitened: Floats, terms: Floats, sill: float, out: Prediction) -> None:
    """Universal kriging at every place that has no flag yet.

    For each place, `whitened` has a column for each term at its samples, then their values, then
    their covariances with it; all divided by the Cholesky factor. `terms` are the places' own.
    """
    design = whitened[..., :-2]
    values = whitened[..., -2]
    across = whitened[..., -1]
    # In a small window the terms of a polynomial are nearly alike, so they are never squared.
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    is_kept = sizes > _DEPENDENT * sizes[:, :1]
    turned = np.einsum("pij,pj->pi", right, terms)
    own = np.divide(turned, sizes, out=np.zeros_like(turned), where=is_kept)
    slopes = is_kept * np.einsum("pki,pk->pi", left, values)
    unexplained = own - is_kept * np.einsum("pki,pk->pi", left, across)

    mean = np.vecdot(across, values) + np.vecdot(unexplained, slopes)
    variance = sill - np.vecdot(across, across) + np.vecdot(unexplained, unexplained)
    estimates = mean, np.maximum(variance, 0), np.vecdot(own, slopes), np.vecdot(own, unexplained)
    # A term that the samples lack is harmless if the place obeys the same relation as they do.
    is_undetermined = (~is_kept & (np.abs(turned) > math.sqrt(_DEPENDENT))).any(axis=1)
    out.flags[is_undetermined & (out.flags == Flag.PREDICTED)] = Flag.TREND_NOT_DETERMINED
    out.estimates[:] = np.where(out.flags == Flag.PREDICTED, estimates, np.nan)
