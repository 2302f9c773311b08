"""Conditional least squares, which is conditional maximum likelihood under sigma^2 I.

Residuals run from the first time, with all that went before taken as 0. Those of the first p times,
which lack their own past, stay out of the sum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.operators import Term, spatial_lag

Name = tuple[str, str, Term]  # an input or "", the coefficient's letter, and its term

_MOST_STEPS = 200
_SHORT_STEP = 0.05
_ROUNDING = 1e-13
_CONVERGED = 1e-14  # of the sum of squares


class Column(NamedTuple):
    """Less the residuals' derivative in one coefficient: a series that several share, lagged."""

    series: Floats
    lag: int


def inner(a: Column, b: Column, first: int) -> float:
    """Over the times from `first` on."""
    start, end = max(first, a.lag, b.lag), len(a.series)
    return float(np.vdot(*(own.series[start - own.lag : max(end - own.lag, 0)] for own in (a, b))))


def gram_of(columns: Sequence[Column], first: int) -> Floats:
    gram = np.empty((len(columns), len(columns)))
    for i, j in combinations_with_replacement(range(len(columns)), 2):
        gram[i, j] = gram[j, i] = inner(columns[i], columns[j], first)
    return gram


def coefficients_of(model: Starima, held: Sequence[str] = ()) -> dict[Name, float]:
    """All but those of the inputs that are `held`."""
    groups = [("", "phi", model.phi), ("", "theta", model.theta)]
    for name, own in model.transfers.items():
        groups += [(name, "omega", own.omega), (name, "delta", own.delta)] * (name not in held)
    return {(n, letter, term): v for n, letter, terms in groups for term, v in terms.items()}


def with_coefficients(model: Starima, values: dict[Name, float]) -> Starima:
    def updated(name: str, letter: str, owner: object) -> dict[Term, float]:
        terms = getattr(owner, letter)
        return {term: float(values.get((name, letter, term), old)) for term, old in terms.items()}

    transfers = {
        name: replace(own, omega=updated(name, "omega", own), delta=updated(name, "delta", own))
        for name, own in model.transfers.items()
    }
    phi, theta = (updated("", letter, model) for letter in ("phi", "theta"))
    return replace(model, phi=phi, theta=theta, transfers=transfers)


