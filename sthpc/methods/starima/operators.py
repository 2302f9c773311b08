"""Sums of space-time lags, applied to whole series that are 0 before they begin."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.starima.weights import Weights

Term = tuple[int, int]  # a time lag and a spatial order
Terms = Mapping[Term, float]

_LARGEST_DENSE = 400
_POWER_STEPS = 600


def terms_in(table: Sequence[Sequence[float]]) -> dict[Term, float]:
    """From a row for each time lag from 1, with an entry for each spatial order from 0."""
    return {
        (lag, order): value for lag, row in enumerate(table, 1) for order, value in enumerate(row)
    }


class _Pattern(NamedTuple):
    """The entries of an operator's matrices, without its coefficients, sorted by time lag."""

    starts: np.ndarray  # of each time lag's entries
    rows: np.ndarray
    columns: np.ndarray
    weights: Floats
    terms: np.ndarray  # the number of each entry's term


class Operator:
    """A(B), the sum of coefficient * W_order * B^lag over the terms."""

    def __init__(self, weights: Weights, terms: Terms, is_transposed: bool = False) -> None:
        self._weights = weights
        self._terms = terms
        self._is_transposed = is_transposed
        self.longest = max((lag for lag, _ in terms), default=0)

    def transposed(self) -> "Operator":
        """Only for whole series. On one that runs backwards in time, it is the adjoint."""
        return Operator(self._weights, self._terms, not self._is_transposed)

    def __call__(self, series: Floats) -> Floats:
        return self._added(series, 0, 1) if self._terms else np.zeros(series.shape)

    def removed_from(self, series: Floats) -> Floats:
        """(1 - A) series."""
        return self._added(series, 1, -1) if any(self._terms.values()) else series

    def recursion(self, series: Floats, factor: float = 1) -> Floats:
        """factor * (1 - A)^-1 series."""
        if any(self._terms.values()):
            return self._added(series, factor, 1, is_recursive=True)
        return series if factor == 1 else factor * series

    def _added(self, series: Floats, kept: float, sign: int, is_recursive: bool = False) -> Floats:
        """kept * series + sign * A source, where the source is the series or the result itself."""
        starts, rows, columns, weights, terms = self._pattern()
        if self._is_transposed:
            rows, columns = columns, rows
        values = weights * (sign * np.fromiter(self._terms.values(), np.float64))[terms]
        series = np.ascontiguousarray(series, np.float64)
        out = np.empty(series.shape)
        source = out if is_recursive else series
        add_lagged(out, series, float(kept), source, values, starts, rows, columns)
        return out

    def _pattern(self) -> _Pattern:
        terms = tuple(self._terms)
        patterns = self._weights.patterns
        if terms not in patterns:
            parts = []
            for lag, order in sorted(terms):
                matrix = self._weights.matrices[order]
                entries = matrix.tocoo()
                # Each site's first neighbour, then each one's second: no sum waits for itself.
                ranks = np.arange(entries.nnz) - matrix.indptr[entries.row]
                turns = np.argsort(ranks, kind="stable")
                rows = entries.row[turns].astype(np.uint32)
                columns = entries.col[turns].astype(np.uint32)
                number = np.full(entries.nnz, terms.index((lag, order)))
                parts.append(
                    (np.full(entries.nnz, lag), rows, columns, entries.data[turns], number)
                )
            lags, *others = map(np.concatenate, zip(*parts, strict=True))
            patterns[terms] = _Pattern(np.searchsorted(lags, np.arange(self.longest + 2)), *others)
        return patterns[terms]

    @cached_property
    def matrices(self) -> dict[int, Any]:
        """By time lag."""
        by_lag: dict[int, Any] = {}
        for (lag, order), coefficient in self._terms.items():
            by_lag[lag] = by_lag.get(lag, 0) + coefficient * self._weights.matrices[order]
        return by_lag

    def at(self, turn: complex = 1) -> Any:
        """A with the number `turn` for B: 1 for a constant series, exp(-i f) for a wave."""
        nothing = 0 * turn * self._weights.matrices[0]
        return sum((turn**lag * matrix for lag, matrix in self.matrices.items()), nothing)

    def remainder_at(self, turn: complex = 1) -> Any:
        """The same for 1 - A."""
        return self._weights.matrices[0] - self.at(turn)

    def root(self) -> float:
        """The growth of the recursion for each step; below 1 it is stable."""
        sites = self._weights.sites
        size = sites * self.longest
        if not size:
            return 0.0
        if size <= _LARGEST_DENSE:
            companion = np.eye(size, k=-sites)
            for lag, matrix in self.matrices.items():
                companion[:sites, (lag - 1) * sites : lag * sites] = matrix.toarray()
            return float(np.abs(np.linalg.eigvals(companion)).max())
        # Power iteration, from a start with much of the smoothest pattern: it often grows fastest.
        past = list(1 + np.random.default_rng(0).normal(size=(self.longest, sites)))
        log_growth = []
        for _ in range(_POWER_STEPS + 20 * self.longest):
            now = sum(matrix @ past[lag - 1] for lag, matrix in self.matrices.items())
            past = [now, *past[:-1]]
            norm = np.linalg.norm(past)
            if not norm:
                return 0.0
            past = [state / norm for state in past]
            log_growth.append(np.log(norm))
        return float(np.exp(np.mean(log_growth[len(log_growth) // 2 :])))


class Factors(NamedTuple):
    """1 - A = (1 - outer)(1 - inner). In a model, the inner factor is the seasonal one."""

    outer: Operator
    inner: Operator

    @property
    def longest(self) -> int:
        return self.outer.longest + self.inner.longest

    def transposed(self) -> "Factors":
        return Factors(self.inner.transposed(), self.outer.transposed())

    def removed_from(self, series: Floats) -> Floats:
        """(1 - A) series."""
        return self.outer.removed_from(self.inner.removed_from(series))

    def recursion(self, series: Floats, factor: float = 1) -> Floats:
        """factor * (1 - A)^-1 series."""
        return self.inner.recursion(self.outer.recursion(series, factor))

    @property
    def matrices(self) -> dict[int, Any]:
        """Those of A, by time lag."""
        by_lag = dict(self.outer.matrices)
        for inner_lag, inner in self.inner.matrices.items():
            by_lag[inner_lag] = by_lag.get(inner_lag, 0) + inner
            for lag, outer in self.outer.matrices.items():
                by_lag[lag + inner_lag] = by_lag.get(lag + inner_lag, 0) - outer @ inner
        return by_lag

    def remainder_at(self, turn: complex = 1) -> Any:
        return self.outer.remainder_at(turn) @ self.inner.remainder_at(turn)


@kernel
def add_lagged(
    out: Floats,
    series: Floats,
    kept: float,
    source: Floats,
    values: Floats,
    starts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> None:
    """out = kept * series + A source. The source may be `out` itself."""
    for time in range(len(out)):
        now = out[time]
        given = series[time]
        for site in range(len(now)):
            now[site] = kept * given[site]
        for lag in range(min(len(starts) - 1, time + 1)):
            past = source[time - lag]
            for entry in range(np.uint64(starts[lag]), np.uint64(starts[lag + 1])):
                now[rows[entry]] += values[entry] * past[columns[entry]]


def spatial_lag(weights: Weights, order: int, series: Floats) -> Floats:
    return Operator(weights, {(0, order): 1})(series) if order else series


def stepwise(
    shocks: Iterable[Any], forward: Mapping[int, Any], backward: Mapping[int, Any]
) -> Iterator[Any]:
    """y = forward(B) shocks + backward(B) y, from rest, a time at a time.

    A shock is any matrix with a row for each site, sparse too, or None for nothing. The operators
    map time lags to matrices or numbers.
    """
    # Both are indexed by time lag.
    inputs: list[Any] = []
    outputs: list[Any] = [None]
    for shock in shocks:
        inputs = [shock, *inputs][: max(forward, default=0) + 1]
        parts = [
            factor * past[lag] if np.isscalar(factor) else factor @ past[lag]
            for operator, past in ((forward, inputs), (backward, outputs))
            for lag, factor in operator.items()
            if lag < len(past) and past[lag] is not None
        ]
        now = sum(parts[1:], parts[0]) if parts else None
        yield now
        outputs = [None, now, *outputs[1:]][: max(backward, default=0) + 1]
