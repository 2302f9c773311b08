"""Missing values in a series."""

import numpy as np

from sthpc.methods.arrays import Floats


def interpolate_gaps(times: Floats, series: Floats) -> None:
    """Fills each site's NaN in place: linearly in time, and with the nearest value at the ends."""
    missing = np.isnan(series)
    for site in np.flatnonzero(missing.any(axis=0)):
        known = ~missing[:, site]
        series[:, site] = np.interp(times, times[known], series[known, site])
