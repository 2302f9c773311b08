"""Distance on the plane and on the sphere.

Callers give places as rows of (x, y), or of (longitude, latitude) in degrees. Kernels take
`positions` of shape (3, n), between which a longer straight line always means a longer distance.
"""

import math
from typing import Any

import numpy as np

from sthpc.methods.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


def positions_of(places: Floats, sphere: bool) -> Floats:
    x, y = np.asarray(places, dtype=np.float64).T
    if not sphere:
        return np.array([x, y, np.zeros_like(x)], order="C")
    # Every spelling of a place must give one position: 350.1 is -9.9, and a pole has no longitude.
    longitude = np.where(np.abs(y) == 90, 0, np.round(x % 360, 11) % 360)
    longitude, latitude = np.radians(longitude), np.radians(y)
    ring = np.cos(latitude)
    directions = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    return EARTH_RADIUS_KM * np.array(directions, order="C")


def chord_of(distance: float, sphere: bool) -> float:
    """The straight line between positions that lie this far apart."""
    if not sphere:
        return distance
    if distance >= math.pi * EARTH_RADIUS_KM:
        return math.inf
    return 2 * EARTH_RADIUS_KM * math.sin(distance / (2 * EARTH_RADIUS_KM))


def distances_of(chords: Floats, sphere: bool) -> Floats:
    """Between positions that these straight lines join; on the sphere, in km."""
    diameter = 2 * EARTH_RADIUS_KM
    return diameter * np.arcsin(np.minimum(chords / diameter, 1)) if sphere else chords


def extent(places: Floats, sphere: bool) -> float:
    """The diagonal of the box around the places, as a distance."""
    diagonal = np.linalg.norm(np.ptp(positions_of(places, sphere), axis=1))
    return float(distances_of(np.asarray(diagonal), sphere))


def central_longitude(longitudes: Floats) -> float:
    """The meridian opposite the middle of the widest gap between the longitudes."""
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    widest = np.argmax(gaps)
    return float((around[widest] + gaps[widest] / 2) % 360 - 180)


def unwrap(longitudes: Floats, center: float) -> Floats:
    """The same longitudes, moved by whole turns to within 180 degrees of `center`."""
    return longitudes - 360 * np.round((longitudes - center) / 360)


def first_at_same_place(places: Floats, sphere: bool) -> np.ndarray:
    """For each place, the first row that holds it."""
    positions = positions_of(places, sphere)
    order = np.lexsort(positions)
    is_new = np.append(True, (np.diff(positions[:, order]) != 0).any(axis=0))
    first = np.empty_like(order)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first


def tree_of(positions: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(positions.T, balanced_tree=False)


def some_rows(count: int, most: int) -> np.ndarray:
    """A seeded choice of up to `most` out of `count` rows, in order."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def some_of(positions: Floats, most: int) -> Floats:
    return positions[:, some_rows(positions.shape[1], most)]
