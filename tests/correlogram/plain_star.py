"""The plain routes: a three-dimensional cosine transform, and least squares over every lag."""

import numpy as np
from scipy.fft import dctn, next_fast_len
from scipy.optimize import least_squares

from sthpc.methods.correlogram.fit import fitted_values


def plain_cube(star, time, space, tolerance=1e-12):
    """The midpoint rule, with just the nodes that keep aliasing under the tolerance."""
    rho_space, rho_time = abs(star.rho_space), abs(star.rho_time)
    gap = 1 - 2 * rho_space - rho_time
    in_time = rho_time if star.form == "additive" else 1 - gap

    def nodes(rho, longest):
        decay = np.arccosh(1 + gap / rho) if rho else np.inf
        reach = (-np.log(tolerance) + 3.5 * (star.order - 1) - 2) / decay
        count = next_fast_len(int(max(longest + 1, (reach + longest) / 2 + 1)), real=True)
        return np.cos(np.pi * (np.arange(count) + 0.5) / count)

    t, u, v = np.ix_(nodes(in_time, time), nodes(rho_space, space), nodes(rho_space, space))
    if star.form == "additive":
        spectrum = (1 - star.rho_time * t) - star.rho_space * (u + v)
    else:
        spectrum = t * (-star.rho_time - star.rho_space * (u + v))
        spectrum += 1
    spectrum **= -star.order
    cube = dctn(spectrum, overwrite_x=True)[: time + 1, : space + 1, : space + 1]
    return cube / cube[0, 0, 0]


def plain_errors(model, cube, nugget):
    u, g, k = np.ix_(*(np.arange(float(n)) for n in cube.shape))
    return (fitted_values(model, np.sqrt(g * g + k * k), u, nugget) - cube).ravel()


def plain_ress(cube, form, starts, nugget):
    def errors(point):
        return plain_errors(form.covariance_at(point), cube, nugget)

    bounds = form.low, form.high
    tries = [least_squares(errors, start, bounds=bounds, x_scale="jac") for start in starts]
    return 2 * min(found.cost for found in tries) / (cube.var() * cube.size)
