"""From the settings of a BTG job to its plan.

samples -> posterior -> tiles, validation -> summary
"""

from dataclasses import replace

import numpy as np

from sthpc._text import rows_text
from sthpc.engine.plan import Chunk, Plan, Task, as_task
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, Variable
from sthpc.errors import InputError, argument
from sthpc.kinds.btg import records, tiles  # noqa: F401 - `records` declares them
from sthpc.kinds.btg.places import read_places
from sthpc.kinds.btg.settings import Settings
from sthpc.kinds.btg.summary import summarize, summarize_constant
from sthpc.kinds.btg.tiles import Reporting
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.observations import Observations, read_observations
from sthpc.kinds.mapping.planner import Layer, MapPlanner
from sthpc.kinds.mapping.records import given_samples
from sthpc.kinds.mapping.sample_doubts import about_pile, cure_for_low_values
from sthpc.kinds.mapping.trend_checks import (
    about_class_codes,
    about_constant,
    count_distinct_terms,
    does_not_vary,
    is_constant,
)
from sthpc.methods.btg import posterior
from sthpc.methods.btg.posterior import Posterior, node_seconds
from sthpc.methods.btg.predictions import deletion_laws
from sthpc.methods.btg.problem import MOST_SAMPLES, Problem, median_distance
from sthpc.methods.btg.reduction import most_nodes
from sthpc.methods.compiler import compile_times
from sthpc.methods.domain import Domain
from sthpc.methods.steps import Deferred
from sthpc.methods.trend.box_cox import LEAST_POWER_OF_ZEROS


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    covariates = settings.trend.columns
    observations = read_observations(settings, covariates, inputs)
    is_flat = is_constant(observations.samples)
    if not is_flat:
        _check(settings, observations, inputs)
    n = len(observations.samples)
    reporting = _reporting(settings)

    planner = MapPlanner(settings, observations, covariates, tiles.FLAGS, inputs, budget)
    seconds_each = 25 * settings.integration.effort * (6e-7 + 5e-9 * n + 3e-11 * n**2)
    tile_size = planner.lay_out(_layers(observations.name, reporting), seconds_each)
    planner.check_reach()
    if is_flat:
        return _constant_map(settings, observations, planner)
    memory = _memory(settings, n, tile_size)
    advice = f"Use fewer samples, or lower {argument('workers')}, output.tile or integration.draws."
    budget.check_memory(memory, f"{inputs.source}: BTG of {n:,} samples", advice)

    unit = settings.prior.distance_unit or median_distance(observations.samples)
    given = given_samples(observations.samples, "places", "values", "covariates")
    problem = _problem(settings, given, observations.samples.domain, unit)
    if draws := settings.integration.draws:
        fitted = posterior.by_draws(as_task, problem, n, draws, settings.integration.seed)
    else:
        fitted = posterior.by_scans(as_task, problem, n, effort=settings.integration.effort)
    compile_times.expect(compile_times.BTG)
    node = node_seconds(n)
    limits = reporting.z_range, reporting.renormalize
    predictor = as_task(
        "predictor", tiles.prepare, problem, fitted, *limits, saved=False, seconds=0.01 + 40 * node
    )
    sums = planner.tiles(tiles.predict_tile, (predictor, reporting))

    left_out = curves = None
    if settings.leave_out != "none":
        left_out = _validation(settings, observations, planner, problem, fitted)
    if settings.predictive.at:
        at = read_places(settings, observations, inputs)
        arguments = predictor, fitted, reporting, at, settings.predictive.mesh
        curves = as_task("densities", tiles.distributions, *arguments, seconds=500 * node)
    parameters = as_task("estimates", posterior.describe, problem, fitted, seconds=200 * node)
    results = reporting.level, fitted, parameters, sums, left_out, curves
    # The samples and their origin only word a warning, and so stay out of the key.
    summary = as_task("summary", summarize, given, observations.origin, *results, identity=results)
    return planner.plan(summary, _known(settings, observations, unit), memory)


def _constant_map(settings: Settings, observations: Observations, planner: MapPlanner) -> Plan:
    """Equal values have no posterior."""
    samples = observations.samples
    reporting = _reporting(settings)
    sums = planner.tiles(tiles.constant_tile, (float(samples.values[0]), samples.domain, reporting))
    summary = as_task("constant summary", summarize_constant, reporting.level, sums)
    known = Summary(_levels(settings), warnings=(about_constant(observations),))
    return planner.plan(summary, known, memory=0)


def _reporting(settings: Settings) -> Reporting:
    asked = settings.predictive
    return Reporting(
        dtype=settings.output.dtype,
        level=settings.interval.level,
        symmetric=settings.interval.shape == "symmetric",
        z_range=(asked.range[0], asked.range[1]) if asked.range else None,
        renormalize=asked.renormalize,
        quantiles=tuple(asked.quantiles),
        thresholds=tuple(asked.thresholds),
    )


def _problem(settings: Settings, given: Task, domain: Domain, distance_unit: float) -> Task:
    model = given, settings.prior.as_prior(distance_unit), settings.trend.degree
    shift = settings.transform.shift
    identity = *model, domain, shift
    return as_task("problem", Problem, *model, shift, identity=identity, saved=False, seconds=0.001)


