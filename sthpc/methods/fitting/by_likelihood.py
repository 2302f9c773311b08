"""Fitting in space by restricted likelihood, and the search for the form that the data support.

noise, and each family -> the best, with anisotropy -> the best, with a trend
then each sum of two   -> the best, with anisotropy -> the best, with a trend

Every fit on the way is a candidate. A line ends early if its best is no likelier than simpler ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sthpc.methods.compiler import compile_times
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting import candidates, in_space, restricted
from sthpc.methods.fitting.choice import CovarianceChoice, CovarianceFit, Fit, Fitting, Variogram
from sthpc.methods.fitting.likelihood_in_space import LikelihoodInSpace
from sthpc.methods.fitting.maximum import LIKELY_ROUNDS
from sthpc.methods.fitting.variogram import Bins, SampleVariogram
from sthpc.methods.fitting.variogram_fit import SpatialTemplate
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.basis import LinearTrend


@dataclass(frozen=True)
class FittingByLikelihood(Fitting):
    """The `sums` are rivals of the `templates`, and so is `noise`, which has a nugget alone.

    The best of either kind is tried with anisotropy if `may_stretch`, and then with a linear trend
    if `may_slope`.
    """

    templates: Sequence[SpatialTemplate]
    bins: Bins
    sample_count: int
    neighbors: int
    sums: Sequence[SpatialTemplate] = ()
    noise: SpatialTemplate | None = None
    may_stretch: bool = False
    may_slope: bool = False

    def variogram(
        self, step: Step, field: Deferred[Samples], trend: LinearTrend
    ) -> Deferred[Variogram]:
        """These fits need none."""
        return None

    def check(
        self,
        step: Step,
        field: Deferred[Samples],
        trend: LinearTrend,
        variogram: Deferred[Variogram],
        choice: Deferred[CovarianceChoice],
    ) -> Deferred[Variogram]:
        compile_times.expect(compile_times.VARIOGRAM)
        seconds = in_space.seconds_to_measure(self.sample_count, self.bins)
        return step("variogram", _measure, field, trend, self.bins, choice, seconds=seconds)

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
        if count > restricted.MOST_EXACT:
            compile_times.expect(compile_times.VECCHIA)
        arguments = field, trend, self.neighbors, restricted.MOST_TERMS
        seconds = 0.011 + 1.5e-6 * count + 2e-5 * min(count, restricted.MOST_TERMS)
        setting = step("setting", LikelihoodInSpace.of, *arguments, saved=False, seconds=seconds)
        if len(self.templates) == 1:
            template = self.templates[0]
            seconds = self._seconds(template)
            return [step("fit", candidates.fit_named, setting, template, seconds=seconds)]

        compile_times.expect(in_space.kernel_for_scores(count))
        return self._search(step, setting)

    def _search(self, step: Step, setting: Deferred[LikelihoodInSpace]) -> list[Deferred[Fit]]:
        def fitted(template: SpatialTemplate, *wanted: Deferred[Fit]) -> Deferred[Fit]:
            seconds = self._seconds(template)
            return step(
                "candidate", candidates.fit_plain, setting, template, *wanted, seconds=seconds
            )

        def best(fits: list[Deferred[Fit]], simpler: list[Deferred[Fit]]) -> Deferred[Fit]:
            return step("best", candidates.if_gaining, len(fits), *fits, *simpler, seconds=0.001)

        noise = [fitted(self.noise)] if self.noise else []
        singles = [fitted(template) for template in self.templates]
        single = best(singles, noise)
        fits = singles + self._refinements(step, setting, self.templates[0], single)
        if sums := [fitted(template, single) for template in self.sums]:
            fits += sums + self._refinements(step, setting, self.sums[0], best(sums, singles))
        return fits + noise

    def _refinements(
        self,
        step: Step,
        setting: Deferred[LikelihoodInSpace],
        plainest: SpatialTemplate,
        best: Deferred[Fit],
    ) -> list[Deferred[Fit]]:
        arguments = setting, plainest, best
        fits = []
        if self.may_stretch:
            seconds = self._seconds(candidates.stretched(plainest))
            fits.append(step("anisotropy", candidates.with_anisotropy, *arguments, seconds=seconds))
        if self.may_slope:
            seconds = self._seconds(plainest)
            fits.append(step("trend", candidates.with_trend, *arguments, *fits, seconds=seconds))
        return fits

    def _seconds(self, template: SpatialTemplate) -> float:
        count = self.sample_count
        parts = len(template.components)
        each = restricted.seconds_to_evaluate(count, len(template.unknowns), parts, self.neighbors)
        rounds = LIKELY_ROUNDS * (0.5 + parts)  # with the search for a start; a sum has ridges
        scoring = 0.005 + 2e-6 * count
        return rounds * each + scoring


def _measure(
    field: Samples, trend: LinearTrend, bins: Bins, choice: CovarianceChoice
) -> SampleVariogram:
    covariance = choice.best.covariance
    assert isinstance(covariance, Covariance)
    directions = in_space.DIRECTIONS if covariance.is_anisotropic else 1
    return in_space.measure(field, choice.trend(trend), directions, bins)
