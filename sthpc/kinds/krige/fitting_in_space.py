"""How a job in space is fitted."""

from collections.abc import Sequence
from dataclasses import replace

from sthpc.kinds.krige.settings import Likelihood, Settings
from sthpc.methods.fitting.by_likelihood import FittingByLikelihood
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space import FittingInSpace
from sthpc.methods.fitting.variogram import Bins
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate
from sthpc.methods.samples import Samples

# The Matern's smoothness spans the other families, and on simulated fields they add nothing to it.
_FAMILIES = "exponential", "matern"
_SUMS = ("matern", "exponential"), ("exponential", "matern")
_WORLDWIDE_SUMS = (("exponential", "exponential"),)
_FEWEST_TO_STRETCH = 40
_FEWEST_FOR_SUMS = 200
_FEWEST_TO_SLOPE = 20


def fitting_in_space(
    settings: Settings, samples: Samples, models: list[str], bins: Bins, edition: int
) -> Fitting:
    asked = settings.covariance
    usual = "likelihood" if settings.is_automatic and edition > 1 else "variogram"
    if (asked.fit or usual) == "variogram":
        templates = asked.spatial_templates(models, samples.domain)
        neighbors = settings.likelihood.neighbors if settings.likelihood else None
        return FittingInSpace(templates, bins, len(samples), neighbors)

    # Far round a sphere, the `models` are the few that hold there.
    is_worldwide = not set(_FAMILIES) <= set(models)
    templates = asked.spatial_templates(models if is_worldwide else _FAMILIES, samples.domain)
    neighbors = (settings.likelihood or Likelihood()).neighbors
    fitting = FittingByLikelihood(templates, bins, len(samples), neighbors)
    if len(templates) == 1:
        return fitting
    return _with_choices(fitting, settings, samples, _WORLDWIDE_SUMS if is_worldwide else _SUMS)


def _with_choices(
    fitting: FittingByLikelihood,
    settings: Settings,
    samples: Samples,
    pairs: Sequence[tuple[str, str]],
) -> FittingByLikelihood:
    """All that the job leaves open, and that so many samples could show."""
    asked = settings.covariance
    count = len(samples)
    sums = []
    noise = None
    if asked.partial_sill is None and asked.range is None:
        for pair in pairs if count >= _FEWEST_FOR_SUMS else ():
            components = tuple(map(asked.template, pair))
            sums.append(SpatialTemplate(components, asked.nugget, samples.domain))
        if asked.nugget is None and not asked.is_anisotropic:
            nothing = ComponentTemplate("exponential", partial_sill=0.0, range=1.0)
            noise = SpatialTemplate((nothing,), None, samples.domain)
    is_shape_open = asked.ratio is None and asked.azimuth is None and not samples.domain.sphere
    return replace(
        fitting,
        sums=sums,
        noise=noise,
        may_stretch=is_shape_open and count >= _FEWEST_TO_STRETCH,
        may_slope=_leaves_trend_open(settings) and count >= _FEWEST_TO_SLOPE,
    )


def _leaves_trend_open(settings: Settings) -> bool:
    """A window would fit the polynomial anew to its few samples, and extrapolate wildly."""
    has_window = settings.neighbors.count not in (None, "all") or settings.neighbors.radius
    return settings.trend.may_gain_a_slope and not has_window
