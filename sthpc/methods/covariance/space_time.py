"""Covariance models of a distance h and a time lag u, in gstat's conventions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.spatial import Component

PARTS = "space", "time", "joint"
# For each structure: its parts, and its further numbers.
STRUCTURES = {
    "separable": (("space", "time"), ("sill",)),
    "product-sum": (("space", "time"), ("interaction",)),
    "metric": (("joint",), ("time_scale",)),
    "sum-metric": (("space", "time", "joint"), ("time_scale",)),
    "nested": ((), ()),
}


class Part(NamedTuple):
    """partial_sill * rho(length / range) + nugget * [length = 0]. Numbers may be arrays."""

    model: str
    partial_sill: Any
    range: Any
    nugget: Any = 0.0
    shape: Any = math.nan

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Part":
        shape = settings.get(FAMILIES[settings["model"]].shape_name or "", math.nan)
        nugget = settings.get("nugget", 0.0)
        partial_sill = settings.get("partial_sill", 1 - nugget)
        return cls(settings["model"], partial_sill, settings["range"], nugget, shape)

    def __call__(self, length: Floats) -> Floats:
        correlation = FAMILIES[self.model].correlation(length / self.range, self.shape)
        return self.partial_sill * correlation + self.nugget * (length == 0)


class Product(NamedTuple):
    """sill * space(h) * time(u), where a part that is None counts as 1."""

    sill: Any
    space: Part | None
    time: Part | None

    def __call__(self, h: Floats, u: Floats) -> Floats:
        in_space = self.sill * (self.space(h) if self.space else np.ones_like(h))
        return in_space * (self.time(u) if self.time else np.ones_like(u))


@dataclass(frozen=True)
class SpaceTimeCovariance:
    """Every structure is a sum of products, plus joint(sqrt(h^2 + (time_scale u)^2))."""

    products: tuple[Product, ...]
    joint: Part | None = None
    time_scale: Any = math.nan
    sphere: bool = False

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], sphere: bool = False
    ) -> "SpaceTimeCovariance":
        """From a job's whole [covariance]."""
        _check(settings)
        return cls.unchecked(settings, sphere)

    @classmethod
    def unchecked(cls, settings: Mapping[str, Any], sphere: bool = False) -> "SpaceTimeCovariance":
        """For a fit, whose numbers may be arrays."""
        joint = Part.from_settings(settings["joint"]) if "joint" in settings else None
        return cls(tuple(_products(settings)), joint, settings.get("time_scale", math.nan), sphere)

    def __call__(self, h: Floats, u: Floats) -> Floats:
        """At distances and time lags of 0 or more, which broadcast."""
        terms = [product(h, u) for product in self.products]
        if self.joint:
            terms.append(self.joint(np.sqrt(h * h + (self.time_scale * u) ** 2)))
        return sum(terms[1:], terms[0])

    @property
    def sill(self) -> float:
        return float(self(np.zeros(()), np.zeros(())))

    def with_jitter(self, share: float) -> "SpaceTimeCovariance":
        """Each part's nugget gains this share of its sill, which keeps a product a product."""

        def roughened(part: Part | None) -> Part | None:
            return part and part._replace(nugget=part.nugget + share * part(np.zeros(())))

        products = (Product(b, roughened(s), roughened(t)) for b, s, t in self.products)
        return replace(self, products=tuple(products), joint=roughened(self.joint))


def _check(settings: Mapping[str, Any]) -> None:
    structure = settings.get("structure")
    if structure not in STRUCTURES:
        raise InputError(
            f"There is no structure {structure!r}. Use one of {', '.join(STRUCTURES)}."
        )
    parts, numbers = STRUCTURES[structure]
    keys = {"structure", *parts, *numbers} | ({"terms"} if structure == "nested" else set())
    if settings.keys() - {"jitter"} != keys:
        raise InputError(f"A {structure} covariance has the keys {', '.join(sorted(keys))}.")
    if not all(settings[name] >= 0 for name in numbers):
        raise InputError(f"{numbers[0]} must be 0 or more.")
    for term in settings.get("terms", ()):
        _check({**term, "structure": "separable"})
    for name in parts:
        given = settings[name]
        shape = FAMILIES[given["model"]].shape_name if given.get("model") in FAMILIES else None
        known = {"model", "range", "partial_sill", "nugget", *filter(None, [shape])}
        if not {"model", "range"} <= given.keys() <= known or not given.get("nugget", 0) >= 0:
            raise InputError(
                f"{name} needs a model and a range, and takes a partial_sill, a nugget of 0 or "
                f"more, "
                "and its model's smoothness or exponent."
            )
        sill = given.get("partial_sill", 1 - given.get("nugget", 0))
        Component(given["model"], sill, given["range"], given.get(shape, math.nan))


def _products(settings: Mapping[str, Any]) -> Iterator[Product]:
    structure = settings["structure"]
    if structure == "nested":
        for term in settings["terms"]:
            yield from _products({**term, "structure": "separable"})
    elif structure != "metric":
        space, time = (Part.from_settings(settings[name]) for name in ("space", "time"))
        if structure == "separable":
            yield Product(settings["sill"], space, time)
            return
        yield from (Product(1.0, space, None), Product(1.0, None, time))
        if structure == "product-sum":
            yield Product(settings["interaction"], space, time)
