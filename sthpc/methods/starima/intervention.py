"""Intervention analysis: how far a series shifted at a known time, and whether it did at all."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from sthpc.methods.arrays import Floats
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.parameters import TransferParameters

INTERVENTION = "intervention"  # the input that is 1 where and when it acts
_NEGLIGIBLE_DOUBT = (
    0.05  # Finney's bound, under which Fieller's interval is as good as the plain one
)

Shift = Literal["site", "common", "gradual"]
SHIFT_STARTS: dict[Shift, TransferParameters] = {
    "site": TransferParameters({(0, 0): 1.0}, gains=0.0),
    "common": TransferParameters({(0, 0): 0.0}),
    "gradual": TransferParameters({(0, 0): 0.0}, {(1, 0): 0.5}),
}


class Estimate(NamedTuple):
    """Numbers, or arrays over the sites. `p` is two-sided, for a true value of 0."""

    value: Any
    error: Any
    lower: Any
    upper: Any
    p: Any

    @classmethod
    def normal(cls, value: Any, error: Any, level: float) -> "Estimate":
        value = np.asarray(value)
        reach = normal_reach(level) * error
        return cls(value, error, value - reach, value + reach, 2 * ndtr(-np.abs(value / error)))


class SiteShifts(NamedTuple):
    """`p` tests that no site shifted. It is NaN if the times are too few."""

    shifts: Estimate
    p: float


class CommonShift(NamedTuple):
    """The shift in the end. One that is gradual has a `first` step, omega, and a `decay`, delta."""

    final: Estimate
    first: Estimate | None = None
    decay: Estimate | None = None


def site_shifts(fit: StarimaFit, level: float) -> SiteShifts:
    shifts = fit.plain_model.transfers[INTERVENTION].gains
    covariance = fit.shift_covariance()
    estimate = Estimate.normal(shifts, np.sqrt(covariance.diagonal()), level)
    times, sites = fit.errors.shape
    # A covariance that is itself estimated makes Wald's statistic Hotelling's. Under sigma^2 I it
    # is as good as known.
    freedom = times - fit.levels if fit.is_correlated else times * sites * 1000
    if freedom <= sites:
        return SiteShifts(estimate, math.nan)
    wald = shifts @ np.linalg.lstsq(covariance, shifts)[0]
    remaining = freedom - sites + 1
    return SiteShifts(estimate, float(fdtrc(sites, remaining, wald * remaining / freedom / sites)))


def common_shift(fit: StarimaFit, level: float) -> CommonShift:
    """The final shift is omega / (1 - delta), and has its error by the delta method.

    It is 0 just if omega is, so that is what its `p` tests.
    """
    transfer = fit.plain_model.transfers[INTERVENTION]
    rows = [row for row, (owner, _, _) in enumerate(fit.coefficients) if owner == INTERVENTION]
    covariance = fit.covariance()[np.ix_(rows, rows)]
    omega = transfer.omega[0, 0]
    first = Estimate.normal(omega, np.sqrt(covariance[0, 0]), level)
    if not transfer.delta:
        return CommonShift(first)
    delta = transfer.delta[1, 0]
    decay = Estimate.normal(delta, np.sqrt(covariance[1, 1]), level)
    final = omega / (1 - delta)
    slopes = np.array([1, final]) / (1 - delta)
    error = np.sqrt(slopes @ covariance @ slopes)
    estimate = Estimate.normal(final, error, level)._replace(p=first.p)
    reach = normal_reach(level)
    if delta >= 1 or (reach * decay.error) ** 2 > _NEGLIGIBLE_DOUBT * (1 - delta) ** 2:
        lower, upper = _fieller(omega, 1 - delta, reach**2 * covariance)
        estimate = estimate._replace(lower=lower, upper=upper)
    if delta >= 1:  # it never ends
        estimate = estimate._replace(value=math.copysign(math.inf, omega), error=math.inf)
    return CommonShift(estimate, first, decay)


def _fieller(omega: float, rest: float, spread: Floats) -> tuple[float, float]:
    """The ends of the shifts s for which omega - s rest, with rest = 1 - delta, may well be 0.

    `spread` is the covariance of omega and delta, times the square of the interval's reach.
    """
    square = rest**2 - spread[1, 1]
    middle = omega * rest + spread[0, 1]
    constant = omega**2 - spread[0, 0]
    root = math.sqrt(max(middle**2 - square * constant, 0))
    if square > 0 and rest > 0:
        return (middle - root) / square, (middle + root) / square
    # Delta may be 1, so the shift has no bound on the side to which omega points.
    if constant <= 0:
        return -math.inf, math.inf
    sign = math.copysign(1, omega)
    nearest = constant / (middle + sign * root) if square <= 0 else sign * math.inf
    return (nearest, math.inf) if omega > 0 else (-math.inf, nearest)
