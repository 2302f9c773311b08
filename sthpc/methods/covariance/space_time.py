"""Covariance models of a distance h and a time lag u, in gstat's conventions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.covariance.space_time_kernel import Packed, fill_covariances
from sthpc.methods.covariance.spatial import Component
from sthpc.methods.covariance.spatial_kernel import forms_and_tables
from sthpc.methods.domain import Domain

PARTS = "space", "time", "joint"
NUMBERS = "sill", "interaction", "time_scale"


class Structure(NamedTuple):
    """The keys of [covariance] that a structure takes."""

    parts: tuple[str, ...]
    numbers: tuple[str, ...]


STRUCTURES = {
    "separable": Structure(("space", "time"), ("sill",)),
    "product-sum": Structure(("space", "time"), ("interaction",)),
    "metric": Structure(("joint",), ("time_scale",)),
    "sum-metric": Structure(("space", "time", "joint"), ("time_scale",)),
    "nested": Structure((), ()),  # its `terms` are separable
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
        family = FAMILIES[settings["model"]]
        shape = settings.get(family.shape.name, math.nan) if family.shape else math.nan
        nugget = settings.get("nugget", 0.0)
        partial_sill = settings.get("partial_sill", 1 - nugget)
        return cls(settings["model"], partial_sill, settings["range"], nugget, shape)

    def __call__(self, length: Floats) -> Floats:
        correlation = FAMILIES[self.model].correlation(length / self.range, self.shape)
        return self.partial_sill * correlation + self.nugget * (length == 0)

    def as_component(self) -> Component:
        return Component(self.model, self.partial_sill, self.range, self.shape)


class Product(NamedTuple):
    """sill * space(h) * time(u), where a part that is None counts as 1."""

    sill: Any
    space: Part | None
    time: Part | None

    def __call__(self, h: Floats, u: Floats) -> Floats:
        in_space = self.sill * (self.space(h) if self.space else np.ones_like(h))
        return in_space * (self.time(u) if self.time else np.ones_like(u))


@dataclass(frozen=True)
class SpaceTimeCovariance(CovarianceModel):
    """A covariance of distance h and time lag u. Make one with `from_settings`.

    Every structure is a sum of products, plus joint(sqrt(h^2 + (time_scale u)^2)).

    Examples
    --------
    >>> joint = {"model": "spherical", "partial_sill": 2, "range": 10}
    >>> settings = {"structure": "metric", "joint": joint, "time_scale": 2}
    >>> float(SpaceTimeCovariance.from_settings(settings)(3.0, 2.0))  # at h = 3 and u = 2
    0.625
    """

    products: tuple[Product, ...]
    joint: Part | None = None
    time_scale: Any = math.nan
    sphere: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], sphere: bool = False
    ) -> "SpaceTimeCovariance":
        """From a job's [covariance], with none of its numbers left out.

        Parameters
        ----------
        settings
            The `structure`, its parts and its numbers. A range is in the unit of the coordinates,
            or for the part `time` in that of the times; `time_scale` is the first per the second.
        sphere
            Whether x and y are longitude and latitude in degrees. Distances are then in km.
        """
        _check(settings)
        return cls.unchecked(settings, sphere)

    @classmethod
    def unchecked(cls, settings: Mapping[str, Any], sphere: bool = False) -> "SpaceTimeCovariance":
        """For a fit, whose numbers may be arrays."""
        joint = Part.from_settings(settings["joint"]) if "joint" in settings else None
        time_scale = settings.get("time_scale", math.nan)
        return cls(tuple(_products(settings)), joint, time_scale, sphere, settings)

    def __call__(self, h: Floats, u: Floats) -> Floats:
        """At distances and time lags of 0 or more, which broadcast."""
        terms = [product(h, u) for product in self.products]
        if self.joint:
            terms.append(self.joint(np.sqrt(h * h + (self.time_scale * u) ** 2)))
        return sum(terms[1:], terms[0])

    @property
    def domain(self) -> Domain:
        return Domain(self.sphere, has_time=True)

    @property
    def name(self) -> str:
        """Such as "separable: exponential x spherical"."""
        terms = []
        for term in self.settings.get("terms", [self.settings]):
            joiner = " x " if "sill" in term else ", "
            terms.append(joiner.join(term[part]["model"] for part in PARTS if part in term))
        return f"{self.settings['structure']}: {' + '.join(terms)}"

    @property
    def parts(self) -> dict[str, Part]:
        """By names such as "space" or "term 2 time"."""
        terms = enumerate(self.settings.get("terms", ()), 1)
        tables = {f"term {number} ": term for number, term in terms} or {"": self.settings}
        return {
            prefix + name: Part.from_settings(table[name])
            for prefix, table in tables.items()
            for name in PARTS
            if name in table
        }

    def as_settings(self) -> dict[str, Any]:
        return dict(self.settings)

    @property
    def sill(self) -> float:
        return float(self(np.zeros(()), np.zeros(())))

    def with_jitter(self, jitter: float) -> "SpaceTimeCovariance":
        """Each part's nugget gains this share of its sill, which keeps a product a product."""

        def roughened(part: Part | None) -> Part | None:
            return part and part._replace(nugget=part.nugget + jitter * part(np.zeros(())))

        products = tuple(
            Product(sill, roughened(space), roughened(time)) for sill, space, time in self.products
        )
        return replace(self, products=products, joint=roughened(self.joint))

    @cached_property
    def packed(self) -> Packed:
        # Each factor of a term is a part, with the weights of h^2 and u^2 in its squared lag.
        terms = [(sill, [(space, 1, 0), (time, 0, 1)]) for sill, space, time in self.products]
        terms.append((1, [(self.joint, 1, self.time_scale**2)]))
        parts = []
        numbers = []
        for sill, factors in terms:
            for part, in_space, in_time in factors:
                if part:
                    parts.append(part)
                    weights = in_space / part.range**2, in_time / part.range**2
                    numbers.append([part.partial_sill, part.nugget, *weights, -1])
            if any(part for part, _, _ in factors):
                numbers[-1][-1] = sill
        forms, tables = forms_and_tables(parts)
        return Packed(forms, np.array(numbers, np.float64), tables, self.sill, self.sphere)

    def fill(self, rows: Floats, columns: Floats, upper_only: bool, out: Floats) -> None:
        fill_covariances(self.packed, rows, columns, upper_only, out)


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
        known = {"model", "range", "partial_sill", "nugget"}
        if (family := FAMILIES.get(given.get("model"))) and family.shape:
            known.add(family.shape.name)
        if not {"model", "range"} <= given.keys() <= known or not given.get("nugget", 0) >= 0:
            raise InputError(
                f"{name} needs a model and a range, and takes a partial_sill, a nugget of 0 or "
                "more, and its model's smoothness or exponent."
            )
        if not family:
            raise InputError(
                f"There is no model {given['model']!r}. Use one of {', '.join(FAMILIES)}."
            )
        Part.from_settings(given).as_component()  # it checks the numbers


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
