"""The continuous ranked probability score of a normal law after the inverse Box-Cox transform."""

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.trend.box_cox import BoxCox

_REACH = 6.0  # standard deviations to each side
_SHORT_OF_INFINITY = 0.5  # standard deviations
_LEGENDRE = np.polynomial.legendre.leggauss(20)


def box_cox_crps(transform: BoxCox, mean: Floats, deviation: Floats, observed: Floats) -> Floats:
    """In the data's unit: twice the integral of the quantile loss over all probabilities.

    Under a negative power some of the law lies at infinity, and so would the score. There the law
    is cut off a little below the end of the transform's range.
    """
    from scipy.special import ndtr

    with np.errstate(all="ignore"):
        highest = np.full(len(mean), np.inf)
        if transform.power < 0:
            end = -(transform.typical**transform.power) / transform.power
            highest = end - _SHORT_OF_INFINITY * deviation
        # The loss has a kink at the observation, so each side gets nodes of its own.
        kink = np.nan_to_num((transform.forward(observed) - mean) / deviation, nan=-_REACH)
        kink = np.clip(kink, -_REACH, _REACH)
        total = np.zeros(len(mean))
        for low, high in ((-_REACH, kink), (kink, _REACH)):
            for node, weight in zip(*_LEGENDRE, strict=True):
                z = low + (high - low) * (node + 1) / 2
                excess = transform.inverse(np.minimum(mean + deviation * z, highest)) - observed
                loss = ((excess > 0) - ndtr(z)) * excess
                total += weight * (high - low) * loss * np.exp(-(z**2) / 2)
    return total / np.sqrt(2 * np.pi)
