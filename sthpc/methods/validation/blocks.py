"""Square blocks of the plane or the sphere, each of which holds all times."""

import math

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.geometry import EARTH_RADIUS_KM
from sthpc.methods.samples import Samples

_BLOCKS_ALONG = 5
_LARGEST_SHARE = 0.2  # of the places, in one block
_MOST_SHRINKINGS = 60


def block_labels(samples: Samples, size: float) -> Integers:
    """From 0 up. The blocks begin at the samples' least x and y.

    On the sphere they lie in bands of latitude, and `size` is in km.
    """
    x, y = _from_corner(samples)
    band = np.floor(y / size)
    if samples.domain.sphere:
        middle = np.radians(samples.locations[:, 1].min()) + (band + 0.5) * size / EARTH_RADIUS_KM
        x = x * np.maximum(np.cos(middle), 0)
    # As complex numbers, pairs sort quickly and cannot overflow.
    return np.unique(band + 1j * np.floor(x / size), return_inverse=True)[1]


def usual_size(samples: Samples) -> float:
    """About a fifth of the longer side; less, until no block holds over a fifth of the places."""
    first = samples.domain.without_time.first_at_same_place(samples.places)
    places = samples.select(np.unique(first))
    x, y = _from_corner(places)
    if samples.domain.sphere:
        x = x * np.cos(np.radians(np.abs(places.locations[:, 1]).min()))
    size = _rounded_up(max(x.max(), y.max()) / _BLOCKS_ALONG or 1)
    for _ in range(_MOST_SHRINKINGS):
        if np.bincount(block_labels(places, size)).max() <= max(_LARGEST_SHARE * len(places), 1):
            break
        size = _rounded_up(size / math.sqrt(2))
    return size


def _from_corner(samples: Samples) -> Floats:
    """A row of x and a row of y; on the sphere, in km as at the equator."""
    coordinates = samples.domain.trend_coordinates(samples.places)
    offsets = (coordinates - coordinates.min(axis=0)).T
    return np.radians(offsets) * EARTH_RADIUS_KM if samples.domain.sphere else offsets


def _rounded_up(length: float) -> float:
    """To two digits, and past the length, so that the last samples get no block of their own."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{(math.floor(length / unit + 1e-9) + 1) * unit:.3g}")
