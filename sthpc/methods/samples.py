"""What is known of a field, and where it is to be predicted."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.domain import PLANE, Domain


class _Located:
    """Places in a domain. Every array among the fields has a row for each."""

    places: Floats
    domain: Domain

    def __len__(self) -> int:
        return len(self.places)

    @property
    def locations(self) -> Floats:
        return self.domain.locations(self.places)

    @property
    def times(self) -> Floats:
        return self.domain.times(self.places)

    @property
    def positions(self) -> Floats:
        return self.domain.positions(self.places)

    def select(self, rows: Integers | Booleans | slice) -> Self:
        columns = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **columns)  # type: ignore[type-var]


@dataclass(frozen=True)
class Samples(_Located):
    """Measured values at distinct places.

    Parameters
    ----------
    places
        A row of (x, y) for each value, or of (x, y, time) for a space-time model. On the sphere,
        x and y are longitude and latitude in degrees; otherwise any one unit of length serves.
    values
        The measurements, all finite.
    covariates
        A row for each value, and a column for each covariate of the trend.
    sites
        A label for each value. `leave_out` withholds all samples of a site together.
    domain
        Leave it out: a class that takes samples knows from its model where they lie.

    Examples
    --------
    >>> samples = Samples(places=[[0, 0], [4, 1], [1, 5]], values=[1.0, 3.0, 2.0])
    >>> samples.places.shape
    (3, 2)
    """

    places: Floats
    values: Floats
    covariates: Floats | None = None
    sites: Integers | None = None
    domain: Domain = field(default=PLANE, kw_only=True, repr=False)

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

    def within(self, domain: Domain) -> "Samples":
        """The same samples in this domain, if they can lie there."""
        if np.shape(self.places)[1:] != (len(domain.axes),) or not len(self):
            axes = ", ".join(domain.axes)
            raise InputError(f"Samples need one row of ({axes}) for each of their values.")
        if domain.sphere and np.abs(self.places[:, 1]).max() > 90:
            raise InputError("On the sphere, places are longitude and latitude, in degrees.")
        return self if domain == self.domain else replace(self, domain=domain)

    @property
    def site_numbers(self) -> Integers:
        """From 0 up. Without `sites`, each sample is a site of its own."""
        if self.sites is None:
            return np.arange(len(self))
        return np.unique(self.sites, return_inverse=True)[1]


@dataclass(frozen=True)
class Targets(_Located):
    """Places at which to predict. Their coordinates and covariates may be NaN."""

    places: Floats
    covariates: Floats | None = None
    domain: Domain = PLANE

    @classmethod
    def checked(cls, places: Floats, covariates: Floats | None, domain: Domain) -> "Targets":
        """From a caller's arrays, which must suit the domain."""
        places = np.asarray(places, dtype=np.float64)
        if places.shape[1:] != (len(domain.axes),):
            raise InputError(f"The targets need one row of ({', '.join(domain.axes)}) each.")
        if covariates is not None:
            covariates = np.asarray(covariates, dtype=np.float64)
        return cls(places, covariates, domain)

    @property
    def is_complete(self) -> Booleans:
        """Which have all their coordinates and covariates."""
        known = np.logical_and.reduce([np.isfinite(column) for column in self.places.T])
        if self.covariates is not None:
            known &= np.isfinite(self.covariates).all(axis=1)
        return known
