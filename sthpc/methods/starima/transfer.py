"""How an input acts on a series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.links import Links
from sthpc.methods.starima.operators import Operator, Terms
from sthpc.methods.starima.weights import Weights

if TYPE_CHECKING:
    from sthpc.methods.starima.model import Starima


@dataclass(frozen=True)
class Transfer:
    """How an input acts on the series: it adds (1 - delta(B))^-1 omega(B) input.

    Parameters
    ----------
    omega
        Coefficients by (time lag from 0, spatial order), in units of the series for each unit of
        the input. The least time lag is the `delay`.
    delta
        Coefficients by (time lag from 1, spatial order): the share of the effect that carries on.
    process
        The input's own model, with the differencing of the series. An input without one is a
        schedule, such as a 0/1 step: it is 0 before it begins, and keeps its last value.
    gains
        A factor of the input: one number, or one for each site.
    site_omega
        The paper's N x N impulse weights: for each time lag a matrix, dense or sparse, whose row i
        has the effects on site i of the input at each site. They add to `omega`. A fit estimates
        the entries that are not 0, and all those that a sparse matrix stores.

    Examples
    --------
    A step that acts one time later, by 2 at first and by 4 in the end:

    >>> from sthpc.methods import Starima
    >>> step = Transfer(omega={(1, 0): 2.0}, delta={(1, 0): 0.5})
    >>> model = Starima(Weights([]), sigma=0, transfers={"on": step})
    >>> z, _ = model.simulate(5, inputs={"on": np.ones(5)})
    >>> z.ravel().tolist()
    [0.0, 2.0, 3.0, 3.5, 3.75]
    """

    omega: Terms
    delta: Terms = field(default_factory=dict)
    process: "Starima | None" = None
    gains: Any = 1.0
    site_omega: Mapping[int, Any] = field(default_factory=dict)

    @cached_property
    def links(self) -> Links:
        return Links.of(self.site_omega)

    @property
    def lags(self) -> set[int]:
        return {lag for lag, _ in self.omega} | set(self.site_omega)

    @property
    def delay(self) -> int:
        return min(self.lags)

    def omega_of(self, weights: Weights, driver: Floats) -> Floats:
        """omega(B) driver."""
        common = Operator(weights, self.omega)(driver)
        return common + self.links.applied_to(driver) if self.site_omega else common

    def omega_matrices(self, weights: Weights) -> dict[int, Any]:
        """By time lag."""
        by_lag = dict(Operator(weights, self.omega).matrices)
        for lag, matrix in self.site_omega.items():
            by_lag[lag] = by_lag.get(lag, 0) + sparse.csr_array(matrix)
        return by_lag

    def site_delays(self, sites: int) -> Floats:
        """NaN at a site on which the input has no direct effect."""
        delays = np.full(sites, min((lag for lag, _ in self.omega), default=np.nan), np.float64)
        np.fmin.at(delays, self.links.sites, self.links.lags)
        return delays
