"""The candidates for a covariance in space: each is fitted, charged and scored."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting import in_space
from sthpc.methods.fitting.charges import charge
from sthpc.methods.fitting.choice import CovarianceFit, FailedFit, Fit
from sthpc.methods.fitting.likelihood_in_space import LikelihoodInSpace
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.trend.support import supports_plane

_LEAST_GAIN_TO_REFINE = 1.5  # in log likelihood: half of what would pay for two unknowns
_NO_RIVAL = FailedFit("No simpler model is worth refining.")
_NO_TREND = FailedFit("The samples are too much in line for a trend.")


def fit_named(setting: LikelihoodInSpace, template: SpatialTemplate) -> Fit:
    """A sum's worst trap is to give the short scale to the wrong component, so it tries both."""
    fits = [setting.fit(template)]
    if len(template.components) > 1:
        fits.append(setting.fit(template, descending=True))
    return _likeliest(fits)


def _likeliest(fits: Sequence[Fit]) -> Fit:
    found = [fit for fit in fits if isinstance(fit, CovarianceFit)]
    return max(found, key=lambda fit: fit.log_likelihood or 0) if found else fits[0]


def fit_plain(
    setting: LikelihoodInSpace, template: SpatialTemplate, simpler: Fit | None = None
) -> Fit:
    """Unless a `simpler` model has shown that there is nothing to find."""
    if isinstance(simpler, FailedFit):
        return simpler
    return _as_candidate(setting, setting.fit(template))


def if_gaining(count: int, *fits: Fit) -> Fit:
    """The best of the first `count` fits, if it is likelier than the others by enough."""
    best = _best_of(fits[:count])
    plain = _likeliest(fits[count:] or [_NO_RIVAL])
    if best and isinstance(plain, CovarianceFit):
        gain = (best.log_likelihood or 0) - (plain.log_likelihood or 0)
        return best if gain > _LEAST_GAIN_TO_REFINE else _NO_RIVAL
    return best or _NO_RIVAL


def with_anisotropy(setting: LikelihoodInSpace, plainest: SpatialTemplate, *rivals: Fit) -> Fit:
    """The best of the `rivals`, fitted again with its azimuth and ratio free."""
    if not (best := _best_of(rivals)):
        return _NO_RIVAL
    start = cast(Covariance, best.covariance)
    return _as_candidate(setting, setting.fit(stretched(_template_of(start, plainest)), start))


def with_trend(setting: LikelihoodInSpace, plainest: SpatialTemplate, *rivals: Fit) -> Fit:
    """The best of the `rivals`, fitted again about a linear trend."""
    if not (best := _best_of(rivals)):
        return _NO_RIVAL
    if not supports_plane(setting.field):
        return _NO_TREND
    start = cast(Covariance, best.covariance)
    template = _template_of(start, plainest)
    fits = [setting.fit(template, start, degree=1)]
    if len(template.components) == 1:
        # A long, smooth model may only have stood in for the slope, so it starts afresh too.
        afresh = dict.fromkeys([template, plainest])
        fits += [setting.fit(each, degree=1) for each in afresh]
    charged = [_charged(setting, fit) for fit in fits]
    return in_space.score(_best_of(charged) or charged[0], setting.field, setting.trend)


def _best_of(fits: Sequence[Fit]) -> CovarianceFit | None:
    found = [fit for fit in fits if isinstance(fit, CovarianceFit)]
    return min(found, key=lambda fit: fit.criterion, default=None)


def _template_of(covariance: Covariance, plainest: SpatialTemplate) -> SpatialTemplate:
    """The one that it was fitted from. Like the `plainest`, that has whatever the job fixes."""
    pairs = zip(plainest.components, covariance.components, strict=True)
    template = replace(plainest, components=tuple(replace(t, model=c.model) for t, c in pairs))
    was_stretched = covariance.is_anisotropic and not plainest.is_anisotropic
    return stretched(template) if was_stretched else template


def stretched(template: SpatialTemplate) -> SpatialTemplate:
    def freed(part: ComponentTemplate) -> ComponentTemplate:
        return replace(part, azimuth=None, ratio=None)

    return replace(template, components=tuple(map(freed, template.components)))


def _as_candidate(setting: LikelihoodInSpace, fit: Fit) -> Fit:
    return in_space.score(_charged(setting, fit), setting.field, setting.trend)


def _charged(setting: LikelihoodInSpace, fit: Fit) -> Fit:
    if isinstance(fit, FailedFit):
        return fit
    assert fit.unknowns is not None and fit.log_likelihood is not None
    assert isinstance(fit.covariance, Covariance)
    charges = charge(fit.covariance, fit.unknowns, bool(fit.degree), setting.scales.kurtosis)
    return replace(fit, penalized=charges - 2 * fit.log_likelihood)
