"""The unknowns of a covariance in space, in coordinates where its likelihood is easy to climb."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.fitting.fisher_scoring import component_at, coordinate_of
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.geometry import EARTH_RADIUS_KM, tree_of
from sthpc.methods.kriging.conditioning import SAFE_CONDITION
from sthpc.methods.samples import Samples

LONGEST_RANGE = 10  # in diagonals of the samples
# A smooth function of the great circle is a covariance only if it dies out before the antipode.
_LONGEST_SMOOTH_RANGE_KM = EARTH_RADIUS_KM / 4
_LARGEST_SAFE_SYSTEM = 1000
_REACH = 20  # how far the logarithm of a variance may stray from its start


class Scales(NamedTuple):
    """The sizes of a field, from which fits take their starts and bounds."""

    samples: int
    spacing: float  # the usual distance to a sample's fourth neighbour
    extent: float
    variance: float
    nearby: float  # the semivariance among a sample's four nearest neighbours
    kurtosis: float  # of the differences among them

    @classmethod
    def of(cls, field: Samples, residuals: Floats) -> "Scales":
        positions = field.positions
        rows = some_rows(len(field), 20_000)
        chords, near = tree_of(positions).query(positions[:, rows].T, k=min(5, len(field)))
        spacing = float(field.domain.distances(np.median(chords[:, -1])))
        variance = float(np.mean(residuals**2))
        squares = (residuals[near[:, 1:]] - residuals[rows, None]) ** 2
        nearby = max(float(squares.mean()) / 2, 1e-6 * variance)
        kurtosis = float(np.mean((squares / (2 * nearby or 1)) ** 2))
        extent = field.domain.extent(field.places)
        return cls(len(field), spacing, extent, variance, nearby, kurtosis)


class SpatialParameters:
    """A `ParameterSpace` of the `template`, which begins at `start`.

    The samples fix a component's semivariance at short lags far better than its sill, which trades
    against the range along a curved ridge. So the first stands for the second.
    """

    def __init__(self, start: Covariance, template: SpatialTemplate, scales: Scales) -> None:
        self._start = start
        self._variance = scales.variance
        self._names = [component.unknowns for component in template.components]
        self._is_nugget_free = template.nugget is None
        self._lags = [_telling_lag(part, start, scales) for part in start.components]
        # With this offset, the nugget's logarithm can reach 0 and come back.
        self._offset = 0.02 * scales.nearby
        self._least_nugget_share = 1.01 * min(scales.samples, _LARGEST_SAFE_SYSTEM) / SAFE_CONDITION

        coordinates = []
        for part, given, lag in zip(start.components, template.components, self._lags, strict=True):
            for name in given.unknowns:
                if name == "partial_sill":
                    value = math.log(max(part.partial_sill * rise(part, lag), self._offset))
                    coordinates.append((value, value - _REACH, value + _REACH))
                elif name == "range":
                    low, high = np.log(_range_bounds(given, scales, start.sphere))
                    coordinates.append((coordinate_of(part, name, given.unknowns)[0], low, high))
                else:
                    coordinates.append(coordinate_of(part, name, given.unknowns))
        if self._is_nugget_free:
            value = math.log(start.nugget + self._offset)
            coordinates.append((value, math.log(self._offset), value + _REACH))
        self.first, self.low, self.high = np.reshape(coordinates, (-1, 3)).T

    def covariance_at(self, point: Floats) -> Covariance:
        values = iter(point.tolist())
        parts = []
        for start, names, lag in zip(self._start.components, self._names, self._lags, strict=True):
            part = component_at(start, {name: next(values) for name in names})
            if "partial_sill" in names:
                part = replace(part, partial_sill=part.partial_sill / rise(part, lag))
            parts.append(part)
        nugget = self._start.nugget
        if self._is_nugget_free:
            # The least nugget keeps the kriging systems of a smooth model well conditioned. Tied
            # to the sill alone, it would have values without noise shrink the sill to be rid of it.
            variances = self._variance + sum(part.partial_sill for part in parts)
            least = self._least_nugget_share * variances
            nugget = max(math.exp(next(values)) - self._offset, 0) + least
        return Covariance(tuple(parts), nugget, self._start.sphere)


def mean_range(part: Component) -> float:
    """The geometric mean of its two axes."""
    return part.range * math.sqrt(part.ratio)


def rise(part: Component, lag: float) -> float:
    """The share of its sill that a component's variogram has reached."""
    correlation = part.family.correlation(np.float64(lag / mean_range(part)), part.shape)  # type: ignore[arg-type]
    return max(1 - float(correlation), 1e-10)


def _telling_lag(part: Component, whole: Covariance, scales: Scales) -> float:
    """The shortest, from the spacing up, at which the part outweighs the rest of the model."""
    lag = scales.spacing
    while 2 * lag < min(mean_range(part), scales.extent / 3):
        total = whole.nugget + sum(each.partial_sill * rise(each, lag) for each in whole.components)
        if part.partial_sill * rise(part, lag) > total / 2:
            break
        lag *= 2
    return lag


def _range_bounds(part: ComponentTemplate, scales: Scales, sphere: bool) -> tuple[float, float]:
    longest = LONGEST_RANGE * scales.extent
    if sphere and not part.family.holds_on_sphere(part.shape):
        longest = min(longest, _LONGEST_SMOOTH_RANGE_KM)
    return min(scales.spacing, longest) / 30, longest
