"""Conditional least squares, which is conditional maximum likelihood under sigma^2 I.

Residuals run from the first time, with all that went before taken as 0. Those of the first p times,
which lack their own past, stay out of the sum.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.operators import Term, Terms, spatial_lag

Name = tuple[str, str, Term]  # an input or "", the coefficient's letter, and its term

_MOST_STEPS = 200
_SHORT_STEP = 0.05
_ROUNDING = 1e-13
_CONVERGED = 1e-14  # of the sum of squares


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


def site_means(series: Floats, centered: bool) -> Floats:
    """What centring takes from each site: its mean, or else 0."""
    return series.mean(axis=0) if centered else np.zeros(series.shape[1])


def bic_of(mean_square: float, values: int, coefficients: int) -> float:
    return values * math.log(mean_square) + coefficients * math.log(values)


def coefficients_of(model: Starima, held: str | None = None) -> dict[Name, float]:
    """All but those of the input that is `held`."""
    groups = {("", "phi"): model.phi, ("", "theta"): model.theta}
    for name, transfer in model.transfers.items():
        if name != held:
            groups[name, "omega"] = transfer.omega
            groups[name, "delta"] = transfer.delta
    return {
        (owner, letter, term): value
        for (owner, letter), terms in groups.items()
        for term, value in terms.items()
    }


def with_coefficients(model: Starima, values: dict[Name, float]) -> Starima:
    def updated(owner: str, letter: str, terms: Terms) -> Terms:
        return {term: float(values.get((owner, letter, term), old)) for term, old in terms.items()}

    transfers = {}
    for name, transfer in model.transfers.items():
        omega = updated(name, "omega", transfer.omega)
        delta = updated(name, "delta", transfer.delta)
        transfers[name] = replace(transfer, omega=omega, delta=delta)
    phi = updated("", "phi", model.phi)
    theta = updated("", "theta", model.theta)
    return replace(model, phi=phi, theta=theta, transfers=transfers)


class Objective:
    """The sum of squared residuals of models that have the terms of this one.

    If it is `centered`, each site's mean is taken out of the noise. `first` may be raised, so that
    models are compared on the same times. The coefficients of the input `held` are not fitted.
    """

    def __init__(
        self,
        model: Starima,
        z: Floats,
        inputs: Inputs,
        centered: bool,
        first: int = 0,
        held: str | None = None,
    ) -> None:
        self._centered = centered
        self._held = held
        self._differenced = model.differenced(z)
        self._drivers = {name: model.driver(name, inputs) for name in model.transfers}
        # A schedule is 0 before it begins, but the past of a random input is unknown.
        omegas = [transfer.omega for transfer in model.transfers.values() if transfer.process]
        self.first = max(first, *(lag for terms in (model.phi, *omegas) for lag, _ in terms), 0)
        self.count = self._differenced[self.first :].size
        # Without transfers, the noise and its spatial lags are the same at every step of a fit.
        self._fixed_noise = None if model.transfers else self.center(self._differenced)
        self._fixed_lags: dict[int, Floats] = {}
        self._latest_model: Starima | None = None
        self._latest_filtered: dict[int, Floats] = {}

    def center(self, series: Floats) -> Floats:
        return series - series.mean(axis=0) if self._centered else series

    def _uncentered_noise(self, model: Starima) -> Floats:
        effects = (model.effect(name, driver) for name, driver in self._drivers.items())
        return self._differenced - sum(effects)

    def mean(self, model: Starima) -> Floats:
        return site_means(self._uncentered_noise(model), self._centered)

    def noise(self, model: Starima) -> Floats:
        if self._fixed_noise is not None:
            return self._fixed_noise
        return self.center(self._uncentered_noise(model))

    def squares(self, residuals: Floats) -> float:
        return inner(Column(residuals, 0), Column(residuals, 0), self.first)

    def _filtered(self, model: Starima) -> dict[int, Floats]:
        """The noise's spatial lags through the moving average's recursion, by order."""
        if model is not self._latest_model:
            noise = self.noise(model)
            lags = self._fixed_lags if noise is self._fixed_noise else {}
            orders = {0, *(order for _, order in model.phi)}
            for order in orders - lags.keys():
                lags[order] = spatial_lag(model.weights, order, noise)
            theta = model.operator(model.theta)
            self._latest_filtered = {order: theta.recursion(lags[order]) for order in orders}
            self._latest_model = model
        return self._latest_filtered

    def _residuals(self, model: Starima) -> Floats:
        """They are linear in phi, so they follow from the series that its columns need anyway."""
        filtered = self._filtered(model)
        residuals = filtered[0].copy()
        for (lag, order), coefficient in model.phi.items():
            daxpy(filtered[order][:-lag].ravel(), residuals[lag:].ravel(), a=-coefficient)
        return residuals

    def columns(self, model: Starima, residuals: Floats) -> Iterator[Column]:
        """In the order of `coefficients_of`."""
        yield from (Column(self._filtered(model)[order], lag) for lag, order in model.phi)

        theta = model.operator(model.theta)
        by_order = {
            order: theta.recursion(spatial_lag(model.weights, order, residuals), -1)
            for order in {order for _, order in model.theta}
        }
        yield from (Column(by_order[order], lag) for lag, order in model.theta)

        for name, transfer in model.transfers.items():
            if name == self._held:
                continue
            driver = self._drivers[name]
            effect = model.effect(name, driver)
            delta = model.operator(transfer.delta)
            for terms, source in ((transfer.omega, driver), (transfer.delta, effect)):
                for term in terms:
                    slope = delta.recursion(model.operator({term: 1})(source))
                    yield Column(model.whitened(self.center(slope)), 0)

    def minimize(self, model: Starima) -> tuple[Starima, bool]:
        """By damped Gauss-Newton steps, which need only sums of the derivatives' products.

        Returns the model, and whether it converged.
        """
        names = list(coefficients_of(model, self._held))
        if not names:
            return model, True
        residuals = self._residuals(model)
        squares = self.squares(residuals)
        curvature = _Curvature(len(names))
        damping = 0.0
        for _ in range(_MOST_STEPS):
            values = np.fromiter(coefficients_of(model, self._held).values(), np.float64)
            sums = gram_of([*self.columns(model, residuals), Column(residuals, 0)], self.first)
            gram = sums[:-1, :-1]
            scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
            hessian = curvature.at(values, gram, sums[:-1, -1]) * np.outer(scales, scales)
            slope = sums[:-1, -1] * scales
            while True:
                step = np.linalg.lstsq(hessian + damping * np.eye(len(names)), slope, 1e-13)[0]
                moved = values + scales * step
                trial = with_coefficients(model, dict(zip(names, moved, strict=True)))
                if not step @ slope > _CONVERGED * squares:
                    return trial, True
                with np.errstate(all="ignore"):  # a step may leave the invertible region
                    trial_residuals = self._residuals(trial)
                    trial_squares = self.squares(trial_residuals)
                if trial_squares < squares * (1 + _ROUNDING):
                    break
                damping = max(10 * damping, 1e-4)
            model = trial
            residuals = trial_residuals
            squares = trial_squares
            damping /= 10
        return model, False


class _Curvature:
    """Gauss-Newton leaves out the residuals' own curvature, and so crawls where a model fits badly.
    This learns it from the change of slope between steps, by rank-one updates."""

    def __init__(self, size: int) -> None:
        self._omitted = np.zeros((size, size))
        self._last: tuple[Floats, Floats, Floats] | None = None

    def at(self, values: Floats, gram: Floats, slope: Floats) -> Floats:
        if self._last:
            last_values, last_gram, last_slope = self._last
            step = values - last_values
            miss = last_slope - slope - ((gram + last_gram) / 2 + self._omitted) @ step
            if np.abs(step).max() > _SHORT_STEP:  # over a long one, the curvature itself changes
                self._omitted[:] = 0
            elif abs(miss @ step) > 1e-3 * np.linalg.norm(miss) * np.linalg.norm(step):
                self._omitted += np.outer(miss, miss) / (miss @ step)
        self._last = values, gram, slope
        is_definite = np.linalg.eigvalsh(0.99 * gram + self._omitted)[0] > 0
        return gram + self._omitted if is_definite else gram
