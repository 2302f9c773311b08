"""Fisher scoring of a covariance model's free parameters, a step at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.correlation import FAMILIES
from sthpc.methods.covariance import Component, Covariance
from sthpc.methods.variogram_fit import Template
from sthpc.methods.vecchia import Sums

STEP = 1e-6
_LONGEST_MOVE = 1.0
_REACH = 14  # how far a logarithm may stray from its start
_MOST_STRETCH = 3


class Parameters:
    """The unknowns of the `templates` as a point near `start`: logarithms, and for an anisotropy
    that is wholly free a vector, which has no singularity where the ellipse is a circle."""

    def __init__(
        self, start: Covariance, templates: Sequence[Template], is_nugget_free: bool
    ) -> None:
        self._start, self._is_nugget_free = start, is_nugget_free
        self._names = [own.unknowns for own in templates]
        # A sill that the variogram put at 0 could never leave it.
        least, point, spans = 0.02 * start.sill, [], list[Any]()
        for part, names in zip(start.components, self._names, strict=True):
            stretch, angle = -math.log(part.ratio), math.radians(2 * part.azimuth)
            is_vector = {"azimuth", "ratio"} <= set(names)
            for name in names:
                if name in ("azimuth", "ratio"):
                    vector = stretch * (math.sin(angle) if name == "azimuth" else math.cos(angle))
                    point.append(vector if is_vector else angle if name == "azimuth" else stretch)
                    reach = math.inf if name == "azimuth" and not is_vector else _MOST_STRETCH
                    spans.append((-reach if is_vector or name == "azimuth" else 0, reach))
                    continue
                value = (
                    max(part.partial_sill, least) if name == "partial_sill" else getattr(part, name)
                )
                point.append(math.log(value) - stretch / 2 * (name == "range"))
                around = point[-1] - _REACH, point[-1] + _REACH
                spans.append(
                    np.log(FAMILIES[part.model].fitted_shapes) - STEP if name == "shape" else around
                )
        if is_nugget_free:
            point.append(math.log(max(start.nugget, least)))
            spans.append((math.log(1e-8 * start.sill), point[-1] + _REACH))
        self.low, self.high = np.reshape(spans, (-1, 2)).T
        self.first = np.clip(point, self.low, self.high)

    def covariance_at(self, point: Floats) -> Covariance:
        values = iter(point.tolist())
        parts = [
            _component(part, {name: next(values) for name in names})
            for part, names in zip(self._start.components, self._names, strict=True)
        ]
        nugget = math.exp(next(values)) if self._is_nugget_free else self._start.nugget
        return Covariance(tuple(parts), nugget, self._start.sphere)

    def around(self, point: Floats) -> list[Covariance]:
        """At the point, and then with each coordinate moved by STEP."""
        return list(map(self.covariance_at, np.vstack([point, point + STEP * np.eye(len(point))])))

    def move(self, point: Floats, sums: Sums, damping: float) -> tuple[Floats, float]:
        """The next point, with the trend's coefficients after the parameters; and the likely
        gain."""
        count, slope = len(self.low), sums.gradient
        own = point[:count]
        free = np.ones(len(point), bool)
        free[:count] = ~np.where(slope[:count] < 0, own <= self.low, own >= self.high)
        information, step = sums.information[np.ix_(free, free)], np.zeros(len(point))
        is_parameter = (np.arange(len(point)) < count)[free]
        # Damped as a whole, so that a parameter that hardly matters cannot hold the others back.
        for extra in damping * 3.0 ** np.arange(60):
            step[free] = np.linalg.solve(information + np.diag(extra * is_parameter), slope[free])
            if np.abs(step[:count]).max(initial=0) <= _LONGEST_MOVE:
                break
        step[:count] = np.clip(own + step[:count], self.low, self.high) - own
        return point + step, float(step @ slope)


def _component(start: Component, values: dict[str, float]) -> Component:
    stretch, azimuth = -math.log(start.ratio), start.azimuth
    if {"azimuth", "ratio"} <= values.keys():
        across, along = values.pop("azimuth"), values.pop("ratio")
        stretch, azimuth = math.hypot(across, along), math.degrees(math.atan2(across, along)) / 2
    elif "azimuth" in values:
        azimuth = math.degrees(values.pop("azimuth")) / 2
    stretch = values.pop("ratio", stretch)
    found = {name: math.exp(own + stretch / 2 * (name == "range")) for name, own in values.items()}
    return replace(start, **found, azimuth=azimuth % 180, ratio=math.exp(-stretch))  # type: ignore[arg-type]
