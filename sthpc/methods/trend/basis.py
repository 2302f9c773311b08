"""The mean of a field: known, or linear in a polynomial of the coordinates and in covariates."""

from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Samples


@dataclass(frozen=True)
class LinearTrend:
    """A polynomial of this `degree` plus the samples' covariates, unless the mean is `known`.

    A known mean is on the scale of the values that are kriged.
    """

    domain: Domain
    degree: int = 0
    known: float | None = None

    def basis(self, samples: Samples) -> "TrendBasis":
        return TrendBasis.around(self.domain, samples.places, samples.covariates, self.degree)

    def terms(self, samples: Samples) -> Floats:
        """A row for each term. If the mean is known, that is still the constant."""
        return self.basis(samples)(samples.places, samples.covariates)

    def residuals(self, samples: Samples) -> Floats:
        """From ordinary least squares."""
        terms = self.terms(samples)
        centered = samples.values - samples.values.mean()
        return centered - np.linalg.lstsq(terms.T, centered)[0] @ terms


@dataclass(frozen=True)
class TrendBasis:
    """The terms of a trend, on inputs centred and scaled by the samples' own.

    Without that, squared UTM coordinates would swamp the constant.
    """

    domain: Domain
    degree: int
    centers: Floats
    scales: Floats

    @classmethod
    def around(
        cls, domain: Domain, places: Floats, covariates: Floats | None, degree: int
    ) -> "TrendBasis":
        inputs = _as_rows(domain.trend_coordinates(places), covariates)
        low, high = inputs.min(axis=1), inputs.max(axis=1)
        return cls(domain, degree, (low + high) / 2, np.where(high > low, (high - low) / 2, 1))

    def __call__(self, places: Floats, covariates: Floats | None) -> Floats:
        """One row for each term: the constant, the powers of x and y, then the covariates."""
        covariate_count = len(self.centers) - len(self.domain.spatial_axes)
        if self.degree == 0 and covariates is None and not covariate_count:
            return np.ones((1, len(places)))
        inputs = _as_rows(self.domain.trend_coordinates(places, self.centers[0]), covariates)
        if len(inputs) != len(self.centers):
            raise ValueError(f"The trend needs {covariate_count} covariates at each place.")
        x, y, *drifts = (inputs - self.centers[:, None]) / self.scales[:, None]
        powers = [x ** (n - k) * y**k for n in range(self.degree + 1) for k in range(n + 1)]
        return np.array(powers + drifts)


def _as_rows(coordinates: Floats, covariates: Floats | None) -> Floats:
    columns = [coordinates] if covariates is None else [coordinates, covariates]
    return np.array(np.column_stack(columns).T, dtype=np.float64, order="C")


def first_dependent_term(terms: Floats) -> int | None:
    """The first row of `terms` that is a combination of those before it, if any."""
    pivots = np.zeros(len(terms))
    pivots[: terms.shape[1]] = np.abs(np.diag(np.linalg.qr(terms.T, mode="r")))
    dependent = np.flatnonzero(pivots <= 1e-8 * np.sqrt(terms.shape[1]))
    return int(dependent[0]) if len(dependent) else None
