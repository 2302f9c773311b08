"""Fisher scoring of a covariance model's free parameters, a step at a time.

Where the model is wrong, the expected information is not the likelihood's curvature, and plain
scoring zigzags. So the last few changes of the gradient correct it, by the BFGS formula.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.fitting.variogram_fit import Template
from sthpc.methods.fitting.vecchia import Sums

STEP = 1e-6
_LONGEST_MOVE = 1.0
_REACH = 14  # how far a logarithm may stray from its start
_MOST_STRETCH = 3
_SECANTS_KEPT = 5
_SETTLED = 0.05  # the log likelihood that a further step would gain, twice


class Parameters:
    """The unknowns of the `templates` as a point near `start`: logarithms, and for an anisotropy
    that is wholly free a vector, which has no singularity where the ellipse is a circle."""

    def __init__(
        self, start: Covariance, templates: Sequence[Template], is_nugget_free: bool
    ) -> None:
        self._start, self._is_nugget_free = start, is_nugget_free
        self._names = [own.unknowns for own in templates]
        # A sill that the variogram put at 0 could never leave it.
        least = 0.02 * start.sill
        coordinates = [
            _coordinate(replace(part, partial_sill=max(part.partial_sill, least)), name, names)
            for part, names in zip(start.components, self._names, strict=True)
            for name in names
        ]
        if is_nugget_free:
            nugget = math.log(max(start.nugget, least))
            coordinates.append((nugget, math.log(1e-8 * start.sill), nugget + _REACH))
        point, self.low, self.high = np.reshape(coordinates, (-1, 3)).T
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

    def step(self, state: Plain, found: Sums) -> Plain:
        """The next state, once `found` is known at this one's `trial`. With none, it has
        settled."""
        best, sums, secants = state["trial"], found, state.get("secants", ())
        reach = min(2 * state.get("reach", _LONGEST_MOVE), _LONGEST_MOVE)
        if "best" in state:
            earlier, moved = Sums(*state["sums"]), state["trial"] - state["best"]
            if np.isfinite(found.log_likelihood):
                secants = (*secants, (moved, earlier.gradient - found.gradient))[-_SECANTS_KEPT:]
            if not found.log_likelihood > earlier.log_likelihood:
                best, sums = state["best"], earlier
                reach = float(np.abs(moved[: len(self.low)]).max()) / 2
        settled = {"best": best, "sums": sums, "secants": secants, "reach": reach}
        if not np.isfinite(sums.log_likelihood):
            return settled
        trial, gain = self._move(best, sums.gradient, _corrected(sums.information, secants), reach)
        return settled | ({"trial": trial} if gain > _SETTLED else {})

    def _move(
        self, point: Floats, slope: Floats, curvature: Floats, reach: float
    ) -> tuple[Floats, float]:
        """The next point, with the trend's coefficients after the parameters; and the likely
        gain."""
        count = len(self.low)
        own = point[:count]
        free = np.ones(len(point), bool)
        free[:count] = ~np.where(slope[:count] < 0, own <= self.low, own >= self.high)
        information, step = curvature[np.ix_(free, free)], np.zeros(len(point))
        is_parameter = (np.arange(len(point)) < count)[free]
        # Damped as a whole, so that a parameter that hardly matters cannot hold the others back.
        for extra in 1e-6 * 2.0 ** np.arange(100):
            step[free] = np.linalg.solve(information + np.diag(extra * is_parameter), slope[free])
            if np.abs(step[:count]).max(initial=0) <= reach:
                break
        step[:count] = np.clip(own + step[:count], self.low, self.high) - own
        return point + step, float(step @ slope)


def _corrected(curvature: Floats, secants: Sequence[Sequence[Floats]]) -> Floats:
    for moved, change in secants:
        expected = curvature @ moved
        # Early steps cross ground that is not concave, or far steeper than it is here.
        if 0.1 * (moved @ expected) < moved @ change < 10 * (moved @ expected):
            curvature = curvature + np.outer(change, change) / (moved @ change)
            curvature = curvature - np.outer(expected, expected) / (moved @ expected)
    return curvature


def _coordinate(part: Component, name: str, unknowns: Sequence[str]) -> tuple[float, float, float]:
    """Of one unknown: its value and its two bounds."""
    stretch, angle = -math.log(part.ratio), math.radians(2 * part.azimuth)
    if name in ("azimuth", "ratio") and {"azimuth", "ratio"} <= set(unknowns):
        share = math.sin(angle) if name == "azimuth" else math.cos(angle)
        return stretch * share, -_MOST_STRETCH, _MOST_STRETCH
    if name == "azimuth":
        return angle, -math.inf, math.inf
    if name == "ratio":
        return stretch, 0, _MOST_STRETCH
    value = math.log(getattr(part, name))
    if name == "shape":
        low, high = np.log(FAMILIES[part.model].fitted_shapes) - STEP
        return value, low, high
    if name == "range":  # the geometric mean of the two axes, which a stretch leaves alone
        value -= stretch / 2
    return value, value - _REACH, value + _REACH


def _component(start: Component, values: dict[str, float]) -> Component:
    """The inverse of `_coordinate`."""
    stretch, azimuth = -math.log(start.ratio), start.azimuth
    if {"azimuth", "ratio"} <= values.keys():
        across, along = values.pop("azimuth"), values.pop("ratio")
        stretch, azimuth = math.hypot(across, along), math.degrees(math.atan2(across, along)) / 2
    elif "azimuth" in values:
        azimuth = math.degrees(values.pop("azimuth")) / 2
    stretch = values.pop("ratio", stretch)
    found = {name: math.exp(own + stretch / 2 * (name == "range")) for name, own in values.items()}
    return replace(start, **found, azimuth=azimuth % 180, ratio=math.exp(-stretch))  # type: ignore[arg-type]
