"""The steps that predict samples without their buffers or their blocks.

The transform and the covariance stay as fitted to all samples. Kriging lacks all that is withheld,
and so does a GAM, which is fitted again for each group of cases.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import some_rows
from sthpc.methods.kriging.folds import MOST_REFITS_OF_A_GAM, LeftOut, refit_seconds
from sthpc.methods.kriging.workflow import Recipe, Stages
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.validation.blocks import block_labels
from sthpc.methods.validation.cells import Cells
from sthpc.methods.validation.groups import predict_blocks, predict_in_windows
from sthpc.methods.validation.matching import matched_buffers, within_radius
from sthpc.methods.validation.neighbors import search_seconds
from sthpc.methods.validation.windows import Window, window_of
from sthpc.methods.validation.withholding import Labels, Withholding

QUICK = 0.01  # seconds. Saving a quicker step would cost a sweep of small cases more than the step
MOST_CASES = 10_000
MOST_SOLVED_WHOLE = 1000
_NEAREST_FOR_ALL = 256
_REFITS_FOR_BUFFERS = 32  # a power of 2, so that halving makes the groups
_SECONDS_OF_A_GROUP = 1.0


class ValidationSteps(NamedTuple):
    """What a validation withholds, and its predictions."""

    cases: Deferred[Withholding]
    groups: Sequence[Deferred[LeftOut]]


def cells_of(step: Step, stages: Stages, recipe: Recipe) -> Deferred[Cells]:
    identity = stages.samples, recipe.trend.domain
    seconds = 3e-4 + 1e-6 * recipe.cost.samples
    return step("cells", Cells, stages.samples, identity=identity, saved=False, seconds=seconds)


def predictable(
    step: Step, stages: Stages, recipe: Recipe, targets: Deferred[Targets]
) -> Deferred[Targets]:
    """Without those that a window's radius leaves out of the map."""
    if recipe.neighborhood is None or recipe.neighborhood.radius == math.inf:
        return targets
    arguments = targets, stages.samples, recipe.neighborhood
    seconds = 0.003 + 4e-7 * recipe.cost.samples
    return step("within radius", within_radius, *arguments, saved=False, seconds=seconds)


def without_buffers(
    step: Step, stages: Stages, recipe: Recipe, cells: Deferred[Cells], targets: Deferred[Targets]
) -> ValidationSteps:
    """The `targets` are a fair choice of the map's."""
    cases = min(recipe.cost.samples, MOST_CASES)
    seconds = 0.002 + cases * (1.2e-3 if recipe.trend.domain.has_time else 3e-4)
    buffers = step("matching", matched_buffers, cells, targets, cases, seconds=seconds)
    fit = stages, recipe, cells
    groups = in_windows(step, *fit, buffers, cases, _wide(recipe), refits=_REFITS_FOR_BUFFERS)
    return ValidationSteps(buffers, groups)


def without_blocks(
    step: Step, stages: Stages, recipe: Recipe, cells: Deferred[Cells], size: float, blocks: int
) -> ValidationSteps:
    """There are so many `blocks` of this `size`."""
    samples = recipe.cost.samples
    cases = min(samples, MOST_CASES) if recipe.cost.is_iterative else samples
    arguments = stages.samples, size, cases
    identity = *arguments, recipe.trend.domain
    seconds = 0.001 + 3e-7 * samples
    labels = step("labels", _blocks, *arguments, identity=identity, saved=False, seconds=seconds)
    if recipe.cost.is_iterative:  # each block would need a solve of its own
        fit = stages, recipe, cells
        groups = in_windows(
            step, *fit, labels, cases, _wide(recipe), MOST_REFITS_OF_A_GAM, most_groups=blocks
        )
        return ValidationSteps(labels, groups)
    return ValidationSteps(labels, _block_by_block(step, stages, recipe, labels, blocks))


def sites_of(step: Step, stages: Stages) -> Deferred[Labels]:
    """What leaving out one sample or one site at a time withholds."""
    return step("sites", _sites, stages.samples, saved=False, seconds=0.001)


def _sites(samples: Samples) -> Labels:
    return Labels(np.arange(len(samples)), samples.site_numbers)


def _blocks(samples: Samples, size: float, cases: int) -> Labels:
    return Labels(some_rows(len(samples), cases), block_labels(samples, size))


def _wide(recipe: Recipe) -> Window:
    is_exact = recipe.neighborhood is not None or recipe.cost.samples <= MOST_SOLVED_WHOLE
    return window_of(recipe, recipe.cost.samples if is_exact else _NEAREST_FOR_ALL)


def in_windows(
    step: Step,
    stages: Stages,
    recipe: Recipe,
    cells: Deferred[Cells],
    withheld: Deferred[Withholding],
    cases: int,
    window: Window,
    refits: int,
    most_groups: int | None = None,
) -> Sequence[Deferred[LeftOut]]:
    """Each of so many cases is kriged in a window of its own. A GAM takes so many `refits`."""
    seconds = cases * (
        window.seconds + search_seconds(recipe.cost.samples, recipe.trend.domain.has_time)
    )
    groups = refits if recipe.gam else math.ceil(seconds / _SECONDS_OF_A_GROUP)
    groups = min(groups, most_groups or cases)
    seconds = seconds / groups + 2e-7 * recipe.cost.samples + refit_seconds(recipe)
    model = stages.samples, stages.transform, recipe.gam, recipe.trend, stages.choice
    arguments = groups, withheld, *model, window, cells
    is_saved = seconds > QUICK
    return [
        step("withheld", predict_in_windows, group, *arguments, seconds=seconds, saved=is_saved)
        for group in range(groups)
    ]


def _block_by_block(
    step: Step, stages: Stages, recipe: Recipe, withheld: Deferred[Labels], blocks: int
) -> Sequence[Deferred[LeftOut]]:
    """Each block is kriged from the others, just as the job's targets are from all."""
    cost = recipe.cost
    # One block's samples lie together, so the search for them is far quicker than a validation's.
    seconds = blocks * (cost.model_seconds + cost.seconds_leaving_out(0) / 8)
    seconds += cost.samples * cost.likely_seconds_each()
    groups = MOST_REFITS_OF_A_GAM if recipe.gam else math.ceil(seconds / _SECONDS_OF_A_GROUP)
    groups = min(groups, blocks)
    seconds = seconds / groups + refit_seconds(recipe)
    model = stages.samples, stages.transform, recipe.gam, recipe.trend, stages.choice
    arguments = groups, withheld, *model, recipe.neighborhood
    return [
        step("blocks", predict_blocks, group, *arguments, seconds=seconds)
        for group in range(groups)
    ]
