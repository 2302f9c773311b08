"""How much a map from moving windows would change with all samples, judged at some targets."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.kriging.fitted import FittedModel
from sthpc.methods.kriging.prediction import Prediction
from sthpc.methods.kriging.workflow import Recipe, Stages
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.validation.cells import Cells
from sthpc.methods.validation.left_out import MOST_SOLVED_WHOLE, QUICK
from sthpc.methods.validation.matching import evenly_ranked, matched_buffers
from sthpc.methods.validation.neighbors import search_seconds
from sthpc.methods.validation.windows import Window, WindowKriging, window_of

_TARGETS = 100
_WIDE = Window(nearest=200, spread=100)
_NEARLY_WIDE = 133  # neighbours; the wide window would tell little beyond them
_FAR_VARIANCE = 0.8  # of the sill
_LEAST_VISIBLE = 0.05  # of the field's standard deviation


class WindowCheck(NamedTuple):
    """The RMS `change` over the RMS of the map's standard deviations, on the kriged scale.

    It `would_help`, unless the model is so wrong that more samples predict worse.
    """

    change: float
    would_help: bool = True


def check_window(
    step: Step,
    stages: Stages,
    recipe: Recipe,
    model: Deferred[FittedModel],
    cells: Deferred[Cells],
    targets: Deferred[Targets],
) -> Deferred[WindowCheck] | None:
    """None without a window, or with one so large that no cheap solve is far larger."""
    cost = recipe.cost
    seconds = 3e-11 * cost.samples**3 + 1e-8 * cost.samples**2
    if cost.samples > MOST_SOLVED_WHOLE:
        seconds = _TARGETS * (_WIDE.seconds + search_seconds(cost.samples, cost.domain.has_time))
    is_wide = cost.samples > MOST_SOLVED_WHOLE and cost.neighbors > _NEARLY_WIDE
    if recipe.neighborhood is None or is_wide or not recipe.varies:
        return None
    seconds += 0.001 + cost.seconds_leaving_out(_TARGETS)
    arguments = model, stages.field, cells, targets, window_of(recipe, cost.neighbors)
    return step("window check", _check, *arguments, seconds=seconds, saved=seconds > QUICK)


def _check(
    model: FittedModel, field: Samples, cells: Cells, targets: Targets, window: Window
) -> WindowCheck:
    distances = cells.rough_distances(targets.positions)
    targets = targets.select(np.unique(evenly_ranked(distances, _TARGETS)))
    if model.added:  # a GAM adds the same to both
        targets = replace(targets, covariates=None)
    in_window = replace(model, added=None, transform=None).predict(targets).kriged
    changes = _with_all_samples(model, field, cells, targets).mean - in_window.mean
    is_known = np.isfinite(changes)
    if model.neighborhood and model.neighborhood.has_common_trend:
        # Far from the samples both give a trend from all, and differ only in its level.
        is_known &= in_window.variance <= _FAR_VARIANCE * model.covariance.sill
    if not is_known.any():
        return WindowCheck(0.0)
    # In a map that is all but exact, no change shows.
    variance = max(in_window.variance[is_known].mean(), _LEAST_VISIBLE**2 * field.values.var())
    change = math.sqrt(np.mean(changes[is_known] ** 2) / variance) if variance else 0.0
    # Under the model the change is below 1. Past that the model is wrong, as a Gaussian one with no
    # nugget often is, and more samples may only do harm.
    return WindowCheck(change, change < 1 or _wide_wins(model, field, cells, targets, window))


def _wide_wins(
    model: FittedModel, field: Samples, cells: Cells, targets: Targets, window: Window
) -> bool:
    """Over the job's window, at samples that are left out as far from others as the targets are."""
    buffers = matched_buffers(cells, targets, _TARGETS)
    errors = [
        WindowKriging(field, cells, model.trend, model.covariance, one).leave_out(buffers).mean
        - field.values[buffers.rows]
        for one in (_WIDE, window)
    ]
    return bool(np.nansum(errors[0] ** 2 - errors[1] ** 2) < 0)


def _with_all_samples(
    model: FittedModel, field: Samples, cells: Cells, targets: Targets
) -> Prediction:
    if len(field) > MOST_SOLVED_WHOLE:
        kriging = WindowKriging(field, cells, model.trend, model.covariance, _WIDE)
        return kriging.predict(targets.places, targets.covariates)
    try:
        whole = FittedModel.of(field, None, model.trend, model.covariance, None)
    except InputError:  # singular, since the jitter was chosen for the window
        return Prediction.empty(len(targets))
    return whole.predict(targets).kriged
