"""Covariance models: C(h) = sum of partial_sill * rho(h / range) + nugget * [h = 0]."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES


@dataclass(frozen=True)
class Component:
    """One term of a covariance model.

    `range` holds along `azimuth`, in degrees clockwise from north; across it the range is `ratio`
    times as long. `shape` is the Matern smoothness, or the stable or rational quadratic exponent.
    """

    model: str
    partial_sill: float
    range: float
    shape: float = math.nan
    azimuth: float = 0.0
    ratio: float = 1.0

    def __post_init__(self) -> None:
        if self.model not in FAMILIES:
            raise InputError(f"There is no model {self.model!r}. Use one of {', '.join(FAMILIES)}.")
        if not (self.partial_sill >= 0 and self.range > 0 and 0 < self.ratio <= 1):
            raise InputError(f"{self} needs partial_sill >= 0, range > 0 and 0 < ratio <= 1.")
        family = FAMILIES[self.model]
        if family.shape_name and not 0 < self.shape <= family.largest_shape:
            raise InputError(f"{self} needs a shape above 0 and up to {family.largest_shape}.")

    @property
    def stretch(self) -> Floats:
        """The matrix that takes a lag (dx, dy) to a vector of length r."""
        east, north = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
        return np.array([[east, north], [north / self.ratio, -east / self.ratio]]) / self.range

    @property
    def practical_range(self) -> float:
        """The distance at which the correlation falls to 0.05, or for a spherical model to 0."""
        from scipy.optimize import brentq

        def excess(log_r: float) -> float:
            return float(FAMILIES[self.model].correlation(np.exp(log_r), self.shape)) - 0.05

        if self.model == "spherical":
            return self.range
        return self.range * math.exp(brentq(excess, -200, 200)) if excess(200) < 0 else math.inf

    def correlation(self, lags: Floats) -> Floats:
        r = np.linalg.norm(lags @ self.stretch.T, axis=-1)
        return FAMILIES[self.model].correlation(r, self.shape)


@dataclass(frozen=True)
class Covariance:
    """A sum of components and a nugget. On the `sphere`, distances are great circles in km."""

    components: tuple[Component, ...]
    nugget: float = 0.0
    sphere: bool = False

    def __post_init__(self) -> None:
        if not (self.nugget >= 0 and self.sill > 0):
            raise InputError("A covariance needs a nugget of 0 or more, and a sill above 0.")
        if self.sphere and any(component.ratio != 1 for component in self.components):
            raise InputError("Anisotropy needs projected coordinates, not longitude and latitude.")

    @property
    def sill(self) -> float:
        """C(0), the variance of one observation."""
        return sum(component.partial_sill for component in self.components) + self.nugget

    def __call__(self, lags: Floats) -> Floats:
        """The covariance at lags (dx, dy), given along the last axis."""
        lags = np.asarray(lags, dtype=np.float64)
        terms = (part.partial_sill * part.correlation(lags) for part in self.components)
        return sum(terms, self.nugget * (lags == 0).all(axis=-1))

    def variogram(self, lags: Floats) -> Floats:
        return self.sill - self(lags)

    def with_jitter(self, jitter: float) -> "Covariance":
        return replace(self, nugget=self.nugget + jitter)
