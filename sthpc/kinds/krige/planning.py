"""From the settings of a kriging job to its plan.

samples -> model -> validation -> tiles -> summary
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sthpc.engine.plan import Plan, Task, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige import (
    checks,
    records,  # noqa: F401 - it declares them
)
from sthpc.kinds.krige.graph import Graph
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.sizing import size_up, targets_per_sample
from sthpc.kinds.krige.summary import Context, summarize
from sthpc.kinds.krige.tiles import Reporting, predict_tile
from sthpc.kinds.krige.validation import Validation, Validator
from sthpc.kinds.mapping.observations import Observations, read_observations
from sthpc.kinds.mapping.scoring import SCORES, flag_array
from sthpc.kinds.mapping.targets import read_targets
from sthpc.methods.kriging.problem import Flag


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    samples = read_observations(settings, settings.trend.columns, inputs)
    checks.check(settings, samples, inputs)
    sizing = size_up(settings, samples, inputs, budget)
    carried = checks.carried_covariates(settings, samples, inputs)
    at_targets = [name for name in settings.trend.columns if name not in carried]
    targets = read_targets(settings, samples, at_targets, inputs)
    seconds_each = sizing.seconds_each(targets_per_sample(samples, targets.cell_area))
    layout = targets.layout(settings.output.tile, seconds_each + 2e-6 * bool(carried), budget)
    arrays = _arrays(settings, samples, layout)
    memory = sizing.model_memory + sizing.tile_memory(math.prod(layout.chunks))
    budget.check_arrays(arrays, 'Raise the grid\'s step, or set output.dtype = "float32".')
    budget.check_memory(memory, f"{inputs.source}: A tile", "Lower output.tile or --workers.")

    graph = Graph(settings, samples, sizing, carried)
    how = Reporting(
        settings.output.dtype,
        settings.interval.level,
        settings.transform.estimate if settings.transform else "median",
        float(samples.values.min()),
        float(samples.values.max()),
    )
    variables, validation = samples.variables("samples", "value"), Validation()
    rows: dict[str, TiledArray] = {}
    if settings.leave_out != "none":
        validator = Validator(graph, settings, samples, sizing)
        rows = _arrays(settings, samples, validator.layout(budget), "validation/")
        validation = validator.tasks(rows, how, inputs)
        variables |= samples.variables("validation", "observed")
    shared = graph.predictor(validation.calibration), graph.whole.transform, how
    tiles = targets.tiles(predict_tile, shared, arrays, seconds_each + 2e-6 * bool(carried))
    arrays |= rows

    context = Context(how, settings.leave_out, isinstance(graph.whole.transform, Task))
    about_model, *others = *graph.descriptions(), *validation.descriptions
    arguments = context, graph.whole.transform, about_model, total(tiles), validation.sums, *others
    chosen = {
        "data": {"value": samples.name, "time_unit": samples.clock and samples.clock.unit},
        "output": {"tile": max(layout.chunks[-2:])},
        "validate": {"leave_out": settings.leave_out},
    }
    warnings = *samples.warnings, *checks.doubts(settings, samples)
    known = Summary(variables, chosen, {"Samples": samples.line}, warnings) | targets.known
    known |= Summary(lines={"Kriging": _flavor(settings, carried)}) | sizing.known
    summary = Task("summary", summarize, arguments, seconds=0.002)
    return Plan(summary, arrays, known, memory, SCORES, samples.name)


def _arrays(
    settings: Settings, samples: Observations, layout: TiledArray, group: str = ""
) -> dict[str, TiledArray]:
    name, same_unit = samples.name, samples.value_attributes
    level = f"{100 * settings.interval.level:g}%"
    attributes: dict[str, Mapping[str, Any]] = {
        "prediction": {"long_name": f"predicted {name}"} | same_unit,
        "variance": {"long_name": f"kriging variance of {name}"},
        "lower": {"long_name": f"lower end of the {level} interval of {name}"} | same_unit,
        "upper": {"long_name": f"upper end of the {level} interval of {name}"} | same_unit,
    }
    if settings.transform:
        attributes["transformed_prediction"] = {"long_name": f"predicted Box-Cox of {name}"}
        attributes["transformed_variance"] = {"long_name": f"kriging variance of Box-Cox of {name}"}
    arrays = {
        group + variable: layout.like(settings.output.dtype, math.nan, own)
        for variable, own in attributes.items()
    }
    flags = {flag.name.lower(): flag.value for flag in Flag}
    return arrays | {f"{group}flag": flag_array(layout, flags)}


def _flavor(settings: Settings, carried: Sequence[str]) -> str:
    trend = settings.trend
    if trend.model == "gam":
        by_network = f"; a network carries the effects of {', '.join(carried)}" * bool(carried)
        return f"of the residuals from a GAM{by_network}"
    if trend.mean is not None:
        return f"simple, with mean {trend.mean:g}"
    parts = [f"universal, degree {trend.degree}"] * bool(trend.degree)
    parts += [f"external drift in {', '.join(trend.covariates)}"] * bool(trend.covariates)
    return "; ".join(parts) or "ordinary"
