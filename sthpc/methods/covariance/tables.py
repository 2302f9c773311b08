"""Correlation functions as tables, for kernels to read."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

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
# Below r = 2^-6, one polynomial follows a whole octave. That saves most of the Bessel functions,
# which a fit of the smoothness needs anew at each step.
_SMOOTH_OCTAVES = 54
_NODES_IN_AN_OCTAVE = 20


@lru_cache(maxsize=64)
def tabulate(model: str, shape: float) -> Floats:
    r, to_pieces, to_nodes = _layout()
    values = FAMILIES[model].correlation(r, shape)
    values[values < 1e-100] = 0  # their products would be denormal, and slow
    coarse, fine = np.split(values, [_SMOOTH_OCTAVES * _NODES_IN_AN_OCTAVE])
    spread = 1 + (coarse.reshape(_SMOOTH_OCTAVES, -1) - 1) @ to_nodes
    at_nodes = np.append(spread, fine).reshape(TABLE_PIECES, TABLE_TERMS)
    # From its first node's value, or the large entries of `to_pieces` would magnify rounding.
    pieces = (at_nodes - at_nodes[:, :1]) @ to_pieces
    pieces[:, -1] += at_nodes[:, 0]
    return pieces


@cache
def _layout() -> tuple[Floats, np.ndarray, np.ndarray]:
    """Where to evaluate; the matrix from a piece's nodes to its polynomial; and the one from a
    smooth octave's few nodes to those of all its pieces."""
    edges = (np.arange(_FIRST_PIECE, _END_PIECE + 1) << _LOW_BITS).view(np.float64)
    nodes = chebpts1(TABLE_TERMS) / 2
    fine = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 0.5)
    few = chebpts1(_NODES_IN_AN_OCTAVE)
    coarse = edges[: 32 * _SMOOTH_OCTAVES : 32, None] * (few + 3) / 2
    degree = _NODES_IN_AN_OCTAVE - 1
    within_octave = 2 * fine[:32].ravel() / edges[0] - 3
    to_nodes = np.linalg.solve(chebvander(few, degree).T, chebvander(within_octave, degree).T)
    r = np.append(coarse, fine[32 * _SMOOTH_OCTAVES :])
    return r, np.linalg.inv(np.vander(nodes)).T, to_nodes


@inline_kernel
def look_up(tables: Floats, table: int, r: float) -> float:
    bits = min(max(bits_of(r), _FIRST_PIECE << _LOW_BITS), (_END_PIECE << _LOW_BITS) - 1)
    piece = np.uint64((bits >> _LOW_BITS) - _FIRST_PIECE)
    offset = from_bits((bits & ((1 << _LOW_BITS) - 1)) << 5 | (1023 << 52)) - 1.5
    value = 0.0
    for term in range(TABLE_TERMS):
        value = value * offset + tables[table, piece, term]
    return value if r > 0 else 1.0
