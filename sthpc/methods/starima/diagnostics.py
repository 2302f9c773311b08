"""Tests of a model's residuals."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.correlations import Products

LEVEL = 0.01


class Portmanteau(NamedTuple):
    statistic: float
    freedom: int
    p: float


def portmanteau(products: Products, coefficients: int, levels: Any = 0) -> Portmanteau:
    """That the products have a mean of 0. The levels fitted to a site have taken `levels` / times
    of the variance out of each autocovariance, which is put back. It may be one for each lag.
    """
    means = (
        products.means + np.reshape(levels, (-1, 1)) * products.squares[0] / products.counts.max()
    )
    precision = np.linalg.pinv(products.spread, 1e-10)
    statistic = float(np.vecdot(means @ precision, means) @ products.counts)
    freedom = len(means) * int(np.linalg.matrix_rank(products.spread, rtol=1e-10)) - coefficients
    p = float(chdtrc(freedom, statistic)) if freedom > 0 else math.nan
    return Portmanteau(statistic, freedom, p)


class Sphericity(NamedTuple):
    """With the mean correlation of two sites, and the largest variance over the smallest."""

    statistic: float
    p: float
    correlation: float
    variance_ratio: float


def error_root(errors: Floats, sigma: float) -> Floats:
    """Of their covariance, scaled to a mean variance of sigma^2, in the fewest rows."""
    times, sites = errors.shape
    scaled = errors * sigma / np.sqrt(np.mean(errors**2) * times)
    return np.asarray(np.linalg.qr(scaled, mode="r")) if times > sites else scaled


def sphericity(errors: Floats, levels: int) -> Sphericity:
    """John's test that the covariance is sigma^2 I. It holds for more sites than times too."""
    times, sites = errors.shape
    if sites == 1:
        return Sphericity(0.0, math.nan, math.nan, 1.0)
    variances = np.vecdot(errors.T, errors.T)
    gram = errors.T @ errors if sites < times else errors @ errors.T
    unevenness = sites * np.vdot(gram, gram) / variances.sum() ** 2 - 1
    statistic = float((times - levels) * sites * unevenness / 2)
    with np.errstate(divide="ignore"):
        together = errors @ np.where(variances > 0, 1 / np.sqrt(variances), 0)
        ratio = float(variances.max() / variances.min())
    correlation = float((together @ together - sites) / (sites * (sites - 1)))
    p = float(chdtrc(sites * (sites + 1) / 2 - 1, statistic))
    return Sphericity(statistic, p, correlation, ratio)
