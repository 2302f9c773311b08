"""The form of kriging's answer."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sthpc.methods.arrays import Floats


class Flag(IntEnum):
    """Why a target has no prediction, or under a transform no finite one.

    Stores hold these numbers.
    """

    PREDICTED = 0
    MASKED = 1
    MISSING_INPUT = 2
    TOO_FEW_NEIGHBORS = 3
    TREND_NOT_DETERMINED = 4
    SINGULAR_COVARIANCE = 5
    NEGATIVE_VARIANCE = 6
    BEYOND_TRANSFORM = 7


class Prediction(NamedTuple):
    """Results at the targets. `estimates` is NaN wherever `flags` is not 0."""

    estimates: Floats
    flags: NDArray[np.uint8]

    @classmethod
    def empty(cls, count: int) -> "Prediction":
        return cls(np.full((4, count), np.nan), np.zeros(count, np.uint8))

    def shift(self, by: Floats | float) -> None:
        """Add to the mean and to the trend."""
        self.estimates[::2] += by

    @property
    def mean(self) -> Floats:
        return self.estimates[0]

    @property
    def variance(self) -> Floats:
        return self.estimates[1]

    @property
    def trend(self) -> Floats:
        """The generalised least-squares estimate of the trend."""
        return self.estimates[2]

    @property
    def lagrange(self) -> Floats:
        """The Lagrange multipliers times the trend's terms, with gstat's sign."""
        return self.estimates[3]
