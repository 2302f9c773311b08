"""How well a fitted model describes its series: its size, its stability, and what it leaves."""

from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.starima import correlations
from sthpc.methods.starima.diagnostics import Portmanteau, portmanteau
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.least_squares import Name, bic_of
from sthpc.methods.starima.model import Inputs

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


class ResidualChecks(NamedTuple):
    """`stacf` and its standard `errors` are by time lag from 1 and spatial order.

    `classical` is the portmanteau statistic under sigma^2 I, as R's starma has it. `cross_p` tests,
    for each input with a model of its own, that none of its effect is left.
    """

    stacf: Floats
    errors: Floats
    portmanteau: Portmanteau
    classical: float
    cross_p: dict[str, float]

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
    mean_square = float(np.mean(fit.residuals**2))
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
    return Assessment(
        residual_mean_square=mean_square,
        bic=bic_of(mean_square, fit.residuals.size, len(fit.coefficients)),
        ar_root=model.operator(model.phi).root(),
        ma_root=model.operator(model.theta).root(),
        undetermined=undetermined,
        explosive=explosive,
    )


def check_residuals(fit: StarimaFit, inputs: Inputs, lags: int) -> ResidualChecks:
    """Against their own past and that of the inputs, up to so many time lags."""
    model = fit.plain_model
    weights = model.weights
    errors = fit.corrected_errors()
    products = correlations.products(weights, errors, errors, range(1, lags + 1))
    test = portmanteau(products, len(model.phi) + len(model.theta), fit.levels)

    stacf = correlations.autocorrelations(correlations.covariances(weights, fit.residuals, lags))
    pairs = weights.sites * (len(fit.residuals) - np.arange(1, lags + 1))
    classical = pairs @ np.nansum(stacf**2, axis=1)

    cross_p = {}
    for name, transfer in model.transfers.items():
        if transfer.process:
            white_input = transfer.process.residuals(inputs[name])[-len(errors) :]
            crossed = correlations.products(weights, white_input, errors, range(lags + 1))
            cross_p[name] = portmanteau(crossed, len(transfer.omega) + len(transfer.delta)).p
    return ResidualChecks(stacf, products.errors, test, classical, cross_p)
