"""Names for the values that the methods pass around."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Plain = Mapping[str, Any]  # a result in the form in which it is saved


def some_rows(count: int, most: int) -> Integers:
    """A seeded choice of up to `most` out of `count` rows, in order."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))
