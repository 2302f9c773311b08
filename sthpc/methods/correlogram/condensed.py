"""Least squares over every lag of a cube, condensed to a few thousand numbers.

A model is smooth in the distance and the time lag, away from 0. So its values at a few nodes in
each octave give it everywhere, and the sum of squares depends on the cube only through its sums
against the interpolating polynomials. Those add up block by block, so nobody holds the cube.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sthpc.methods.arrays import Floats, Integers

_DEGREE = 11
_LAGS_AT_ONCE = 100_000
_CHEBYSHEV = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
_TO_NODES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_CHEBYSHEV, _DEGREE))


class _Axis:
    """Each of the `short` lengths is a node; panels of an octave or less reach to `longest`."""

    def __init__(self, short: Floats, longest: float) -> None:
        self._short = short[short <= longest]
        panels = math.ceil(math.log2(max(longest / short[-1], 1)))
        self._edges = np.geomspace(short[-1], max(longest, short[-1]), panels + 1)
        inside = self._edges[:-1, None] + np.diff(self._edges)[:, None] * (_CHEBYSHEV + 1) / 2
        self.nodes = np.append(self._short, inside)

    def interpolation(self, lengths: Floats) -> Any:
        """The sparse matrix that takes values at the nodes to values at these lengths."""
        is_short = lengths <= self._edges[0]
        short = np.flatnonzero(is_short)
        long = np.flatnonzero(~is_short)
        panel = np.searchsorted(self._edges[1:-1], lengths[long])
        within = 2 * (lengths[long] - self._edges[panel]) / np.diff(self._edges)[panel] - 1
        weights = np.polynomial.chebyshev.chebvander(within, _DEGREE) @ _TO_NODES
        columns = len(self._short) + (_DEGREE + 1) * panel[:, None] + np.arange(_DEGREE + 1)
        entries = (
            np.append(short, np.repeat(long, _DEGREE + 1)),
            np.append(np.searchsorted(self._short, lengths[short]), columns),
        )
        values = np.append(np.ones(len(short)), weights)
        return sparse.csr_array((values, entries), shape=(len(lengths), len(self.nodes)))


def _distances(y_lags: Integers, x_lags: Integers) -> Floats:
    return np.sqrt(y_lags[:, None] ** 2 + x_lags**2).ravel()


@dataclass(frozen=True)
class CubeSums:
    """Sums over the correlations of a block, or of a whole cube: times each pair of interpolating
    polynomials, as they are, and squared."""

    weighted: Floats
    plain: float
    squares: float


class Condensed(NamedTuple):
    """A model with values M at (`durations`, `distances`) leaves a sum of squared errors of
    `remainder` + |in_time M in_space' - target|^2. `total` is that of the cube's mean."""

    durations: Floats
    distances: Floats
    in_time: Floats
    in_space: Floats
    target: Floats
    remainder: float
    total: float
    longest: tuple[int, int]

    def errors(self, values: Floats) -> Floats:
        """Of one model's values, or of a stack of them."""
        errors = self.in_time @ values @ self.in_space.T - self.target
        return errors.reshape(*errors.shape[:-2], -1)


class Condenser:
    """For the cube with lags from 0 to these."""

    def __init__(self, longest_in_time: int, longest_in_space: int) -> None:
        self._longest = longest_in_time, longest_in_space
        near = np.unique(_distances(np.arange(6), np.arange(6)))
        self._time = _Axis(np.arange(18.0), longest_in_time)
        self._space = _Axis(near[near <= 5], math.sqrt(2 * longest_in_space**2))

    def sums(
        self, block: Floats, time_lags: Integers, y_lags: Integers, x_lags: Integers
    ) -> CubeSums:
        flat = block.reshape(len(time_lags), -1)
        by_node = self._time.interpolation(time_lags.astype(np.float64)).T.toarray() @ flat
        weighted = by_node @ self._space.interpolation(_distances(y_lags, x_lags))
        return CubeSums(weighted, float(flat.sum()), float(np.vdot(flat, flat)))

    def condense(self, sums: CubeSums) -> Condensed:
        """From the `sums` of all blocks, added up."""
        durations = np.arange(self._longest[0] + 1.0)
        space_lags = np.arange(self._longest[1] + 1)
        cells = len(space_lags) ** 2
        time_parts = np.array_split(durations, math.ceil(len(durations) / _LAGS_AT_ONCE))
        strips = np.array_split(space_lags, math.ceil(cells / _LAGS_AT_ONCE))
        space_parts = (_distances(y_lags, space_lags) for y_lags in strips)
        in_time, from_time = _gram_roots(self._time, time_parts)
        in_space, from_space = _gram_roots(self._space, space_parts)
        target = from_time @ sums.weighted @ from_space.T
        return Condensed(
            durations=self._time.nodes,
            distances=self._space.nodes,
            in_time=in_time,
            in_space=in_space,
            target=target,
            remainder=max(sums.squares - float(np.vdot(target, target)), 0),
            total=sums.squares - sums.plain**2 / (len(durations) * cells),
            longest=self._longest,
        )


def _gram_roots(axis: _Axis, parts: Iterable[Floats]) -> tuple[Floats, Floats]:
    """R and the pseudo-inverse of R', where R'R is the Gram matrix of the interpolation to the
    lengths in all the `parts`."""
    gram = sum((matrix.T @ matrix).toarray() for matrix in map(axis.interpolation, parts))
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-9  # a panel may hold fewer lags than nodes
    roots = np.sqrt(values[kept])[:, None]
    rows = vectors[:, kept].T
    return roots * rows, rows / roots
