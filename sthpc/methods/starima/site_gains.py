"""An input's lasting effect on each site."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Starima


class SiteGains(NamedTuple):
    """`gain` is where a site's output ends up, if the input rises by 1 at all sites for good."""

    gain: Floats
    delay: Floats


def site_gains(model: Starima, name: str) -> SiteGains:
    """Gains are NaN if the response grows without end."""
    transfer = model.transfers[name]
    sites = model.weights.sites
    delta = model.operator(transfer.delta)
    gains = np.full(sites, np.nan)
    if delta.root() < 1:
        omega = sum(transfer.omega_matrices(model.weights).values())
        gains = spsolve(sparse.csc_array(delta.remainder_at()), omega @ np.ones(sites))
    return SiteGains(np.atleast_1d(gains), transfer.site_delays(sites))
