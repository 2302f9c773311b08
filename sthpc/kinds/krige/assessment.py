"""The tasks that judge a kriging map: its error, simpler methods' errors, and its window."""

import math
from dataclasses import replace

from sthpc.engine.plan import Task, as_task
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige.error_summary import with_assessment
from sthpc.kinds.krige.sizing import MOST_GLOBAL_SAMPLES
from sthpc.kinds.krige.validation import ValidationPlanner, ValidationTasks
from sthpc.methods.kriging.fitted import FittedModel
from sthpc.methods.kriging.workflow import Recipe
from sthpc.methods.samples import Targets
from sthpc.methods.steps import Deferred
from sthpc.methods.validation.baselines import baseline_scores, baseline_seconds
from sthpc.methods.validation.left_out import QUICK, cells_of
from sthpc.methods.validation.map_error import expected_scores
from sthpc.methods.validation.window_check import check_window


def assessed(
    summary: Task,
    sums: Task,
    validator: ValidationPlanner,
    validation: ValidationTasks,
    model: Deferred[FittedModel],
    targets: Deferred[Targets],
    inputs: Inputs,
) -> Task:
    """The `summary`, with all that added.

    The `sums` are those of the map's tiles, and the `targets` a fair choice of its own.
    """
    stages = validator.stages
    recipe = validator.recipe
    level = validator.reporting.level
    cells = cells_of(as_task, stages, recipe)
    fit = stages, recipe, model, cells, targets
    check = check_window(as_task, *fit)
    if validation.withheld is None and check is None:
        return summary

    expected = baselines = None
    if validation.withheld is not None:
        expected = expected_scores(as_task, *fit, level, validator.reporting.estimate)
        arguments = stages.samples, cells, validation.withheld
        settings = validator.settings
        has_gaps = settings.validation.has_gaps
        seconds = baseline_seconds(recipe.cost.samples, settings.has_time, has_gaps)
        baselines = as_task("baselines", baseline_scores, *arguments, seconds=seconds)
    wording = validator.settings.leave_out, level, _window_advice(recipe, inputs)
    summary = replace(summary, saved=summary.seconds > QUICK)  # the last task saves it all again
    results = summary, expected, baselines, check, sums
    # Under the iterative solver the map's error is a long task, which should not start last.
    leads = [expected] if isinstance(expected, Task) and recipe.cost.is_iterative else []
    return as_task("summary", with_assessment, *results, *wording, seconds=0.0005, leads=leads)


def _window_advice(recipe: Recipe, inputs: Inputs) -> str | None:
    if "neighbors" in inputs.swept_sections:  # it compares windows, and its table tells
        return None
    if recipe.trend.domain.has_time and recipe.cost.samples > MOST_GLOBAL_SAMPLES:
        return 'These are too many for neighbors.count = "all", so raise that count.'
    if recipe.neighborhood and recipe.neighborhood.radius < math.inf:
        return 'Set neighbors.count = "all", and remove neighbors.radius.'
    return 'Set neighbors.count = "all".'
