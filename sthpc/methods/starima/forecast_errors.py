"""Forecast errors from many origins at once, for a model and for simpler rivals.

Each function yields, step by step, observed less forecast by site and origin. An origin counts the
times known. Errors beyond the end of the series are NaN.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.operators import stepwise

_LONGEST_SITE_ORDER = 5


def model_errors(
    model: Starima, z: Floats, inputs: Inputs, origins: Integers, steps: int
) -> Iterator[Floats]:
    """A forecast's error is the response to the residuals that come after its origin."""
    streams = []
    for source, process in model.sources.items():
        if source is None:
            residuals = process.residuals(z, inputs)
        else:
            residuals = process.residuals(inputs[source])
        streams.append(model.responses(_rows_from(residuals, origins - model.lost, steps), source))
    for of_noise, *of_inputs in zip(*streams, strict=True):
        yield sum((part for part in of_inputs if part is not None), of_noise)


def persistence_errors(z: Floats, origins: Integers, steps: int) -> Iterator[Floats]:
    return (later - z[origins - 1].T for later in _rows_from(z, origins, steps))


def site_ar_errors(
    like: Starima, z: Floats, centered: bool, known: int, origins: Integers, steps: int
) -> Iterator[Floats]:
    """Of an autoregression for each site alone, differenced `like` this model.

    Each is fitted to the times `known`, with its own order by BIC.
    """
    series = like.differenced(z)
    end = known - like.lost
    if centered:
        series = series - series[:end].mean(axis=0)
    residuals = series.copy()
    backward = {}
    for lag, coefficients in enumerate(_site_coefficients(series[:end]), 1):
        residuals[lag:] -= coefficients * series[:-lag]
        backward[lag] = sparse.diags_array(coefficients, format="csr")
    differences = stepwise(_rows_from(residuals, origins - like.lost, steps), {0: 1}, backward)
    return stepwise(differences, {0: 1}, like.integration)


def _rows_from(series: Floats, starts: Integers, steps: int) -> Iterator[Floats]:
    """For each step, the rows so far after the `starts`, as columns."""
    for step in range(steps):
        rows = starts + step
        yield np.where(rows < len(series), series[np.minimum(rows, len(series) - 1)].T, np.nan)


def _site_coefficients(series: Floats) -> Floats:
    """A row for each lag, and a column for each site."""
    times, sites = series.shape
    longest = max(min(_LONGEST_SITE_ORDER, times // 5), 1)
    lagged = [series[longest - lag : times - lag] for lag in range(longest + 1)]
    sums = np.array([[np.vecdot(a.T, b.T) for b in lagged] for a in lagged]).transpose(2, 0, 1)
    by_order = np.zeros((longest + 1, sites, longest))
    for order in range(1, longest + 1):
        lags = slice(1, order + 1)
        solution = np.linalg.pinv(sums[:, lags, lags]) @ sums[:, lags, :1]
        by_order[order, :, :order] = solution[..., 0]
    squares = np.maximum(sums[:, 0, 0] - np.vecdot(by_order, sums[:, 1:, 0]), 1e-300)
    count = times - longest
    bic = count * np.log(squares) + np.arange(longest + 1)[:, None] * np.log(count)
    return by_order[bic.argmin(axis=0), np.arange(sites)].T
