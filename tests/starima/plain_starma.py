"""Dense residuals, under SciPy's least squares."""

import numpy as np
from scipy.optimize import least_squares


def plain_residuals(z, matrices, phi, theta):
    errors = z.copy()
    for (lag, order), value in phi.items():
        errors[lag:] -= value * (z[:-lag] @ matrices[order].T if order else z[:-lag])
    by_lag = {}
    for (lag, order), value in theta.items():
        by_lag[lag] = by_lag.get(lag, 0) + value * matrices[order]
    for time in range(len(z)):
        for lag, matrix in by_lag.items():
            if lag <= time:
                errors[time] += matrix @ errors[time - lag]
    return errors


def plain_fit(z, weights, ar, ma):
    matrices, first = [own.toarray() for own in weights.matrices], max(ar)[0]

    def errors(point):
        phi, theta = (
            dict(zip(ar, point, strict=False)),
            dict(zip(ma, point[len(ar) :], strict=True)),
        )
        return plain_residuals(z, matrices, phi, theta)[first:].ravel()

    return least_squares(errors, np.zeros(len(ar) + len(ma)))
