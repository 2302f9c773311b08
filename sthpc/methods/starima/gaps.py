"""Missing values in a series, and what a model says of them.

The residuals are linear in the missing values, r = r0 + A m. So given the observed ones, they are
normal about the m that leaves the least r' P r, with P the errors' precision and A' P A their own.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sthpc.methods.arrays import Booleans, Floats
from sthpc.methods.starima.levels import Centering
from sthpc.methods.starima.model import Inputs, Starima

_TOLERANCE = 1e-4  # in standard deviations of the errors, for each missing value
_MOST_ITERATIONS = 2000
_MOST_FACTORS = 30
_LEAST_OWN_SHARE = 0.02  # of a site's variance, that no factor explains
_SEED = 1980, 80, 13  # not a small number, or the draws would repeat a simulated series' own errors
_AS_GIVEN = Centering(has_mean=False)


def interpolated(series: Floats, times: Floats | None = None) -> Floats:
    """Each site's NaN filled linearly in time, and with the nearest value at the ends.

    A site with no value at all gets the mean of the others.
    """
    filled = series.copy()
    times = np.arange(len(series), dtype=np.float64) if times is None else times
    missing = np.isnan(series)
    is_empty = missing.all(axis=0)
    for site in np.flatnonzero(missing.any(axis=0) & ~is_empty):
        known = ~missing[:, site]
        filled[:, site] = np.interp(times, times[known], series[known, site])
    if is_empty.any() and not is_empty.all():
        filled[:, is_empty] = filled[:, ~is_empty].mean(axis=1, keepdims=True)
    return filled


class ErrorFactors(NamedTuple):
    """Errors as some factors that the sites share, and a part of each site's own.

    Over the `deviations` of their own parts, they are white but for some orthonormal `patterns`,
    along which their standard deviation is 1 / (1 - `shrinkage`).
    """

    deviations: Floats
    patterns: Floats
    shrinkage: Floats

    @classmethod
    def of(cls, model: Starima, times: int) -> Self:
        """The factors are those that stand out from what so many `times` would show by chance."""
        sites = model.weights.sites
        if model.error_root is None:
            return cls(np.full(sites, model.sigma), np.empty((0, sites)), np.empty(0))
        spreads = np.maximum(np.linalg.norm(model.error_root, axis=0), 0.01 * model.sigma)
        _, sizes, patterns = np.linalg.svd(model.error_root / spreads, full_matrices=False)
        by_chance = 1 + math.sqrt(sites / times)
        count = 0
        rest = 1.0  # the mean variance that the factors so far leave
        while count < min(_MOST_FACTORS, len(sizes) // 2) and sizes[count] > by_chance * rest**0.5:
            count += 1
            rest = np.sum(sizes[count:] ** 2) / (sites - count)
        loadings = np.sqrt(np.maximum(sizes[:count, None] ** 2 - rest, 0)) * patterns[:count]
        own = np.sqrt(np.maximum(1 - np.sum(loadings**2, axis=0), _LEAST_OWN_SHARE))
        _, sizes, patterns = np.linalg.svd(loadings / own, full_matrices=False)
        return cls(own * spreads, patterns, 1 - 1 / np.sqrt(1 + sizes**2))

    def whitened(self, errors: Floats) -> Floats:
        return self._shrunk(errors / self.deviations)

    def whitened_adjoint(self, white: Floats) -> Floats:
        return self._shrunk(white) / self.deviations

    def _shrunk(self, series: Floats) -> Floats:
        if not len(self.patterns):
            return series
        return series - (series @ self.patterns.T * self.shrinkage) @ self.patterns


class Gaps:
    """The `missing` values of a series, under a model and given the others.

    The model's level counts as known, but for what the `centering` fits.
    """

    def __init__(
        self,
        model: Starima,
        missing: Booleans,
        factors: ErrorFactors | None = None,
        centering: Centering = _AS_GIVEN,
    ) -> None:
        self._model = model
        self.missing = missing
        self._shape = missing.shape
        self._cells = np.flatnonzero(missing)
        self._factors = factors or ErrorFactors.of(model, len(missing))
        self._center = centering.removed_from
        # The unknowns are in these units, which makes them alike.
        self._units = self._factors.deviations[self._cells % missing.shape[1]]

    def expected(self, guess: Floats, inputs: Inputs) -> Floats:
        """The series with their expected values. The `guess` has any in their place."""
        noise = self._center(self._model.noise(guess, inputs))
        return guess - self._explaining(self._factors.whitened(self._model.whitened(noise)))

    def deviations(self, count: int) -> Iterator[Floats]:
        """Draws of the series less its expected values. They are the same at every call."""
        rng = np.random.default_rng(_SEED)
        times, sites = self._shape
        for _ in range(count):
            yield self._explaining(rng.standard_normal((times - self._model.lost, sites)))

    def _explaining(self, white: Floats) -> Floats:
        """The change of the missing values that comes closest to giving these whitened errors."""
        count = len(self._cells)
        gram = LinearOperator(
            (count, count), lambda change: self._slopes(self._response(change)), dtype=np.float64
        )
        tolerance = _TOLERANCE * math.sqrt(count)
        change, _ = cg(gram, self._slopes(white), rtol=0, atol=tolerance, maxiter=_MOST_ITERATIONS)
        return self._as_series(change)

    def _as_series(self, change: Floats) -> Floats:
        series = np.zeros(self._shape)
        series.ravel()[self._cells] = change * self._units
        return series

    def _response(self, change: Floats) -> Floats:
        noise = self._center(self._model.differenced(self._as_series(change)))
        return self._factors.whitened(self._model.whitened(noise))

    def _slopes(self, white: Floats) -> Floats:
        """The transpose of `_response`."""
        model = self._model
        at_noise = self._center(model.whitened_adjoint(self._factors.whitened_adjoint(white)))
        at_series = np.zeros(self._shape)
        at_series[model.lost :] = at_noise
        for lag, multiple in model.integration.items():
            at_series[model.lost - lag : -lag] -= multiple * at_noise
        return at_series.ravel()[self._cells] * self._units


def filled_by_forecasts(model: Starima, z: Floats, inputs: Inputs) -> Floats:
    """Each missing value is its forecast from one step before, so none tells of its future.

    The times that differencing takes must be complete.
    """
    z = z.copy()
    gaps = np.flatnonzero(np.isnan(z).any(axis=1))
    if not len(gaps):
        return z
    lost = model.lost
    level = -model.noise(np.zeros(z.shape), inputs)  # with the inputs' effects
    noise = model.noise(np.nan_to_num(z), inputs)
    errors = model.whitened(noise)
    phi, theta, integration = model.ar.matrices, model.ma.matrices, model.integration
    for time in range(gaps[0], len(z)):
        row = time - lost
        carried = sum(matrix @ noise[row - lag] for lag, matrix in phi.items() if lag <= row)
        carried -= sum(matrix @ errors[row - lag] for lag, matrix in theta.items() if lag <= row)
        known = level[row] + sum(multiple * z[time - lag] for lag, multiple in integration.items())
        z[time] = np.where(np.isnan(z[time]), known + carried, z[time])
        noise[row] = z[time] - known
        errors[row] = noise[row] - carried
    return z
