"""The data of a BTG model, made free of their units."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.btg.prior import Prior
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.geometry import some_of
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend, first_dependent_term
from sthpc.methods.trend.box_cox import geometric_mean

MOST_SAMPLES = 5000
_WORTH_A_TABLE = 25_000  # correlations; making a table takes as many


def median_distance(samples: Samples) -> float:
    chords = pdist(some_of(samples.positions, 1000).T)
    return float(np.median(samples.domain.distances(chords)))


class Problem:
    """Under Box-Cox, `values` are the shifted ones over their geometric mean, `scale`."""

    def __init__(self, samples: Samples, prior: Prior, degree: int, shift: float = 0.0) -> None:
        self.samples = samples
        self.domain = samples.domain
        self.prior = prior
        self.shift = shift
        self.positions = samples.positions
        self.basis = LinearTrend(samples.domain, degree).basis(samples)
        self.terms = self.basis(samples.places, samples.covariates).T
        self.count = len(samples)
        self.freedom = self.count - self.terms.shape[1]
        shifted = samples.values + shift
        if not (self.freedom >= 2 and self.count <= MOST_SAMPLES):
            raise InputError(
                f"BTG needs 2 samples more than the trend has terms, and up to {MOST_SAMPLES}."
            )
        if not (np.isfinite(shifted).all() and np.isfinite(self.terms).all() and np.ptp(shifted)):
            raise InputError("BTG needs finite samples whose values vary.")
        if first_dependent_term(self.terms.T) is not None:
            raise InputError("The samples cannot tell the terms of the trend apart.")
        if prior.transformation is None and shifted.min() <= 0:
            rows = np.flatnonzero(shifted <= 0)[:8].tolist()
            raise InputError(f"Box-Cox needs values above 0, unlike those at {rows}. Set a shift.")
        self.scale = 1.0 if prior.transformation else geometric_mean(shifted)
        self.values = shifted / self.scale
        self.unit = prior.distance_unit or median_distance(samples)

    def transform(self, values: Floats, powers: Floats) -> Floats:
        if transformation := self.prior.transformation:
            return transformation.function(values, powers) + np.zeros_like(values * powers)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            logs = np.log(values)
            return np.where(powers == 0, logs, np.expm1(powers * logs) / powers)

    def log_slope(self, values: Floats, powers: Floats) -> Floats:
        if transformation := self.prior.transformation:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log(transformation.derivative(values, powers)) + np.zeros_like(
                    values * powers
                )
        return (powers - 1) * np.log(values)

    def transformed(self, powers: Floats) -> tuple[Floats, Floats]:
        """The samples under each power, and the logarithms of their Jacobian's factors."""
        values = self.values[:, None]
        transformed = self.transform(values, powers)
        log_slopes = self.log_slope(values, powers)
        if not (np.isfinite(transformed).all() and np.isfinite(log_slopes).all()):
            raise InputError(
                f"For lambda from {powers.min():g} to {powers.max():g}, the transformation is not "
                "finite and increasing at every sample. Narrow the span of lambda."
            )
        return transformed, log_slopes

    def upper_correlations(self, theta: Floats) -> Floats:
        """The samples' correlation matrix, of which only the upper triangle is sure to be set."""
        if self.count**2 >= 2 * _WORTH_A_TABLE and (model := self._covariance(theta)):
            matrix = np.zeros((self.count, self.count))
            model.fill(self.positions, self.positions, True, matrix)
            return matrix
        matrix = squareform(self.prior.correlations(self._pair_distances, theta))
        np.fill_diagonal(matrix, 1)
        return matrix

    def correlator(self, theta: Floats) -> Callable[[Floats], Floats]:
        """A function from positions to their correlations with the samples, a row each."""
        model = None

        def correlate(rows: Floats) -> Floats:
            nonlocal model
            if rows.shape[1] * self.count >= _WORTH_A_TABLE:
                model = model or self._covariance(theta)
                if model:
                    return model.matrix(rows, self.positions)
            distances = self.domain.distances(cdist(rows.T, self.positions.T))
            return self.prior.correlations(distances / self.unit, theta)

        return correlate

    def _covariance(self, theta: Floats) -> Covariance | None:
        if (shared := self.prior.as_model(theta)) is None:
            return None
        name, its_range, shape = shared
        component = Component(name, 1 - theta[-1], its_range * self.unit, shape)
        return Covariance((component,), theta[-1], self.domain.sphere)

    @cached_property
    def _pair_distances(self) -> Floats:
        distances = self.domain.distances(pdist(self.positions.T)) / self.unit
        if not distances.all():
            raise InputError("Two samples lie at one place. Average them.")
        return distances
