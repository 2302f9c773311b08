"""The steps of a fit in space and time by restricted likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sthpc.methods.compiler import compile_times
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.fitting import restricted
from sthpc.methods.fitting.choice import CovarianceChoice, Fit, Variogram
from sthpc.methods.fitting.in_space_time import FittingInSpaceTime, measure
from sthpc.methods.fitting.space_time_search import Freedom, search
from sthpc.methods.fitting.space_time_variogram import (
    DEFAULT_TIME_LAGS,
    SpaceTimeVariogram,
    has_shared_times,
)
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.basis import LinearTrend

# Of the likelihood's terms. These few fix a dozen numbers well enough for kriging; a larger job can
# afford more, and its many folds of validation do not then wait on their fits.
_FEWEST_TERMS = 2500
_SAMPLES_FOR_A_TERM = 10
_USUAL_UNKNOWNS = 9  # of a further fit


@dataclass(frozen=True)
class SpaceTimeByLikelihood(FittingInSpaceTime):
    """If there is nothing to fit, it is as its base class."""

    neighbors: int
    freedom: Freedom

    def variogram(
        self, step: Step, field: Deferred[Samples], trend: LinearTrend
    ) -> Deferred[Variogram]:
        return None if self.is_needed else super().variogram(step, field, trend)

    def check(
        self,
        step: Step,
        field: Deferred[Samples],
        trend: LinearTrend,
        variogram: Deferred[Variogram],
        choice: Deferred[CovarianceChoice],
    ) -> Deferred[Variogram]:
        if not self.is_needed:
            return variogram
        compile_times.expect(compile_times.SPACE_TIME_VARIOGRAM)
        arguments = field, trend, self.bins, choice
        return step("variogram", _measure, *arguments, seconds=self.seconds_to_measure)

    def fits(
        self,
        step: Step,
        field: Deferred[Samples],
        trend: LinearTrend,
        variogram: Deferred[Variogram],
    ) -> Sequence[Deferred[Fit]]:
        if not self.is_needed:
            return super().fits(step, field, trend, variogram)
        if self.sample_count > restricted.MOST_EXACT:
            compile_times.expect(compile_times.VECCHIA)
            compile_times.expect(compile_times.SPACE_TIME_BATCH)
        wanted = max(self.sample_count // _SAMPLES_FOR_A_TERM, _FEWEST_TERMS)
        terms = min(wanted, restricted.MOST_TERMS)
        templates = [template.settings for template in self.templates]
        arguments = field, trend, templates, self.freedom, self.neighbors, terms
        found = step("fit", search, *arguments, seconds=self._seconds(terms))
        count = len(templates) + self.freedom.most_further_fits
        return [step("candidate", _pick, found, number, seconds=0.001) for number in range(count)]

    def _seconds(self, most_terms: int) -> float:
        count = self.sample_count
        unknowns = sum(len(template.unknowns) for template in self.templates)
        unknowns += _USUAL_UNKNOWNS * self.freedom.most_further_fits
        if count <= restricted.MOST_EXACT:
            return 0.05 + unknowns * (0.01 + 4e-7 * count**2)
        each = 2e-8 * self.neighbors**2
        return 0.2 + 1e-5 * count + unknowns * (0.01 + each * min(count, most_terms))


def _pick(fits: Sequence[Fit], number: int) -> Fit:
    return fits[number]


def _measure(
    field: Samples, trend: LinearTrend, bins: Bins, choice: CovarianceChoice
) -> SpaceTimeVariogram:
    """Where times have no step of their own, the lags span the time over which the model falls."""
    if bins.time_step is None and not has_shared_times(field.times):
        covariance = choice.best.covariance
        assert isinstance(covariance, SpaceTimeCovariance)
        lags = np.ptp(field.times) / 2 * np.geomspace(1e-6, 1, 200)
        fall = covariance(np.zeros(1), lags[:1]) - covariance(np.zeros(1), lags)
        reach = lags[np.argmax(fall >= 0.9 * fall[-1])] if fall[-1] > 0 else lags[-1]
        step = max(reach / (bins.time_lags or DEFAULT_TIME_LAGS), 3 * lags[-1] / len(field))
        bins = replace(bins, time_step=float(f"{step:.2g}"))
    return measure(field, choice.trend(trend), bins)
