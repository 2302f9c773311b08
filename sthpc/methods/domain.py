"""Where a field lives, and how distance is measured there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.geometry import EARTH_RADIUS_KM, central_longitude, unwrap


@dataclass(frozen=True)
class Domain:
    """The plane or the sphere, with or without time.

    A *place* is a row with a number for each of the `axes`. On the sphere, x and y are longitude
    and latitude in degrees, and distances are great circles in km.

    A *position* is a place as searches and kernels take it: a column of three Cartesian
    coordinates, and then the time if there is one. The longer the *chord*, the straight line
    between two positions, the longer their distance.
    """

    sphere: bool = False
    has_time: bool = False

    @property
    def spatial_axes(self) -> tuple[str, ...]:
        return "x", "y"

    @property
    def axes(self) -> tuple[str, ...]:
        return (*self.spatial_axes, "time") if self.has_time else self.spatial_axes

    @property
    def without_time(self) -> "Domain":
        return replace(self, has_time=False)

    def locations(self, places: Floats) -> Floats:
        """The places without their times."""
        return np.asarray(places, dtype=np.float64)[:, : len(self.spatial_axes)]

    def times(self, places: Floats) -> Floats:
        """Without time, all places are at time 0."""
        return places[:, len(self.spatial_axes)] if self.has_time else np.zeros(len(places))

    def positions(self, places: Floats) -> Floats:
        x, y = self.locations(places).T
        rows = _on_the_sphere(x, y) if self.sphere else [x, y, np.zeros_like(x)]
        if self.has_time:
            rows.append(self.times(places))
        return np.array(rows, order="C")

    def trend_coordinates(self, places: Floats, center: float | None = None) -> Floats:
        """The locations, with longitudes unbroken about `center`: by default, their own middle."""
        locations = self.locations(places).copy()
        if self.sphere:
            longitudes = locations[:, 0]
            center = central_longitude(longitudes) if center is None else center
            locations[:, 0] = unwrap(longitudes, center)
        return locations

    def chord(self, distance: float) -> float:
        if not self.sphere:
            return distance
        if distance >= math.pi * EARTH_RADIUS_KM:
            return math.inf
        return 2 * EARTH_RADIUS_KM * math.sin(distance / (2 * EARTH_RADIUS_KM))

    def distances(self, chords: Floats) -> Floats:
        diameter = 2 * EARTH_RADIUS_KM
        return diameter * np.arcsin(np.minimum(chords / diameter, 1)) if self.sphere else chords

    def extent(self, places: Floats) -> float:
        """The diagonal of the box around the locations, as a distance."""
        sides = np.ptp(self.without_time.positions(places), axis=1)
        return float(self.distances(np.asarray(np.linalg.norm(sides))))

    def first_at_same_place(self, places: Floats) -> Integers:
        """For each place, the first row that holds it."""
        positions = self.positions(places)
        order = np.lexsort(positions)
        is_new = np.append(True, (np.diff(positions[:, order]) != 0).any(axis=0))
        first = np.empty_like(order)
        first[order] = order[is_new][np.cumsum(is_new) - 1]
        return first


PLANE = Domain()


def _on_the_sphere(x: Floats, y: Floats) -> list[Floats]:
    # Every spelling of a place must give one position: 350.1 is -9.9, and a pole has no longitude.
    longitude = np.radians(np.where(np.abs(y) == 90, 0, np.round(x % 360, 11) % 360))
    latitude = np.radians(y)
    ring = np.cos(latitude)
    directions = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
    return [EARTH_RADIUS_KM * direction for direction in directions]
