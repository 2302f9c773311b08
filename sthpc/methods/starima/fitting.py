"""The rounds of a fit: over the shared coefficients, each site's shift, and missing values.

With gaps it is the EM algorithm. The expected sum of squares is that of the series with its
expected values, plus that of the deviations from them, which a few fixed draws stand for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.starima import diagnostics
from sthpc.methods.starima.coefficients import coefficients_of
from sthpc.methods.starima.gaps import ErrorFactors, Gaps, interpolated
from sthpc.methods.starima.gauss_newton import minimize
from sthpc.methods.starima.least_squares import Objective
from sthpc.methods.starima.levels import Centering
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.shifts import ShiftSums, shift_sums

DRAWS = 4
_MOST_ROUNDS_OF_SHIFTS = 20
_MOST_ROUNDS_OF_GAPS = 100
_ROUNDS_OF_FACTORS = 5  # then they stay, or a factor that comes and goes would never let it end
_SETTLED = 1e-3  # the square of a round's step, in standard errors


class Found(NamedTuple):
    """The `model` is under sigma^2 I. The `mean_square` is over so many `observed` values.

    With `gaps`, the `objective` and the `residuals` are those of one draw of the missing values,
    and `completed` has their expected values.
    """

    model: Starima
    converged: bool
    objective: Objective
    residuals: Floats
    mean_square: float
    observed: int
    completed: Floats
    gaps: Gaps | None = None


@dataclass(frozen=True)
class Fitter:
    """The fields are as in `StarimaFit`."""

    inputs: Inputs
    centering: Centering
    first: int
    by_site: str | None
    correlated: bool | None

    def objective(self, model: Starima, z: Floats) -> Objective:
        return Objective(model, z, self.inputs, self.centering, self.first, self.by_site)

    def fit(self, start: Starima, z: Floats) -> Found:
        z = np.asarray(z, np.float64).reshape(len(z), -1)
        missing = np.isnan(z)
        if not missing.any():
            return self._fit_complete(start, z)

        found = self._fit_complete(start, interpolated(z))
        for number in range(_MOST_ROUNDS_OF_GAPS):
            earlier = found
            if number < _ROUNDS_OF_FACTORS:
                relative = self._relative_factors(earlier)
            factors = relative._replace(deviations=earlier.model.sigma * relative.deviations)
            gaps = Gaps(earlier.model, missing, factors, self.centering)
            found, step = self._round(earlier, gaps)
            sigma_step = 2 * found.observed * (found.model.sigma / earlier.model.sigma - 1) ** 2
            if number > 1 and step + sigma_step < _SETTLED:
                return found
        return found._replace(converged=False)

    def _relative_factors(self, found: Found) -> ErrorFactors:
        """Those of the errors over sigma."""
        model = replace(found.model, sigma=1.0)
        errors = found.residuals[found.objective.first :]
        is_correlated = self.correlated
        if is_correlated is None:
            levels = len(self.centering.frequencies)
            is_correlated = diagnostics.sphericity(errors, levels).p < diagnostics.LEVEL
        if is_correlated:
            model = replace(model, error_root=diagnostics.error_root(errors, model.sigma))
        return ErrorFactors.of(model, len(errors))

    def _round(self, earlier: Found, gaps: Gaps) -> tuple[Found, float]:
        """With the square of its step, in standard errors."""
        model = earlier.model
        first = earlier.objective.first
        completed = gaps.expected(earlier.completed, self.inputs)
        deviations = list(gaps.deviations(DRAWS))
        of_noise = replace(model, transfers={})
        spread = [
            Objective(of_noise, deviation / math.sqrt(DRAWS), {}, self.centering, first)
            for deviation in deviations
        ]
        before = sum(one.squares_of(model) for one in (self.objective(model, completed), *spread))
        found = self._fit_complete(model, completed, spread)
        step = (before - found.mean_square * found.observed) / found.model.sigma**2

        drawn = self.objective(found.model, completed + deviations[0])
        observed = np.count_nonzero(~gaps.missing[model.lost + first :])
        self._freedom(found.model, drawn, int(observed))
        residuals = found.model.whitened(drawn.noise(found.model))
        with_gaps = found._replace(objective=drawn, residuals=residuals, gaps=gaps)
        return with_gaps._replace(observed=int(observed)), step

    def _fit_complete(self, model: Starima, z: Floats, spread: Sequence[Objective] = ()) -> Found:
        """The coefficients and any shifts by site take turns, as they hardly affect each other."""
        for _ in range(_MOST_ROUNDS_OF_SHIFTS):
            objective = self.objective(model, z)
            model, converged = minimize(objective, model, spread)
            objective.forget()
            residuals = model.whitened(objective.noise(model))
            if not self.by_site:
                break
            sums = self.shift_sums(model, objective, residuals, np.zeros((1, model.weights.sites)))
            step = np.linalg.solve(sums.gram, sums.slope)
            if step @ sums.slope <= 1e-10 * objective.squares(residuals):
                break
            transfer = model.transfers[self.by_site]
            shifted = replace(transfer, gains=transfer.gains + step)
            model = replace(model, transfers={**model.transfers, self.by_site: shifted})

        squares = objective.squares(residuals) + sum(one.squares_of(model) for one in spread)
        freedom = self._freedom(model, objective, objective.count if squares else 0)
        mean, waves = self.centering.fitted_to(objective.uncentered_noise(model))
        sigma = math.sqrt(squares / freedom)
        model = replace(model, mean=mean, waves=waves, sigma=sigma, error_root=None)
        count = objective.count
        return Found(model, converged, objective, residuals, squares / count, count, z)

    def _freedom(self, model: Starima, objective: Objective, values: int) -> int:
        levels = len(self.centering.frequencies) + bool(self.by_site)
        shared = len(coefficients_of(model, self.by_site))
        freedom = values - shared - objective.links.count - levels * model.weights.sites
        if freedom <= 0:
            raise InputError("The series is too short or too regular for this model. Simplify it.")
        return freedom

    def shift_sums(
        self, model: Starima, objective: Objective, residuals: Floats, error_root: Floats
    ) -> ShiftSums:
        assert self.by_site
        signal = objective.center(model.differenced(self.inputs[self.by_site]))[:, 0]
        return shift_sums(model, signal, residuals, objective.first, error_root)
