"""The correlations that suggest a model: of a series with its past, and with an input."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sthpc.methods.arrays import Floats
from sthpc.methods.starima import correlations
from sthpc.methods.starima.aliasing import repeated_orders
from sthpc.methods.starima.parameters import TransferParameters
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Choice

SUGGESTED_TRANSFERS = 4
_FALSE_ALARMS = 0.01  # the chance that any weight of an input without effect stands out


class Autocorrelations(NamedTuple):
    """By time lag from 1 and spatial order. The `band` is for white noise under sigma^2 I."""

    stacf: Floats
    stpacf: Floats
    band: Floats


@dataclass(frozen=True)
class CrossCorrelations:
    """By time lag, from -`lags` to `lags`, and spatial order; with their standard errors."""

    correlation: Floats
    correlation_error: Floats
    impulse_weight: Floats
    impulse_weight_error: Floats

    @property
    def lags(self) -> int:
        return len(self.correlation) // 2

    @property
    def band(self) -> Floats:
        return correlations.BAND * self.correlation_error


def autocorrelate(problem: Problem, lags: int) -> Autocorrelations:
    z = problem.prepared()
    times, sites = z.shape
    covariances = correlations.covariances(problem.weights, z, lags)
    pairs = sites * (times - np.arange(1, lags + 1))
    return Autocorrelations(
        correlations.autocorrelations(covariances),
        correlations.partial_autocorrelations(covariances),
        correlations.BAND / np.sqrt(pairs),
    )


def cross_correlate(problem: Problem, name: str, process: Choice, lags: int) -> CrossCorrelations:
    """Both series go through the filter of the input's `process`, which leaves the input white."""
    model = problem.model(process.best)
    first = model.ar.longest
    white_input = model.residuals(problem.inputs[name])[first:]
    filtered_output = model.whitened(problem.prepared(process.best.season.waves))[first:]
    products = correlations.products(
        problem.weights, white_input, filtered_output, range(-lags, lags + 1)
    )
    repeated = repeated_orders(problem, problem.inputs[name])
    weights, errors = correlations.impulse_weights(products, list(repeated))
    return CrossCorrelations(products.correlations, products.errors, weights, errors)


def suggest_transfer(crossed: CrossCorrelations, number: int) -> TransferParameters | None:
    """The start of one of the transfers that the impulse weights suggest.

    Number 0 has all the weights that stand out. Number 1, 2 or 3 has so many time lags and then a
    geometric decay; it is None if the weights end sooner. All are None if no weight stands out.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.abs(crossed.impulse_weight / crossed.impulse_weight_error)[crossed.lags :]
    lags, orders = np.nonzero(ratios > -ndtri(_FALSE_ALARMS / 2 / ratios.size))
    if not len(lags):
        return None
    distinct = np.flatnonzero(~np.isnan(crossed.impulse_weight_error[0])).tolist()
    delay = int(lags.min())
    if number == 0:
        last_lag = int(lags.max())
        delta = []
    else:
        last_lag = delay + number - 1
        delta = [(1, order) for order in distinct if order <= orders.max()]
    if last_lag > lags.max():
        return None
    last_order = orders[lags <= last_lag].max()
    its_orders = [order for order in distinct if order <= last_order]
    omega = [(lag, order) for lag in range(delay, last_lag + 1) for order in its_orders]
    return TransferParameters.at_zero(omega, delta)
