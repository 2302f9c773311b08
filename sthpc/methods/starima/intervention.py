"""Intervention analysis: how far a series shifted at a known time, and whether it did at all."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from sthpc.methods.scores import normal_reach
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.parameters import TransferParameters

INTERVENTION = "intervention"  # the input that is 1 where and when it acts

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
    """The final shift is omega / (1 - delta), and has its error by the delta method."""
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
    return CommonShift(Estimate.normal(final, error, level), first, decay)
