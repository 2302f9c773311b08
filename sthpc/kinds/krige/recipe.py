"""From the settings of a kriging job to the `Recipe` that the workflow follows."""

from dataclasses import replace

from sthpc.engine.resources import Budget
from sthpc.engine.store.layout import EDITION
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige import checks, sizing
from sthpc.kinds.krige.fitting_in_space import fitting_in_space
from sthpc.kinds.krige.fitting_in_space_time import fitting_in_space_time
from sthpc.kinds.krige.settings import Settings, Trend
from sthpc.kinds.mapping.covariates import Covariates
from sthpc.kinds.mapping.observations import Observations, read_observations
from sthpc.kinds.mapping.trend_checks import does_not_vary, is_constant
from sthpc.methods.covariance.families import AUTOMATIC, FAMILIES
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.choice import CovarianceTemplate, Fitting
from sthpc.methods.fitting.space_time_template import SpaceTimeTemplate
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.kriging.fitted import NO_VARIANCE
from sthpc.methods.kriging.workflow import PowerToFit, Recipe
from sthpc.methods.samples import Samples
from sthpc.methods.trend.additive import GamTerms
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox, geometric_mean, powers_to_fit


def recipe_for(
    settings: Settings,
    observations: Observations,
    carried: list[str],
    inputs: Inputs,
    budget: Budget,
) -> Recipe:
    """If the samples allow it. The targets lack the covariates that are `carried`."""
    samples = observations.samples
    fitting = _fitting(settings, samples, budget.edition)
    checks.check(settings, observations, inputs)
    varies = not (fitting.is_needed and _equals_its_trend(settings, samples))
    if varies:
        checks.check_fitting(settings, observations, fitting, inputs)
    else:
        fitting = replace(fitting, templates=[_without_variance(samples.domain)])
    transform = _transform(settings, samples)
    asked = settings.trend
    trend = LinearTrend(samples.domain, asked.degree, asked.mean)
    gam = None
    if asked.model == "gam":
        is_carried = tuple(name in carried for name in asked.columns)
        gam = GamTerms(samples.domain, asked.degree, len(asked.linear), asked.knots, is_carried)
        trend = replace(trend, degree=0)
    if asked.mean is not None and isinstance(transform, BoxCox):
        trend = replace(trend, known=asked.mean - transform.origin)
    neighborhood, cost = sizing.size_up(settings, samples, fitting, inputs, budget)
    jitter = settings.covariance.jitter if varies else 0.0
    return Recipe(transform, gam, trend, fitting, jitter, neighborhood, cost, varies)


def read_samples(settings: Settings, inputs: Inputs) -> tuple[Settings, Observations]:
    """The samples, and the settings with the trend as their columns have it."""
    observations = read_observations(settings, settings.trend.columns, inputs)
    covariates = observations.covariates
    if covariates.classes:
        trend = settings.trend.by_column(covariates.columns, list(covariates.classes))
        if trend.model == "gam" and not trend.covariates:
            raise inputs.error(
                'every covariate has classes, so trend.model = "gam" has nothing to smooth. '
                "Remove it."
            )
        settings = settings.model_copy(update={"trend": trend})
    return _plain_if_constant(settings, observations)


def _plain_if_constant(
    settings: Settings, observations: Observations
) -> tuple[Settings, Observations]:
    """Values that are all equal have no transform or trend to fit, if they have no covariance."""
    samples = observations.samples
    if not (is_constant(samples) and _fitting(settings, samples, EDITION).is_needed):
        return settings, observations
    plain = settings.model_copy(update={"transform": None, "trend": Trend()})
    samples = replace(samples, covariates=None)
    return plain, replace(observations, samples=samples, covariates=Covariates())


def _equals_its_trend(settings: Settings, samples: Samples) -> bool:
    trend = settings.trend
    if settings.transform or trend.model == "gam" or trend.mean is not None:
        return False
    is_telling = len(samples) >= trend.kriged_terms + checks.FEWEST_TO_FIT
    return (is_constant(samples) or is_telling) and does_not_vary(samples, trend.degree)


def _without_variance(domain: Domain) -> CovarianceTemplate:
    if not domain.has_time:
        return SpatialTemplate((ComponentTemplate("exponential", 0.0, 1.0),), NO_VARIANCE, domain)
    joint = {"model": "exponential", "partial_sill": 0.0, "range": 1.0, "nugget": NO_VARIANCE}
    return SpaceTimeTemplate({"structure": "metric", "joint": joint, "time_scale": 1.0}, domain)


def kriged_samples(settings: Settings, observations: Observations) -> Samples:
    """They keep their sites only if validation leaves those out."""
    samples = observations.samples
    return samples if settings.leave_out == "site" else replace(samples, sites=None)


def _transform(settings: Settings, samples: Samples) -> BoxCox | PowerToFit | None:
    if not (asked := settings.transform):
        return None
    typical = geometric_mean(samples.values + asked.shift)
    if asked.power == "fit":
        trend = LinearTrend(samples.domain, settings.trend.degree)
        span = powers_to_fit(samples.values, needs_mean=asked.estimate == "unbiased")
        return PowerToFit(trend, asked.shift, typical, span)
    return BoxCox(asked.power, asked.shift, typical)


def _fitting(settings: Settings, samples: Samples, edition: int) -> Fitting:
    asked = settings.variogram
    bins = Bins(asked.cutoff, asked.bins, asked.max_pairs, asked.time_step, asked.time_lags)
    models = list(AUTOMATIC)
    if checks.is_worldwide(samples):
        models = [name for name in models if FAMILIES[name].holds_on_sphere(None)]
    fitting = fitting_in_space_time if samples.domain.has_time else fitting_in_space
    return fitting(settings, samples, models, bins, edition)
