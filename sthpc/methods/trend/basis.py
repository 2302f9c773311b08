"""The mean of a field: known, or linear in a polynomial of the coordinates and in covariates."""

from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.geometry import central_longitude, unwrap


@dataclass(frozen=True)
class TrendBasis:
    """The columns of a trend, on inputs centred and scaled by the samples' own.

    Without that, squared UTM coordinates would swamp the constant column.
    """

    degree: int
    sphere: bool
    centers: Floats
    scales: Floats

    @classmethod
    def around(
        cls, places: Floats, covariates: Floats | None, degree: int, sphere: bool
    ) -> "TrendBasis":
        inputs = _side_by_side(places, covariates)
        if sphere:
            inputs[0] = unwrap(inputs[0], central_longitude(inputs[0]))
        low, high = inputs.min(axis=1), inputs.max(axis=1)
        return cls(degree, sphere, (low + high) / 2, np.where(high > low, (high - low) / 2, 1))

    def __call__(self, places: Floats, covariates: Floats | None) -> Floats:
        """One row for each term: the constant, the powers of x and y, then the covariates."""
        if self.degree == 0 and covariates is None and len(self.centers) == 2:
            return np.ones((1, len(places)))
        inputs = _side_by_side(places, covariates)
        if len(inputs) != len(self.centers):
            raise ValueError(f"The trend needs {len(self.centers) - 2} covariates at each place.")
        if self.sphere:
            inputs[0] = unwrap(inputs[0], self.centers[0])
        x, y, *drifts = (inputs - self.centers[:, None]) / self.scales[:, None]
        powers = [x ** (n - k) * y**k for n in range(self.degree + 1) for k in range(n + 1)]
        return np.array(powers + drifts)


def _side_by_side(places: Floats, covariates: Floats | None) -> Floats:
    columns = [places] if covariates is None else [places, covariates]
    return np.array(np.column_stack(columns).T, dtype=np.float64, order="C")


def first_dependent_term(terms: Floats) -> int | None:
    """The first row of `terms` that is a combination of those before it, if any."""
    pivots = np.zeros(len(terms))
    pivots[: terms.shape[1]] = np.abs(np.diag(np.linalg.qr(terms.T, mode="r")))
    dependent = np.flatnonzero(pivots <= 1e-8 * np.sqrt(terms.shape[1]))
    return int(dependent[0]) if len(dependent) else None


def least_squares_residuals(terms: Floats, values: Floats) -> Floats:
    centered = values - values.mean()
    return centered - np.linalg.lstsq(terms.T, centered)[0] @ terms
