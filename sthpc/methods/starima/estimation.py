"""Fitting a model, and the uncertainty of its coefficients."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima import diagnostics
from sthpc.methods.starima.bias import slopes_taken
from sthpc.methods.starima.coefficients import Name, coefficients_of, with_coefficients
from sthpc.methods.starima.fitting import DRAWS, Fitter
from sthpc.methods.starima.gap_uncertainty import inflation
from sthpc.methods.starima.least_squares import Column, bic_of, gram_of
from sthpc.methods.starima.levels import Centering
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.shifts import MOST_SITES

_DRAWS_FOR_ERRORS = 30


class StarimaFit:
    """A model fitted to a series by conditional least squares.

    Parameters
    ----------
    start
        The model whose terms are fitted. The search begins at its coefficients. If it has `waves`,
        as many are fitted.
    z
        The series, as an array of (times, sites).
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
    has_gaps
        Whether a NaN in `z` is a missing value, or else an error.

    Attributes
    ----------
    model
        The fitted `Starima`. `plain_model` is the same under sigma^2 I.
    coefficients
        The estimates, by (the input's name or "", the letter, (time lag, spatial order)).
    residuals
        An array of (times, sites) in the unit of `z`. Missing values are drawn from the model.
    completed
        `z`, with the expected value in each gap.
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
        has_gaps: bool = False,
    ) -> None:
        self._inputs = inputs or {}
        self._correlated = correlated
        _check_series(z, self._inputs, has_gaps)
        sites = start.weights.sites
        if by_site and sites > MOST_SITES:
            raise InputError(f"Shifts at each site are for up to {MOST_SITES:,} sites.")
        waves = 0 if start.waves is None else len(start.waves)
        centering = Centering(centered, waves, start.period)
        self._fitter = Fitter(self._inputs, centering, first, by_site, correlated)
        self._found = found = self._fitter.fit(start, z)
        self._objective = found.objective
        self.plain_model = found.model
        self.converged = found.converged
        self.residuals = found.residuals
        self.completed = found.completed
        self.coefficients = coefficients_of(found.model, by_site)
        # A shift, like a mean, is a level of frequency 0.
        self.frequencies = np.append(centering.frequencies, [0.0] if by_site else [])
        self.levels = len(self.frequencies)  # the numbers fitted to each site alone
        self.penalized = len(self.coefficients) + found.objective.links.count + waves * sites
        self.bic = bic_of(found.mean_square, found.observed, self.penalized)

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
        return diagnostics.error_root(self.errors, self.plain_model.sigma)

    def bic_over_all_times(self) -> tuple[float, float]:
        """The mean square and the BIC with the first times too, so that separate jobs compare."""
        if gaps := self._found.gaps:
            first = self._objective.first
            observed = self._found.observed + int(np.count_nonzero(~gaps.missing[:first]))
            mean_square = self._found.mean_square
        else:
            observed = self.residuals.size
            mean_square = float(np.mean(self.residuals**2))
        return mean_square, bic_of(mean_square, observed, self.penalized)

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
        return self._inflation @ self._covariance_if_complete(correlated) @ self._inflation.T

    def _covariance_if_complete(self, correlated: bool) -> Floats:
        inverse, robust = self._sandwich
        return inverse @ robust @ inverse if correlated else self.plain_model.sigma**2 * inverse

    @cached_property
    def _inflation(self) -> Floats:
        """By how much gaps widen the covariance, from either side."""
        gaps = self._found.gaps
        if not (gaps and self.coefficients):
            return np.eye(len(self.coefficients))
        inverse, _ = self._sandwich
        model = self.plain_model

        def step_on(z: Floats) -> Floats:
            return inverse @ self._fitter.objective(model, z).sums(model)[:-1, -1]

        estimates = [
            (step_on(self.completed + deviation), step_on(self.completed - deviation))
            for deviation in gaps.deviations(_DRAWS_FOR_ERRORS)
        ]
        complete = self._covariance_if_complete(self.is_correlated)
        return inflation(complete, np.array(estimates), DRAWS)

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
        """The coefficients less the bias that comes of fitting each site's level."""
        model = self.plain_model
        if not (self.levels and self.coefficients) or max(model.roots()) >= 1:
            return self.coefficients
        inverse, _ = self._sandwich
        changes = inverse @ slopes_taken(model, self.coefficients, self.errors, self.frequencies)
        changes = self._inflation @ self._inflation @ changes
        values = np.fromiter(self.coefficients.values(), np.float64) + changes
        return dict(zip(self.coefficients, values.tolist(), strict=True))

    def corrected_errors(self) -> Floats:
        model = with_coefficients(self.plain_model, self.corrected)
        return model.whitened(self._objective.noise(model))[self._objective.first :]

    def link_variances(self) -> dict[str, Floats]:
        """Of the `site_omega` of each input, in the order of its links.

        The shared coefficients are taken as known.
        """
        model = self.plain_model
        variances = np.full(model.weights.sites, model.sigma**2)
        if self.is_correlated:
            variances = np.sum(self._error_root**2, axis=0)
        if gaps := self._found.gaps:
            variances /= 1 - gaps.missing.mean(axis=0)
        for_unit_errors = self._fitter.objective(model, self.completed).links.variances()
        return {
            name: own * variances[model.transfers[name].links.sites]
            for name, own in for_unit_errors.items()
        }

    def shift_covariance(self) -> Floats:
        """Of the gains of the input `by_site`."""
        model = with_coefficients(self.plain_model, self.corrected)
        sums = self._fitter.shift_sums(model, self._objective, self.residuals, self._error_root)
        inverse = np.linalg.inv(sums.gram)
        complete = model.sigma**2 * inverse
        if self.is_correlated:
            complete = inverse @ sums.robust @ inverse
        if not (gaps := self._found.gaps):
            return complete
        # As the difference of two means widens, where each has fewer values.
        acts = np.ravel(self._inputs[self._fitter.by_site or ""]) != 0
        sides = gaps.missing[acts], gaps.missing[~acts]
        with_gaps = sum(1 / np.maximum(np.sum(~side, axis=0), 1e-6) for side in sides)
        widening = np.sqrt(with_gaps / sum(1 / len(side) for side in sides))
        return complete * np.outer(widening, widening)


def _check_series(z: Floats, inputs: Inputs, has_gaps: bool) -> None:
    is_usable = ~np.isinf(z) if has_gaps else np.isfinite(z)
    are_usable = (len(one) == len(z) and np.isfinite(one).all() for one in inputs.values())
    if not (is_usable.all() and all(are_usable)):
        raise InputError("The series and its inputs need finite values, at the same times.")
    if has_gaps and np.isnan(z).all():
        raise InputError("The series has no value at the times that are fitted.")
