"""Kriging's answer on the data's own scale, with its intervals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.kriging.prediction import Flag, Prediction
from sthpc.methods.scores import error_sums, normal_reach
from sthpc.methods.trend.box_cox import BoxCox

Estimator = Literal["median", "mean"]  # they differ only under a transform


@dataclass(frozen=True)
class Estimates:
    """`kriged` is on the scale of the `transform`, less its origin."""

    prediction: Floats
    variance: Floats
    lower: Floats
    upper: Floats
    kriged: Prediction
    transform: BoxCox | None
    level: float

    @classmethod
    def of(
        cls, kriged: Prediction, transform: BoxCox | None, level: float, estimator: Estimator
    ) -> "Estimates":
        lower, upper = _interval(kriged, level)
        if transform is None:
            return cls(kriged.mean, kriged.variance, lower, upper, kriged, None, level)
        prediction, variance = _back_transformed(kriged, transform, estimator)
        beyond = np.isinf(prediction)
        kriged.flags[beyond] = Flag.BEYOND_TRANSFORM
        prediction[beyond] = variance[beyond] = np.nan
        lower, upper = transform.inverse(lower), transform.inverse(upper)
        return cls(prediction, variance, lower, upper, kriged, transform, level)

    def error_sums(self, observed: Floats) -> dict[str, float]:
        """On the data's scale, and under a transform on its scale too."""
        sums = error_sums(observed, self.prediction, self.lower, self.upper)
        if self.transform:
            with np.errstate(invalid="ignore"):
                exact = np.nan_to_num(self.transform.forward(observed), nan=np.nan, neginf=np.nan)
            interval = _interval(self.kriged, self.level)
            sums |= error_sums(exact, self.kriged.mean, *interval, "transformed_")
        return sums


def _interval(kriged: Prediction, level: float) -> tuple[Floats, Floats]:
    reach = normal_reach(level) * np.sqrt(kriged.variance)
    return kriged.mean - reach, kriged.mean + reach


def _back_transformed(
    kriged: Prediction, transform: BoxCox, estimator: Estimator
) -> tuple[Floats, Floats]:
    """The estimate, and its variance by the delta method."""
    estimate = transform.inverse(kriged.mean)
    expanded_at = kriged.mean
    with np.errstate(invalid="ignore", over="ignore"):
        if estimator == "mean":  # trans-Gaussian kriging: a second-order correction about the trend
            expanded_at = kriged.trend
            estimate += transform.curvature(expanded_at) * (kriged.variance / 2 - kriged.lagrange)
        return estimate, transform.slope(expanded_at) ** 2 * kriged.variance
