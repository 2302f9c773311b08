"""Kriging from the samples to a covariance, in space or in space and time.

samples -> transform -> GAM -> field -> variogram -> fits -> choice, from which `solving` goes on

The field is what gets kriged. Each arrow is a `Step`, so this runs in one process or as a plan.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sthpc.errors import InputError
from sthpc.methods.fitting.choice import CovarianceChoice, Fit, Fitting, Variogram, choose
from sthpc.methods.kriging.cost import Cost
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend import additive
from sthpc.methods.trend.additive import GamFit, GamTerms
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import FITTED_POWERS, BoxCox, fit_box_cox, transformed


class PowerToFit(NamedTuple):
    """A `BoxCox` without its power, which is to make the errors about this trend normal."""

    trend: LinearTrend
    shift: float
    typical: float
    span: tuple[float, float]


@dataclass(frozen=True)
class Recipe:
    """What is given of a model, and how the rest is to be fitted. A `jitter` of None is chosen."""

    transform: BoxCox | PowerToFit | None
    gam: GamTerms | None
    trend: LinearTrend
    fitting: Fitting
    jitter: float | None
    neighborhood: Neighborhood | None
    cost: Cost
    varies: bool = True  # whether the samples differ from their trend

    @property
    def fits_transform(self) -> bool:
        return isinstance(self.transform, PowerToFit)

    @property
    def has_networks(self) -> bool:
        return self.gam is not None and any(self.gam.carried)


class Stages(NamedTuple):
    """What `fit` finds on its way."""

    samples: Deferred[Samples]
    transform: Deferred[BoxCox | None]
    gam: Deferred[GamFit | None]
    field: Deferred[Samples]
    variogram: Deferred[Variogram]
    choice: Deferred[CovarianceChoice]


class Calibration(NamedTuple):
    """The `factor` on the variances at which intervals cover their level; and for each group of a
    validation, that from the `others`, so that its own coverage is a fair test."""

    factor: float
    others: tuple[float, ...]


def fit(
    step: Step, samples: Deferred[Samples], recipe: Recipe, whole: Stages | None = None
) -> Stages:
    """If the samples lack a fold of a validation, `whole` is the fit to all of them."""
    transform: Deferred[BoxCox | None] = recipe.transform
    if isinstance(recipe.transform, PowerToFit):
        asked = recipe.transform
        identity: tuple[Any, ...] = samples, asked.trend, asked.shift, asked.typical
        if asked.span != FITTED_POWERS:
            identity += (asked.span,)
        transform = step("transform", fit_box_cox, samples, *asked, identity=identity)
    field = step("field", transformed, samples, transform, saved=False, seconds=0.001)
    gam = None
    if recipe.gam:
        seconds = 0.02 + 2e-5 * recipe.cost.samples
        gam = step("gam", additive.fit_additive, field, recipe.gam, seconds=seconds)
        field = step(
            "residuals", additive.residuals, field, gam, recipe.gam, saved=False, seconds=0.005
        )

    variogram = recipe.fitting.variogram(step, field, recipe.trend)
    fits = recipe.fitting.fits(step, field, recipe.trend, variogram)
    choosing: tuple[Any, ...] = field, recipe.cost.neighbors, recipe.jitter, *fits
    seconds = recipe.cost.model_seconds
    if whole is None:
        choice = step("model", choose, *choosing, seconds=seconds)
        variogram = recipe.fitting.check(step, field, recipe.trend, variogram, choice)
    else:
        choice = step("model", _choose_without_fold, whole.choice, *choosing, seconds=seconds)
    return Stages(samples, transform, gam, field, variogram, choice)


def _choose_without_fold(
    whole: CovarianceChoice, field: Samples, neighbors: int, jitter: float | None, *fits: Fit
) -> CovarianceChoice:
    """It waits for the fit to all samples, so that a failure here is known to be the fold's."""
    # Such as dry gauges without the one that saw rain: they have no covariance to fit.
    if field.values.min() == field.values.max():
        return whole
    try:
        return choose(field, neighbors, jitter, *fits)
    except InputError:
        raise InputError(
            "Without a fold of the sites, too few are left to fit the covariance again. Set "
            "validate.folds = 0 to validate with the one fitted to all."
        ) from None
