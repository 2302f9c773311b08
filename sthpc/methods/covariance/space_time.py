"""Covariance models of a distance h and a time lag u, in gstat's conventions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.covariance.space_time_batch import Batch, fill_batch
from sthpc.methods.covariance.space_time_kernel import (
    TERM_SILL,
    Packed,
    fill_covariances,
    numbers_of,
)
from sthpc.methods.covariance.space_time_parts import (
    ANISOTROPY,
    UNCORRELATED,
    Part,
    Product,
    check_part,
)
from sthpc.methods.covariance.spatial_kernel import forms_and_tables
from sthpc.methods.domain import Domain

PARTS = "space", "time", "joint"
NUMBERS = "sill", "interaction", "time_scale"
OF_ANY_STRUCTURE = "nugget", *ANISOTROPY  # keys that may be left out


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
            An `azimuth` and a `ratio` may stand in a part, or beside the structure for all parts
            in space. A `nugget` there is noise, which no two samples share.
        sphere
            Whether x and y are longitude and latitude in degrees. Distances are then in km.
        """
        _check(settings)
        covariance = cls.unchecked(settings, sphere)
        if sphere and covariance.is_anisotropic:
            raise InputError("Anisotropy needs projected coordinates, not longitude and latitude.")
        return covariance

    @classmethod
    def unchecked(cls, settings: Mapping[str, Any], sphere: bool = False) -> "SpaceTimeCovariance":
        """For a fit, whose numbers may be arrays."""
        joint = _part(settings, "joint", settings) if "joint" in settings else None
        time_scale = settings.get("time_scale", math.nan)
        products = list(_products(settings, settings))
        if "nugget" in settings:
            products.append(Product(settings["nugget"], UNCORRELATED, UNCORRELATED))
        return cls(tuple(products), joint, time_scale, sphere, settings)

    def __call__(self, h: Floats, u: Floats, azimuth: Floats | None = None) -> Floats:
        """At distances and time lags of 0 or more, which broadcast.

        The distances run toward the `azimuth`, in degrees; by default along each part's own.
        """
        terms = [product.in_space(h, azimuth) * product.in_time(u) for product in self.products]
        if self.joint:
            h = self.joint.stretched(h, azimuth)
            terms.append(self.joint(np.sqrt(h * h + (self.time_scale * u) ** 2)))
        return sum(terms[1:], terms[0])

    @property
    def is_anisotropic(self) -> bool:
        return any(part.ratio != 1 for part in self.parts.values())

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
            prefix + name: _part(table, name, self.settings)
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
        parts, numbers = self._in_a_row()
        forms, tables = forms_and_tables(parts)
        return Packed(forms, numbers, tables, self.sill, self.sphere)

    def _in_a_row(self) -> tuple[list[Part], Floats]:
        """The parts of all terms, and their numbers as the kernels take them."""
        # Each factor of a term is a part, with the weights of h^2 and u^2 in its squared lag.
        terms = [(sill, [(space, 1, 0), (time, 0, 1)]) for sill, space, time in self.products]
        terms.append((1, [(self.joint, 1, self.time_scale**2)]))
        parts = []
        numbers = []
        for sill, factors in terms:
            for part, in_space, in_time in factors:
                if part:
                    parts.append(part)
                    numbers.append(numbers_of(part, in_space, in_time))
            if any(part for part, _, _ in factors):
                numbers[-1][TERM_SILL] = sill
        return parts, np.array(numbers, np.float64)

    def fill(self, rows: Floats, columns: Floats, upper_only: bool, out: Floats) -> None:
        fill_covariances(self.packed, rows, columns, upper_only, out)

    @classmethod
    def fill_at_lags(cls, models: Sequence[Self], lags: Floats, out: Floats) -> None:
        fill_batch(_batch_of(*models), lags, out)


@lru_cache(maxsize=2)  # a likelihood asks for the same models with each few of its terms
def _batch_of(*models: SpaceTimeCovariance) -> Batch:
    parts, numbers = zip(*(model._in_a_row() for model in models), strict=True)
    return Batch.of(parts, np.array(numbers), models[0].sphere)


def _check(settings: Mapping[str, Any]) -> None:
    structure = settings.get("structure")
    if structure not in STRUCTURES:
        raise InputError(
            f"There is no structure {structure!r}. Use one of {', '.join(STRUCTURES)}."
        )
    parts, numbers = STRUCTURES[structure]
    keys = {"structure", *parts, *numbers} | ({"terms"} if structure == "nested" else set())
    if settings.keys() - {"jitter", *OF_ANY_STRUCTURE} != keys:
        raise InputError(f"A {structure} covariance has the keys {', '.join(sorted(keys))}.")
    for name in (*numbers, "nugget"):
        if not settings.get(name, 0) >= 0:
            raise InputError(f"{name} must be 0 or more.")
    if not 0 < settings.get("ratio", 1) <= 1:
        raise InputError("ratio must be above 0, and at most 1.")
    for term in settings.get("terms", ()):
        _check({**term, "structure": "separable"})
    for name in parts:
        check_part(name, settings[name])


def _part(table: Mapping[str, Any], name: str, whole: Mapping[str, Any]) -> Part:
    """The `table` is the `whole` of the settings, or one of their terms."""
    if name == "time":
        return Part.from_settings(table[name])
    shared = {key: whole[key] for key in ANISOTROPY if key in whole}
    return Part.from_settings({**shared, **table[name]})


def _products(table: Mapping[str, Any], whole: Mapping[str, Any]) -> Iterator[Product]:
    structure = table.get("structure", "separable")  # a nested model's terms name none
    if structure == "nested":
        for term in table["terms"]:
            yield from _products(term, whole)
    elif structure != "metric":
        space, time = (_part(table, name, whole) for name in ("space", "time"))
        if structure == "separable":
            yield Product(table["sill"], space, time)
            return
        yield from (Product(1.0, space, None), Product(1.0, None, time))
        if structure == "product-sum":
            yield Product(table["interaction"], space, time)
