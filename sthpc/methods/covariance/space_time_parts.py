"""The functions of one lag from which space-time models are built."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.spatial import Component

ANISOTROPY = "azimuth", "ratio"


class Part(NamedTuple):
    """partial_sill * rho(length / range) + nugget * [length = 0]. Numbers may be arrays.

    In space, the range holds along the `azimuth`, and is `ratio` times as long across it.
    """

    model: str
    partial_sill: Any
    range: Any
    nugget: Any = 0.0
    shape: Any = math.nan
    azimuth: Any = 0.0
    ratio: Any = 1.0

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Part":
        family = FAMILIES[settings["model"]]
        shape = settings.get(family.shape.name, math.nan) if family.shape else math.nan
        nugget = settings.get("nugget", 0.0)
        partial_sill = settings.get("partial_sill", 1 - nugget)
        anisotropy = settings.get("azimuth", 0.0), settings.get("ratio", 1.0)
        return cls(settings["model"], partial_sill, settings["range"], nugget, shape, *anisotropy)

    def __call__(self, length: Floats) -> Floats:
        correlation = FAMILIES[self.model].correlation(length / self.range, self.shape)
        return self.partial_sill * correlation + self.nugget * (length == 0)

    def stretched(self, h: Floats, azimuth: Floats | None) -> Floats:
        """The distance along its own azimuth that is worth h along that one."""
        if azimuth is None:
            return h
        across = np.sin(np.radians(azimuth - self.azimuth))
        return h * np.sqrt(1 + (self.ratio**-2 - 1) * across**2)

    def as_component(self) -> Component:
        numbers = self.partial_sill, self.range, self.shape, self.azimuth, self.ratio
        return Component(self.model, *numbers)


UNCORRELATED = Part("spherical", partial_sill=0.0, range=1.0, nugget=1.0)


class Product(NamedTuple):
    """sill * space(h) * time(u), where a part that is None counts as 1."""

    sill: Any
    space: Part | None
    time: Part | None

    def in_space(self, h: Floats, azimuth: Floats | None) -> Floats:
        """With the sill."""
        if not self.space:
            return self.sill * np.ones_like(h)
        return self.sill * self.space(self.space.stretched(h, azimuth))

    def in_time(self, u: Floats) -> Floats:
        return self.time(u) if self.time else np.ones_like(u)


def check_part(name: str, given: Mapping[str, Any]) -> None:
    known = {"model", "range", "partial_sill", "nugget", *(() if name == "time" else ANISOTROPY)}
    if (family := FAMILIES.get(given.get("model", ""))) and family.shape:
        known.add(family.shape.name)
    if not {"model", "range"} <= given.keys() <= known or not given.get("nugget", 0) >= 0:
        raise InputError(
            f"{name} needs a model and a range, and takes a partial_sill, a nugget of 0 or "
            "more, its model's smoothness or exponent, and in space an azimuth and a ratio."
        )
    if not family:
        raise InputError(f"There is no model {given['model']!r}. Use one of {', '.join(FAMILIES)}.")
    Part.from_settings(given).as_component()  # it checks the numbers
