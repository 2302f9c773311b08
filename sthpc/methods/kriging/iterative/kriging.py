"""Kriging with all samples, from dual weights that were found by iteration.

The mean and the trend are sums over all samples. The variance, but for the trend's share of it,
is far more local, and comes from `Patches`.
"""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.kriging.global_kriging import GlobalKriging
from sthpc.methods.kriging.iterative.clusters import means_of
from sthpc.methods.kriging.iterative.conjugate_gradients import Solution
from sthpc.methods.kriging.iterative.patch_kernels import krige_targets
from sthpc.methods.kriging.iterative.patches import Patches
from sthpc.methods.kriging.iterative.system import Sums, System
from sthpc.methods.kriging.local_kriging import LocalKriging
from sthpc.methods.kriging.prediction import Flag, Prediction

# A sample alone fixes a term of the trend if that leaves no more of its precision than the
# precision's own error.
_LEAST_SHARE_LEFT = 0.03


class IterativeKriging(GlobalKriging):
    """If the samples have sites, `by_sites` leaves those out: no patch need hold one whole."""

    _precisions: Floats | None = None

    def __init__(
        self,
        system: System,
        solution: Solution,
        by_sites: GlobalKriging | LocalKriging | None = None,
    ) -> None:
        self._by_sites = by_sites
        self._problem = system.problem
        self._term_factor = system.term_factor
        self._system = system
        self._solution = solution
        # With the second term, its error is of second order in the residual.
        gram = (system.right_sides + solution.residual) @ solution.weights.T
        self._gram = (gram + gram.T) / 2

    def with_precisions(self, precisions: Floats) -> Self:
        """Given the diagonal of C^-1, in the system's order, it leaves samples out at no cost."""
        knowing = copy(self)
        knowing._precisions = precisions
        return knowing

    @cached_property
    def _sums(self) -> Sums:
        return self._system.sums(self._solution.weights, self._solution.degree)

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self._system.covariance, self._system.chart, self._system.positions)

    @cached_property
    def _residual(self) -> Floats:
        """A row for each cluster."""
        return np.ascontiguousarray(means_of(self._solution.residual, self._patches.clusters).T)

    def _explained(self, positions: Floats) -> Floats:
        system = self._system
        explained = np.zeros((len(self._gram) + 1, positions.shape[1]))
        if not positions.size:
            return explained
        model = system.covariance.packed
        positions = np.ascontiguousarray(positions)
        for targets, (samples, _, _, clusters), factor in self._patches.around(positions):
            # Kriging what the solve has left makes the map pass through the samples exactly.
            residual = self._residual.take(clusters, axis=0)
            krige_targets(model, samples, factor, residual, positions, targets, explained)
        explained[:-1] += self._sums.at(positions)
        return explained

    def leave_out(self, rows: Integers | None = None) -> Prediction:
        """Predict these samples (by default all), each from the samples of the other sites."""
        if self._by_sites:
            return self._by_sites.leave_out(rows)
        system = self._system
        rows = system.place_of_row if rows is None else system.place_of_row[rows]
        terms, values = system.right_sides[:-1, rows], system.right_sides[-1, rows]
        weights = self._solution.weights[:, rows]
        coefficients = np.linalg.solve(self._gram[:-1, :-1], self._gram[:-1, -1])
        influence = np.linalg.solve(self._gram[:-1, :-1], weights[:-1])
        known = self._precisions
        simple = self._patches.precisions(rows) if known is None else known[rows]
        precisions = simple - np.sum(weights[:-1] * influence, axis=0)
        is_determined = precisions > _LEAST_SHARE_LEFT * simple
        variances = 1 / np.where(is_determined, precisions, np.nan)
        errors = (weights[-1] - coefficients @ weights[:-1]) * variances
        leverages = np.sum(terms * influence, axis=0)
        trends = coefficients @ terms - leverages * errors
        estimates = np.array([values - errors, variances, trends, leverages * variances])
        flags = np.where(is_determined, Flag.PREDICTED, Flag.TREND_NOT_DETERMINED)
        return self._problem.uncentered(Prediction(estimates, flags.astype(np.uint8)))
