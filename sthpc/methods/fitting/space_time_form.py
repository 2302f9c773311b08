"""A space-time model with some parameters left out, as a function of a point in a box."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.space_time import STRUCTURES, SpaceTimeCovariance
from sthpc.methods.fitting.space_time_anisotropy import (
    MOST_STRETCH,
    STRETCHES,
    along_the_azimuth,
    as_angle_and_ratio,
    is_wholly_free,
)

Span = tuple[float, float]

_MOST_SILLS = 10
_LEAST_MARGIN = 1e-8  # of the variance; with none, a product-sum's interaction would be infinite


class Scales(NamedTuple):
    """The data's variance, and the spans in which ranges are sought."""

    variance: float
    distances: Span
    durations: Span


class Unknown(NamedTuple):
    """Its coordinate is its logarithm, if it has no `unit`; or else its value in that unit."""

    name: str
    low: float
    high: float
    unit: float | None

    @property
    def is_sill(self) -> bool:
        """Whether it is a variance, or a share of one."""
        return self.name.endswith(("sill", "nugget", "interaction"))

    def coordinate_of(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        return value / self.unit if self.unit else float(np.log(value))

    def value_at(self, coordinate: Floats) -> Floats:
        return coordinate * self.unit if self.unit else np.exp(coordinate)


class Form:
    """`given` is a job's [covariance], with its structure and the model of every part.

    A number is unknown if it is left out. Those that a model need not have, which are `azimuth`,
    `ratio` and the whole model's `nugget`, are unknown if they are "fit".

    In a product-sum the unknown named `interaction` is the product's share of the sill, and a
    margin with neither sill given has as unknowns its whole sill and the nugget's share of that.
    So the separable limit is a bound of the box, and not the end of an endless valley.
    """

    def __init__(self, given: Mapping[str, Any], scales: Scales) -> None:
        self._given = given
        self._scales = scales
        self.unknowns = list(self._unknowns_of(given, ""))
        self.low = np.array([unknown.coordinate_of(unknown.low) for unknown in self.unknowns])
        self.high = np.array([unknown.coordinate_of(unknown.high) for unknown in self.unknowns])

    def point_of(self, values: Mapping[str, float]) -> Floats:
        return np.array([unknown.coordinate_of(values[unknown.name]) for unknown in self.unknowns])

    def settings_at(self, point: Floats) -> dict[str, Any]:
        """The whole [covariance]. Further axes of `point`, after the first, stay in its numbers."""
        pairs = zip(self.unknowns, point, strict=True)
        values = {unknown.name: unknown.value_at(x) for unknown, x in pairs}
        plain = {name: v if np.ndim(v) else float(v) for name, v in values.items()}
        return _filled(self._given, "", plain, {})

    def covariance_at(self, point: Floats) -> SpaceTimeCovariance:
        return SpaceTimeCovariance.unchecked(self.settings_at(point))

    def _unknowns_of(self, given: Mapping[str, Any], prefix: str) -> Iterator[Unknown]:
        structure = _structure(given)
        variance, distances, durations = self._scales
        for number, term in enumerate(given.get("terms", ()), 1):
            yield from self._unknowns_of(term, f"terms.{number}.")
        parts, numbers = STRUCTURES[structure]
        sill = 0.0, _MOST_SILLS * variance, variance
        for part in parts:
            settings = given[part]
            name = f"{prefix}{part}."
            sills = [key for key in ("partial_sill", "nugget") if key not in settings]
            if structure == "product-sum" and len(sills) == 2:
                yield Unknown(name + "partial_sill", _LEAST_MARGIN * variance, *sill[1:])
            if structure in ("separable", "product-sum") and len(sills) == 2:
                yield Unknown(name + "nugget", 0, 1, 1)
            elif structure != "separable":
                yield from (Unknown(name + key, *sill) for key in sills)
            if "range" not in settings:
                yield Unknown(name + "range", *(durations if part == "time" else distances), None)
            shape = FAMILIES[settings["model"]].shape
            if shape and shape.name not in settings:
                yield Unknown(name + shape.name, *shape.fitted, None)
            yield from _unknowns_of_anisotropy(settings, name)
        for number_name in (name for name in numbers if name not in given):
            speeds = distances[0] / durations[1], distances[1] / durations[0], None
            yield Unknown(prefix + number_name, *(speeds if number_name == "time_scale" else sill))
        if given.get("nugget") == "fit":
            yield Unknown("nugget", *sill)
        yield from _unknowns_of_anisotropy(given, prefix)


def _unknowns_of_anisotropy(given: Mapping[str, Any], prefix: str) -> Iterator[Unknown]:
    if is_wholly_free(given):
        yield from (Unknown(prefix + name, -MOST_STRETCH, MOST_STRETCH, 1) for name in STRETCHES)
    elif given.get("azimuth") == "fit":  # two turns, so that no direction lies only on a bound
        yield Unknown(prefix + "azimuth", -180, 180, 30)
    elif given.get("ratio") == "fit":
        yield Unknown(prefix + "ratio", math.exp(-MOST_STRETCH), 1, None)


def _structure(given: Mapping[str, Any]) -> str:
    return given.get("structure", "separable")  # a nested model's terms name none


def _filled(
    given: Mapping[str, Any], prefix: str, values: Mapping[str, Any], outer: Mapping[str, Any]
) -> dict[str, Any]:
    """If a term is `given`, `outer` is the nested model that holds it."""

    def found(under: str, table: Mapping[str, Any]) -> dict[str, Any]:
        below = {
            name.removeprefix(under): v for name, v in values.items() if name.startswith(under)
        }
        own = {name: value for name, value in below.items() if "." not in name}
        return as_angle_and_ratio(table, own) if "ratio" in table else own

    structure = _structure(given)
    whole = {**given, **found(prefix, given)}
    if structure == "nested":
        terms = enumerate(given["terms"], 1)
        return whole | {"terms": [_filled(t, f"terms.{n}.", values, whole) for n, t in terms]}
    for name in STRUCTURES[structure].parts:
        fitted = found(f"{prefix}{name}.", given[name])
        part = whole[name] = {**given[name], **fitted}
        if name != "time" and "range" in fitted:
            part["range"] = along_the_azimuth(part["range"], part, whole, outer)
        if name == "joint" and "time_scale" not in given:
            whole["time_scale"] = along_the_azimuth(whole["time_scale"], part, whole)
        if structure == "separable":  # each part is a correlation
            part.setdefault("nugget", 1 - part.get("partial_sill", 1))
            part.setdefault("partial_sill", 1 - part["nugget"])
        elif structure == "product-sum" and {"partial_sill", "nugget"} <= fitted.keys():
            sill = part["partial_sill"]
            share = part["nugget"]
            part["partial_sill"] = sill * (1 - share)
            part["nugget"] = sill * share
    if structure == "product-sum" and "interaction" not in given:
        space, time = (whole[n]["partial_sill"] + whole[n]["nugget"] for n in ("space", "time"))
        whole["interaction"] = whole["interaction"] / (space * time + 1e-300)
    return whole
