"""The Box-Cox transform, y = ((z + shift)^power - 1) / power."""

from dataclasses import dataclass, replace

import numpy as np

from sthpc.methods.arrays import Booleans, Floats
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend

FITTED_POWERS = (-2.0, 2.0)
LEAST_POWER_OF_ZEROS = 0.5
_LEAST_PILE = 0.2  # of the samples


@dataclass(frozen=True)
class BoxCox:
    """Works with y - `origin`, where `origin` is the transform of the `typical` shifted value.

    With a negative power, large values all transform to nearly -1 / power, and y itself would
    keep few of their digits.
    """

    power: float
    shift: float = 0.0
    typical: float = 1.0

    @property
    def origin(self) -> float:
        return float(_box_cox(np.asarray(self.typical), self.power))

    def forward(self, values: Floats) -> Floats:
        return self.typical**self.power * _box_cox((values + self.shift) / self.typical, self.power)

    def inverse(self, transformed: Floats) -> Floats:
        """Past the end of the transform's range, the limit there: -shift or infinity."""
        return self._shifted_inverse(transformed) - self.shift

    def slope(self, transformed: Floats) -> Floats:
        """The first derivative of the inverse, which is flat below the transform's range."""
        with np.errstate(divide="ignore", over="ignore"):
            shifted = self._shifted_inverse(transformed)
            return np.where(shifted == 0, 0, shifted ** (1 - self.power))

    def curvature(self, transformed: Floats) -> Floats:
        """The second derivative of the inverse."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return (1 - self.power) * self._shifted_inverse(transformed) ** (1 - 2 * self.power)

    def _shifted_inverse(self, transformed: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            if self.power == 0:
                return self.typical * np.exp(transformed)
            step = np.maximum(self.power * transformed / self.typical**self.power, -1)
            return self.typical * np.exp(np.log1p(step) / self.power)


def _box_cox(values: Floats, power: float) -> Floats:
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    return np.expm1(power * logs) / power if power else logs


def geometric_mean(values: Floats) -> float:
    """Of the values above zero; 1 if there are none."""
    logs = np.log(values[values > 0])
    return float(np.exp(logs.mean())) if len(logs) else 1.0


def transformed(samples: Samples, transform: BoxCox | None) -> Samples:
    return replace(samples, values=transform.forward(samples.values)) if transform else samples


def pile_at_minimum(values: Floats) -> Booleans | None:
    """The samples that share the lowest value, if they are many: dry gauges, or non-detects.

    No transform makes such a pile normal, and the likelihood of a power would heed little else.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2 or counts[0] < max(_LEAST_PILE * len(values), 3):
        return None
    is_coarse_rounding = distinct[0] != 0 and counts[0] < 3 * counts[1]
    return None if is_coarse_rounding else values == distinct[0]


def powers_to_fit(values: Floats, needs_mean: bool) -> tuple[float, float]:
    """Under a negative power the mean is infinite. Under a small one, the shift alone decides how
    far a pile of zeros lies from the rest."""
    low, high = FITTED_POWERS
    if pile_at_minimum(values) is not None:
        return LEAST_POWER_OF_ZEROS if values.min() == 0 else 0.0, high
    return 0.0 if needs_mean else low, high


def fit_box_cox(
    samples: Samples, trend: LinearTrend, shift: float, typical: float, span: tuple[float, float]
) -> BoxCox:
    """To the samples above any pile at the minimum."""
    terms = trend.terms(samples)
    values = samples.values
    if (pile := pile_at_minimum(values)) is not None:
        terms = terms[:, ~pile]
        values = values[~pile]
    if len(np.unique(values)) <= len(terms) + 1:  # every power fits as well
        return BoxCox(1.0, shift, typical)
    return BoxCox(fit_power(values + shift, terms, span), shift, typical)


def fit_power(values: Floats, terms: Floats, span: tuple[float, float] = FITTED_POWERS) -> float:
    """The power under which independent normal errors around a trend in `terms` are most likely."""
    from scipy.optimize import minimize_scalar

    # Dividing by the geometric mean makes the Jacobian 1, which leaves a sum of squares.
    scaled = values / geometric_mean(values)
    directions = np.linalg.qr(terms.T)[0]

    def unexplained(power: float) -> float:
        y = _box_cox(scaled, power)
        return float(np.sum((y - directions @ (y @ directions)) ** 2))

    return float(minimize_scalar(unexplained, bounds=span, options={"xatol": 1e-7}).x)
