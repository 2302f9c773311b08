"""Quantiles of mixtures of Box-Cox t laws, by bracketed Newton steps in compiled code.

The degrees of freedom are fixed, so the t distribution is read from a table of cubics in
|t| / (|t| + 3), with an error under 1e-10.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, stdtr

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import inline_kernel, kernel

_PIECES = 1024
_KNEE = 3.0
_LOG_LIMIT = 200.0


def t_density(t: Floats, freedom: int) -> Floats:
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - math.log(freedom * math.pi) / 2
    return np.exp(constant - (freedom + 1) / 2 * np.log1p(t * t / freedom))


@lru_cache(maxsize=8)
def tail_table(freedom: int) -> Floats:
    shares = np.minimum(np.linspace(0, 1, _PIECES + 1), 1 - 1e-12)
    t = _KNEE * shares / (1 - shares)
    tail = stdtr(freedom, -t)
    slope = -t_density(t, freedom) * (t + _KNEE) ** 2 / _KNEE / _PIECES
    rise = np.diff(tail)
    left, right = slope[:-1], slope[1:]
    return np.column_stack([tail[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


class Laws(NamedTuple):
    """A row for each target, a column for each t law. `weights` may have one row for all."""

    weights: Floats
    powers: Floats
    centers: Floats
    inverse_scales: Floats
    table: Floats


@inline_kernel
def _distribution(laws: Laws, row: int, log_z: float) -> tuple[float, float]:
    """The mixture's distribution function, and its derivative in log z."""
    weights, powers, centers, inverse_scales, table = laws
    probability = density = 0.0
    weights_row = min(row, len(weights) - 1)
    for k in range(len(powers)):
        x = powers[k] * log_z
        if abs(x) > 0.01:
            growth = math.exp(min(x, 500.0))
            transformed = (growth - 1) / powers[k]
        else:
            transformed = log_z * (
                1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
            )
            growth = 1 + powers[k] * transformed
        t = (transformed - centers[row, k]) * inverse_scales[row, k]
        squeeze = 1 / (min(abs(t), 1e15) + _KNEE)
        place = (1 - _KNEE * squeeze) * _PIECES
        piece = np.uint64(min(int(place), _PIECES - 1))
        s = place - piece
        a, b, c = table[piece, 1], table[piece, 2], table[piece, 3]
        tail = table[piece, 0] + s * (a + s * (b + s * c))
        probability += weights[weights_row, k] * (0.5 + math.copysign(0.5 - tail, t))
        slope = (a + s * (2 * b + 3 * s * c)) * squeeze * squeeze
        density -= weights[weights_row, k] * slope * inverse_scales[row, k] * growth
    return probability, density * _KNEE * _PIECES


@kernel
def distribution_at(laws: Laws, log_z: Floats) -> Floats:
    """`log_z` has a row for each target."""
    out = np.empty_like(log_z)
    for row in range(log_z.shape[0]):
        for j in range(log_z.shape[1]):
            out[row, j] = _distribution(laws, row, min(max(log_z[row, j], -1e12), 1e12))[0]
    return out


@kernel
def solve(laws: Laws, wanted: Floats, starts: Floats, medians: Floats) -> Floats:
    """For each target, the z at which the distribution function is as `wanted`.

    If there are `medians`, it is instead the half-width of the interval about each that holds so
    much. The answer must exist. NaN in `wanted` skips a target.
    """
    out = np.full(len(wanted), np.nan)
    for row in range(len(wanted)):
        if math.isnan(wanted[row]):
            continue
        low, high = -_LOG_LIMIT, math.log(medians[row]) if len(medians) else _LOG_LIMIT
        at = math.log(starts[row])
        if not low < at < high:
            at = min(0.0, high - 1)
        for _ in range(200):
            if len(medians):
                reach = math.exp(at)
                median = medians[row]
                upper, upper_slope = _distribution(laws, row, math.log(median + reach))
                lower, lower_slope = _distribution(laws, row, math.log(median - reach))
                found = upper - lower
                slope = reach * (upper_slope / (median + reach) + lower_slope / (median - reach))
            else:
                found, slope = _distribution(laws, row, at)
            miss = found - wanted[row]
            low, high = (at, high) if miss < 0 else (low, at)
            step = miss / slope
            if low <= at - step <= high and abs(step) < 2:
                at -= step
                # Newton's step squares the error, so this one has left next to none.
                if abs(miss) < 1e-5 * min(wanted[row], 1 - wanted[row]) and abs(step) < 1e-5:
                    break
            else:
                at = min(max((low + high) / 2, at - 4), at + 4)
            if high - low < 1e-14:
                break
        out[row] = math.exp(at)
    return out
