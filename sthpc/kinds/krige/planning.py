"""From the settings of a kriging job to its plan.

samples -> workflow -> validation -> tiles -> summary
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sthpc._units import cf_unit
from sthpc.engine.plan import Plan, Task, as_task
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, Variable
from sthpc.errors import argument
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige import checks, records, sizing  # noqa: F401 - `records` declares them
from sthpc.kinds.krige.assessment import assessed
from sthpc.kinds.krige.covariance_summary import describe_model
from sthpc.kinds.krige.recipe import kriged_samples, read_samples, recipe_for
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.summary import Context, describe_gam, summarize
from sthpc.kinds.krige.tiles import Reporting, predict_tile
from sthpc.kinds.krige.validation import ValidationPlanner
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.planner import Layer, MapPlanner
from sthpc.kinds.mapping.records import given_samples
from sthpc.methods.kriging import solving, workflow
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.kriging.workflow import Recipe, Stages
from sthpc.methods.validation.cells import BYTES_FOR_EACH_SAMPLE

_FLAGS = {flag.name.lower(): flag.value for flag in Flag}
_NETWORK_SECONDS = 2e-6  # for each target
_WITHOUT_COVARIANCE = Summary(
    {"partial_sill": Variable(0.0), "nugget": Variable(0.0)},
    lines={"Covariance": "none, since the samples do not vary"},
)


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    settings, observations = read_samples(settings, inputs)
    samples = kriged_samples(settings, observations)
    carried = checks.carried_covariates(settings, observations, inputs)
    recipe = recipe_for(settings, observations, carried, inputs, budget)
    sizing.check_size(recipe.cost, budget, inputs)

    at_targets = settings.trend.at_targets(carried)
    planner = MapPlanner(settings, observations, at_targets, _FLAGS, inputs, budget)
    layers = _layers(settings, observations.name)
    density = sizing.targets_per_sample(samples, planner.targets.cell_area)
    in_networks = _NETWORK_SECONDS if carried else 0
    tile_size = planner.lay_out(layers, recipe.cost.seconds_each(density) + in_networks)
    memory = recipe.cost.model_memory + recipe.cost.memory_of(tile_size)
    advice = f"Lower output.tile or {argument('workers')}."
    budget.check_memory(memory, f"{inputs.source}: A tile", advice)
    planner.check_reach(recipe.neighborhood)

    given = given_samples(samples, "places", "values", "covariates", "sites")
    stages = workflow.fit(as_task, given, recipe)
    span = float(samples.values.min()), float(samples.values.max())
    reporting = Reporting(settings.output.dtype, settings.interval.level, settings.estimator, *span)
    validator = ValidationPlanner(settings, observations, recipe, stages, reporting)
    validation = validator.tasks(planner, layers, inputs)
    model = solving.fitted_model(as_task, stages, recipe, validation.calibration)
    sums = planner.tiles(
        predict_tile,
        (model, reporting),
        identity=(model, stages.transform, reporting),
        seconds_each=recipe.cost.likely_seconds_each(density) + in_networks,
    )

    flavor = _flavor(settings, carried)
    results = (
        Context(reporting, settings.leave_out, recipe.fits_transform),
        stages.transform,
        _about_model(stages, observations, flavor) if recipe.varies else _WITHOUT_COVARIANCE,
        sums,
        validation.sums,
        *_about_gam(settings, observations, stages, recipe),
        *validation.descriptions,
    )
    # These only word the warnings, and so stay out of the key.
    wording = given, observations.origin, bool(settings.trend.degree or settings.trend.columns)
    seconds = 0.001 + 2e-6 * len(samples)
    # Under the iterative solver validation has long tasks, which should not start last.
    leads = [validation.sums] if validation.sums and recipe.cost.is_iterative else []
    summary = as_task(
        "summary", summarize, *wording, *results, identity=results, seconds=seconds, leads=leads
    )
    if budget.edition > 1:  # a store of the first release ends as it began
        memory += BYTES_FOR_EACH_SAMPLE * len(samples)
        targets = validator.some_targets(planner)
        summary = assessed(summary, sums, validator, validation, model, targets, inputs)
    known = Summary(
        chosen={"validate": {"leave_out": settings.leave_out}},
        lines={"Kriging": flavor},
        warnings=tuple(checks.doubts(settings, observations, recipe)),
    )
    known |= sizing.about_neighbors(settings, recipe, observations.frame.distance_unit)
    planned = planner.plan(summary, known | validation.known, memory)
    return replace(planned, temporary_disk=recipe.cost.temporary_disk)


def _layers(settings: Settings, name: str) -> dict[str, Layer]:
    interval = f"the {100 * settings.interval.level:g}% interval of {name}"
    layers = {
        "prediction": Layer(f"predicted {name}", is_in_data_unit=True),
        "variance": Layer(f"kriging variance of {name}"),
        "lower": Layer(f"lower end of {interval}", is_in_data_unit=True),
        "upper": Layer(f"upper end of {interval}", is_in_data_unit=True),
    }
    if settings.transform:
        layers["transformed_prediction"] = Layer(f"predicted Box-Cox of {name}")
        layers["transformed_variance"] = Layer(f"kriging variance of Box-Cox of {name}")
    return layers


def _about_model(stages: Stages, observations: Observations, flavor: str) -> Task:
    frame = observations.frame
    fitted = [stages.choice, stages.variogram]
    in_time = [observations.clock.lag_attributes] if observations.clock else []
    arguments = [flavor, *fitted, cf_unit(frame.distance_unit, frame.grid_mapping), *in_time]
    identity = *fitted, frame.distance_unit, *in_time
    return as_task("description", describe_model, *arguments, identity=identity, seconds=0.002)


def _about_gam(
    settings: Settings, observations: Observations, stages: Stages, recipe: Recipe
) -> list[Task]:
    if not recipe.gam:
        return []
    names = settings.trend.columns
    times = None
    if clock := observations.clock:
        times = clock.variable(np.unique(observations.samples.times), ("time",))
        if clock.unit:
            counted = f"{clock.column} ({clock.unit} since {clock.origin})"
            names = [counted if name == clock.column else name for name in names]
    tunings = solving.network_tunings(as_task, stages, recipe)
    fit = stages.samples, stages.field, stages.gam, recipe.gam, tunings
    return [as_task("effects", describe_gam, *fit, names, times)]


def _flavor(settings: Settings, carried: Sequence[str]) -> str:
    trend = settings.trend
    if trend.mean is not None:
        return f"simple, with mean {trend.mean:g}"
    parts = []
    if trend.model == "gam":
        parts.append("of the residuals from a GAM")
        if carried:
            parts.append(f"a network carries the effects of {', '.join(carried)}")
    else:
        if trend.degree:
            parts.append(f"universal, degree {trend.degree}")
        if trend.covariates:
            parts.append(f"external drift in {', '.join(dict.fromkeys(trend.covariates))}")
    return "; ".join(parts) or "ordinary"
