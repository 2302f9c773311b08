"""How a job in space and time is fitted."""

import numpy as np

from sthpc.kinds.krige.settings import Likelihood, Settings
from sthpc.kinds.krige.space_time_settings import anisotropy_of
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space_time import FittingInSpaceTime
from sthpc.methods.fitting.space_time_by_likelihood import SpaceTimeByLikelihood
from sthpc.methods.fitting.space_time_search import Freedom
from sthpc.methods.fitting.space_time_template import (
    SpaceTimeTemplate,
    usual_structures,
    with_models,
)
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.samples import Samples

_FEWEST_FOR_CHOICES = 60  # samples, to show smoothness, anisotropy or a trend
_FEWEST_FOR_SUMS = 150
_FEWEST_PLACES = 10  # to show anisotropy or a trend


def fitting_in_space_time(
    settings: Settings, samples: Samples, models: list[str], bins: Bins, edition: int
) -> Fitting:
    asked = settings.variogram
    covariance = settings.covariance
    shared = anisotropy_of(covariance)
    if covariance.nugget:
        shared["nugget"] = covariance.nugget
    templates = covariance.space_time_templates(models, samples.domain, shared)
    arguments = bins, len(samples), asked.weights or "cressie", asked.weights_time_scale
    if not settings.fits_by_likelihood(edition):
        return FittingInSpaceTime(templates, *arguments, asked.seed or 0)

    freedom = Freedom()
    if not covariance.structure:
        freedom = _freedom(settings, samples, models, edition)
        most_terms = covariance.max_terms or (2 if len(samples) >= _FEWEST_FOR_SUMS else 1)
        templates = [
            SpaceTimeTemplate({**way, **shared}, samples.domain)
            for given in usual_structures(
                most_terms, freedom.has_stations, covariance.nugget is None
            )
            for way in with_models(given, covariance.families or ["exponential"])
        ]
    neighbors = (settings.likelihood or Likelihood()).neighbors
    return SpaceTimeByLikelihood(templates, *arguments, 0, neighbors, freedom)


def _freedom(settings: Settings, samples: Samples, models: list[str], edition: int) -> Freedom:
    """All that the job leaves open, and that so many samples could show."""
    covariance = settings.covariance
    places = len(np.unique(samples.domain.without_time.first_at_same_place(samples.places)))
    has_stations = places <= len(samples) / 2
    if len(samples) < _FEWEST_FOR_CHOICES:
        return Freedom(structure=True, has_stations=has_stations)
    is_shape_given = covariance.ratio is not None or covariance.azimuth is not None
    is_spread = places >= _FEWEST_PLACES
    return Freedom(
        structure=True,
        smoothness=not covariance.families and "matern" in models,
        anisotropy=is_spread and not (is_shape_given or samples.domain.sphere),
        # A window would fit the plane anew to its few samples, and extrapolate wildly.
        trend=is_spread and settings.trend.may_gain_a_slope and settings.has_common_trend(edition),
        has_stations=has_stations,
    )
