"""Sums of space-time lags, applied to whole series that are 0 before they begin."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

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
    return {(k, order): own for k, row in enumerate(table, 1) for order, own in enumerate(row)}


class Operator:
    """A(B), the sum of coefficient * W_order * B^lag over the terms."""

    def __init__(self, weights: Weights, terms: Terms) -> None:
        self._weights, self._terms = weights, terms
        self.longest = max((lag for lag, _ in terms), default=0)

    def __call__(self, series: Floats) -> Floats:
        return self._added(series, 0, 1) if self._terms else np.zeros(series.shape)

    def removed_from(self, series: Floats) -> Floats:
        """(1 - A) series."""
        return self._added(series, 1, -1) if any(self._terms.values()) else series

    def recursion(self, series: Floats, times: float = 1) -> Floats:
        """(1 - A)^-1 series, so many `times`."""
        if any(self._terms.values()):
            return self._added(series, times, 1, is_recursive=True)
        return series if times == 1 else times * series

    def _added(self, series: Floats, kept: float, sign: int, is_recursive: bool = False) -> Floats:
        *layout, entries, term = self._pattern()
        values = entries * (sign * np.fromiter(self._terms.values(), np.float64))[term]
        out, series = np.empty(series.shape), np.ascontiguousarray(series, np.float64)
        _add_lagged(out, series, float(kept), out if is_recursive else series, values, *layout)
        return out

    def _pattern(self) -> tuple[np.ndarray, ...]:
        """Where each time lag's entries start; and their rows, columns, weights and terms."""
        weights, key = self._weights, tuple(self._terms)
        if key not in weights.patterns:
            parts = []
            for number, (lag, order) in sorted(enumerate(key), key=lambda pair: pair[1]):
                own = weights.matrices[order].tocoo()
                # Each site's first neighbour, then each one's second: no sum waits for itself.
                turns = np.argsort(
                    np.arange(own.nnz) - weights.matrices[order].indptr[own.row], kind="stable"
                )
                where = (index[turns].astype(np.uint32) for index in (own.row, own.col))
                parts.append(
                    (np.full(own.nnz, lag), *where, own.data[turns], np.full(own.nnz, number))
                )
            lags, *columns = map(np.concatenate, zip(*parts, strict=True))
            weights.patterns[key] = np.searchsorted(lags, np.arange(self.longest + 2)), *columns
        return weights.patterns[key]

    @cached_property
    def matrices(self) -> dict[int, Any]:
        """By time lag."""
        found: dict[int, Any] = {}
        for (lag, order), coefficient in self._terms.items():
            found[lag] = found.get(lag, 0) + coefficient * self._weights.matrices[order]
        return found

    def at_rest(self) -> Any:
        """1 - A(1), the effect of 1 - A on a constant series."""
        return self._weights.matrices[0] - sum(self.matrices.values())

    def root(self) -> float:
        """The growth of the recursion for each step; below 1 it is stable."""
        sites, size = self._weights.sites, self._weights.sites * self.longest
        if not size:
            return 0.0
        if size <= _LARGEST_DENSE:
            companion = np.eye(size, k=-sites)
            for lag, matrix in self.matrices.items():
                companion[:sites, (lag - 1) * sites : lag * sites] = matrix.toarray()
            return float(np.abs(np.linalg.eigvals(companion)).max())
        # The smoothest pattern often grows fastest, so the start has much of it.
        past, logs = (
            list(1 + np.random.default_rng(0).normal(size=(self.longest, sites))),
            list[float](),
        )
        for _ in range(_POWER_STEPS + 20 * self.longest):
            past = [
                sum(matrix @ past[lag - 1] for lag, matrix in self.matrices.items()),
                *past[:-1],
            ]
            if not (norm := np.linalg.norm(past)):
                return 0.0
            past, logs = [own / norm for own in past], [*logs, np.log(norm)]
        return float(np.exp(np.mean(logs[len(logs) // 2 :])))


@kernel
def _add_lagged(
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
        now, given = out[time], series[time]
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
    inputs: list[Any] = []
    outputs: list[Any] = [None]
    for shock in shocks:
        inputs = [shock, *inputs][: max(forward, default=0) + 1]
        parts = [
            by * past[lag] if np.isscalar(by) else by @ past[lag]
            for operator, past in ((forward, inputs), (backward, outputs))
            for lag, by in operator.items()
            if lag < len(past) and past[lag] is not None
        ]
        yield (now := sum(parts[1:], parts[0]) if parts else None)
        outputs = [None, now, *outputs[1:]][: max(backward, default=0) + 1]
