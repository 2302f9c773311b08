"""All that a Gaussian likelihood needs of a covariance matrix C, and how the exact one gets it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.model import CovarianceModel


class Moments(NamedTuple):
    """F has the trend's terms and then the values. A slope is along one of the parameters."""

    log_determinant: float
    gram: Floats  # F' C^-1 F
    determinant_slopes: Floats
    gram_slopes: Floats
    information: Floats  # Fisher's, if the mean were known


def exact_moments(
    models: Sequence[CovarianceModel], steps: Floats, positions: Floats, columns: Floats
) -> Moments | None:
    """Under the first model, or None if that is singular. `columns` is F, transposed.

    Each of the other models has one parameter moved by its step.
    """
    count = positions.shape[1]
    matrix = models[0].matrix(positions, positions)
    factor, failed_row = lapack.dpotrf(matrix, lower=True)
    if failed_row:
        return None
    whitener = lapack.dtrtri(factor, lower=True)[0]
    whitened = columns @ whitener.T
    solved = whitened @ whitener
    inverse = whitener.T @ whitener

    relative = np.empty((len(steps), count, count))
    gram_slopes = np.empty((len(steps), len(columns), len(columns)))
    for number, (model, step) in enumerate(zip(models[1:], steps, strict=True)):
        slope = (model.matrix(positions, positions) - matrix) / step
        np.matmul(inverse, slope, out=relative[number])
        gram_slopes[number] = -solved @ slope @ solved.T
    flat = len(steps), count**2
    return Moments(
        2 * float(np.log(factor.diagonal()).sum()),
        whitened @ whitened.T,
        np.trace(relative, axis1=1, axis2=2),
        gram_slopes,
        relative.reshape(flat) @ relative.transpose(0, 2, 1).reshape(flat).T / 2,
    )
