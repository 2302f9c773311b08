"""Kriging in a moving neighbourhood, a block of nearby targets at a time."""

import math
from dataclasses import dataclass

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.covariance.spatial_kernel import PackedCovariance, fill_covariances
from sthpc.methods.geometry import chord_of
from sthpc.methods.kriging.batch_solver import MOST_EXTRAS, add_trend, gather, lay_out, solve
from sthpc.methods.kriging.problem import Prediction, Problem, Samples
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

LARGEST_BLOCK = 256  # its matrix should stay in the processor's cache


@dataclass(frozen=True)
class Neighborhood:
    """The `count` nearest samples within `radius`; a target needs at least `min_count`."""

    count: int | None = None
    radius: float = math.inf
    min_count: int = 1

    def __post_init__(self) -> None:
        if not (self.radius > 0 and (self.count is None or self.count >= 1)):
            raise InputError("A neighbourhood needs a count of 1 or more, and a radius above 0.")


class LocalKriging:
    """Kriging from each target's own neighbours. The trend is as in `GlobalKriging`."""

    def __init__(
        self,
        samples: Samples,
        covariance: Covariance,
        neighborhood: Neighborhood,
        *,
        degree: int = 0,
        mean: float | None = None,
    ) -> None:
        self._problem = Problem(samples, covariance, degree, mean)
        self._limits = Limits(
            most=int(neighborhood.count or len(samples.values)),
            fewest=int(max(neighborhood.min_count, 1)),
            chord=float(chord_of(neighborhood.radius, covariance.sphere)),
        )

    def predict(self, places: Floats, covariates: Floats | None = None) -> Prediction:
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

    def _krige(self, positions: Floats, terms: Floats, own_sites: Integers) -> Prediction:
        problem, out = self._problem, Prediction.empty(positions.shape[1])
        if positions.size:
            _krige_blocks(
                problem.model,
                problem.positions,
                problem.terms_and_values,
                problem.sites,
                int(np.bincount(problem.sites).max()) if len(own_sites) else 0,
                self._limits,
                positions,
                terms,
                own_sites,
                out,
            )
        return problem.uncentered(out)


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
    own_sites: Integers,
    out: Prediction,
) -> None:
    """Halve the targets until the blocks are worth solving. Reorders `positions`.

    If `largest_site` is not 0, each target is denied the samples of its own site.
    """
    order, center = np.arange(positions.shape[1]), np.empty(3)
    blocks = [(0, len(order), np.arange(samples.shape[1]))]
    while blocks:
        start, stop, candidates = blocks.pop()
        spread, axis = bound(positions, start, stop, center)
        spare = largest_site
        if spare and spread == 0:
            candidates, spare = outside(candidates, sites, own_sites[order[start]]), 0
        candidates, sure = narrow(samples, candidates, center, spread, limits, spare)

        if spread > 0 and (spare or not worth_solving(stop - start, sure)):
            middle = halve(positions, order, start, stop, axis, center[axis])
            blocks.append((middle, stop, candidates))
            blocks.append((start, middle, candidates))
            continue
        for first in range(start, stop, LARGEST_BLOCK):
            last = min(first + LARGEST_BLOCK, stop)
            own_positions, own_terms = gather(positions, terms, order, first, last)
            doubtful = in_doubt(candidates, sure)
            room = limits.most - len(sure) + len(doubtful)
            chosen = settle(samples, doubtful, own_positions, room, limits.chord)
            neighbors, common, choices = share_out(candidates, sure, chosen)
            rows, columns, matrix = lay_out(samples, neighbors, own_positions, len(terms))
            fill_covariances(model, rows, columns, True, matrix)
            add_trend(matrix, terms_and_values, neighbors, own_terms, model.sill)
            solve(
                matrix,
                common,
                choices,
                own_terms,
                model.sill,
                limits.fewest,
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
