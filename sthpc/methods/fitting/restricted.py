"""The restricted likelihood of a field: that of the contrasts which its trend cannot move.

It is exact for few samples, and Vecchia's for more. It serves any covariance model, in any domain.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.fitting.moments import Moments, exact_moments
from sthpc.methods.fitting.vecchia import conditioning_sets
from sthpc.methods.fitting.vecchia_moments import vecchia_moments
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend

MOST_EXACT = 300  # samples; past it, Vecchia's is several times as quick
NEIGHBORS = 30
MOST_TERMS = 10_000
_NO_STEPS = np.empty(0)


class Evaluation(NamedTuple):
    """The likelihood under one model, with the trend at its generalised least squares."""

    log_likelihood: float
    gradient: Floats
    information: Floats
    squares: float  # r' C^-1 r, of the residuals r
    coefficients: Floats  # of `LinearTrend.terms`; none if the mean is known


def sets_for(
    search_positions: Floats, neighbors: int = NEIGHBORS, most_terms: int = MOST_TERMS
) -> np.ndarray | None:
    """The conditioning sets, or None where the exact likelihood is affordable.

    Neighbours are the nearest in `search_positions`, which has a column for each sample.
    """
    count = search_positions.shape[1]
    if count <= MOST_EXACT:
        return None
    return conditioning_sets(search_positions, ranks_to_keep(count, most_terms), neighbors)


def ranks_to_keep(count: int, most: int) -> Integers:
    """Of the terms to keep. Each is a density of its own, so any choice leaves the fit unbiased.

    The spacing of the samples before a term shrinks with its rank. So the first ranks are all kept,
    and then as many from each doubling, which gives every scale of the field its say.
    """
    if count <= most:
        return np.arange(count)
    wholes = np.arange(1, most)
    whole = wholes[wholes * (1 + np.log(count / wholes)) <= most].max(initial=1)
    spread = np.geomspace(whole, count - 1, most - whole).round().astype(np.int64)
    return np.union1d(np.arange(whole), spread)


def seconds_to_evaluate(
    samples: int,
    unknowns: int,
    parts: int,
    neighbors: int = NEIGHBORS,
    most_terms: int = MOST_TERMS,
) -> float:
    """Once, with its slopes, under a model that has so many correlation functions as `parts`."""
    if samples <= MOST_EXACT:
        each = 4e-9 * (1 + parts) * samples**2 + 4e-11 * samples**3
    else:
        each = min(samples, most_terms) * neighbors**2 * 1e-9 * (1 + parts)
    return (1 + unknowns) * (3e-4 + each)


class RestrictedLikelihood:
    """Of the `field` about the `trend`. `sets` come from `sets_for`."""

    def __init__(self, field: Samples, trend: LinearTrend, sets: np.ndarray | None) -> None:
        self._sets = sets
        self._positions = field.positions
        terms = trend.terms(field) if trend.known is None else np.empty((0, len(field)))
        # Orthonormal terms and least-squares residuals have the same contrasts, and round less.
        directions, self._term_factor = np.linalg.qr(terms.T)
        values = field.values - (trend.known or 0)
        self._least_squares = values @ directions
        self.residuals = values - directions @ self._least_squares
        self._columns = np.ascontiguousarray(np.vstack([directions.T, self.residuals]))
        self.freedom = len(field if sets is None else sets) - len(terms)

    def __call__(
        self,
        model: CovarianceModel,
        moved: Sequence[CovarianceModel] = (),
        steps: Floats = _NO_STEPS,
    ) -> Evaluation | None:
        """None if the model is singular. Each of the `moved` differs by a step in one parameter."""
        arguments = [model, *moved], steps, self._positions, self._columns
        if self._sets is None:
            moments = exact_moments(*arguments)
        else:
            moments = vecchia_moments(*arguments, self._sets)
        return moments and self._without_trend(moments)

    def _without_trend(self, moments: Moments) -> Evaluation | None:
        # The ridge matters only to a rare covariate, which the terms that are kept may all miss.
        ridge = 1e-14 / (self.residuals @ self.residuals)
        precision = moments.gram[:-1, :-1] + ridge * np.eye(len(moments.gram) - 1)
        sign, log_precision = np.linalg.slogdet(precision)
        if not sign > 0:
            return None
        coefficients = np.linalg.solve(precision, moments.gram[:-1, -1])
        contrast = np.append(-coefficients, 1)
        squares = float(contrast @ moments.gram @ contrast)
        deviance = moments.log_determinant + log_precision + squares

        relative = np.linalg.inv(precision) @ moments.gram_slopes[:, :-1, :-1]
        slopes = moments.determinant_slopes + np.trace(relative, axis1=1, axis2=2)
        slopes += moments.gram_slopes @ contrast @ contrast
        return Evaluation(
            -float(deviance + self.freedom * math.log(2 * math.pi)) / 2,
            -slopes / 2,
            # A little above the restricted information, whose other terms would cost a second pass.
            moments.information - np.einsum("aij,bji->ab", relative, relative) / 2,
            squares,
            np.linalg.solve(self._term_factor, self._least_squares + coefficients),
        )
