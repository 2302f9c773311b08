"""What global and local kriging share: the samples, the trend and the form of the answer."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.spatial_kernel import covariance_matrix, pack
from sthpc.methods.geometry import positions_of
from sthpc.methods.trend.basis import TrendBasis


class Flag(IntEnum):
    """Why a target has no prediction. Stores hold these numbers."""

    PREDICTED = 0
    MASKED = 1
    MISSING_INPUT = 2
    TOO_FEW_NEIGHBORS = 3
    TREND_NOT_DETERMINED = 4
    SINGULAR_COVARIANCE = 5
    NEGATIVE_VARIANCE = 6
    BEYOND_TRANSFORM = 7


@dataclass(frozen=True)
class Samples:
    """Values at distinct places, rows of (x, y) or (x, y, time). Validation leaves out `sites`."""

    places: Floats
    values: Floats
    covariates: Floats | None = None
    sites: Integers | None = None

    def __post_init__(self) -> None:
        count = np.size(self.values)
        for name in ("places", "values", "covariates", "sites"):
            if (given := getattr(self, name)) is None:
                continue
            array = np.asarray(given, None if name == "sites" else np.float64)
            if array.shape[:1] != (count,):
                raise InputError(f"The samples need a row of {name} for each of their values.")
            if name != "sites" and not np.isfinite(array).all():
                raise InputError(f"The samples' {name} must all be finite.")
            if name == "covariates" and array.ndim == 1:
                array = array[:, None]
            object.__setattr__(self, name, array)


class Prediction(NamedTuple):
    """Results at the targets. `estimates` is NaN wherever `flags` is not 0."""

    estimates: Floats
    flags: NDArray[np.uint8]

    @classmethod
    def empty(cls, count: int) -> "Prediction":
        return cls(np.full((4, count), np.nan), np.zeros(count, np.uint8))

    def shift(self, by: Floats | float) -> None:
        """Add to the mean and to the trend."""
        self.estimates[::2] += by

    @property
    def mean(self) -> Floats:
        return self.estimates[0]

    @property
    def variance(self) -> Floats:
        return self.estimates[1]

    @property
    def trend(self) -> Floats:
        """The generalised least-squares estimate of the trend."""
        return self.estimates[2]

    @property
    def lagrange(self) -> Floats:
        """The Lagrange multipliers times the trend's terms, with gstat's sign."""
        return self.estimates[3]


class Problem:
    """Samples and model, laid out for the kernels."""

    axes = "x, y"

    def __init__(self, samples: Samples, covariance: Any, degree: int, mean: float | None) -> None:
        if mean is not None and (degree or samples.covariates is not None):
            raise InputError("A known mean leaves no room for a trend.")
        count = len(samples.values)
        if np.shape(samples.places) != (count, len(self.axes.split())) or not count:
            raise InputError(f"Samples need one row of ({self.axes}) for each of their values.")
        if covariance.sphere and np.abs(samples.places[:, 1]).max() > 90:
            raise InputError("On the sphere, places are longitude and latitude, in degrees.")
        self.model = self._packed(covariance)
        self.positions = self._positions(samples.places)
        self.basis = None
        if mean is None:
            self.basis = TrendBasis.around(
                samples.places[:, :2], samples.covariates, degree, covariance.sphere
            )
        # Centred values keep their digits through the solve.
        self.level = float(np.mean(samples.values)) if mean is None else mean
        self.terms_and_values = np.vstack(
            [
                self.terms(samples.places, samples.covariates),
                np.subtract(samples.values, self.level),
            ]
        )
        sites = np.arange(len(samples.values)) if samples.sites is None else samples.sites
        self.sites = np.unique(sites, return_inverse=True)[1]

    def _packed(self, covariance: Any) -> Any:
        return pack(covariance)

    def _positions(self, places: Floats) -> Floats:
        return positions_of(places, self.model.sphere)

    def covariances(self, rows: Floats, columns: Floats) -> Floats:
        return covariance_matrix(self.model, rows, columns)

    def terms(self, places: Floats, covariates: Floats | None) -> Floats:
        return (
            np.empty((0, len(places)))
            if self.basis is None
            else self.basis(places[:, :2], covariates)
        )

    def targets(self, places: Floats, covariates: Floats | None) -> tuple[Floats, Floats]:
        """The positions and the trend's terms at these places."""
        places = np.asarray(places, dtype=np.float64)
        if places.shape[1:] != (len(self.axes.split()),):
            raise InputError(f"The targets need one row of ({self.axes}) each.")
        positions, terms = self._positions(places), self.terms(places, covariates)
        if not (np.isfinite(positions).all() and np.isfinite(terms).all()):
            raise InputError("Every target needs finite coordinates and covariates.")
        return positions, terms

    def uncentered(self, prediction: Prediction) -> Prediction:
        prediction.shift(self.level)
        return prediction