def _validation(
    settings: Settings,
    observations: Observations,
    planner: MapPlanner,
    problem: Task,
    fitted: Deferred[Posterior],
) -> Task:
    n = len(observations.samples)
    reporting = replace(_reporting(settings), quantiles=(), thresholds=())
    layers = _layers(observations.name, reporting, has_residuals=True)
    arrays = planner.lay_out_validation(layers, rows=n)
    parts = 1 if n < 200 else 8
    seconds = 500 * node_seconds(n) / parts
    laws = [
        as_task(
            "deletion", deletion_laws, problem, fitted, part, parts, saved=False, seconds=seconds
        )
        for part in range(parts)
    ]
    return Task(
        "validation",
        tiles.leave_out_tile,
        (problem, fitted, reporting, *laws),
        owns=Chunk(tuple(arrays), (0,), (n,)),
        seconds=3e-7 * n * _laws_in_validation(settings, n),
    )


def _laws_in_validation(settings: Settings, samples: int) -> int:
    by_scans = 36 * posterior.scans_for_validation(samples) * posterior.SCAN_SIZE
    return settings.integration.draws or by_scans


def _memory(settings: Settings, n: int, tile_size: int) -> float:
    draws = settings.integration.draws
    # The more samples, the fewer draws carry any weight.
    matrices = min(draws, max(draws * 50 // n, 10)) if draws else most_nodes(n)
    matrices *= settings.integration.effort
    layers = 12 + len(settings.predictive.quantiles) + len(settings.predictive.thresholds)
    validation = 48 * n * _laws_in_validation(settings, n)
    return 8 * n**2 * (matrices + 4) + validation + 16 * tile_size * layers


def _layers(name: str, reporting: Reporting, has_residuals: bool = False) -> dict[str, Layer]:
    interval = f"the {100 * reporting.level:g}% interval of {name}"
    layers = {
        "prediction": Layer(f"predictive median of {name}", is_in_data_unit=True),
        "lower": Layer(f"lower end of {interval}", is_in_data_unit=True),
        "upper": Layer(f"upper end of {interval}", is_in_data_unit=True),
        "uncertainty": Layer(f"a quarter of the width of {interval}", is_in_data_unit=True),
    }
    if has_residuals:
        layers["residual"] = Layer(f"observed less predicted {name}", is_in_data_unit=True)
    layers["lost_mass"] = Layer("predictive mass beyond the transformation's range")
    if has_residuals:
        layers["scaled_residual"] = Layer("residual over uncertainty")
    if count := len(reporting.quantiles):
        along = "probability", count
        layers["quantiles"] = Layer(f"quantiles of {name}", is_in_data_unit=True, along=along)
    if count := len(reporting.thresholds):
        along = "threshold", count
        layers["exceedance"] = Layer(f"probability that {name} exceeds the threshold", along=along)
    return layers


def _levels(settings: Settings) -> dict[str, Variable]:
    """The coordinates of the quantiles and of the exceedance."""
    levels = {
        "probability": settings.predictive.quantiles,
        "threshold": settings.predictive.thresholds,
    }
    return {name: Variable(np.array(values), (name,)) for name, values in levels.items() if values}


def _known(settings: Settings, observations: Observations, distance_unit: float) -> Summary:
    variables = {"distance_unit": Variable(distance_unit)} | _levels(settings)
    trend = settings.trend
    warnings = list(about_class_codes(trend.degree, trend.covariates, observations))
    if (pile := about_pile(observations)) and settings.prior.power[0] < LEAST_POWER_OF_ZEROS:
        warnings.append(
            f"{pile}, which no transformation makes normal. They drive lambda, and the map turns "
            'on transform.shift. Set prior.lambda = [0.5, 1], or use kind = "krige".'
        )
    length = f"{distance_unit:.6g} {observations.frame.distance_unit}".rstrip()
    line = f"{settings.prior.correlation} correlation, with distances in units of {length}"
    if not settings.prior.distance_unit:
        line += " (chosen)"
    return Summary(
        variables, {"prior": {"distance_unit": distance_unit}}, {"Prior": line}, tuple(warnings)
    )


def _check(settings: Settings, observations: Observations, inputs: Inputs) -> None:
    count = len(observations.samples)
    file = observations.file
    if count > MOST_SAMPLES:
        raise inputs.error(
            f"BTG takes up to {MOST_SAMPLES:,} samples, and {file} has {count:,}. "
            'Thin them, or use kind = "krige" with a [transform].'
        )
    values = observations.raw_values
    if (outside := values + settings.transform.shift <= 0).any():
        advice = f"Set transform.shift above {0 - values.min():g}."
        raise InputError(
            f"{file}, {rows_text(observations.raw_rows[outside].tolist())}: BTG needs "
            f"{observations.name} above 0. {cure_for_low_values(observations, advice)}"
        )
    trend = settings.trend
    terms = count_distinct_terms(trend.degree, observations, inputs)
    if count < terms + 3:
        raise inputs.error(f"{count} samples are too few: this trend needs {terms + 3}.")
    if does_not_vary(observations.samples, trend.degree):
        raise inputs.error(
            f"{observations.name} does not vary about its trend in {file}. Check it."
        )
