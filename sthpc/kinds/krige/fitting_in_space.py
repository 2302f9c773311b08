"""How a job in space is fitted."""

from sthpc.kinds.krige.settings import Settings
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space import FittingInSpace
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.samples import Samples


def fitting_in_space(
    settings: Settings, samples: Samples, models: list[str], bins: Bins, edition: int
) -> Fitting:
    templates = settings.covariance.spatial_templates(models, samples.domain)
    neighbors = settings.likelihood.neighbors if settings.likelihood else None
    return FittingInSpace(templates, bins, len(samples), neighbors)
