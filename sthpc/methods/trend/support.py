"""Whether samples are spread widely enough to be given a linear trend unasked."""

import numpy as np

from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend, first_dependent_term

# The least standard deviation of the samples across their length, over the radius that holds them.
# It is 0.41 for a full square, and 0.11 for a strip five times as long as wide.
_LEAST_WIDTH = 0.1
_WIDEST_DEGREES = 120  # of longitude; further round, a slope along it is no plane


def supports_plane(samples: Samples) -> bool:
    """Not if they lie near a line, off which the plane would tilt as their noise has it."""
    domain = samples.domain
    plane = LinearTrend(domain, degree=1)
    if first_dependent_term(plane.terms(samples)) is not None:
        return False
    # Values that are a plane and no more leave no covariance to fit.
    if np.ptp(plane.residuals(samples)) <= 1e-9 * np.ptp(samples.values):
        return False
    locations = domain.trend_coordinates(samples.places)
    if domain.sphere:
        if np.ptp(locations[:, 0]) > _WIDEST_DEGREES:
            return False
        locations[:, 0] *= np.cos(np.radians(locations[:, 1].mean()))
    locations -= locations.mean(axis=0)
    least_variance = np.linalg.eigvalsh(np.cov(locations.T))[0]
    return bool(least_variance >= _LEAST_WIDTH**2 * np.sum(locations**2, axis=1).max())
