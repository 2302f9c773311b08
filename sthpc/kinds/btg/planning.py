"""From the settings of a BTG job to its plan.

samples -> posterior -> tiles, validation -> summary
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sthpc.engine.plan import Chunk, Plan, Task, given, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.errors import InputError
from sthpc.kinds.btg import (
    records,  # noqa: F401 - it declares them
    tiles,
)
from sthpc.kinds.btg.settings import Settings
from sthpc.kinds.btg.summary import summarize
from sthpc.kinds.inputs.files import Inputs, rows_text
from sthpc.kinds.mapping.observations import Observations, read_observations
from sthpc.kinds.mapping.scoring import SCORES, flag_array
from sthpc.kinds.mapping.targets import read_targets
from sthpc.kinds.mapping.trend_checks import does_not_vary, trend_terms
from sthpc.methods.btg import posterior
from sthpc.methods.btg.problem import MOST_SAMPLES, median_distance
from sthpc.methods.btg.reduction import most_nodes


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    samples = read_observations(settings, settings.trend.covariates, inputs)
    _check(settings, samples, inputs)
    n, asked, draws = len(samples), settings.predictive, settings.integration.draws
    targets = read_targets(settings, samples, settings.trend.covariates, inputs)
    unit = settings.prior.distance_unit or median_distance(samples.places, samples.frame.sphere)
    how = tiles.Reporting(
        settings.output.dtype,
        settings.interval.level,
        settings.interval.shape == "symmetric",
        (asked.range[0], asked.range[1]) if asked.range else None,
        asked.renormalize,
        tuple(asked.quantiles),
        tuple(asked.thresholds),
    )
    seconds_each = 25 * (6e-7 + 5e-9 * n + 3e-11 * n**2)
    layout = targets.layout(settings.output.tile, seconds_each, budget)
    arrays = _arrays(samples, layout, how, "")
    budget.check_arrays(arrays, 'Raise the grid\'s step, or set output.dtype = "float32".')
    # The more samples, the fewer draws carry any weight.
    matrices = min(draws, max(draws * 50 // n, 10)) if draws else most_nodes(n)
    laws = draws or 36 * posterior.scans_for_validation(n) * posterior.SCAN_SIZE
    memory = 8 * n**2 * (matrices + 4) + 48 * n * laws
    memory += math.prod(layout.chunks) * 16 * (12 + len(asked.quantiles) + len(asked.thresholds))
    advice = "Use fewer --workers or samples, or lower output.tile or integration.draws."
    budget.check_memory(memory, f"{inputs.source}: BTG of {n:,} samples", advice)

    raw = given(
        "samples", {name: getattr(samples, name) for name in ("places", "values", "covariates")}
    )
    model = settings.prior.as_prior(unit), settings.trend.degree, samples.frame.sphere
    setting_up = raw, *model, settings.transform.shift
    problem = Task("problem", tiles.set_up, setting_up, saved=False, seconds=0.001)
    node_seconds = 5e-4 + 1e-8 * n**2 + 1e-11 * n**3
    fitted = _posterior(settings, problem, node_seconds)
    arguments = problem, fitted, how.z_range, how.renormalize
    predictor = Task(
        "predictor", tiles.prepare, arguments, saved=False, seconds=0.01 + 40 * node_seconds
    )
    map_tiles = targets.tiles(tiles.predict_tile, (predictor, how), arrays, seconds_each)

    variables = samples.variables("samples", "value")
    variables["distance_unit"] = Variable(unit)
    for name, values in (("probability", asked.quantiles), ("threshold", asked.thresholds)):
        variables |= {name: Variable(np.array(values), (name,))} if values else {}
    left_out = curves = None
    if settings.validation.leave_out != "none":
        plain = replace(how, quantiles=(), thresholds=())
        rows = TiledArray(("sample",), (n,), (n,), attributes=samples.located_by)
        arrays |= (own := _arrays(samples, rows, plain, "validation/"))
        count, seconds = 1 if n < 200 else 8, 500 * node_seconds
        parts = [
            Task(
                "deletion",
                tiles.deletion_laws,
                (problem, fitted, k, count),
                saved=False,
                seconds=seconds / count,
            )
            for k in range(count)
        ]
        chunk, seconds = Chunk(tuple(own), (0,), (n,)), 3e-7 * n * laws
        left_out = Task(
            "validation", tiles.validate, (problem, fitted, plain, *parts), chunk, seconds=seconds
        )
        variables |= samples.variables("validation", "observed")
    if asked.at:
        arguments = predictor, fitted, how, np.array(asked.at), asked.mesh  # type: ignore[assignment]
        curves = Task("densities", tiles.distributions, arguments, seconds=500 * node_seconds)

    described = Task("estimates", posterior.describe, (problem, fitted), seconds=200 * node_seconds)
    summary = Task(
        "summary", summarize, (how.level, fitted, described, total(map_tiles), left_out, curves)
    )
    chosen = {
        "data": {"value": samples.name},
        "prior": {"distance_unit": unit},
        "output": {"tile": max(layout.chunks)},
    }
    prior = f"{settings.prior.correlation} correlation, with distances in units of {unit:.6g}"
    prior += f" {samples.frame.distance_unit}".rstrip() + " (chosen)" * (
        not settings.prior.distance_unit
    )
    known = Summary(variables, chosen, {"Samples": samples.line}, samples.warnings)
    return Plan(
        summary,
        arrays,
        known | targets.known | Summary(lines={"Prior": prior}),
        memory,
        SCORES,
        samples.name,
    )


def _posterior(settings: Settings, problem: Task, node_seconds: float) -> Task:
    def step(name: str, nodes: float, function: Callable[..., Any], *arguments: Any) -> Task:
        return Task(name, function, arguments, seconds=nodes * node_seconds)

    if draws := settings.integration.draws:
        return posterior.by_draws(step, problem, draws, settings.integration.seed)
    return posterior.by_scans(step, problem)


def _check(settings: Settings, samples: Observations, inputs: Inputs) -> None:
    if len(samples) > MOST_SAMPLES:
        raise inputs.error(
            f"BTG takes up to {MOST_SAMPLES:,} samples, and {samples.file} has {len(samples):,}. "
            'Thin them, or use kind = "krige" with a [transform].'
        )
    if (outside := samples.raw_values + settings.transform.shift <= 0).any():
        raise InputError(
            f"{samples.file}, {rows_text(samples.raw_rows[outside].tolist())}: BTG needs "
            f"{samples.name} above 0. Set transform.shift above {0 - samples.raw_values.min():g}."
        )
    terms = trend_terms(settings.trend, samples, inputs)
    if len(samples) < len(terms) + 3:
        raise inputs.error(
            f"{len(samples)} samples are too few: this trend needs {len(terms) + 3}."
        )
    if does_not_vary(terms, samples):
        raise inputs.error(
            f"{samples.name} does not vary about its trend in {samples.file}. Check it."
        )
    at = np.reshape([place[:2] for place in settings.predictive.at], (-1, 2))
    if samples.frame.out_of_range(*at.T).any():
        raise inputs.error("predictive.at needs longitudes and latitudes, as data.crs says.")


def _arrays(
    samples: Observations, layout: TiledArray, how: tiles.Reporting, group: str
) -> dict[str, TiledArray]:
    name, interval = samples.name, f"the {100 * how.level:g}% interval of {samples.name}"
    in_units = {
        "prediction": f"predictive median of {name}",
        "lower": f"lower end of {interval}",
        "upper": f"upper end of {interval}",
        "uncertainty": f"a quarter of the width of {interval}",
    } | ({"residual": f"observed less predicted {name}"} if group else {})
    unitless = {"lost_mass": "predictive mass beyond the transformation's range"}
    unitless |= {"scaled_residual": "residual over uncertainty"} if group else {}
    arrays = {
        variable: layout.like(
            how.dtype,
            math.nan,
            {"long_name": text} | (samples.value_attributes if variable in in_units else {}),
        )
        for variable, text in (in_units | unitless).items()
    }
    if how.quantiles:
        arrays["quantiles"] = arrays["prediction"].along(
            "probability", len(how.quantiles), f"quantiles of {name}"
        )
    if how.thresholds:
        text = f"probability that {name} exceeds the threshold"
        arrays["exceedance"] = arrays["lost_mass"].along("threshold", len(how.thresholds), text)
    arrays["flag"] = flag_array(layout, tiles.FLAGS)
    return {group + variable: array for variable, array in arrays.items()}
