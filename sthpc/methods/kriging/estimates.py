"""Kriging's answer on the data's own scale, with its intervals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.kriging.prediction import Flag, Prediction
from sthpc.methods.outliers import standardized
from sthpc.methods.scores import error_sums, normal_crps, normal_reach
from sthpc.methods.trend.box_cox import BoxCox
from sthpc.methods.trend.box_cox_crps import box_cox_crps
from sthpc.methods.trend.box_cox_moments import shifted_moment

Estimator = Literal["median", "mean", "unbiased"]  # they differ only under a transform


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
        lower, upper = transform.inverse(lower), transform.inverse(upper)
        is_lost = ~np.isfinite(prediction) & (kriged.flags == Flag.PREDICTED)
        prediction[is_lost] = variance[is_lost] = np.nan
        kriged.flags[is_lost | np.isinf(upper) | np.isinf(variance)] = Flag.BEYOND_TRANSFORM
        return cls(prediction, variance, lower, upper, kriged, transform, level)

    def standard_errors(self, observed: Floats) -> Floats:
        """On the scale that was kriged."""
        with np.errstate(divide="ignore", invalid="ignore"):
            exact = self.transform.forward(observed) if self.transform else observed
        return standardized(self.kriged.mean - exact, np.sqrt(self.kriged.variance))

    def over_unbiased(self, rows: Integers) -> Floats:
        """These predictions over the unbiased ones, with the shift added to both.

        Where both are small beside a typical value, their difference counts against that.
        """
        assert self.transform
        some = Prediction(self.kriged.estimates[:, rows], self.kriged.flags[rows])
        unbiased = _unbiased(some, self.transform)
        with np.errstate(all="ignore"):
            excess = self.prediction[rows] + self.transform.shift - unbiased
            return 1 + excess / np.maximum(unbiased, self.transform.typical / 2)

    def crps(self, observed: Floats) -> Floats:
        """Of the predictive laws, in the data's unit."""
        deviation = np.sqrt(self.kriged.variance)
        if self.transform is None:
            return normal_crps(self.kriged.mean - observed, deviation)
        return box_cox_crps(self.transform, self.kriged.mean, deviation, observed)

    def error_sums(self, observed: Floats) -> dict[str, float]:
        """On the data's scale, and under a transform on its scale too."""
        sums = error_sums(observed, self.prediction, self.lower, self.upper)
        crps = self.crps(observed)[~np.isnan(observed) & ~np.isnan(self.prediction)]
        sums |= {"crps": float(crps.sum()), "crps_scored": len(crps)}
        if self.transform:
            with np.errstate(invalid="ignore"):
                exact = np.nan_to_num(self.transform.forward(observed), nan=np.nan, neginf=np.nan)
            interval = _interval(self.kriged, self.level)
            sums |= error_sums(exact, self.kriged.mean, *interval, "transformed_")
        return sums


def _interval(kriged: Prediction, level: float) -> tuple[Floats, Floats]:
    reach = normal_reach(level) * np.sqrt(kriged.variance)
    return kriged.mean - reach, kriged.mean + reach


def _unbiased(kriged: Prediction, transform: BoxCox) -> Floats:
    """With the shift. The field varies more than its prediction, by the kriging variance less twice
    the Lagrange term; spread by that much, the prediction has the field's own law."""
    return shifted_moment(transform, kriged.mean, kriged.variance - 2 * kriged.lagrange, 1)


def _back_transformed(
    kriged: Prediction, transform: BoxCox, estimator: Estimator
) -> tuple[Floats, Floats]:
    """The estimate and its variance: by the delta method, or if it is unbiased exactly."""
    if estimator == "unbiased":
        mean, square = (shifted_moment(transform, kriged.mean, kriged.variance, n) for n in (1, 2))
        with np.errstate(invalid="ignore", over="ignore"):
            variance = np.where(np.isinf(square), np.inf, np.maximum(square - mean**2, 0))
        return _unbiased(kriged, transform) - transform.shift, variance
    estimate = transform.inverse(kriged.mean)
    expanded_at = kriged.mean
    with np.errstate(invalid="ignore", over="ignore"):
        if estimator == "mean":  # trans-Gaussian kriging: a second-order correction about the trend
            expanded_at = kriged.trend
            estimate += transform.curvature(expanded_at) * (kriged.variance / 2 - kriged.lagrange)
        return estimate, transform.slope(expanded_at) ** 2 * kriged.variance
