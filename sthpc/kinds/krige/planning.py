"""From the settings of a kriging job to its plan.

samples -> transform -> variogram -> fits -> model -> kriging -> tiles, validation -> summary
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from sthpc.engine.plan import Chunk, Plan, Task, given, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray
from sthpc.kinds.inputs import Inputs
from sthpc.kinds.krige import checks, model
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.sizing import Sizing, size_up, targets_per_sample
from sthpc.kinds.krige.summary import Context, summarize
from sthpc.kinds.krige.tiles import Reporting, predict_tile, validate_tile
from sthpc.kinds.observations import Observations, read_observations
from sthpc.kinds.scoring import SCORES, flag_array
from sthpc.kinds.targets import TILE_OVERHEAD, read_targets
from sthpc.methods.arrays import Plain
from sthpc.methods.covariance import Covariance
from sthpc.methods.kriging.problem import Flag
from sthpc.methods.transform import BoxCox, geometric_mean

_DIRECTIONS = 6


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    samples = read_observations(settings.data, settings.trend.covariates, inputs)
    checks.check(settings, samples, inputs)
    sizing = size_up(settings, samples, inputs, budget)
    targets = read_targets(settings, samples, settings.trend.covariates, inputs)
    seconds_each = sizing.seconds_each(targets_per_sample(samples, targets.cell_area))
    layout = targets.layout(settings.output.tile, seconds_each, budget)
    chunks = layout.chunks
    arrays = _arrays(settings, samples, layout)
    memory = sizing.model_memory + sizing.tile_memory(math.prod(chunks))
    budget.check_arrays(arrays, 'Raise the grid\'s step, or set output.dtype = "float32".')
    budget.check_memory(memory, f"{inputs.source}: A tile", "Lower output.tile or --workers.")

    graph = _Graph(settings, samples, sizing)
    shared = graph.kriging, graph.transform, graph.how
    tiles = targets.tiles(predict_tile, shared, arrays, seconds_each)
    variables = samples.variables("samples", "value")
    left_out = None
    if settings.validation.leave_out != "none":
        left_out, validation_arrays = graph.validation(budget)
        arrays |= validation_arrays
        variables |= samples.variables("validation", "observed")

    context = Context(
        graph.how,
        samples.frame.distance_unit,
        settings.validation.leave_out,
        fitted_transform=isinstance(graph.transform, Task),
    )
    arguments = context, graph.transform, graph.variogram, graph.model, total(tiles), left_out
    known = Summary(
        variables,
        {"data": {"value": samples.name}, "output": {"tile": max(chunks)}},
        {"Samples": samples.line},
        (*samples.warnings, *checks.doubts(settings, samples)),
    )
    known |= targets.known | Summary(lines={"Kriging": _flavor(settings)}) | sizing.known
    return Plan(
        Task("summary", summarize, arguments, seconds=0.002),
        arrays,
        known,
        memory,
        SCORES,
        samples.name,
    )


class _Graph:
    """The tasks that lead up to the predictions."""

    def __init__(self, settings: Settings, samples: Observations, sizing: Sizing) -> None:
        self.settings, self.samples, self.sizing = settings, samples, sizing
        raw = {name: getattr(samples, name) for name in ("places", "values", "covariates")}
        raw["sites"] = samples.sites if settings.validation.leave_out == "site" else None
        self.raw = given("samples", raw)
        self.mean = model.Mean(samples.frame.sphere, settings.trend.degree, settings.trend.mean)
        self.how = Reporting(
            settings.output.dtype,
            settings.interval.level,
            settings.transform.estimate if settings.transform else "median",
            float(samples.values.min()),
            float(samples.values.max()),
        )
        self.transform = self._transform()
        self.variogram = self._variogram()
        choice = self.raw, sizing.neighbors, settings.covariance.jitter, *self._fits()
        self.model = Task("model", model.choose, choice, seconds=sizing.model_seconds)
        arguments = self.raw, self.transform, self.mean, self.model, sizing.neighborhood
        self.kriging = Task(
            "kriging", model.prepare, arguments, saved=False, seconds=sizing.model_seconds
        )

    def _transform(self) -> Task | Plain | None:
        if not (asked := self.settings.transform):
            return None
        typical = geometric_mean(self.samples.values + asked.shift)
        if asked.power == "fit":
            return Task(
                "transform", model.fit_transform, (self.raw, self.mean, asked.shift, typical)
            )
        return asdict(BoxCox(asked.power, asked.shift, typical))

    def _variogram(self) -> Task:
        asked = self.settings.variogram
        anisotropic = any(part.is_anisotropic for part in self.settings.covariance.parts)
        bins = _DIRECTIONS if anisotropic else 1, asked.cutoff, asked.bins, asked.max_pairs
        arguments = self.raw, self.transform, self.mean, *bins
        seconds = 2e-8 * min(len(self.samples) ** 2 / 4, 4 * asked.max_pairs)
        return Task("variogram", model.measure_variogram, arguments, seconds=max(seconds, 0.002))

    def _fits(self) -> Sequence[Task | Plain]:
        asked, sphere = self.settings.covariance, self.mean.sphere
        if not checks.needs_fit(self.settings):
            components = tuple(template.filled() for template in asked.candidates()[0])
            return [{"covariance": asdict(Covariance(components, asked.nugget or 0.0, sphere))}]
        fits = [
            Task("fit", model.fit, (self.variogram, templates, asked.nugget, sphere), seconds=0.08)
            for templates in asked.candidates(checks.valid_models(self.samples))
        ]
        if len(fits) == 1:
            return fits
        seconds = 0.02 + 2e-6 * len(self.samples)
        return [
            Task("score", model.score, (fit, self.raw, self.transform, self.mean), seconds=seconds)
            for fit in fits
        ]

    def validation(self, budget: Budget) -> tuple[Task, dict[str, TiledArray]]:
        count, seconds_each = len(self.samples), self.sizing.seconds_each()
        # A run of rows lies all over the map, so each task pays for a search of all samples.
        size = min(max(int(1 / seconds_each), count // 16, 1), count)
        layout = budget.tiled(("sample",), (count,), (size,))
        layout, (size,) = replace(layout, attributes={"coordinates": "x y row"}), layout.chunks
        arrays = _arrays(self.settings, self.samples, layout, "validation/")
        tasks = [
            Task(
                "validation",
                validate_tile,
                (self.kriging, self.transform, self.how, self.raw, start, min(start + size, count)),
                owns=Chunk(tuple(arrays), (index,), (size,)),
                seconds=TILE_OVERHEAD + seconds_each * layout.size_of((index,)),
            )
            for index, start in enumerate(range(0, count, size))
        ]
        return total(tasks), arrays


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


def _flavor(settings: Settings) -> str:
    trend = settings.trend
    if trend.mean is not None:
        return f"simple, with mean {trend.mean:g}"
    parts = [f"universal, degree {trend.degree}"] * bool(trend.degree)
    parts += [f"external drift in {', '.join(trend.covariates)}"] * bool(trend.covariates)
    return "; ".join(parts) or "ordinary"
