"""Validation in which nothing that predicts a site has seen it.

Sites are dealt out in turn to folds, and to groups within those. The transform and the covariance
are fitted without a site's fold, and the GAM and its networks without its group. Kriging then
lacks only the site itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler import compile_times
from sthpc.methods.fitting.choice import CovarianceChoice
from sthpc.methods.kriging.cost import Cost
from sthpc.methods.kriging.estimates import Estimates, Estimator
from sthpc.methods.kriging.fitted import AddedTrend, FittedModel
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.kriging.prediction import Prediction
from sthpc.methods.kriging.workflow import Calibration, Recipe, Stages, fit
from sthpc.methods.samples import Samples
from sthpc.methods.scores import normal_reach
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend import additive
from sthpc.methods.trend.additive import AdditiveTrend, GamTerms, Networks
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox, transformed

FEWEST_TO_CALIBRATE = 20
MOST_REFITS_OF_A_GAM = 100
_SAMPLES_IN_A_GROUP = 5000
_NEIGHBORS_FOR_ALL = 128  # where each group would need an iterative solve of its own


class LeftOut(NamedTuple):
    """A group's `rows`, predicted on the scale of its fold's `transform`.

    `ratios` are its errors' sizes in standard deviations, where those are finite.
    """

    rows: Integers
    transform: BoxCox | None
    ratios: Floats
    estimates: Floats
    flags: np.ndarray

    def among(self, kept: Booleans, factor: float, level: float, estimator: Estimator) -> Estimates:
        """Some of its rows, with their variances times the `factor`."""
        kriged = Prediction(self.estimates[:, kept], self.flags[kept])
        kriged.variance[:] *= factor
        return Estimates.of(kriged, self.transform, level, estimator)


class Validation(NamedTuple):
    groups: Sequence[Deferred[LeftOut]]
    calibration: Deferred[Calibration | None]


def needs_folds(recipe: Recipe) -> bool:
    """Otherwise `FittedModel.leave_out` serves, with the model that was fitted to all samples."""
    return recipe.trend.domain.has_time or recipe.gam is not None


def validate(
    step: Step, whole: Stages, recipe: Recipe, sites: int, folds: int, level: float
) -> Validation:
    """With 0 `folds`, the transform and the covariance of the `whole` are kept."""
    cost = recipe.cost
    neighborhood = recipe.neighborhood
    if cost.is_iterative:
        neighborhood = Neighborhood(_NEIGHBORS_FOR_ALL)
        cost = Cost(cost.domain, cost.samples, _NEIGHBORS_FOR_ALL, cost.terms, is_global=False)
        compile_times.expect(cost.kernel)
    refits = (recipe.fitting.is_needed or recipe.fits_transform) and sites > 1 and folds > 0
    folds = min(folds, sites) if refits else 1
    wanted = MOST_REFITS_OF_A_GAM if recipe.gam else math.ceil(cost.samples / _SAMPLES_IN_A_GROUP)
    count = folds * math.ceil(min(wanted, sites) / folds)  # so that each group lies within one fold
    seconds = cost.model_seconds + cost.seconds_leaving_out(cost.samples / count)
    seconds += refit_seconds(recipe)

    groups = []
    for fold in range(folds):
        stages = whole
        if refits:
            rest = step("rest", _without, whole.samples, fold, folds, saved=False, seconds=0.001)
            stages = fit(step, rest, recipe, whole)
        model = stages.transform, recipe.gam, recipe.trend, stages.choice, neighborhood
        groups += [
            step("left out", _predict_group, group, count, whole.samples, *model, seconds=seconds)
            for group in range(fold, min(count, sites), folds)
        ]
    return calibrated(step, groups, recipe, level)


def calibrated(
    step: Step, groups: Sequence[Deferred[LeftOut]], recipe: Recipe, level: float
) -> Validation:
    """Only a GAM's variances are."""
    calibration = step("calibration", _calibrate, level, *groups) if recipe.gam else None
    return Validation(groups, calibration)


def refit_seconds(recipe: Recipe) -> float:
    """For the GAM of one group."""
    if not recipe.gam:
        return 0.0
    return 0.03 + (1e-4 * recipe.cost.samples if recipe.has_networks else 0)


def _is_dealt_to(samples: Samples, hand: int, hands: int) -> Booleans:
    sites = samples.site_numbers
    # Shuffled, or a regular layout could put a whole time or region into one fold.
    return np.random.default_rng(0).permutation(sites.max() + 1)[sites] % hands == hand


def _without(samples: Samples, hand: int, hands: int) -> Samples:
    return samples.select(~_is_dealt_to(samples, hand, hands))


def _predict_group(
    group: int,
    groups: int,
    samples: Samples,
    transform: BoxCox | None,
    terms: GamTerms | None,
    trend: LinearTrend,
    choice: CovarianceChoice,
    neighborhood: Neighborhood | None,
) -> LeftOut:
    is_member = _is_dealt_to(samples, group, groups)
    rows = np.flatnonzero(is_member)

    def krige(field: Samples) -> Prediction:
        covariance = choice.with_jitter
        model = FittedModel.of(field, transform, choice.trend(trend), covariance, neighborhood)
        return model.krige_left_out(rows)

    return predict_unseen(samples, rows, transform, terms, lambda: ~is_member, krige)


def predict_unseen(
    samples: Samples,
    rows: Integers,
    transform: BoxCox | None,
    terms: GamTerms | None,
    is_seen: Callable[[], Booleans],
    krige: Callable[[Samples], Prediction],
) -> LeftOut:
    """A GAM is fitted to the samples that it may see; `krige` predicts the rows of what is left."""
    samples = field = transformed(samples, transform)
    added = None
    if terms:
        rest = samples.select(is_seen())
        gam = AdditiveTrend(additive.fit_additive(rest, terms), terms)
        added = AddedTrend(gam, Networks(rest, gam) if any(terms.carried) else None)
        field = additive.residuals(samples, gam.fit, terms)
    kriged = krige(field)
    if added:
        added.add_to(kriged, added.gam.as_targets(samples).select(rows))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.abs(kriged.mean - samples.values[rows]) / np.sqrt(kriged.variance)
    return LeftOut(rows, transform, ratios[np.isfinite(ratios)], *kriged)


def _calibrate(level: float, *groups: LeftOut) -> Calibration:
    def factor(some: Sequence[LeftOut]) -> float:
        ratios = np.concatenate([[], *(group.ratios for group in some)])
        if len(ratios) < FEWEST_TO_CALIBRATE:
            return 1.0
        return float(np.quantile(ratios, level, method="weibull") / normal_reach(level)) ** 2

    others = tuple(factor(groups[:n] + groups[n + 1 :]) for n in range(len(groups)))
    return Calibration(factor(groups), others)
