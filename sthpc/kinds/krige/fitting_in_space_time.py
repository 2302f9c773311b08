"""How a job in space and time is fitted."""

from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.space_time_settings import anisotropy_of
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space_time import FittingInSpaceTime
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.samples import Samples


def fitting_in_space_time(
    settings: Settings, samples: Samples, models: list[str], bins: Bins, edition: int
) -> Fitting:
    asked = settings.variogram
    covariance = settings.covariance
    shared = anisotropy_of(covariance)
    if covariance.nugget:
        shared["nugget"] = covariance.nugget
    return FittingInSpaceTime(
        covariance.space_time_templates(models, samples.domain, shared),
        bins,
        len(samples),
        weights=asked.weights or "cressie",
        time_scale=asked.weights_time_scale,
        seed=asked.seed or 0,
    )
