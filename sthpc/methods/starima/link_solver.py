"""Least squares for the omega of each site, under given coefficients of the noise and of delta.

The sites' equations are coupled through the weights, but weakly. So conjugate gradients, from the
solution of each site alone, take a few passes over the series, however many the sites are.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.starima.levels import Centering
from sthpc.methods.starima.links import delayed_columns
from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import Terms

_TOLERANCE = 1e-9  # of the series that is to be explained
_MOST_ITERATIONS = 200
_MOST_LINKS_TOGETHER = 300


def through_own_terms(model: Starima, delta: Terms, series: Floats) -> Floats:
    """As an input is filtered on its way to the residuals, if the neighbours' share is left out."""

    def own(terms: Terms) -> Terms:
        return {(lag, order): value for (lag, order), value in terms.items() if not order}

    alone = replace(model, phi=own(model.phi), seasonal_phi=own(model.seasonal_phi))
    whitened = alone.ar.removed_from(series)
    for terms in (own(delta), own(model.theta), model.in_times(own(model.seasonal_theta))):
        if sum(map(abs, terms.values())) < 1:  # alone they might be unstable
            whitened = model.operator(terms).recursion(whitened)
    return whitened


def _with_ridge(gram: Floats) -> Floats:
    """Links that repeat each other get a huge variance, and not an exception."""
    return gram + np.diag(1e-12 * gram.diagonal() + 1e-100)


class LinkSolver:
    """For models with the links of this one. A vector has the omega of each input in turn."""

    def __init__(
        self, model: Starima, drivers: Mapping[str, Floats], centering: Centering, first: int
    ) -> None:
        self._model = model
        self._drivers = drivers
        self._center = centering.removed_from
        self._first = first
        transfers = {name: model.transfers[name] for name in drivers}
        self._links = {name: one.links for name, one in transfers.items() if one.site_omega}
        sizes = [len(links.lags) for links in self._links.values()]
        self._ends = np.cumsum(sizes, dtype=np.int64)
        self.count = sum(sizes)

    def improved(self, model: Starima, residuals: Floats) -> Starima:
        transfers = dict(model.transfers)
        for name, change in self._split(self._solve(model, residuals)):
            links = transfers[name].links
            site_omega = links._replace(omega=links.omega + change).matrices(model.weights.sites)
            transfers[name] = replace(transfers[name], site_omega=site_omega)
        return replace(model, transfers=transfers)

    def unexplained(self, model: Starima, series: Floats) -> Floats:
        """What no change of the links could take out of residuals like these."""
        if not self.count:
            return series
        return series - self._response(model, self._solve(model, series))

    def variances(self) -> dict[str, Floats]:
        """Of each input's links, for errors of variance 1. Of many, each site's by themselves."""
        if self.count > _MOST_LINKS_TOGETHER:
            return dict(self._split(self._inverse_of_each_site.diagonal()))
        model = self._model
        gram = np.array(
            [self._slopes(model, self._response(model, one)) for one in np.eye(self.count)]
        )
        return dict(self._split(np.linalg.inv(_with_ridge(gram)).diagonal()))

    def _split(self, vector: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        return zip(self._links, np.split(vector, self._ends[:-1]), strict=False)

    def _solve(self, model: Starima, series: Floats) -> Floats:
        size = float(np.linalg.norm(series[self._first :]))
        if not np.isfinite(size):
            return np.zeros(self.count)
        inverse = self._inverse_of_each_site
        # In these units a slope is comparable with the series, whatever the input's unit.
        scales = np.sqrt(inverse.diagonal())

        def times_gram(vector: Floats) -> Floats:
            return scales * self._slopes(model, self._response(model, scales * vector))

        shape = self.count, self.count
        gram = LinearOperator(shape, times_gram, dtype=np.float64)
        unscaled = sparse.diags_array(1 / scales)
        scaled, _ = cg(
            gram,
            scales * self._slopes(model, series),
            rtol=0,
            atol=_TOLERANCE * size + 1e-300,
            maxiter=_MOST_ITERATIONS,
            M=unscaled @ inverse @ unscaled,
        )
        return scales * scaled

    def _response(self, model: Starima, vector: Floats) -> Floats:
        """Minus the change of the residuals."""
        effects = []
        for name, omega in self._split(vector):
            direct = self._links[name]._replace(omega=omega).applied_to(self._drivers[name])
            effects.append(model.operator(model.transfers[name].delta).recursion(direct))
        return model.whitened(self._center(sum(effects[1:], effects[0])))

    def _slopes(self, model: Starima, series: Floats) -> Floats:
        """The transpose of `_response`, over the times that count."""
        counted = series.copy()
        counted[: self._first] = 0
        at_noise = self._center(model.whitened_adjoint(counted))
        slopes = []
        for name, links in self._links.items():
            delta = model.operator(model.transfers[name].delta).transposed()
            at_direct = delta.recursion(at_noise[::-1])[::-1]
            slopes.append(links.products(self._drivers[name], at_direct))
        return np.concatenate(slopes)

    @cached_property
    def _inverse_of_each_site(self) -> Any:
        """Block by block, of the products of its links' columns."""
        by_source = []
        for name in self._links:
            delta = self._model.transfers[name].delta
            filtered = through_own_terms(self._model, delta, self._center(self._drivers[name]))
            by_source.append(filtered.T)
        stacked = np.vstack(by_source)
        sites = self._model.weights.sites
        every = list(self._links.values())
        sources = np.concatenate([links.sources + n * sites for n, links in enumerate(every)])
        lags = np.concatenate([links.lags for links in every])
        joined = every[0]._replace(sites=np.concatenate([links.sites for links in every]))

        blocks = []
        numbers: list[Integers] = []
        for _, own in joined.by_site():
            columns = delayed_columns(stacked, sources[own], lags[own])[:, self._first :]
            blocks.append(np.linalg.inv(_with_ridge(columns @ columns.T)))
            numbers.append(own)
        order = np.argsort(np.concatenate(numbers))
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))[order][:, order]
