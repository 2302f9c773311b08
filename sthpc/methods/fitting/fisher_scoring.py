"""Fisher scoring of a covariance model's free parameters, a step at a time.

Where the model is wrong, the expected information is not the likelihood's curvature, and plain
scoring zigzags. So the last few changes of the gradient correct it, by the BFGS formula.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.fitting.variogram_fit import SpatialTemplate
from sthpc.methods.fitting.vecchia import Sums

STEP = 1e-6
_LONGEST_MOVE = 1.0
_REACH = 14  # how far a logarithm may stray from its start
_MOST_STRETCH = 3
_SECANTS_KEPT = 5
_SETTLED = 0.05  # the log likelihood that a further step would gain, twice


@dataclass(frozen=True)
class ScoringState:
    """The point to try next, or None once the fit has settled; and what earlier trials showed.

    A point has the trend's coefficients after the covariance's parameters.
    """

    trial: Floats | None = None
    best: Floats | None = None
    sums: Sums | None = None  # at the best
    secants: tuple[tuple[Floats, Floats], ...] = ()
    reach: float = _LONGEST_MOVE


class Parameters:
    """The unknowns of the `template` as a point near `start`: logarithms, and for an anisotropy
    that is wholly free a vector, which has no singularity where the ellipse is a circle."""

    def __init__(self, start: Covariance, template: SpatialTemplate) -> None:
        self._start = start
        self._is_nugget_free = template.nugget is None
        self._names = [component.unknowns for component in template.components]
        # A sill that the variogram put at 0 could never leave it.
        least = 0.02 * start.sill
        coordinates = [
            coordinate_of(replace(part, partial_sill=max(part.partial_sill, least)), name, names)
            for part, names in zip(start.components, self._names, strict=True)
            for name in names
        ]
        if self._is_nugget_free:
            nugget = math.log(max(start.nugget, least))
            coordinates.append((nugget, math.log(1e-8 * start.sill), nugget + _REACH))
        point, self.low, self.high = np.reshape(coordinates, (-1, 3)).T
        self.first = np.clip(point, self.low, self.high)

    def covariance_at(self, point: Floats) -> Covariance:
        values = iter(point.tolist())
        parts = [
            component_at(part, {name: next(values) for name in names})
            for part, names in zip(self._start.components, self._names, strict=True)
        ]
        nugget = math.exp(next(values)) if self._is_nugget_free else self._start.nugget
        return Covariance(tuple(parts), nugget, self._start.sphere)

    def around(self, point: Floats) -> list[Covariance]:
        """At the point, and then with each coordinate moved by STEP."""
        return list(map(self.covariance_at, np.vstack([point, point + STEP * np.eye(len(point))])))

    def step(self, state: ScoringState, found: Sums) -> ScoringState:
        """The next state, once `found` is known at this one's `trial`."""
        assert state.trial is not None
        best = state.trial
        sums = found
        secants = state.secants
        reach = min(2 * state.reach, _LONGEST_MOVE)
        if state.best is not None and state.sums:
            moved = state.trial - state.best
            if np.isfinite(found.log_likelihood):
                secants = (*secants, (moved, state.sums.gradient - found.gradient))[-_SECANTS_KEPT:]
            if not found.log_likelihood > state.sums.log_likelihood:
                best = state.best
                sums = state.sums
                reach = float(np.abs(moved[: len(self.low)]).max()) / 2
        settled = ScoringState(None, best, sums, secants, reach)
        if not np.isfinite(sums.log_likelihood):
            return settled
        trial, gain = self._move(best, sums.gradient, corrected(sums.information, secants), reach)
        return replace(settled, trial=trial) if gain > _SETTLED else settled

    def _move(
        self, point: Floats, slope: Floats, curvature: Floats, reach: float
    ) -> tuple[Floats, float]:
        """The next point, and the likely gain."""
        count = len(self.low)
        current = point[:count]
        free = np.ones(len(point), bool)
        free[:count] = ~np.where(slope[:count] < 0, current <= self.low, current >= self.high)
        information = curvature[np.ix_(free, free)]
        step = np.zeros(len(point))
        is_parameter = (np.arange(len(point)) < count)[free]
        # Damped as a whole, so that a parameter that hardly matters cannot hold the others back.
        for extra in 1e-6 * 2.0 ** np.arange(100):
            step[free] = np.linalg.solve(information + np.diag(extra * is_parameter), slope[free])
            if np.abs(step[:count]).max(initial=0) <= reach:
                break
        step[:count] = np.clip(current + step[:count], self.low, self.high) - current
        return point + step, float(step @ slope)


def corrected(curvature: Floats, secants: Sequence[Sequence[Floats]]) -> Floats:
    """By the BFGS formula. A secant is a move, and the fall of the gradient along it."""
    for moved, change in secants:
        expected = curvature @ moved
        # Early steps cross ground that is not concave, or far steeper than it is here.
        if 0.1 * (moved @ expected) < moved @ change < 10 * (moved @ expected):
            curvature = curvature + np.outer(change, change) / (moved @ change)
            curvature = curvature - np.outer(expected, expected) / (moved @ expected)
    return curvature


def coordinate_of(
    part: Component, name: str, unknowns: Sequence[str]
) -> tuple[float, float, float]:
    """Of one unknown: its value and its two bounds."""
    stretch = -math.log(part.ratio)
    angle = math.radians(2 * part.azimuth)
    if name in ("azimuth", "ratio") and {"azimuth", "ratio"} <= set(unknowns):
        share = math.sin(angle) if name == "azimuth" else math.cos(angle)
        return stretch * share, -_MOST_STRETCH, _MOST_STRETCH
    if name == "azimuth":
        return angle, -math.inf, math.inf
    if name == "ratio":
        return stretch, 0, _MOST_STRETCH
    value = math.log(getattr(part, name))
    if name == "shape":
        assert part.family.shape
        low, high = np.log(part.family.shape.fitted) - STEP
        return value, low, high
    if name == "range":  # the geometric mean of the two axes, which a stretch leaves alone
        value -= stretch / 2
    return value, value - _REACH, value + _REACH


def component_at(start: Component, values: dict[str, float]) -> Component:
    """The inverse of `coordinate_of`."""
    stretch = -math.log(start.ratio)
    azimuth = start.azimuth
    if {"azimuth", "ratio"} <= values.keys():
        across, along = values.pop("azimuth"), values.pop("ratio")
        stretch = math.hypot(across, along)
        azimuth = math.degrees(math.atan2(across, along)) / 2
    elif "azimuth" in values:
        azimuth = math.degrees(values.pop("azimuth")) / 2
    stretch = values.pop("ratio", stretch)
    if "range" in values:
        values["range"] += stretch / 2
    found = {name: math.exp(logarithm) for name, logarithm in values.items()}
    return replace(start, **found, azimuth=azimuth % 180, ratio=math.exp(-stretch))  # type: ignore[arg-type]
