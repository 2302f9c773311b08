"""From the settings of a kriging job to the `Recipe` that the workflow follows."""

from dataclasses import replace

from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige import checks, sizing
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.mapping.observations import Observations
from sthpc.methods.covariance.families import AUTOMATIC, FAMILIES
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space import FittingInSpace
from sthpc.methods.fitting.in_space_time import FittingInSpaceTime
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.kriging.workflow import PowerToFit, Recipe
from sthpc.methods.samples import Samples
from sthpc.methods.trend.additive import GamTerms
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox, geometric_mean


def recipe_for(
    settings: Settings, observations: Observations, carried: list[str], inputs: Inputs
) -> Recipe:
    """If the samples allow it. The targets lack the covariates that are `carried`."""
    samples = observations.samples
    fitting = _fitting(settings, samples)
    checks.check(settings, observations, fitting, inputs)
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
    neighborhood, cost = sizing.size_up(settings, samples, fitting, inputs)
    return Recipe(transform, gam, trend, fitting, settings.covariance.jitter, neighborhood, cost)


def kriged_samples(settings: Settings, observations: Observations) -> Samples:
    """They keep their sites only if validation leaves those out."""
    samples = observations.samples
    return samples if settings.leave_out == "site" else replace(samples, sites=None)


def _transform(settings: Settings, samples: Samples) -> BoxCox | PowerToFit | None:
    if not (asked := settings.transform):
        return None
    typical = geometric_mean(samples.values + asked.shift)
    if asked.power == "fit":
        return PowerToFit(LinearTrend(samples.domain, settings.trend.degree), asked.shift, typical)
    return BoxCox(asked.power, asked.shift, typical)


def _fitting(settings: Settings, samples: Samples) -> Fitting:
    asked = settings.variogram
    bins = Bins(asked.cutoff, asked.bins, asked.max_pairs, asked.time_step, asked.time_lags)
    models = list(AUTOMATIC)
    if checks.is_worldwide(samples):
        models = [name for name in models if FAMILIES[name].holds_on_sphere(None)]
    if samples.domain.has_time:
        return FittingInSpaceTime(
            settings.covariance.space_time_templates(models, samples.domain),
            bins,
            len(samples),
            weights=asked.weights or "cressie",
            time_scale=asked.weights_time_scale,
            seed=asked.seed or 0,
        )
    templates = settings.covariance.spatial_templates(models, samples.domain)
    neighbors = settings.likelihood.neighbors if settings.likelihood else None
    return FittingInSpace(templates, bins, len(samples), neighbors)
