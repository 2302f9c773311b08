"""Correlation functions of r = distance / range, in gstat's conventions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import bits_of, from_bits, inline_kernel


@dataclass(frozen=True)
class Family:
    """A correlation function, and the name and bounds of its shape parameter if it has one."""

    formula: str
    correlation: Callable[[Floats, float], Floats]
    shape_name: str | None = None
    largest_shape: float = np.nan
    fitted_shapes: tuple[float, float] = (np.nan, np.nan)


def _spherical(r: Floats, _: float) -> Floats:
    r = np.minimum(r, 1)
    return 1 - r * (1.5 - 0.5 * r * r)


def _matern(r: Floats, smoothness: float) -> Floats:
    from scipy.special import gamma, k1, kv

    with np.errstate(all="ignore"):
        if np.ndim(smoothness) == 0 and smoothness == 1:  # Whittle's, in a fifth of the time
            value = r * k1(r)
        else:
            value = 2 / gamma(smoothness) * (r / 2) ** smoothness * kv(smoothness, r)
    # The factors overflow only where their product has reached its limit, 1 or 0.
    return np.where(np.isfinite(value) & (value > 0), np.minimum(value, 1), r < 1)


FAMILIES = {
    "exponential": Family("exp(-r)", lambda r, _: np.exp(-r)),
    "spherical": Family("1 - 1.5 r + 0.5 r^3 for r < 1, else 0", _spherical),
    "gaussian": Family("exp(-r^2)", lambda r, _: np.exp(-r * r)),
    "matern": Family(
        "2^(1 - smoothness) / Gamma(smoothness) r^smoothness K_smoothness(r)",
        _matern,
        shape_name="smoothness",
        largest_shape=30,
        fitted_shapes=(0.1, 5),
    ),
    "stable": Family(
        "exp(-r^exponent)",
        lambda r, exponent: np.exp(-(r**exponent)),
        shape_name="exponent",
        largest_shape=2,
        fitted_shapes=(0.2, 2),
    ),
    "rational-quadratic": Family(
        "(1 + r^2)^-exponent",
        lambda r, exponent: np.exp(-exponent * np.log1p(r * r)),
        shape_name="exponent",
        largest_shape=1000,
        fitted_shapes=(0.1, 10),
    ),
}

# Families with a shape are costly to evaluate, so kernels read them from a table: one polynomial
# for each 32nd of an octave of r, found from the leading bits of the float. The error is under
# 1e-13 for r from 2^-60 to 2^40, and r is held to that span.
TABLE_TERMS = 8
_LOW_BITS = 52 - 5
_FIRST_PIECE, _END_PIECE = (1023 - 60) * 32, (1023 + 40) * 32
TABLE_PIECES = _END_PIECE - _FIRST_PIECE


@lru_cache(maxsize=64)
def tabulate(model: str, shape: float) -> Floats:
    edges = (np.arange(_FIRST_PIECE, _END_PIECE + 1) << _LOW_BITS).view(np.float64)
    nodes = np.polynomial.chebyshev.chebpts1(TABLE_TERMS) / 2
    r = edges[:-1] + np.diff(edges) * (nodes[:, None] + 0.5)
    values = FAMILIES[model].correlation(r, shape)
    values[values < 1e-100] = 0  # their products would be denormal, and slow
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), values).T)


@inline_kernel
def look_up(tables: Floats, table: int, r: float) -> float:
    bits = min(max(bits_of(r), _FIRST_PIECE << _LOW_BITS), (_END_PIECE << _LOW_BITS) - 1)
    piece = np.uint64((bits >> _LOW_BITS) - _FIRST_PIECE)
    offset = from_bits((bits & ((1 << _LOW_BITS) - 1)) << 5 | (1023 << 52)) - 1.5
    value = 0.0
    for term in range(TABLE_TERMS):
        value = value * offset + tables[table, piece, term]
    return value if r > 0 else 1.0
