"""Conditional least squares, which is conditional maximum likelihood under sigma^2 I.

Residuals run from the first time, with all that went before taken as 0. Those of the first p times,
which lack their own past, stay out of the sum.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.levels import Centering
from sthpc.methods.starima.link_solver import LinkSolver
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.operators import Terms, spatial_lag


class Column(NamedTuple):
    """Minus the derivative of the residuals in one coefficient: `series`, delayed by `lag`.

    The coefficients of one spatial order share their series.
    """

    series: Floats
    lag: int


def inner(a: Column, b: Column, first: int) -> float:
    """Over the times from `first` on."""
    start = max(first, a.lag, b.lag)
    end = len(a.series)
    if start >= end:
        return 0.0
    left = a.series[start - a.lag : end - a.lag]
    right = b.series[start - b.lag : end - b.lag]
    return float(np.vdot(left, right))


def gram_of(columns: Sequence[Column], first: int) -> Floats:
    gram = np.empty((len(columns), len(columns)))
    for i, j in combinations_with_replacement(range(len(columns)), 2):
        gram[i, j] = gram[j, i] = inner(columns[i], columns[j], first)
    return gram


def bic_of(mean_square: float, values: int, coefficients: int) -> float:
    return values * math.log(mean_square) + coefficients * math.log(values)


class _Evaluation(NamedTuple):
    """`filtered` has the noise's spatial lags by order, whitened by all but phi."""

    model: Starima
    filtered: dict[int, Floats]
    residuals: Floats


class Objective:
    """The sum of squared residuals of models that have the terms of this one.

    The `centering` is taken out of the noise. `first` may be raised, so that models are compared on
    the same times. The coefficients of the input `held` are not fitted.
    """

    def __init__(
        self,
        model: Starima,
        z: Floats,
        inputs: Inputs,
        centering: Centering,
        first: int = 0,
        held: str | None = None,
    ) -> None:
        self.center = centering.removed_from
        self.held = held
        self._differenced = model.differenced(z)
        self._drivers = {name: model.driver(name, inputs) for name in model.transfers}
        # A schedule is 0 before it begins, but the past of a random input is unknown.
        random = [transfer for transfer in model.transfers.values() if transfer.process]
        self.first = max(first, model.ar.longest, *(lag for one in random for lag in one.lags))
        self.count = self._differenced[self.first :].size
        self.links = LinkSolver(model, self._drivers, centering, self.first)
        # Without transfers, the noise and its spatial lags are the same at every step of a fit.
        self._fixed_noise = None if model.transfers else self.center(self._differenced)
        self._fixed_lags: dict[int, Floats] = {}
        self._latest: _Evaluation | None = None

    def uncentered_noise(self, model: Starima) -> Floats:
        effects = (model.effect(name, driver) for name, driver in self._drivers.items())
        return self._differenced - sum(effects)

    def noise(self, model: Starima) -> Floats:
        if self._fixed_noise is not None:
            return self._fixed_noise
        return self.center(self.uncentered_noise(model))

    def squares(self, residuals: Floats) -> float:
        return inner(Column(residuals, 0), Column(residuals, 0), self.first)

    def squares_of(self, model: Starima) -> float:
        return self.squares(self._evaluated(model).residuals)

    def sums(self, model: Starima) -> Floats:
        """The products of the columns, and last the residuals, with each other."""
        residuals = self._evaluated(model).residuals
        return gram_of([*self.columns(model, residuals), Column(residuals, 0)], self.first)

    def with_best_links(self, model: Starima) -> Starima:
        """The residuals are linear in the omega of each site, so those are solved for."""
        if not self.links.count:
            return model
        return self.links.improved(model, model.whitened(self.noise(model)))

    def _evaluated(self, model: Starima) -> _Evaluation:
        """The residuals are linear in phi, so they follow from what its columns need anyway."""
        if self._latest and self._latest.model is model:
            return self._latest
        self._latest = None  # its memory is needed
        noise = model.ar.inner.removed_from(self.noise(model))
        lags = self._fixed_lags if noise is self._fixed_noise else {}
        orders = {0, *(order for _, order in model.phi)}
        for order in orders - lags.keys():
            lags[order] = spatial_lag(model.weights, order, noise)
        filtered = {order: model.ma.recursion(lags[order]) for order in orders}
        residuals = filtered[0].copy()
        for (lag, order), coefficient in model.phi.items():
            daxpy(filtered[order][:-lag].ravel(), residuals[lag:].ravel(), a=-coefficient)
        self._latest = _Evaluation(model, filtered, residuals)
        return self._latest

    def forget(self) -> None:
        """Free what was kept for the next step of a search."""
        self._latest = None

    def columns(self, model: Starima, residuals: Floats) -> Iterator[Column]:
        """In the order of `coefficients_of`."""
        filtered = self._evaluated(model).filtered
        yield from (Column(filtered[order], lag) for lag, order in model.phi)

        ar, ma = model.ar, model.ma
        if model.theta:
            source = ma.inner.removed_from(residuals)
            yield from _columns(model, model.theta, source, lambda one: ma.recursion(one, -1))
        if terms := model.in_times(model.seasonal_phi):
            source = self.noise(model)
            yield from _columns(
                model, terms, source, lambda one: ma.recursion(ar.outer.removed_from(one))
            )
        if terms := model.in_times(model.seasonal_theta):
            yield from _columns(model, terms, residuals, lambda one: ma.inner.recursion(one, -1))
        for name in self._drivers:
            if name != self.held:
                yield from self._columns_of_input(model, name)

    def _columns_of_input(self, model: Starima, name: str) -> Iterator[Column]:
        transfer = model.transfers[name]
        driver = self._drivers[name]
        effect = model.effect(name, driver)
        delta = model.operator(transfer.delta)
        for terms, source in ((transfer.omega, driver), (transfer.delta, effect)):
            for term in terms:
                slope = delta.recursion(model.operator({term: 1})(source))
                # The links follow each step, and take over whatever they can.
                yield Column(self.links.unexplained(model, model.whitened(self.center(slope))), 0)


def _columns(
    model: Starima, terms: Terms, source: Floats, filtered: Callable[[Floats], Floats]
) -> Iterator[Column]:
    orders = {order for _, order in terms}
    by_order = {order: filtered(spatial_lag(model.weights, order, source)) for order in orders}
    return (Column(by_order[order], lag) for lag, order in terms)
