"""The last step of every kriging solve: estimating the trend, and paying for it in variance."""

import math

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiled import kernel
from sthpc.methods.kriging.problem import Flag, Prediction

_DEPENDENT = 1e-11  # a trend term with a relative pivot below this adds nothing to those before it
_ROUNDING = 1e-7  # a variance further below zero than this share of the sill is not rounding error


@kernel
def account_for_trend(
    gram: Floats,
    residuals: Floats,
    variances: Floats,
    terms: Floats,
    sill: float,
    targets: Integers,
    out: Prediction,
) -> None:
    """Turn simple kriging into universal kriging, for targets that share their samples.

    With F = [X z], the trend's orthonormal terms beside the values, and c the covariances with a
    target: `gram` is the upper triangle of F' C^-1 F; a column of `residuals` is
    [x0 0] - F' C^-1 c; `variances` holds C(0) - c' C^-1 c; and a column of `terms` is x0.
    `gram` and `residuals` are overwritten.
    """
    p = len(terms)
    for i in range(p):
        floor = _DEPENDENT * max(gram[i, i], 1 / sill)
        for j in range(i):
            for k in range(i, p + 1):
                gram[i, k] -= gram[j, i] * gram[j, k]
        # The diagonal keeps the inverse of the Cholesky pivot, or 0 for a term that is dropped.
        gram[i, i] = 1 / math.sqrt(gram[i, i]) if gram[i, i] > floor else 0.0
        for k in range(i + 1, p + 1):
            gram[i, k] *= gram[i, i]

    whitened = np.empty(p)
    for cell, target in enumerate(targets):
        mean, variance, trend, lagrange = -residuals[p, cell], variances[cell], 0.0, 0.0
        flag = Flag.PREDICTED
        for i in range(p):
            residual, term = residuals[i, cell], terms[i, cell]
            for j in range(i):
                residual -= gram[j, i] * residuals[j, cell]
                term -= gram[j, i] * whitened[j]
            # A dropped term is harmless if the target obeys the same relation as the samples.
            if gram[i, i] == 0 and abs(residual) > math.sqrt(_DEPENDENT):
                flag = Flag.TREND_NOT_DETERMINED
            residuals[i, cell] = residual = residual * gram[i, i]
            whitened[i] = term = term * gram[i, i]
            mean += residual * gram[i, p]
            variance += residual * residual
            trend += term * gram[i, p]
            lagrange += term * residual
        if flag == Flag.PREDICTED and not variance >= -_ROUNDING * sill:
            flag = Flag.NEGATIVE_VARIANCE
        out.flags[target] = flag.value
        if flag == Flag.PREDICTED:
            out.estimates[0, target] = mean
            out.estimates[1, target] = max(variance, 0.0)
            out.estimates[2, target] = trend
            out.estimates[3, target] = lagrange
