"""Fitting a model, and the uncertainty of its coefficients."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.starima import diagnostics
from sthpc.methods.starima.least_squares import (
    Column,
    Name,
    Objective,
    coefficients_of,
    gram_of,
    with_coefficients,
)
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.shifts import MOST_SITES, ShiftSums, shift_sums

_MOST_ROUNDS = 20
_PROBES = 200


class StarimaFit:
    """The terms of `start`, from its coefficients on, fitted to z.

    If it is `centered`, each site has a mean. The input `by_site` is a step, whose gains are fitted
    in place of its coefficients. `correlated` says whether the errors' covariance is to be the
    residuals' own, rather than sigma^2 I; by default, a test does. The sum of squares begins at the
    time `first`, or as soon as it can.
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
        self._inputs, self._by_site, self._correlated = inputs or {}, by_site, correlated
        if not all(
            np.isfinite(own).all() and len(own) == len(z) for own in (z, *self._inputs.values())
        ):
            raise InputError("The series and its inputs need finite values, at the same times.")
        if by_site and start.weights.sites > MOST_SITES:
            raise InputError(f"Shifts at each site are for up to {MOST_SITES:,} sites.")
        model = start
        for _ in range(_MOST_ROUNDS):
            self._objective = objective = Objective(
                model, z, self._inputs, centered, first, [by_site or ""]
            )
            model, self.converged = objective.minimize(model)
            self.residuals = model.whitened(objective.noise(model))
            if not by_site:
                break
            # The shifts and the coefficients hardly depend on each other, so turns converge fast.
            gram, slope, _ = self._shift_sums(model, np.zeros((1, model.weights.sites)))
            step, own = np.linalg.solve(gram, slope), model.transfers[by_site]
            if step @ slope <= 1e-10 * objective.squares(self.residuals):
                break
            transfers = {**model.transfers, by_site: replace(own, gains=own.gains + step)}
            model = replace(model, transfers=transfers)

        self.coefficients = coefficients_of(model, objective.held)
        self.levels = centered + bool(by_site)  # the numbers fitted to each site alone
        unknowns, squares = len(self.coefficients), objective.squares(self.residuals)
        freedom = objective.count - unknowns - self.levels * model.weights.sites
        if freedom <= 0 or not squares:
            raise InputError("The series is too short or too regular for this model. Simplify it.")
        self.bic = objective.count * math.log(squares / objective.count) + unknowns * math.log(
            objective.count
        )
        mean, sigma = objective.mean(model), math.sqrt(squares / freedom)
        self.plain_model = replace(model, mean=mean, sigma=sigma, error_root=None)

    @property
    def errors(self) -> Floats:
        """The residuals that count."""
        return self.residuals[self._objective.first :]

    @cached_property
    def sphericity(self) -> diagnostics.Sphericity:
        return diagnostics.sphericity(self.errors, self.levels)

    @property
    def is_correlated(self) -> bool:
        return (
            self.sphericity.p < diagnostics.LEVEL if self._correlated is None else self._correlated
        )

    @cached_property
    def model(self) -> Starima:
        return replace(self.plain_model, error_root=self._root if self.is_correlated else None)

    @cached_property
    def _root(self) -> Floats:
        scaled = (
            self.errors
            * self.plain_model.sigma
            / np.sqrt(np.mean(self.errors**2) * len(self.errors))
        )
        return (
            np.asarray(np.linalg.qr(scaled, mode="r")) if len(scaled) > scaled.shape[1] else scaled
        )

    @cached_property
    def _inverse_and_robust(self) -> tuple[Floats, Floats]:
        columns, first = (
            list(self._objective.columns(self.plain_model, self.residuals)),
            self._objective.first,
        )
        seen = {id(own.series): own.series for own in columns}
        seen = {key: series @ self._root.T for key, series in seen.items()}
        robust = gram_of([Column(seen[id(own.series)], own.lag) for own in columns], first)
        gram = gram_of(columns, first)
        # A term that others repeat gets a huge error, and not an exception.
        return np.linalg.inv(gram + np.diag(1e-14 * gram.diagonal() + 1e-300)).astype(
            np.float64
        ), robust

    def covariance(self, correlated: bool | None = None) -> Floats:
        """Of the `coefficients`."""
        inverse, robust = self._inverse_and_robust
        if self.is_correlated if correlated is None else correlated:
            return inverse @ robust @ inverse
        return self.plain_model.sigma**2 * inverse

    def standard_errors(self, correlated: bool | None = None) -> dict[Name, float]:
        with np.errstate(invalid="ignore", over="ignore"):
            errors = np.sqrt(self.covariance(correlated).diagonal())
        return dict(zip(self.coefficients, errors.tolist(), strict=True))

    @cached_property
    def corrected(self) -> dict[Name, float]:
        """The coefficients less the bias that comes of fitting each site's level.

        It is of the order of 1 / times, and so outgrows the standard error where sites are many.
        """
        model = self.plain_model
        phi, theta = model.operator(model.phi), model.operator(model.theta)
        if not (self.levels and self.coefficients) or max(phi.root(), theta.root()) >= 1:
            return self.coefficients
        # A fitted level takes the long-run covariance of the errors with each column out of its
        # sum.
        probes = self.errors[:: -(-len(self.errors) // _PROBES)].T
        left = splu(theta.at_rest().T.tocsc()).solve(probes)
        right = {
            "phi": splu(phi.at_rest().tocsc()).solve(theta.at_rest() @ probes),
            "theta": -probes,
        }
        lost = [
            0 if name else np.vdot(left, model.weights.matrices[order] @ right[letter])
            for name, letter, (_, order) in self.coefficients
        ]
        change = self._inverse_and_robust[0] @ lost * self.levels / probes.shape[1]
        return {
            n: v + d for (n, v), d in zip(self.coefficients.items(), change.tolist(), strict=True)
        }

    def corrected_errors(self) -> Floats:
        model = with_coefficients(self.plain_model, self.corrected)
        return model.whitened(self._objective.noise(model))[self._objective.first :]

    def shift_covariance(self) -> Floats:
        """Of the gains of the input `by_site`."""
        model = with_coefficients(self.plain_model, self.corrected)
        gram, _, robust = self._shift_sums(model, self._root)
        inverse = np.linalg.inv(gram)
        return inverse @ robust @ inverse if self.is_correlated else model.sigma**2 * inverse

    def _shift_sums(self, model: Starima, root: Floats) -> ShiftSums:
        signal = self._objective.centering(model.differenced(self._inputs[str(self._by_site)]))[
            :, 0
        ]
        return shift_sums(model, signal, self.residuals, self._objective.first, root)
