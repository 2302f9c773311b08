"""Fitting a model, and the uncertainty of its coefficients."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima import diagnostics
from sthpc.methods.starima.least_squares import (
    Column,
    Name,
    Objective,
    bic_of,
    coefficients_of,
    gram_of,
    with_coefficients,
)
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.shifts import MOST_SITES, ShiftSums, shift_sums

_MOST_ROUNDS = 20
_PROBES = 200


class StarimaFit:
    """A model fitted to a series by conditional least squares.

    Parameters
    ----------
    start
        The model whose terms are fitted. The search begins at its coefficients.
    z
        The series, as an array of (times, sites) without gaps.
    inputs
        A series for each of the model's transfers, at the times of `z`.
    centered
        Whether each site has a mean of its own, or else 0.
    by_site
        The name of an input that is a step, whose gain at each site is fitted in place of its
        coefficients.
    correlated
        Whether the errors' covariance is that of the residuals, or else sigma^2 I. By default a
        test decides.
    first
        The row at which the sum of squares begins, if that is later than the model's lags need.

    Attributes
    ----------
    model
        The fitted `Starima`. `plain_model` is the same under sigma^2 I.
    coefficients
        The estimates, by (the input's name or "", the letter, (time lag, spatial order)).
    residuals
        An array of (times, sites) in the unit of `z`.
    bic
        Over the times that the sum of squares has. Lower is better.
    converged
        Whether the search ended at a minimum.

    Examples
    --------
    >>> from sthpc.methods import Weights
    >>> weights = Weights.lattice(5, 5)
    >>> z, _ = Starima(weights, phi={(1, 0): 0.5, (1, 1): 0.3}).simulate(500)
    >>> fit = StarimaFit(Starima(weights, phi={(1, 0): 0.0, (1, 1): 0.0}), z)
    >>> {term: round(value, 1) for term, value in fit.model.phi.items()}
    {(1, 0): 0.5, (1, 1): 0.3}
    """

    def __init__(
        self,
        start: Starima,
        z: Floats,
        inputs: Inputs | None = None,
        *,
        centered: bool = True,
        by_site: str | None = None,
        correlated: bool | None = None,
        first: int = 0,
    ) -> None:
        self._inputs = inputs or {}
        self._by_site = by_site
        self._correlated = correlated
        for series in (z, *self._inputs.values()):
            if len(series) != len(z) or not np.isfinite(series).all():
                raise InputError("The series and its inputs need finite values, at the same times.")
        if by_site and start.weights.sites > MOST_SITES:
            raise InputError(f"Shifts at each site are for up to {MOST_SITES:,} sites.")
        model = self._minimize(start, z, centered, first)

        self.coefficients = coefficients_of(model, by_site)
        self.levels = int(centered) + (1 if by_site else 0)  # the numbers fitted to each site alone
        count = self._objective.count
        squares = self._objective.squares(self.residuals)
        freedom = count - len(self.coefficients) - self.levels * model.weights.sites
        if freedom <= 0 or not squares:
            raise InputError("The series is too short or too regular for this model. Simplify it.")
        self.bic = bic_of(squares / count, count, len(self.coefficients))
        sigma = math.sqrt(squares / freedom)
        mean = self._objective.mean(model)
        self.plain_model = replace(model, mean=mean, sigma=sigma, error_root=None)

    def _minimize(self, model: Starima, z: Floats, centered: bool, first: int) -> Starima:
        """The coefficients and any shifts by site take turns, as they hardly affect each other."""
        for _ in range(_MOST_ROUNDS):
            self._objective = Objective(model, z, self._inputs, centered, first, self._by_site)
            model, self.converged = self._objective.minimize(model)
            self.residuals = model.whitened(self._objective.noise(model))
            if not self._by_site:
                break
            sums = self._shift_sums(model, np.zeros((1, model.weights.sites)))
            step = np.linalg.solve(sums.gram, sums.slope)
            if step @ sums.slope <= 1e-10 * self._objective.squares(self.residuals):
                break
            transfer = model.transfers[self._by_site]
            shifted = replace(transfer, gains=transfer.gains + step)
            model = replace(model, transfers={**model.transfers, self._by_site: shifted})
        return model

    @property
    def errors(self) -> Floats:
        """The residuals that the sum of squares has."""
        return self.residuals[self._objective.first :]

    @cached_property
    def sphericity(self) -> diagnostics.Sphericity:
        return diagnostics.sphericity(self.errors, self.levels)

    @property
    def is_correlated(self) -> bool:
        if self._correlated is None:
            return self.sphericity.p < diagnostics.LEVEL
        return self._correlated

    @cached_property
    def model(self) -> Starima:
        error_root = self._error_root if self.is_correlated else None
        return replace(self.plain_model, error_root=error_root)

    @cached_property
    def _error_root(self) -> Floats:
        """Of the errors' covariance, scaled to a mean variance of sigma^2, in the fewest rows."""
        times, sites = self.errors.shape
        scaled = self.errors * self.plain_model.sigma / np.sqrt(np.mean(self.errors**2) * times)
        return np.asarray(np.linalg.qr(scaled, mode="r")) if times > sites else scaled

    @cached_property
    def _sandwich(self) -> tuple[Floats, Floats]:
        """(J'J)^-1 and J' Sigma J, for the derivatives J of the residuals."""
        columns = list(self._objective.columns(self.plain_model, self.residuals))
        distinct = {id(column.series): column.series for column in columns}
        weighted = {key: series @ self._error_root.T for key, series in distinct.items()}
        weighted_columns = [Column(weighted[id(column.series)], column.lag) for column in columns]
        gram = gram_of(columns, self._objective.first)
        # A term that others repeat gets a huge error, and not an exception.
        inverse = np.linalg.inv(gram + np.diag(1e-14 * gram.diagonal() + 1e-300))
        return inverse.astype(np.float64), gram_of(weighted_columns, self._objective.first)

    def covariance(self, correlated: bool | None = None) -> Floats:
        """Of the `coefficients`, in their order.

        `correlated` says whether to allow for errors that are not sigma^2 I; by default as the fit
        does.

        >>> from sthpc.methods import Weights
        >>> model = Starima(Weights.lattice(5, 5), phi={(1, 0): 0.5, (1, 1): 0.3})
        >>> StarimaFit(model, model.simulate(100)[0]).covariance().shape
        (2, 2)
        """
        if correlated is None:
            correlated = self.is_correlated
        inverse, robust = self._sandwich
        return inverse @ robust @ inverse if correlated else self.plain_model.sigma**2 * inverse

    def standard_errors(self, correlated: bool | None = None) -> dict[Name, float]:
        """Of the `coefficients`, under the same keys. `correlated` is as in `covariance`.

        >>> from sthpc.methods import Weights
        >>> model = Starima(Weights.lattice(5, 5), phi={(1, 0): 0.6})
        >>> errors = StarimaFit(model, model.simulate(256)[0]).standard_errors()
        >>> round(errors["", "phi", (1, 0)], 2)
        0.01
        """
        with np.errstate(invalid="ignore", over="ignore"):
            errors = np.sqrt(self.covariance(correlated).diagonal())
        return dict(zip(self.coefficients, errors.tolist(), strict=True))

    def intervals(self, level: float) -> tuple[dict[Name, float], dict[Name, float]]:
        """The lower and the upper ends, about the `corrected` coefficients."""
        reach = normal_reach(level)
        errors = self.standard_errors()
        lower = {name: value - reach * errors[name] for name, value in self.corrected.items()}
        upper = {name: value + reach * errors[name] for name, value in self.corrected.items()}
        return lower, upper

    @cached_property
    def corrected(self) -> dict[Name, float]:
        """The coefficients less the bias that comes of fitting each site's level.

        It is of the order of 1 / times, and so outgrows the standard error where sites are many.
        """
        model = self.plain_model
        phi = model.operator(model.phi)
        theta = model.operator(model.theta)
        if not (self.levels and self.coefficients) or max(phi.root(), theta.root()) >= 1:
            return self.coefficients
        # A fitted level takes from each column's sum its long-run covariance with the errors. That
        # is a trace, which some of the errors themselves serve to probe.
        probes = self.errors[:: math.ceil(len(self.errors) / _PROBES)].T
        left = splu(theta.at_rest().T.tocsc()).solve(probes)
        right = {
            "phi": splu(phi.at_rest().tocsc()).solve(theta.at_rest() @ probes),
            "theta": -probes,
        }
        taken = [
            0 if owner else np.vdot(left, model.weights.matrices[order] @ right[letter])
            for owner, letter, (_, order) in self.coefficients
        ]
        inverse, _ = self._sandwich
        changes = inverse @ taken * self.levels / probes.shape[1]
        values = np.fromiter(self.coefficients.values(), np.float64) + changes
        return dict(zip(self.coefficients, values.tolist(), strict=True))

    def corrected_errors(self) -> Floats:
        model = with_coefficients(self.plain_model, self.corrected)
        return model.whitened(self._objective.noise(model))[self._objective.first :]

    def shift_covariance(self) -> Floats:
        """Of the gains of the input `by_site`."""
        model = with_coefficients(self.plain_model, self.corrected)
        sums = self._shift_sums(model, self._error_root)
        inverse = np.linalg.inv(sums.gram)
        return inverse @ sums.robust @ inverse if self.is_correlated else model.sigma**2 * inverse

    def _shift_sums(self, model: Starima, error_root: Floats) -> ShiftSums:
        assert self._by_site
        signal = self._objective.center(model.differenced(self._inputs[self._by_site]))[:, 0]
        return shift_sums(model, signal, self.residuals, self._objective.first, error_root)
