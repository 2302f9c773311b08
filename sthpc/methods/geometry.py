"""Longitudes, and searches among positions. `Domain` says what a position is."""

from typing import Any

import numpy as np

from sthpc.methods.arrays import Floats, some_rows

EARTH_RADIUS_KM = 6371.0088


def central_longitude(longitudes: Floats) -> float:
    """The meridian opposite the middle of the widest gap between the longitudes."""
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    widest = np.argmax(gaps)
    return float((around[widest] + gaps[widest] / 2) % 360 - 180)


def unwrap(longitudes: Floats, center: float) -> Floats:
    """The same longitudes, moved by whole turns to within 180 degrees of `center`."""
    return longitudes - 360 * np.round((longitudes - center) / 360)


def tree_of(positions: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(positions.T, balanced_tree=False)


def some_of(positions: Floats, most: int) -> Floats:
    return positions[:, some_rows(positions.shape[1], most)]
