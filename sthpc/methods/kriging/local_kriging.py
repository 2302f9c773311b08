"""Kriging in a moving neighbourhood, a block of nearby targets at a time."""

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.covariance.spatial_kernel import PackedCovariance, fill_covariances
from sthpc.methods.kriging.batch_solver import MOST_EXTRAS, add_trend, gather, lay_out, solve
from sthpc.methods.kriging.common_trend import CommonTrend
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.kriging.prediction import Prediction
from sthpc.methods.kriging.problem import Problem
from sthpc.methods.kriging.search import (
    Limits,
    bound,
    halve,
    in_doubt,
    narrow,
    outside,
    settle,
    share_out,
)
from sthpc.methods.samples import Samples

LARGEST_BLOCK = 256  # its matrix should stay in the processor's cache


class LocalKriging:
    """Kriging from each target's own neighbours.

    Parameters
    ----------
    samples, covariance, degree, mean
        As for `GlobalKriging`. The trend is estimated anew for each target, unless the
        neighbourhood has a common one.
    neighborhood
        Which samples a target uses.

    Examples
    --------
    >>> from sthpc.methods import Component, Covariance, Samples
    >>> samples = Samples([[0, 0], [2, 0], [9, 9]], [1.0, 3.0, 2.0])
    >>> covariance = Covariance((Component("exponential", partial_sill=1, range=3),))
    >>> LocalKriging(samples, covariance, Neighborhood(count=1)).leave_out().mean.tolist()
    [3.0, 1.0, 3.0]
    """

    _HAS_TIME = False

    def __init__(
        self,
        samples: Samples,
        covariance: CovarianceModel,
        neighborhood: Neighborhood,
        *,
        degree: int = 0,
        mean: float | None = None,
    ) -> None:
        self._problem = Problem(samples, covariance, degree, mean, self._HAS_TIME)
        self._common_trend = None
        if neighborhood.has_common_trend and mean is None:
            self._common_trend = CommonTrend(self._problem)
        self._limits = Limits(
            most=int(neighborhood.count or len(samples.values)),
            fewest=int(max(neighborhood.min_count, 1)),
            chord=float(covariance.domain.chord(neighborhood.radius)),
            has_common_trend=self._common_trend is not None,
        )

    def predict(self, places: Floats, covariates: Floats | None = None) -> Prediction:
        """As `GlobalKriging.predict`."""
        return self._krige(*self._problem.targets(places, covariates), np.empty(0, np.int64))

    def leave_out(self, rows: Integers | None = None) -> Prediction:
        """Predict these samples (by default all), each from the samples of the other sites."""
        problem = self._problem
        rows = np.arange(len(problem.sites)) if rows is None else rows
        return self._krige(
            np.ascontiguousarray(problem.positions[:, rows]),
            np.ascontiguousarray(problem.terms_and_values[:-1, rows]),
            problem.sites[rows],
        )

    def _krige(self, positions: Floats, terms: Floats, withheld_sites: Integers) -> Prediction:
        common = self._common_trend
        count = positions.shape[1]
        out = common.unfinished(count) if common else Prediction.empty(count)
        if count:
            self._solve_windows(positions, terms, withheld_sites, out)
        if common:
            out = common.finish(out, terms, withheld_sites)
        return self._problem.uncentered(out)

    def _solve_windows(
        self, positions: Floats, terms: Floats, withheld_sites: Integers, out: Prediction
    ) -> None:
        problem = self._problem
        _krige_blocks(
            problem.covariance.packed,
            problem.positions,
            problem.terms_and_values,
            problem.sites,
            int(np.bincount(problem.sites).max()) if len(withheld_sites) else 0,
            self._limits,
            positions,
            terms,
            withheld_sites,
            out,
        )


@kernel
def _krige_blocks(
    model: PackedCovariance,
    samples: Floats,
    terms_and_values: Floats,
    sites: Integers,
    largest_site: int,
    limits: Limits,
    positions: Floats,
    terms: Floats,
    withheld_sites: Integers,
    out: Prediction,
) -> None:
    """Halve the targets until the blocks are worth solving. Reorders `positions`.

    If `largest_site` is not 0, each target is denied the samples of its own site.
    """
    order = np.arange(positions.shape[1])
    center = np.empty(3)
    blocks = [(0, len(order), np.arange(samples.shape[1]))]
    while blocks:
        start, stop, candidates = blocks.pop()
        spread, axis = bound(positions, start, stop, center)
        spare = largest_site
        if spare and spread == 0:
            candidates = outside(candidates, sites, withheld_sites[order[start]])
            spare = 0
        candidates, sure = narrow(samples, candidates, center, spread, limits, spare)

        if spread > 0 and (spare or not worth_solving(stop - start, sure)):
            middle = halve(positions, order, start, stop, axis, center[axis])
            blocks.append((middle, stop, candidates))
            blocks.append((start, middle, candidates))
            continue
        for first in range(start, stop, LARGEST_BLOCK):
            last = min(first + LARGEST_BLOCK, stop)
            block_positions, block_terms = gather(positions, terms, order, first, last)
            doubtful = in_doubt(candidates, sure)
            room = limits.most - len(sure) + len(doubtful)
            chosen = settle(samples, doubtful, block_positions, room, limits.chord)
            neighbors, common, choices = share_out(candidates, sure, chosen)
            rows, columns, matrix = lay_out(samples, neighbors, block_positions, len(terms))
            fill_covariances(model, rows, columns, True, matrix)
            add_trend(
                matrix,
                terms_and_values,
                neighbors,
                block_terms,
                model.sill,
                limits.has_common_trend,
            )
            solve(
                matrix,
                common,
                choices,
                block_terms,
                model.sill,
                limits.fewest,
                limits.has_common_trend,
                order[first:last],
                out,
            )


@kernel
def worth_solving(targets: int, sure: Booleans) -> bool:
    """Whether a block is cheaper solved whole than in halves, which repeat its common work."""
    certain = 0
    for is_sure in sure:
        certain += is_sure
    doubtful = len(sure) - certain
    return targets <= LARGEST_BLOCK and doubtful <= min(MOST_EXTRAS, 8 + 1.5 * certain)
