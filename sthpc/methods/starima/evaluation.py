"""Forecast errors from many origins at once, for a model and for simpler rivals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.operators import stepwise

LONGEST_SITE_ORDER = 5


def _after(errors: Floats, lost: int, origins: Integers, steps: int) -> Iterator[Floats]:
    """For each step, a column for each origin. Those beyond the series' end are NaN."""
    for rows in (origins - lost + step for step in range(steps)):
        yield np.where(rows < len(errors), errors[np.minimum(rows, len(errors) - 1)].T, np.nan)


def forecast_errors(
    model: Starima, z: Floats, inputs: Inputs, origins: Integers, steps: int
) -> Iterator[Floats]:
    """For each step: observed less forecast, by site and origin. An origin counts the times known.

    A forecast's error is the response to the residuals that come after its origin.
    """
    streams = []
    for source, own in model.sources.items():
        residuals = own.residuals(z, inputs) if source is None else own.residuals(inputs[source])
        streams.append(model.responses(_after(residuals, model.lost, origins, steps), source))
    for parts in zip(*streams, strict=True):
        yield sum((part for part in parts[1:] if part is not None), parts[0])


def persistence_errors(z: Floats, origins: Integers, steps: int) -> Iterator[Floats]:
    return (later - z[origins - 1].T for later in _after(z, 0, origins, steps))


def site_ar_errors(
    like: Starima, z: Floats, centered: bool, known: int, origins: Integers, steps: int
) -> Iterator[Floats]:
    """Of an autoregression for each site alone, differenced `like` this model.

    Each is fitted to the times `known`, with its own order by BIC.
    """
    plain = replace(like, transfers={})
    series, known = plain.differenced(z), known - like.lost
    series = series - series[:known].mean(axis=0) * centered
    coefficients = _site_coefficients(series[:known])
    residuals = series.copy()
    for lag, own in enumerate(coefficients, 1):
        residuals[lag:] -= own * series[:-lag]
    backward = {
        lag: sparse.diags_array(own, format="csr") for lag, own in enumerate(coefficients, 1)
    }
    differences = stepwise(_after(residuals, like.lost, origins, steps), {0: 1}, backward)
    return stepwise(differences, {0: 1}, like.integration)


def _site_coefficients(series: Floats) -> Floats:
    """A row for each lag, and a column for each site."""
    longest = max(min(LONGEST_SITE_ORDER, len(series) // 5), 1)
    lagged = [series[longest - lag : len(series) - lag] for lag in range(longest + 1)]
    sums = np.array([[np.vecdot(a.T, b.T) for b in lagged] for a in lagged]).transpose(2, 0, 1)
    count, found = len(lagged[0]), np.zeros((longest + 1, len(sums), longest))
    for order in range(1, longest + 1):
        own = slice(1, order + 1)
        found[order, :, :order] = (np.linalg.pinv(sums[:, own, own]) @ sums[:, own, :1])[..., 0]
    squares = np.maximum(sums[:, 0, 0] - np.vecdot(found, sums[:, 1:, 0]), 1e-300)
    bic = count * np.log(squares) + np.arange(longest + 1)[:, None] * np.log(count)
    return found[bic.argmin(axis=0), np.arange(len(sums))].T
