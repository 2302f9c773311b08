"""Moments of a normal variable after the inverse Box-Cox transform, for a power of 0 or more."""

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.trend.box_cox import BoxCox

_REACH = 8.5  # standard deviations to each side of the integrand's peak
_LEGENDRE = np.polynomial.legendre.leggauss(80)
_HERMITE = np.polynomial.hermite_e.hermegauss(40)


def shifted_moment(transform: BoxCox, mean: Floats, variance: Floats, order: int) -> Floats:
    """E[(inverse(y) + shift)^order], where y is normal. Below the transform's range that is 0.

    A `variance` may be negative. The answer is then the function whose average over a normal law
    of the opposite variance gives the inverse again, as an unbiased estimate needs.
    """
    power = transform.power
    unit = transform.typical**order
    with np.errstate(all="ignore"):
        if power == 0:
            return unit * np.exp(order * mean + order**2 * variance / 2)
        # In these terms the shifted inverse is typical * (1 + offset + slope * e)^(1 / power).
        offset = power * mean / transform.typical**power
        slope = power * np.sqrt(np.abs(variance)) / transform.typical**power
        exponent = order / power
        moment = np.exp(exponent * np.log1p(np.maximum(offset, -1)))
        for where, average in ((variance > 0, _smoothed), (variance < 0, _sharpened)):
            moment[where] = average(offset[where], slope[where], exponent)
        return unit * moment


def _smoothed(offset: Floats, slope: Floats, exponent: float) -> Floats:
    """By Gauss-Legendre about the peak, with nodes crowded at the low end, where a root may lie."""
    edge = -(1 + offset) / slope
    root = np.sqrt(edge**2 + 4 * exponent)
    peak = np.where(edge < 0, 2 * exponent / (root - edge), (root + edge) / 2)
    low = np.maximum(edge, peak - _REACH)
    width = peak + _REACH - low
    total = np.zeros(len(offset))
    for node, weight in zip(*_LEGENDRE, strict=True):
        share = (node + 1) / 2
        e = low + width * share**2
        logarithm = exponent * np.log1p(np.maximum(offset + slope * e, -1)) - e**2 / 2
        total += weight * share * np.exp(logarithm)
    return total * width / np.sqrt(2 * np.pi)


def _sharpened(offset: Floats, slope: Floats, exponent: float) -> Floats:
    """The same average along the imaginary axis."""
    total = np.zeros(len(offset))
    for node, weight in zip(*_HERMITE, strict=True):
        total += weight * np.exp(exponent * np.log(1 + offset + 1j * slope * node)).real
    return np.where(offset > -1, np.maximum(total, 0) / np.sqrt(2 * np.pi), 0)
