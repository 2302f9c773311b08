"""The tasks that validate a kriging job: all samples left out in turn, or by folds of sites."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Chunk, Task, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import TiledArray
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige import checks, folds
from sthpc.kinds.krige.graph import Graph
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.sizing import Sizing
from sthpc.kinds.krige.tiles import Reporting, validate_tile
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.targets import TILE_OVERHEAD

_MOST_PERIODS = 150
_MOST_REFITS_OF_A_GAM = 100


class Validation(NamedTuple):
    sums: Task | None = None
    calibration: Task | None = None
    descriptions: Sequence[Task] = ()


class Validator:
    def __init__(
        self, graph: Graph, settings: Settings, samples: Observations, sizing: Sizing
    ) -> None:
        self._graph, self._settings, self._samples, self._sizing = graph, settings, samples, sizing

    @property
    def _by_folds(self) -> bool:
        return self._settings.has_time or self._graph.terms is not None

    def layout(self, budget: Budget) -> TiledArray:
        count = size = len(self._samples)
        if not self._by_folds:
            # A run of rows lies all over the map, so each task pays for a search of all samples.
            size = min(max(int(1 / self._sizing.seconds_each()), count // 16, 1), count)
        layout = budget.tiled(("sample",), (count,), (size,))
        return replace(layout, attributes=self._samples.located_by)

    def tasks(self, arrays: Mapping[str, TiledArray], how: Reporting, inputs: Inputs) -> Validation:
        layout = arrays["validation/prediction"]
        (count,), (size,) = layout.shape, layout.chunks
        calibration, periods = None, self._periods(inputs)
        shared: tuple[Any, ...]
        if self._by_folds:
            parts = self._folds()
            calibration = (
                Task("calibration", folds.calibrate, (how.level, *parts))
                if self._graph.terms
                else None
            )
            function: Any = folds.validation_tile
            shared, seconds_each = (self._graph.raw, how, calibration, periods.which, *parts), 1e-6
        else:
            function, seconds_each = validate_tile, self._sizing.seconds_each()
            shared = self._graph.predictor(None), self._graph.whole.transform, how, self._graph.raw
        sums = total(
            [
                Task(
                    "validation",
                    function,
                    (start, min(start + size, count), *shared),
                    owns=Chunk(tuple(arrays), (index,), (size,)),
                    seconds=TILE_OVERHEAD + seconds_each * layout.size_of((index,)),
                )
                for index, start in enumerate(range(0, count, size))
            ]
        )
        if not self._by_folds:
            return Validation(sums)
        described = Task("periods", folds.describe, (sums, how.level, periods.labels, calibration))
        return Validation(sums, calibration, [described])

    def _folds(self) -> list[Task]:
        """Tasks that each predict a group of sites, with all that is fitted fitted without them."""
        settings, samples, sizing = self._settings, self._samples, self._sizing
        sites = len(np.unique(samples.sites)) if settings.leave_out == "site" else len(samples)
        refits = checks.needs_fit(settings) or isinstance(self._graph.whole.transform, Task)
        refits = refits and sites > 1 and settings.validation.folds > 0
        count = min(settings.validation.folds, sites) if refits else 1
        wanted = min(
            sites, _MOST_REFITS_OF_A_GAM if self._graph.terms else math.ceil(len(samples) / 5000)
        )
        groups = count * math.ceil(wanted / count)  # so that each group lies within one fold
        seconds = sizing.model_seconds + sizing.seconds_each() * len(samples) / groups
        seconds += (
            (0.03 + 1e-4 * len(samples) * any(self._graph.terms.carried))
            if self._graph.terms
            else 0
        )

        tasks = []
        for fold in range(count):
            fitted = self._graph.whole
            if refits:
                rest = Task(
                    "rest",
                    folds.without,
                    (self._graph.raw, fold, count),
                    saved=False,
                    seconds=0.001,
                )
                fitted = self._graph.fitted(rest, settings.covariance.jitter)
            shared = (
                self._graph.raw,
                fitted.transform,
                self._graph.terms,
                self._graph.mean,
                fitted.model,
                sizing.neighborhood,
            )
            tasks += [
                Task("left out", folds.predict_group, (group, groups, *shared), seconds=seconds)
                for group in range(fold, min(groups, sites), count)
            ]
        return tasks

    def _periods(self, inputs: Inputs) -> folds.Periods:
        clock, times, asked = (
            self._samples.clock,
            self._samples.times,
            self._settings.validation.period,
        )
        if not clock or times is None:
            return folds.Periods(None, None)
        if not clock.unit and asked in ("month", "year"):
            raise inputs.error(f'validate.period = "{asked}" needs dates in {clock.column}.')
        steps, step = np.unique(times, return_inverse=True)
        for period in [asked] if asked else ["time", "month", "year"][: 3 if clock.unit else 1]:
            starts = steps
            if period != "time":
                dates = clock.dates(steps).astype(f"M8[{period[0].upper()}]").astype("M8[s]")
                starts = clock.count(dates)
            labels, which = np.unique(starts, return_inverse=True)
            if asked or len(labels) <= _MOST_PERIODS:
                return folds.Periods(which[step], clock.variable(labels, ("time",)))
        return folds.Periods(None, None)
