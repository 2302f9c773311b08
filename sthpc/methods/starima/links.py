"""The paper's N x N impulse weights, as a list of those that are not 0."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.starima.operators import Term, add_lagged
from sthpc.methods.starima.weights import Weights

_VALUES_AT_ONCE = 2**20


class Links(NamedTuple):
    """Each carries the input at a site of `sources` to one of `sites`, so many `lags` later.

    They are sorted by time lag.
    """

    lags: Integers
    sites: Integers
    sources: Integers
    omega: Floats

    @classmethod
    def of(cls, matrices: Mapping[int, Any]) -> Self:
        """From a matrix for each time lag. The stored entries of a sparse one count, 0 or not."""
        lags = sorted(matrices)
        entries = [sparse.coo_array(matrices[lag]) for lag in lags]
        none = np.empty(0, np.int64)
        return cls(
            np.repeat(np.array(lags, np.int64), [matrix.nnz for matrix in entries]),
            np.concatenate([none, *(matrix.row for matrix in entries)]),
            np.concatenate([none, *(matrix.col for matrix in entries)]),
            np.concatenate([np.empty(0), *(matrix.data for matrix in entries)]),
        )

    @classmethod
    def of_terms(cls, weights: Weights, terms: Iterable[Term]) -> Self:
        """One for each pair of sites that a term joins, with an omega of 0."""
        by_lag: dict[int, Any] = {}
        for lag, order in terms:
            by_lag[lag] = by_lag.get(lag, 0) + abs(weights.matrices[order])
        links = cls.of(by_lag)
        return links._replace(omega=np.zeros(len(links.omega)))

    def matrices(self, sites: int) -> dict[int, Any]:
        by_lag = {}
        for lag in np.unique(self.lags).tolist():
            own = self.lags == lag
            places = self.sites[own], self.sources[own]
            by_lag[lag] = sparse.coo_array((self.omega[own], places), (sites, sites))
        return by_lag

    def applied_to(self, series: Floats) -> Floats:
        """omega(B) series."""
        series = np.ascontiguousarray(series, np.float64)
        out = np.empty(series.shape)
        starts = np.searchsorted(self.lags, np.arange(self.lags.max(initial=0) + 2))
        rows, columns = self.sites.astype(np.uint32), self.sources.astype(np.uint32)
        add_lagged(out, series, 0.0, series, np.array(self.omega), starts, rows, columns)
        return out

    def products(self, series: Floats, errors: Floats) -> Floats:
        """For each link: the sum over time of the delayed series at its source, times the errors at
        its site."""
        sums = np.empty(len(self.lags))
        at_once = max(_VALUES_AT_ONCE // len(series), 1)
        for lag in np.unique(self.lags).tolist():
            own = np.flatnonzero(self.lags == lag)
            for some in np.split(own, range(at_once, len(own), at_once)):
                earlier = series[: max(len(series) - lag, 0), self.sources[some]]
                sums[some] = np.einsum("tl,tl->l", earlier, errors[lag:, self.sites[some]])
        return sums

    def by_site(self) -> Iterator[tuple[int, Integers]]:
        """Each site that has links, with their numbers."""
        order = np.argsort(self.sites, kind="stable")
        sites, starts = np.unique(self.sites[order], return_index=True)
        return zip(sites.tolist(), np.split(order, starts[1:]), strict=False)


def delayed_columns(by_source: Floats, sources: Integers, lags: Integers) -> Floats:
    """A row for each of the `sources` in turn: its row of `by_source`, delayed by its lag."""
    times = by_source.shape[1]
    rows = np.zeros((len(sources), times))
    for lag in np.unique(lags[lags < times]).tolist():
        rows[lags == lag, lag:] = by_source[sources[lags == lag], : times - lag]
    return rows
