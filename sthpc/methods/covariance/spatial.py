"""Covariance in space: C(h) = sum of partial_sill * rho(h / range) + nugget * [h = 0]."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES, Family
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.covariance.spatial_kernel import (
    PackedCovariance,
    fill_covariances,
    forms_and_tables,
)
from sthpc.methods.domain import Domain


@dataclass(frozen=True)
class Component:
    """One term of a covariance model.

    Parameters
    ----------
    model
        "exponential", "spherical", "gaussian", "matern", "stable" or "rational-quadratic".
    partial_sill
        The term's variance, in the square of the values' unit.
    range
        The distance by which the model scales lags, as in gstat: an exponential model falls to
        1/e there. It is in the unit of the coordinates, or in km on the sphere.
    shape
        The Matern smoothness, or the stable or rational quadratic exponent.
    azimuth
        The direction in which `range` holds, in degrees clockwise from north.
    ratio
        The range across the azimuth over the range along it, above 0 and up to 1.

    Examples
    --------
    >>> round(Component("exponential", partial_sill=2, range=100).practical_range)
    300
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
        if (shape := self.family.shape) and not 0 < self.shape <= shape.largest:
            raise InputError(f"{self} needs a shape above 0 and up to {shape.largest}.")

    @property
    def family(self) -> Family:
        return FAMILIES[self.model]

    @property
    def stretch(self) -> Floats:
        """The matrix that takes a lag (dx, dy) to a vector of length r."""
        east, north = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
        return np.array([[east, north], [north / self.ratio, -east / self.ratio]]) / self.range

    @property
    def practical_range(self) -> float:
        """The distance at which the correlation falls to 0.05, or for a compact model to 0."""
        shape = self.shape if self.family.shape else None
        return self.range * _practical_lag(self.family, shape)

    def correlation(self, lags: Floats) -> Floats:
        r = np.linalg.norm(lags @ self.stretch.T, axis=-1)
        return self.family.correlation(r, self.shape)

    def as_settings(self) -> dict[str, Any]:
        settings = {"model": self.model, "partial_sill": self.partial_sill, "range": self.range}
        if self.family.shape:
            settings[self.family.shape.name] = self.shape
        if self.ratio != 1:
            settings |= {"azimuth": self.azimuth, "ratio": self.ratio}
        return settings


@lru_cache(maxsize=64)
def _practical_lag(family: Family, shape: float | None) -> float:
    """In units of the range."""
    from scipy.optimize import brentq

    def excess(log_r: float) -> float:
        return float(family.correlation(np.exp(log_r), shape or math.nan)) - 0.05

    if family.is_compact:
        return 1.0
    return math.exp(brentq(excess, -200, 200)) if excess(200) < 0 else math.inf


@dataclass(frozen=True)
class Covariance(CovarianceModel):
    """A covariance in space: a sum of components and a nugget.

    Parameters
    ----------
    components
        A tuple of `Component`.
    nugget
        The variance that is not correlated at any distance, in the square of the values' unit.
    sphere
        Whether places are longitude and latitude in degrees, with great circles in km between.

    Examples
    --------
    >>> covariance = Covariance((Component("spherical", partial_sill=2, range=10),), nugget=0.5)
    >>> covariance([[0, 0], [3, 4], [10, 0]]).tolist()  # at lags (dx, dy)
    [2.5, 0.625, 0.0]
    """

    components: tuple[Component, ...]
    nugget: float = 0.0
    sphere: bool = False

    def __post_init__(self) -> None:
        if not (self.nugget >= 0 and self.sill > 0):
            raise InputError("A covariance needs a nugget of 0 or more, and a sill above 0.")
        if self.sphere and self.is_anisotropic:
            raise InputError("Anisotropy needs projected coordinates, not longitude and latitude.")

    @property
    def domain(self) -> Domain:
        return Domain(self.sphere)

    @property
    def name(self) -> str:
        return " + ".join(component.model for component in self.components)

    @property
    def sill(self) -> float:
        return sum(component.partial_sill for component in self.components) + self.nugget

    @property
    def is_anisotropic(self) -> bool:
        return any(component.ratio != 1 for component in self.components)

    @property
    def is_noise(self) -> bool:
        return self.nugget == self.sill

    def __call__(self, lags: Floats) -> Floats:
        """The covariance at lags (dx, dy), given along the last axis."""
        lags = np.asarray(lags, dtype=np.float64)
        terms = (part.partial_sill * part.correlation(lags) for part in self.components)
        return sum(terms, self.nugget * (lags == 0).all(axis=-1))

    def variogram(self, lags: Floats) -> Floats:
        return self.sill - self(lags)

    def with_jitter(self, jitter: float) -> "Covariance":
        return replace(self, nugget=self.nugget + jitter)

    def as_settings(self) -> dict[str, Any]:
        components = [component.as_settings() for component in self.components]
        settings = components[0] if len(components) == 1 else {"components": components}
        return settings | {"nugget": self.nugget}

    @cached_property
    def packed(self) -> PackedCovariance:
        forms, tables = forms_and_tables(self.components)
        return PackedCovariance(
            forms,
            np.array([part.partial_sill for part in self.components], dtype=np.float64),
            np.array([part.stretch for part in self.components]).reshape(-1, 2, 2),
            tables,
            float(self.sill),
            self.sphere,
        )

    def fill(self, rows: Floats, columns: Floats, upper_only: bool, out: Floats) -> None:
        fill_covariances(self.packed, rows, columns, upper_only, out)

    @classmethod
    def fill_at_lags(cls, models: Sequence["Covariance"], lags: Floats, out: Floats) -> None:
        correlations, weights = _shared_terms(tuple(models))
        terms = np.empty((len(correlations) + 1, lags.shape[1]))
        super().fill_at_lags(correlations, lags, terms)
        terms[-1] = ~lags.any(axis=0)
        np.matmul(weights, terms, out=out)


@lru_cache(maxsize=4)
def _shared_terms(models: tuple[Covariance, ...]) -> tuple[list[Covariance], Floats]:
    """The distinct correlation functions among the models; and each model's weights on those, and
    last on the nugget."""
    sills: defaultdict[Component, Floats] = defaultdict(lambda: np.zeros(len(models)))
    for number, model in enumerate(models):
        for part in model.components:
            sills[replace(part, partial_sill=1.0)][number] += part.partial_sill
    correlations = [Covariance((part,), 0.0, models[0].sphere) for part in sills]
    return correlations, np.column_stack([*sills.values(), [model.nugget for model in models]])
