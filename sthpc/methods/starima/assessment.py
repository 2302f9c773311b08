"""How well a fitted model describes its series: its size, its stability, and what it leaves."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sthpc.methods.arrays import Floats
from sthpc.methods.starima import correlations
from sthpc.methods.starima.coefficients import Name
from sthpc.methods.starima.diagnostics import LEVEL, Portmanteau, portmanteau
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.links import Links
from sthpc.methods.starima.model import Inputs
from sthpc.methods.starima.seasons import find_period

_LARGEST_USEFUL_ERROR = 10


class Assessment(NamedTuple):
    """The mean square and BIC are over all times, so that separate jobs can be compared.

    Roots below 1 make the model stationary and invertible. The data say nothing of the
    `undetermined` coefficients, and the response to an `explosive` input grows without end.
    """

    residual_mean_square: float
    bic: float
    ar_root: float
    ma_root: float
    undetermined: list[Name]
    explosive: list[str]


class CrossCheck(NamedTuple):
    """That none of an input's effect is left in the residuals: of all sites, and of each."""

    pooled: float
    by_site: Floats

    @property
    def at_any_site(self) -> float:
        return min(float(self.by_site.min()) * len(self.by_site), 1.0)

    @property
    def p(self) -> float:
        """The pooled one, in which opposite effects cancel, unless a site is clearer."""
        is_clearer = self.at_any_site < LEVEL and not self.pooled < self.at_any_site
        return self.at_any_site if is_clearer else self.pooled


class ResidualChecks(NamedTuple):
    """`stacf` and its standard `errors` are by time lag from 1 and spatial order.

    `classical` is the portmanteau statistic under sigma^2 I, as R's starma has it. Each input with
    a model of its own is among the `crossed`. A `period` is that of a clear season that is left.
    """

    stacf: Floats
    errors: Floats
    portmanteau: Portmanteau
    classical: float
    crossed: dict[str, CrossCheck]
    period: int | None

    @property
    def band(self) -> Floats:
        return correlations.BAND * self.errors

    def clearest(self) -> tuple[int, int, float]:
        """The time lag, spatial order and size of the correlation that stands out most."""
        ratios = np.abs(self.stacf) / (self.errors + 1e-300)
        row, order = np.unravel_index(np.nanargmax(ratios), ratios.shape)
        return int(row) + 1, int(order), float(self.stacf[row, order])


def assess(fit: StarimaFit) -> Assessment:
    model = fit.plain_model
    mean_square, bic = fit.bic_over_all_times()
    # An omega has the units of the data, so no error of it is too large in itself.
    undetermined = [
        (owner, letter, term)
        for (owner, letter, term), error in fit.standard_errors().items()
        if letter != "omega" and not error < _LARGEST_USEFUL_ERROR
    ]
    explosive = [
        name
        for name, transfer in model.transfers.items()
        if model.operator(transfer.delta).root() >= 1
    ]
    return Assessment(mean_square, bic, *model.roots(), undetermined, explosive)


def check_residuals(fit: StarimaFit, inputs: Inputs, lags: int) -> ResidualChecks:
    """Against their own past and that of the inputs, up to so many time lags."""
    model = fit.plain_model
    weights = model.weights
    errors = fit.corrected_errors()
    products = correlations.products(weights, errors, errors, range(1, lags + 1))
    of_noise = sum(not owner for owner, _, _ in fit.coefficients)
    taken = np.cos(np.outer(np.arange(1, lags + 1), fit.frequencies)).sum(axis=1)
    test = portmanteau(products, of_noise, taken)

    stacf = correlations.autocorrelations(correlations.covariances(weights, fit.residuals, lags))
    pairs = weights.sites * (len(fit.residuals) - np.arange(1, lags + 1))
    classical = pairs @ np.nansum(stacf**2, axis=1)

    crossed = {}
    for name, transfer in model.transfers.items():
        if transfer.process:
            white_input = transfer.process.residuals(inputs[name])[-len(errors) :]
            with_input = correlations.products(weights, white_input, errors, range(lags + 1))
            pooled = portmanteau(with_input, len(transfer.omega) + len(transfer.delta)).p
            crossed[name] = CrossCheck(pooled, cross_p_by_site(fit, name, inputs, lags))
    return ResidualChecks(stacf, products.errors, test, classical, crossed, find_period(errors))


def cross_p_by_site(fit: StarimaFit, name: str, inputs: Inputs, lags: int) -> Floats:
    """The chance of a correlation as large as the largest between a site's residuals and the
    whitened input, there or at a neighbour, up to so many lags before."""
    model = fit.plain_model
    process = model.transfers[name].process
    assert process
    errors = fit.errors
    white_input = process.residuals(inputs[name])[-len(errors) :]
    orders = range(model.weights.order + 1)
    links = Links.of_terms(model.weights, product(range(lags + 1), orders))
    sizes = np.linalg.norm(white_input, axis=0)[links.sources]
    sizes *= np.linalg.norm(errors, axis=0)[links.sites]
    clarity = np.abs(links.products(white_input, errors)) / np.maximum(sizes, 1e-300)
    largest = np.zeros(model.weights.sites)
    np.maximum.at(largest, links.sites, clarity)
    freedom = max(len(errors) - 2, 1)
    t = largest * np.sqrt(freedom / np.maximum(1 - largest**2, 1e-12))
    return np.minimum(2 * stdtr(freedom, -t) * np.bincount(links.sites), 1)
