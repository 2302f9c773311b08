"""Fitting in space by restricted likelihood, and the search for the form that the data support.

    each family ---+-- the best, with anisotropy --+-- the best, with a trend
    each sum of two -- the best, with anisotropy ---- the best, with a trend

Every fit on the way is a candidate, and pays for its unknowns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sthpc.methods.compiler import compile_times
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting import in_space, restricted
from sthpc.methods.fitting.charges import charge
from sthpc.methods.fitting.choice import (
    CovarianceChoice,
    CovarianceFit,
    FailedFit,
    Fit,
    Fitting,
    Variogram,
)
from sthpc.methods.fitting.likelihood_in_space import LikelihoodInSpace
from sthpc.methods.fitting.maximum import LIKELY_ROUNDS
from sthpc.methods.fitting.variogram import Bins, SampleVariogram
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.support import supports_plane

_NO_RIVAL = FailedFit("No simpler model could be fitted.")
_NO_TREND = FailedFit("The samples are too much in line for a trend.")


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
            return [step("fit", _fit_named, setting, template, seconds=self._seconds(template))]

        compile_times.expect(in_space.kernel_for_scores(count))
        fits = [
            *self._search(step, setting, self.templates),
            *self._search(step, setting, self.sums),
        ]
        if self.noise:
            fits.append(step("fit", _fit, setting, self.noise, seconds=self._seconds(self.noise)))
        return fits

    def _search(
        self, step: Step, setting: Deferred[LikelihoodInSpace], templates: Sequence[SpatialTemplate]
    ) -> list[Deferred[Fit]]:
        if not templates:
            return []
        fits = [step("fit", _fit, setting, each, seconds=self._seconds(each)) for each in templates]
        usual = templates[-1]
        if self.may_stretch:
            seconds = self._seconds(_stretched(usual))
            fits.append(
                step("anisotropy", _with_anisotropy, setting, usual, *fits, seconds=seconds)
            )
        if self.may_slope:
            seconds = self._seconds(usual) / len(usual.components)
            fits.append(step("trend", _with_trend, setting, usual, *fits, seconds=seconds))
        return fits

    def _seconds(self, template: SpatialTemplate) -> float:
        sizes = self.sample_count, len(template.unknowns), len(template.components), self.neighbors
        scoring = 0.005 + 2e-6 * self.sample_count
        return scoring + LIKELY_ROUNDS * restricted.seconds_to_evaluate(*sizes)


def _fit_named(setting: LikelihoodInSpace, template: SpatialTemplate) -> Fit:
    """A sum's worst trap is to give the short scale to the wrong component, so it tries both."""
    fits = [setting.fit(template)]
    if len(template.components) > 1:
        fits.append(setting.fit(template, descending=True))
    return _likeliest(fits)


def _likeliest(fits: Sequence[Fit]) -> Fit:
    found = [fit for fit in fits if isinstance(fit, CovarianceFit)]
    return max(found, key=lambda fit: fit.log_likelihood or 0) if found else fits[0]


def _fit(setting: LikelihoodInSpace, template: SpatialTemplate) -> Fit:
    return _as_candidate(setting, setting.fit(template))


def _with_anisotropy(setting: LikelihoodInSpace, usual: SpatialTemplate, *rivals: Fit) -> Fit:
    if not (start := _best_of(rivals)):
        return _NO_RIVAL
    return _as_candidate(setting, setting.fit(_stretched(_template_of(start, usual)), start))


def _with_trend(setting: LikelihoodInSpace, usual: SpatialTemplate, *rivals: Fit) -> Fit:
    if not (start := _best_of(rivals)):
        return _NO_RIVAL
    if not supports_plane(setting.field):
        return _NO_TREND
    template = _template_of(start, usual)
    fits = [setting.fit(template, start, degree=1)]
    if len(template.components) == 1:
        # A long, smooth model that has stood in for the slope is a trap, so it starts afresh too.
        fits.append(setting.fit(template, degree=1))
    return _as_candidate(setting, _likeliest(fits))


def _best_of(fits: Sequence[Fit]) -> Covariance | None:
    found = [fit for fit in fits if isinstance(fit, CovarianceFit)]
    best = min(found, key=lambda fit: fit.criterion).covariance if found else None
    return best if isinstance(best, Covariance) else None


def _template_of(covariance: Covariance, usual: SpatialTemplate) -> SpatialTemplate:
    """The one that it was fitted from. Like the `usual`, that has whatever the job fixes."""
    pairs = zip(usual.components, covariance.components, strict=True)
    template = replace(usual, components=tuple(replace(t, model=c.model) for t, c in pairs))
    was_stretched = covariance.is_anisotropic and not usual.is_anisotropic
    return _stretched(template) if was_stretched else template


def _stretched(template: SpatialTemplate) -> SpatialTemplate:
    def freed(part: ComponentTemplate) -> ComponentTemplate:
        return replace(part, azimuth=None, ratio=None)

    return replace(template, components=tuple(map(freed, template.components)))


def _as_candidate(setting: LikelihoodInSpace, fit: Fit) -> Fit:
    if isinstance(fit, FailedFit):
        return fit
    assert fit.unknowns is not None and fit.log_likelihood is not None
    assert isinstance(fit.covariance, Covariance)
    charges = charge(fit.covariance, fit.unknowns, bool(fit.degree), setting.scales.kurtosis)
    fit = replace(fit, penalized=charges - 2 * fit.log_likelihood)
    return in_space.score(fit, setting.field, setting.trend)


def _measure(
    field: Samples, trend: LinearTrend, bins: Bins, choice: CovarianceChoice
) -> SampleVariogram:
    covariance = choice.best.covariance
    assert isinstance(covariance, Covariance)
    directions = in_space.DIRECTIONS if covariance.is_anisotropic else 1
    return in_space.measure(field, choice.trend(trend), directions, bins)
