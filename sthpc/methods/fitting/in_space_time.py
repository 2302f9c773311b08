"""Fitting in space and time: to the sample variogram, ranked by AIC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sthpc.errors import InputError
from sthpc.methods.compiler import compile_times
from sthpc.methods.fitting.choice import CovarianceFit, FailedFit, Fit, Fitting, Variogram
from sthpc.methods.fitting.space_time_fit import Objective, equivalent_distance, fit_model
from sthpc.methods.fitting.space_time_template import SpaceTimeTemplate
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram, sample_variogram
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.basis import LinearTrend

_DIRECTIONS = 6


@dataclass(frozen=True)
class FittingInSpaceTime(Fitting):
    """`weights` and `time_scale` are those of the `Objective`, and `seed` that of the swarms."""

    templates: Sequence[SpaceTimeTemplate]
    bins: Bins
    sample_count: int
    weights: str
    time_scale: float | None
    seed: int

    @property
    def seconds_to_measure(self) -> float:
        return min(1e-5 * self.sample_count, 1)

    def variogram(
        self, step: Step, field: Deferred[Samples], trend: LinearTrend
    ) -> Deferred[Variogram]:
        compile_times.expect(compile_times.SPACE_TIME_VARIOGRAM)
        seconds = self.seconds_to_measure
        directions = [_DIRECTIONS] if self.templates[0].is_anisotropic else []
        return step("variogram", measure, field, trend, self.bins, *directions, seconds=seconds)

    def fits(
        self,
        step: Step,
        field: Deferred[Samples],
        trend: LinearTrend,
        variogram: Deferred[Variogram],
    ) -> Sequence[Deferred[Fit]]:
        options = self.weights, self.time_scale, self.seed
        return [
            step(
                "fit",
                _fit,
                variogram,
                template,
                *options,
                identity=(variogram, template.settings, template.domain.sphere, *options),
                seconds=0.2 if self.is_needed else 0.002,
            )
            for template in self.templates
        ]


def measure(
    field: Samples, trend: LinearTrend, bins: Bins, directions: int = 1
) -> SpaceTimeVariogram:
    return sample_variogram(replace(field, values=trend.residuals(field)), bins, directions)


def _fit(
    variogram: SpaceTimeVariogram,
    template: SpaceTimeTemplate,
    weights: str,
    time_scale: float | None,
    seed: int,
) -> Fit:
    try:
        if weights == "gstat" and variogram.duration.any():
            time_scale = time_scale or equivalent_distance(variogram)
        return fit_model(Objective(variogram, weights, time_scale), template, seed)
    except InputError as error:
        if template.unknowns:
            return FailedFit.to_variogram(error)
        # A model that is given in full needs no variogram.
        return CovarianceFit(template.filled(), weighted_error=math.nan, unknowns=0, aic=math.nan)
