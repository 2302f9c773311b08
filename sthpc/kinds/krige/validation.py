"""The tasks that validate a kriging job: by samples, sites, blocks or buffers left out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Chunk, Task, Tile, as_task, total
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.krige.summary import describe_folds
from sthpc.kinds.krige.tiles import Reporting, folds_tile, leave_out_tile
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.planner import Layer, MapPlanner
from sthpc.kinds.mapping.tiling import TILE_OVERHEAD
from sthpc.methods.arrays import Integers
from sthpc.methods.kriging import folds
from sthpc.methods.kriging.solving import fitted_model, model_to_leave_out
from sthpc.methods.kriging.workflow import Calibration, Recipe, Stages
from sthpc.methods.samples import Targets
from sthpc.methods.steps import Deferred
from sthpc.methods.validation import blocks, left_out
from sthpc.methods.validation.withholding import Withholding

_MOST_PERIODS = 150
_DATE_UNITS = {"month": "M8[M]", "year": "M8[Y]"}


class ValidationTasks(NamedTuple):
    sums: Task | None = None
    calibration: Deferred[Calibration | None] = None
    descriptions: Sequence[Task] = ()
    withheld: Deferred[Withholding] | None = None
    known: Summary = Summary()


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
        if self.settings.validation.has_gaps:
            return self._with_gaps(planner, planner.lay_out_validation(layers, count), inputs)
        if folds.needs_folds(self.recipe):
            tasks = self._by_folds(planner.lay_out_validation(layers, count), inputs)
        else:
            # A run of rows lies all over the map, so each task pays for a search of all samples.
            rows = min(max(int(1 / self.recipe.cost.seconds_each()), count // 16, 1), count)
            if self.recipe.cost.is_iterative:  # then some cost as much as all
                rows = count
            tasks = self._in_turn(planner.lay_out_validation(layers, rows))
        return tasks._replace(withheld=left_out.sites_of(as_task, self.stages))

    def some_targets(self, planner: MapPlanner) -> Deferred[Targets]:
        """A fair choice of those that the map predicts."""
        return left_out.predictable(as_task, self.stages, self.recipe, planner.some_targets())

    def _in_turn(self, arrays: Mapping[str, TiledArray]) -> ValidationTasks:
        by_samples = self.settings.leave_out == "point"
        model_of = model_to_leave_out if by_samples else fitted_model
        model = model_of(as_task, self.stages, self.recipe)
        shared = model, self.reporting, self.stages.samples
        identity = model, self.stages.transform, self.reporting, self.stages.samples
        cost = self.recipe.cost

        def seconds_of(rows: int) -> float:
            has_precisions = by_samples and cost.is_iterative
            return 2e-6 * rows if has_precisions else cost.seconds_leaving_out(rows)

        return ValidationTasks(_tiles(leave_out_tile, shared, identity, arrays, seconds_of))

    def _by_folds(self, arrays: Mapping[str, TiledArray], inputs: Inputs) -> ValidationTasks:
        sites = len(self.observations.samples)
        if self.settings.leave_out == "site":
            sites = self.observations.site_count
        level = self.reporting.level
        validation = folds.validate(
            as_task, self.stages, self.recipe, sites, self.settings.validation.folds, level
        )
        return self._of_groups(validation, arrays, inputs)

    def _with_gaps(
        self, planner: MapPlanner, arrays: Mapping[str, TiledArray], inputs: Inputs
    ) -> ValidationTasks:
        fit = self.stages, self.recipe, left_out.cells_of(as_task, self.stages, self.recipe)
        known = Summary()
        if self.settings.leave_out == "distance":
            withheld = left_out.without_buffers(as_task, *fit, self.some_targets(planner))
        else:
            identity = "blocks", self.observations.identity, self.settings.validation
            size, count = inputs.once(identity, lambda: self._blocks(inputs))
            withheld = left_out.without_blocks(as_task, *fit, size, count)
            line = f"{count:,}, with sides of {self._length_text(size)}"
            if not self.settings.validation.size:
                line += " (chosen)"
            known = Summary(chosen={"validate": {"size": size}}, lines={"Blocks": line})
        validation = folds.calibrated(as_task, withheld.groups, self.recipe, self.reporting.level)
        tasks = self._of_groups(validation, arrays, inputs)
        return tasks._replace(withheld=withheld.cases, known=known)

    def _blocks(self, inputs: Inputs) -> tuple[float, int]:
        """Their size and their number."""
        samples = self.observations.samples
        size = self.settings.validation.size or blocks.usual_size(samples)
        count = int(blocks.block_labels(samples, size).max()) + 1
        if count > 1:
            return size, count
        if not samples.domain.extent(samples.places):
            raise inputs.error(
                'validate.leave_out = "block" needs samples at several places. Use "point".'
            )
        raise inputs.error(
            f"one block of validate.size = {self._length_text(size)} holds all the samples. Lower "
            f"it, or leave it out to get {blocks.usual_size(samples):g}."
        )

    def _length_text(self, length: float) -> str:
        return f"{length:g} {self.observations.frame.distance_unit}".rstrip()

    def _of_groups(
        self, validation: folds.Validation, arrays: Mapping[str, TiledArray], inputs: Inputs
    ) -> ValidationTasks:
        groups, calibration = validation
        level = self.reporting.level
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
