"""The last step of every kriging solve: estimating the trend, and paying for it in variance."""

import math

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.kriging.prediction import Flag, Prediction

_DEPENDENT = 1e-11  # a trend term with a relative pivot below this adds nothing to those before it
_ROUNDING = 1e-7  # a variance further below zero than this share of the sill is not rounding error


@kernel
def account_for_trend(
    system: Floats,
    corner: int,
    terms: Floats,
    sill: float,
    cells: Integers,
    targets: Integers,
    out: Prediction,
) -> None:
    """Turn simple kriging into universal kriging, for cells that share their samples.

    Let F = [X z] be the trend's orthonormal terms beside the values, and c the covariances with a
    cell. From row and column `corner` on, `system` holds the following, and is overwritten:

        [ -F' C^-1 F     [x0 0]' - F' C^-1 c ]
        [                 C(0) - c' C^-1 c   ]

    Its k-th cell has x0 = terms[:, cells[k]], and its results go to targets[cells[k]].
    """
    estimates, flags = out
    values = corner + len(terms)
    variances = values + 1
    for i in range(corner, values):
        floor = _DEPENDENT * max(-system[i, i], 1 / sill)
        for k in range(i, values + 1):
            system[i, k] = -system[i, k]
            for j in range(corner, i):
                system[i, k] -= system[j, i] * system[j, k]
        # The diagonal keeps the inverse of the Cholesky pivot, or 0 for a term that is dropped.
        system[i, i] = 1 / math.sqrt(system[i, i]) if system[i, i] > floor else 0.0
        for k in range(i + 1, values + 1):
            system[i, k] *= system[i, i]

    for k in range(len(cells)):
        cell = cells[k]
        column = values + 1 + k
        mean = -system[values, column]
        variance = system[variances, column]
        trend = lagrange = 0.0
        flag = Flag.PREDICTED
        for i in range(corner, values):
            residual = system[i, column]
            term = terms[i - corner, cell]
            for j in range(corner, i):
                residual -= system[j, i] * system[j, column]
                term -= system[j, i] * system[variances, j]
            # A dropped term is harmless if the cell obeys the same relation as the samples.
            if system[i, i] == 0 and abs(residual) > math.sqrt(_DEPENDENT):
                flag = Flag.TREND_NOT_DETERMINED
            system[i, column] = residual = residual * system[i, i]
            system[variances, i] = term = term * system[i, i]  # in the unused corner
            mean += residual * system[i, values]
            variance += residual * residual
            trend += term * system[i, values]
            lagrange += term * residual
        if flag == Flag.PREDICTED and not variance >= -_ROUNDING * sill:
            flag = Flag.NEGATIVE_VARIANCE
        target = targets[cell]
        flags[target] = flag.value
        if flag == Flag.PREDICTED:
            estimates[0, target] = mean
            estimates[1, target] = max(variance, 0.0)
            estimates[2, target] = trend
            estimates[3, target] = lagrange