class Objective:
    """If it is `centered`, each site's mean is taken out of the noise. `first` may be raised, so
    that models are compared on the same times."""

    def __init__(
        self,
        model: Starima,
        z: Floats,
        inputs: Inputs,
        centered: bool,
        first: int = 0,
        held: Sequence[str] = (),
    ) -> None:
        self.centered, self.held, self._differenced = centered, held, model.differenced(z)
        self._drivers = {name: model.driver(name, inputs) for name in model.transfers}
        drawn = [own.omega for own in model.transfers.values() if own.process]
        self.first = max(first, *(lag for terms in (model.phi, *drawn) for lag, _ in terms), 0)
        self.count = self._differenced[self.first :].size
        self._plain = None if model.transfers else self.centering(self._differenced)
        self._lags: dict[int, Floats] = {}
        self._latest: tuple[Starima, dict[int, Floats]] | None = None

    def centering(self, series: Floats) -> Floats:
        return series - series.mean(axis=0) if self.centered else series

    def _uncentered(self, model: Starima) -> Floats:
        return self._differenced - sum(model.transferred(*own) for own in self._drivers.items())

    def mean(self, model: Starima) -> Floats:
        return self._uncentered(model).mean(axis=0) * self.centered

    def noise(self, model: Starima) -> Floats:
        return self.centering(self._uncentered(model)) if self._plain is None else self._plain

    def squares(self, residuals: Floats) -> float:
        return inner(Column(residuals, 0), Column(residuals, 0), self.first)

    def _filtered(self, model: Starima) -> dict[int, Floats]:
        """The noise's spatial lags through the moving average's recursion, by order."""
        if self._latest is None or self._latest[0] is not model:
            noise, theta = self.noise(model), model.operator(model.theta)
            lags = self._lags if noise is self._plain else {}
            orders = {0, *(order for _, order in model.phi)}
            lags |= {own: spatial_lag(model.weights, own, noise) for own in orders - lags.keys()}
            self._latest = model, {order: theta.recursion(lags[order]) for order in orders}
        return self._latest[1]

    def _residuals(self, model: Starima) -> Floats:
        """They are linear in phi, so they follow from the series that its columns need anyway."""
        filtered = self._filtered(model)
        found = filtered[0].copy()
        for (lag, order), coefficient in model.phi.items():
            daxpy(filtered[order][:-lag].ravel(), found[lag:].ravel(), a=-coefficient)
        return found

    def columns(self, model: Starima, residuals: Floats) -> Iterator[Column]:
        """In the order of `coefficients_of`."""
        weights, theta = model.weights, model.operator(model.theta)
        yield from (Column(self._filtered(model)[order], lag) for lag, order in model.phi)
        orders = {order for _, order in model.theta}
        shared = {
            order: theta.recursion(spatial_lag(weights, order, residuals), -1) for order in orders
        }
        yield from (Column(shared[order], lag) for lag, order in model.theta)

        for name, own in model.transfers.items():
            driver, delta = self._drivers[name], model.operator(own.delta)
            sources = [(own.omega, driver), (own.delta, model.transferred(name, driver))]
            for terms, source in sources * (name not in self.held):
                for term in terms:
                    slope = delta.recursion(model.operator({term: 1})(source))
                    yield Column(model.whitened(self.centering(slope)), 0)

    def minimize(self, model: Starima) -> tuple[Starima, bool]:
        """By damped Gauss-Newton steps, which need only sums of the derivatives' products.

        Returns the model, and whether it converged.
        """
        residuals, damping = self._residuals(model), 0.0
        squares, names = self.squares(residuals), list(coefficients_of(model, self.held))
        curvature = _Curvature(len(names))
        for _ in range(_MOST_STEPS if names else 0):
            sums = gram_of([*self.columns(model, residuals), Column(residuals, 0)], self.first)
            values = np.fromiter(coefficients_of(model, self.held).values(), np.float64)
            scales = 1 / np.sqrt(np.maximum(sums.diagonal()[:-1], 1e-300))
            hessian = curvature.at(values, sums[:-1, :-1], sums[:-1, -1]) * np.outer(scales, scales)
            slope = sums[:-1, -1] * scales
            while True:
                step = np.linalg.lstsq(hessian + damping * np.eye(len(names)), slope, 1e-13)[0]
                moved = values + scales * step
                trial = with_coefficients(model, dict(zip(names, moved, strict=True)))
                if not step @ slope > _CONVERGED * squares:
                    return trial, True
                with np.errstate(all="ignore"):  # a step may leave the invertible region
                    found = self._residuals(trial)
                    if (lower := self.squares(found)) < squares * (1 + _ROUNDING):
                        break
                damping = max(10 * damping, 1e-4)
            model, residuals, squares, damping = trial, found, lower, damping / 10
        return model, not names


class _Curvature:
    """Gauss-Newton leaves out the residuals' own curvature, and so crawls where a model fits badly.
    This learns it from the change of slope between steps, by rank-one updates."""

    def __init__(self, size: int) -> None:
        self._omitted = np.zeros((size, size))
        self._last: tuple[Floats, Floats, Floats] | None = None

    def at(self, values: Floats, gram: Floats, slope: Floats) -> Floats:
        if self._last:
            step, middle = values - self._last[0], (gram + self._last[1]) / 2
            miss = self._last[2] - slope - (middle + self._omitted) @ step
            if np.abs(step).max() > _SHORT_STEP:  # over a long one, the curvature itself changes
                self._omitted[:] = 0
            elif abs(miss @ step) > 1e-3 * np.linalg.norm(miss) * np.linalg.norm(step):
                self._omitted += np.outer(miss, miss) / (miss @ step)
        self._last = values, gram, slope
        is_definite = np.linalg.eigvalsh(0.99 * gram + self._omitted)[0] > 0
        return gram + is_definite * self._omitted
