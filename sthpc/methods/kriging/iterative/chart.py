"""Flat coordinates for the plane and for the sphere, in which space is cut into square boxes.

The samples lie within the unit square. A covariance is a smooth function of these coordinates,
and falls at the same rate in every direction of the chart's `isotropic` positions.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.spatial import Component
from sthpc.methods.domain import Domain
from sthpc.methods.geometry import EARTH_RADIUS_KM

# Not round numbers, so that no lattice of samples lies on the edges of boxes.
_MARGIN = 0.00731
_FARTHEST = 1e8  # in extents of the samples; the offsets between boxes must fit an integer
_CIRCUMFERENCE = 2 * np.pi * EARTH_RADIUS_KM


@dataclass(frozen=True)
class PlaneChart:
    """`stretch` undoes an anisotropy, and keeps the distances along its azimuth."""

    is_uniform: ClassVar[bool] = True  # whether boxes of one size are all alike
    antipode: ClassVar[float] = np.inf

    origin: Floats
    stretch: Floats
    side: float

    @classmethod
    def around(cls, positions: Floats, component: Component) -> "PlaneChart":
        stretch = component.stretch * component.range if component.ratio != 1 else np.eye(2)
        stretched = stretch @ (positions[:2] - positions[:2, :1])
        side = float(np.ptp(stretched, axis=1).max() or 1) * (1 + 3 * _MARGIN)
        corner = stretched.min(axis=1) - _MARGIN * side
        origin = positions[:2, 0] + np.linalg.solve(stretch, corner)
        return cls(np.append(origin, 0)[:, None], stretch, side)

    def isotropic(self, positions: Floats) -> Floats:
        x, y, z = positions - self.origin
        (a, b), (c, d) = self.stretch
        return np.array([a * x + b * y, c * x + d * y, z])

    def coordinates(self, positions: Floats) -> Floats:
        return np.clip(self.isotropic(positions)[:2] / self.side, -_FARTHEST, _FARTHEST)

    def offsets(self, coordinates: Floats) -> Floats:
        """The positions less the `origin`, which would cost them digits."""
        x, y = np.linalg.inv(self.stretch) @ coordinates * self.side
        return np.array([x, y, np.zeros_like(x)])

    def distances(self, these: Floats, those: Floats) -> Floats:
        return self.side * np.hypot(*(these - those))

    def radii(self, corners: Floats, size: float) -> Floats:
        """How far the boxes with these lower left corners reach from their centres."""
        return np.full(corners.shape[1], self.side * size / np.sqrt(2))


@dataclass(frozen=True)
class SphereChart:
    """Longitude and latitude in whole turns, about poles that lie away from the samples."""

    is_uniform: ClassVar[bool] = False
    antipode: ClassVar[float] = _CIRCUMFERENCE / 2
    origin: ClassVar[Floats] = np.zeros((3, 1))

    rotation: Floats

    @classmethod
    def around(cls, positions: Floats) -> "SphereChart":
        axes = np.linalg.eigh(positions @ positions.T)[1].T[::-1]
        is_behind = axes[0] @ positions.sum(axis=1) < 0
        return cls(-axes if is_behind else axes.copy())

    def isotropic(self, positions: Floats) -> Floats:
        x, y, z = positions
        return np.array([a * x + b * y + c * z for a, b, c in self.rotation])

    def coordinates(self, positions: Floats) -> Floats:
        x, y, z = self.isotropic(positions)
        turns = np.array([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]) / (2 * np.pi)
        return np.minimum(0.5 + turns, np.nextafter([[1.0], [0.75]], 0))

    def offsets(self, coordinates: Floats) -> Floats:
        longitude, latitude = 2 * np.pi * (coordinates - 0.5)
        ring = np.cos(latitude)
        turned = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        return EARTH_RADIUS_KM * self.rotation.T @ turned

    def distances(self, these: Floats, those: Floats) -> Floats:
        chords = np.linalg.norm(self.offsets(these) - self.offsets(those), axis=0)
        return Domain(sphere=True).distances(chords)

    def radii(self, corners: Floats, size: float) -> Floats:
        nearest_to_equator = np.clip(0.5, corners[1], corners[1] + size) - 0.5
        widths = np.cos(2 * np.pi * nearest_to_equator)
        return _CIRCUMFERENCE * size * np.hypot(widths, 1) / 2


Chart = PlaneChart | SphereChart


def chart_for(positions: Floats, component: Component, sphere: bool) -> Chart:
    return SphereChart.around(positions) if sphere else PlaneChart.around(positions, component)
