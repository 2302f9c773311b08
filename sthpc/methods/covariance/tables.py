"""Correlation functions as tables, for kernels to read."""

from functools import lru_cache

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import bits_of, from_bits, inline_kernel
from sthpc.methods.covariance.families import FAMILIES

# One polynomial for each 32nd of an octave of r, found from the leading bits of the float. The
# error is under 1e-13 for r from 2^-60 to 2^40, and r is held to that span.
TABLE_TERMS = 8
_LOW_BITS = 52 - 5
_FIRST_PIECE = (1023 - 60) * 32
_END_PIECE = (1023 + 40) * 32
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
