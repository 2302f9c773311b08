"""The tasks that validate a kriging job: all samples left out in turn, or by folds of sites."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Chunk, Task, Tile, as_task, total
from sthpc.engine.results import TiledArray, Variable
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.summary import describe_folds
from sthpc.kinds.krige.tiles import Reporting, folds_tile, leave_out_tile
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.planner import Layer, MapPlanner
from sthpc.kinds.mapping.tiling import TILE_OVERHEAD
from sthpc.methods.arrays import Integers
from sthpc.methods.kriging import folds
from sthpc.methods.kriging.solving import fitted_model
from sthpc.methods.kriging.workflow import Calibration, Recipe, Stages
from sthpc.methods.steps import Deferred

_MOST_PERIODS = 150
_DATE_UNITS = {"month": "M8[M]", "year": "M8[Y]"}


class ValidationTasks(NamedTuple):
    sums: Task | None = None
    calibration: Deferred[Calibration | None] = None
    descriptions: Sequence[Task] = ()


@dataclass(frozen=True)
class ValidationPlanner:
    settings: Settings
    observations: Observations
    recipe: Recipe
    stages: Stages
    reporting: Reporting

    def tasks(
        self, planner: MapPlanner, layers: Mapping[str, Layer], inputs: Inputs
    ) -> ValidationTasks:
        if self.settings.leave_out == "none":
            return ValidationTasks()
        count = len(self.observations.samples)
        if folds.needs_folds(self.recipe):
            return self._by_folds(planner.lay_out_validation(layers, count), inputs)
        # A run of rows lies all over the map, so each task pays for a search of all samples.
        rows = min(max(int(1 / self.recipe.cost.seconds_each()), count // 16, 1), count)
        return self._in_turn(planner.lay_out_validation(layers, rows))

    def _in_turn(self, arrays: Mapping[str, TiledArray]) -> ValidationTasks:
        model = fitted_model(as_task, self.stages, self.recipe)
        shared = model, self.reporting, self.stages.samples
        identity = model, self.stages.transform, self.reporting, self.stages.samples
        seconds_of = self.recipe.cost.seconds_leaving_out
        return ValidationTasks(_tiles(leave_out_tile, shared, identity, arrays, seconds_of))

    def _by_folds(self, arrays: Mapping[str, TiledArray], inputs: Inputs) -> ValidationTasks:
        sites = len(self.observations.samples)
        if self.settings.leave_out == "site":
            sites = self.observations.site_count
        level = self.reporting.level
        groups, calibration = folds.validate(
            as_task, self.stages, self.recipe, sites, self.settings.validation.folds, level
        )
        periods, starts = self._periods(inputs)
        shared: tuple[Any, ...] = self.stages.samples, self.reporting, calibration, periods, *groups
        sums = _tiles(folds_tile, shared, shared, arrays, seconds_of=lambda rows: 1e-6 * rows)
        described = as_task("periods", describe_folds, sums, level, starts, calibration)
        return ValidationTasks(sums, calibration, [described])

    def _periods(self, inputs: Inputs) -> tuple[Integers | None, Variable | None]:
        """The period of each sample, and the periods' first times."""
        if not (clock := self.observations.clock):
            return None, None
        asked = self.settings.validation.period
        if not clock.unit and asked in _DATE_UNITS:
            raise inputs.error(f'validate.period = "{asked}" needs dates in {clock.column}.')
        usual = ["time", *_DATE_UNITS] if clock.unit else ["time"]
        times, time_of_sample = np.unique(self.observations.samples.times, return_inverse=True)
        for period in [asked] if asked else usual:
            starts = times
            if period in _DATE_UNITS:
                starts = clock.count(clock.dates(times).astype(_DATE_UNITS[period]).astype("M8[s]"))
            starts, period_of_time = np.unique(starts, return_inverse=True)
            if asked or len(starts) <= _MOST_PERIODS:
                return period_of_time[time_of_sample], clock.variable(starts, ("time",))
        return None, None


def _tiles(
    function: Callable[..., Tile],
    shared: tuple[Any, ...],
    identity: tuple[Any, ...],
    arrays: Mapping[str, TiledArray],
    seconds_of: Callable[[int], float],
) -> Task:
    """The total of a task for each run of rows, which takes its first and end row first."""
    layout = arrays["validation/prediction"]
    (count,) = layout.shape
    (size,) = layout.chunks
    tasks = []
    for index, start in enumerate(range(0, count, size)):
        stop = min(start + size, count)
        tasks.append(
            Task(
                "validation",
                function,
                (start, stop, *shared),
                owns=Chunk(tuple(arrays), (index,), (size,)),
                seconds=TILE_OVERHEAD + seconds_of(stop - start),
                identity=(start, stop, *identity),
            )
        )
    return total(tasks)
