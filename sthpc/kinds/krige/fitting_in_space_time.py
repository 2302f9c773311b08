"""How a job in space and time is fitted."""

from sthpc.kinds.krige.settings import Settings
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space_time import FittingInSpaceTime
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.samples import Samples


def fitting_in_space_time(
    settings: Settings, samples: Samples, models: list[str], bins: Bins, edition: int
) -> Fitting:
    asked = settings.variogram
    return FittingInSpaceTime(
        settings.covariance.space_time_templates(models, samples.domain),
        bins,
        len(samples),
        weights=asked.weights or "cressie",
        time_scale=asked.weights_time_scale,
        seed=asked.seed or 0,
    )
