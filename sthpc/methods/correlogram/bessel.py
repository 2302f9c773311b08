"""Scaled Bessel functions, exp(-x) I_n(x), for whole runs of orders."""

import numpy as np
from scipy.special import ive

from sthpc.methods.arrays import Floats, Integers

_ASYMPTOTIC_FROM = 1e4  # Debye's series is exact to rounding there, and SciPy gives up at 1e9


def scaled_bessel(orders: Integers, x: Floats) -> Floats:
    """A row for each order, and a column for each x >= 0."""
    if len(orders) < 4 or (np.diff(orders) != 1).any():
        return _directly(orders[:, None], x)
    # Ratios of neighbouring orders recur stably downwards, and forget a poor start.
    first, last, beyond = _directly(np.array([[orders[0]], [orders[-1]], [orders[-1] + 1]]), x)
    ratio = np.divide(beyond, last, out=np.zeros_like(x), where=last > 1e-280)
    rows = np.empty((len(orders), len(x)))
    rows[0] = first
    for row in range(len(orders) - 1, 0, -1):
        ratio = x / (2 * orders[row] + x * ratio)
        rows[row] = ratio
    return np.cumprod(rows, axis=0, out=rows)


def _directly(orders: np.ndarray, x: Floats) -> Floats:
    n, x = np.broadcast_arrays(orders.astype(np.float64), x)
    far = np.hypot(n, x) >= _ASYMPTOTIC_FROM
    values = np.empty(n.shape)
    values[~far] = ive(n[~far], x[~far])
    values[far] = _debye(n[far], x[far])
    return values


def _debye(n: Floats, x: Floats) -> Floats:
    radius = np.hypot(n, x)
    p = (n / radius) ** 2
    terms = [
        (30375 + p * (-369603 + p * (765765 - 425425 * p))) / 414720,
        (81 + p * (-462 + 385 * p)) / 1152,
        (3 - 5 * p) / 24,
    ]
    series = 1 + ((terms[0] / radius + terms[1]) / radius + terms[2]) / radius
    with np.errstate(divide="ignore", over="ignore"):
        exponent = n * n / (radius + x) - n * np.arcsinh(n / x)
    return np.exp(exponent) * series / np.sqrt(2 * np.pi * radius)
