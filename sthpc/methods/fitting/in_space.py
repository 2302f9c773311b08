"""Fitting in space: to the sample variogram, then perhaps by likelihood; ranked by prediction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import some_rows
from sthpc.methods.compiler import compile_times
from sthpc.methods.fitting import likelihood
from sthpc.methods.fitting.choice import CovarianceFit, FailedFit, Fit, Fitting, Variogram, choose
from sthpc.methods.fitting.variogram import Bins, SampleVariogram, bin_edges, sample_variogram
from sthpc.methods.fitting.variogram_fit import SpatialTemplate, fit_covariance, weighted_error
from sthpc.methods.kriging.fitted import FittedModel
from sthpc.methods.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from sthpc.methods.samples import Samples
from sthpc.methods.scores import log_score
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.basis import LinearTrend

DIRECTIONS = 6
_FEWEST_BINS = 5
_ROWS_SCORED = 2000
_MOST_SCORED_GLOBALLY = 500


@dataclass(frozen=True)
class FittingInSpace(Fitting):
    """With `likelihood_neighbors`, fits go on to the optimum of Vecchia's likelihood."""

    templates: Sequence[SpatialTemplate]
    bins: Bins
    sample_count: int
    likelihood_neighbors: int | None = None

    def variogram(
        self, step: Step, field: Deferred[Samples], trend: LinearTrend
    ) -> Deferred[Variogram]:
        bins = self.bins
        directions = DIRECTIONS if self.templates[0].is_anisotropic else 1
        compile_times.expect(compile_times.VARIOGRAM)
        return step(
            "variogram",
            measure,
            field,
            trend,
            directions,
            bins,
            identity=(field, trend, directions, bins.cutoff, bins.count, bins.max_pairs),
            seconds=seconds_to_measure(self.sample_count, bins),
        )

    def fits(
        self,
        step: Step,
        field: Deferred[Samples],
        trend: LinearTrend,
        variogram: Deferred[Variogram],
    ) -> Sequence[Deferred[Fit]]:
        if not self.is_needed:
            return [CovarianceFit(self.templates[0].filled())]
        count = self.sample_count
        fits = []
        for template in self.templates:
            identity = variogram, template.components, template.nugget, template.domain.sphere
            fit = step("fit", _fit, variogram, template, identity=identity, seconds=0.1)
            if neighbors := self.likelihood_neighbors:
                fit = likelihood.maximize(step, field, trend, fit, template, count, neighbors)
            if len(self.templates) > 1:
                compile_times.expect(kernel_for_scores(count))
                fit = step("score", score, fit, field, trend, seconds=0.02 + 2e-6 * count)
            fits.append(fit)
        return fits


def seconds_to_measure(samples: int, bins: Bins) -> float:
    pairs = min(samples**2 / 4, 4 * bins.max_pairs)
    return 0.002 + 2e-8 * pairs + 6e-6 * samples


def measure(field: Samples, trend: LinearTrend, directions: int, bins: Bins) -> SampleVariogram:
    """Of the residuals from a least-squares trend, as in gstat."""
    if len(field) < 2:
        return SampleVariogram(*np.empty((len(SampleVariogram._fields), 0)))
    residuals = replace(field, values=trend.residuals(field))

    def up_to(cutoff: float | None) -> SampleVariogram:
        edges = bin_edges(field, cutoff, bins.count)
        return sample_variogram(residuals, edges, directions, bins.max_pairs)

    found = up_to(bins.cutoff)
    # A small lattice has few short lags, and the only wet gauge may lie far from the dry ones.
    tells_little = len(np.unique(found.upper)) < _FEWEST_BINS or not found.gamma.any()
    if bins.cutoff is None and bins.count is None and tells_little:
        return up_to(field.domain.extent(field.places))
    return found


def _fit(variogram: SampleVariogram, template: SpatialTemplate) -> Fit:
    try:
        covariance = fit_covariance(variogram, template)
    except InputError as error:
        return FailedFit.to_variogram(error)
    return CovarianceFit(covariance, weighted_error(covariance, variogram))


def kernel_for_scores(samples: int) -> compile_times.Compilation:
    is_global = samples <= _MOST_SCORED_GLOBALLY
    return compile_times.GLOBAL_KRIGING if is_global else compile_times.LOCAL_KRIGING


def score(fit: Fit, field: Samples, trend: LinearTrend) -> Fit:
    """Add the fit's leave-one-out log score.

    The variogram's own objective favours smooth models that predict badly and too confidently.
    """
    if isinstance(fit, FailedFit):
        return fit
    is_global = len(field) <= _MOST_SCORED_GLOBALLY
    neighborhood = None if is_global else Neighborhood(DEFAULT_NEIGHBORS)
    choice = choose(field, len(field) if is_global else DEFAULT_NEIGHBORS, None, fit)
    points = replace(field, sites=None)
    model = FittedModel.of(points, None, choice.trend(trend), choice.with_jitter, neighborhood)
    rows = some_rows(len(field), _ROWS_SCORED)
    left_out = model.leave_out(rows)
    errors = left_out.prediction - field.values[rows]
    return replace(fit, log_score=log_score(errors, left_out.variance))
