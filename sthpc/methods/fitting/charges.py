"""What a model pays for its unknowns, on the scale of -2 log likelihood.

These gave the best maps of simulated fields. An ellipse or a slope that is only chance does more
harm than a range or a sill, and so pays more.
"""

from sthpc.methods.covariance.spatial import Covariance

USUAL = 3.0
SMOOTHNESS = 4.0
ANISOTROPY = 6.0  # for the azimuth, and again for the ratio
_SLOPE = 6.0  # along each axis
# A weak correlation still helps, so noise wins only if no model is likelier by a factor of e.
_NOISE = 3 * USUAL - 2
_NORMAL_KURTOSIS = 3.0


def inflation_for(kurtosis: float) -> float:
    """The factor on the charges for shapes, from the differences between neighbouring samples.

    A smooth, thin ellipse can be laid to explain one peak, so heavy tails make shapes look likelier
    than they are.
    """
    return max(kurtosis / _NORMAL_KURTOSIS, 1)


def charge(covariance: Covariance, unknowns: int, has_slope: bool, kurtosis: float) -> float:
    """Of a model in space."""
    if covariance.is_noise and unknowns == 1 and not has_slope:
        return _NOISE
    inflation = inflation_for(kurtosis)
    total = USUAL * unknowns + (2 * _SLOPE if has_slope else 0)
    for part in covariance.components:
        if part.family.shape:
            total += inflation * SMOOTHNESS - USUAL
        if part.ratio != 1:
            total += 2 * (inflation * ANISOTROPY - USUAL)
    return total
