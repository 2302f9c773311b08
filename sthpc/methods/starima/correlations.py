"""Space-time correlations: of a series with itself, partial, and between two series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima.operators import spatial_lag
from sthpc.methods.starima.weights import Weights

BAND = normal_reach(0.95)  # half the width of a correlation's 95% band, in standard errors


def covariances(weights: Weights, z: Floats, lags: int) -> Floats:
    """g[s, l, k], the mean of W_l z(t) times W_k z(t + s). No mean is removed."""
    lagged = [spatial_lag(weights, order, z) for order in range(weights.order + 1)]
    return np.array(
        [
            [[np.vdot(a[: len(z) - s], b[s:]) / z[s:].size for b in lagged] for a in lagged]
            for s in range(lags + 1)
        ]
    )


def autocorrelations(g: Floats) -> Floats:
    """For time lags from 1, and each spatial order."""
    with np.errstate(invalid="ignore"):
        return g[1:, :, 0] / np.sqrt(g[0].diagonal() * g[0, 0, 0])


def partial_autocorrelations(g: Floats) -> Floats:
    """The last coefficients of Yule-Walker systems, nested by time lag, then spatial order."""
    lags = range(len(g) - 1)
    matrix = np.block([[g[s - j] if s >= j else g[j - s].T for j in lags] for s in lags])
    side = g[1:, :, 0].ravel()
    last = [np.linalg.lstsq(matrix[:n, :n], side[:n])[0][-1] for n in range(1, len(side) + 1)]
    return np.reshape(last, (len(lags), -1))


class Products(NamedTuple):
    """For each time lag s and spatial order l, of W_l a(t) times b(t + s), summed over the sites.

    `means` are over the times, whose number is in `counts`. `spread` is one time's covariance
    between the orders. It is measured, so it allows for sites that move together.
    """

    means: Floats
    counts: Floats
    spread: Floats
    squares: Floats  # of a's spatial lags with each other
    square: float  # of b

    @property
    def correlations(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.means / np.sqrt(self.squares.diagonal() * self.square)

    @property
    def errors(self) -> Floats:
        """The standard errors of the correlations, if a or b is white noise."""
        with np.errstate(invalid="ignore"):
            sizes = self.squares.diagonal() * self.square
            return np.sqrt(self.spread.diagonal() / sizes / self.counts[:, None])


def products(weights: Weights, a: Floats, b: Floats, lags: range) -> Products:
    lagged = [spatial_lag(weights, order, a) for order in range(weights.order + 1)]
    by_lag = []  # of (spatial order, time)
    for lag in lags:
        of_a = slice(max(-lag, 0), len(a) - max(lag, 0))
        of_b = slice(max(lag, 0), len(a) - max(-lag, 0))
        by_lag.append(np.array([np.vecdot(series[of_a], b[of_b]) for series in lagged]))
    centered = np.hstack([sums - sums.mean(axis=1, keepdims=True) for sums in by_lag])
    return Products(
        np.array([sums.mean(axis=1) for sums in by_lag]),
        np.array([sums.shape[1] for sums in by_lag], np.float64),
        centered @ centered.T / centered.shape[1],
        np.array([[np.vdot(one, other) for other in lagged] for one in lagged]) / len(a),
        float(np.vdot(b, b) / len(b)),
    )


def impulse_weights(crossed: Products, repeated: Sequence[int] = ()) -> tuple[Floats, Floats]:
    """From the products of a prewhitened input and output; with their standard errors.

    The paper divides each order's by its own variance, which holds only for uncorrelated orders.
    An order that is `repeated` from the lower ones has the weight 0, and no error.
    """
    is_kept = ~np.isin(np.arange(len(crossed.squares)), repeated)
    inverse = np.linalg.pinv(crossed.squares * np.outer(is_kept, is_kept))
    errors = np.sqrt((inverse @ crossed.spread @ inverse).diagonal() / crossed.counts[:, None])
    return crossed.means @ inverse * is_kept, np.where(is_kept, errors, np.nan)
