"""The plan of a map, as far as it is the same for every method."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Plan, Task, Tile, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Written
from sthpc.jobfile.sections import Grid, MapJob
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.boundary_pieces import cropped, parts_of
from sthpc.kinds.mapping.grid import read_grid
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import GridPiece
from sthpc.kinds.mapping.projection import about_distortion
from sthpc.kinds.mapping.reach import check_reach
from sthpc.kinds.mapping.sample_doubts import about_twins
from sthpc.kinds.mapping.scoring import MAP_ERROR, SCORES
from sthpc.kinds.mapping.some_targets import some_targets
from sthpc.kinds.mapping.targets import TargetSet, read_points
from sthpc.kinds.mapping.tile_shape import tile_of_length, usual_tile
from sthpc.kinds.mapping.tiling import TILE_OVERHEAD, tile_tasks
from sthpc.methods.geometry import unwrap
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.samples import Samples

_NOT_COMPUTED = 255
_SECONDS_TO_OPEN_A_RASTER = 0.004


class Layer(NamedTuple):
    """A number for each target; or several, `along` a further dimension of this name and size."""

    long_name: str
    is_in_data_unit: bool = False
    along: tuple[str, int] | None = None


class _MapPlan(Plan):
    def conclude(self, results: Mapping[str, Summary], failures: Mapping[str, str]) -> Summary:
        """The map's error leads, though it is the last thing known."""
        summary = super().conclude(results, failures)
        leading = {label: text for label, text in summary.lines.items() if label == MAP_ERROR}
        return Summary(lines=leading) | summary


class MapPlanner:
    """Reads the targets. A kind then calls `lay_out`, `tiles` and `plan`, in that order.

    `covariates` are those that the targets must have, and `flags` name the values of `flag`.
    """

    def __init__(
        self,
        job: MapJob,
        observations: Observations,
        covariates: Sequence[str],
        flags: Mapping[str, int],
        inputs: Inputs,
        budget: Budget,
    ) -> None:
        self._output = job.output
        self._observations = observations
        self._flags = {**flags, "not_computed": _NOT_COMPUTED}
        self._budget = budget
        identity = job.grid, job.points, observations.identity, covariates
        self.targets = inputs.once(identity, lambda: _read(job, observations, covariates, inputs))
        self._inputs = inputs
        self._identity = identity
        self._map: dict[str, TiledArray] = {}
        self._validation: dict[str, TiledArray] = {}

    def lay_out(self, layers: Mapping[str, Layer], seconds_each: float) -> int:
        """Refuses a map that the disk cannot hold. Returns how many targets a tile has."""
        self._seconds_each = seconds_each
        targets = self.targets
        chunks = self._tile_shape()
        attributes = {"grid_mapping": "crs"} if self._observations.frame.variables else {}
        if coordinates := [*targets.coordinates, *attributes.values()]:
            attributes["coordinates"] = " ".join(coordinates)
        layout = TiledArray(targets.dimensions, targets.shape, chunks, attributes=attributes)
        # So much at least is written. A map that is far too large is refused before it is cut up.
        self._lay_out(layers, layout, targets.share_inside)
        self._parts = list(parts_of(targets.whole, targets.shape, chunks))
        self._lay_out(layers, layout, len(self._parts) / math.prod(layout.chunk_counts))
        return math.prod(chunks)

    def check_reach(self, neighborhood: Neighborhood | None = None) -> None:
        """Refuses a map that would be empty."""
        limits = (neighborhood.radius, neighborhood.min_count) if neighborhood else None
        arguments = self.targets, self._observations, neighborhood, self._inputs
        self._inputs.once(("reach", self._identity, limits), lambda: check_reach(*arguments))

    def some_targets(self) -> Task:
        """A fair choice of those that can be predicted."""
        arguments = cropped(self.targets.whole), self._observations.samples.domain
        return self._inputs.once(("some", self._identity), lambda: some_targets(*arguments))

    def lay_out_validation(self, layers: Mapping[str, Layer], rows: int) -> dict[str, TiledArray]:
        """The arrays of the group `validation`, in tiles of about so many rows."""
        layout = self._budget.tiled(("sample",), (len(self._observations.samples),), (rows,))
        arrays = self._arrays(layers, replace(layout, attributes=self._observations.located_by))
        self._validation = {f"validation/{name}": array for name, array in arrays.items()}
        return self._validation

    def tiles(
        self,
        function: Callable[..., Tile],
        shared: tuple[Any, ...],
        identity: tuple[Any, ...] | None = None,
        seconds_each: float | None = None,
    ) -> Task:
        """The total of the tiles' sums. The arguments are those of `tile_tasks`.

        `seconds_each` may be a better estimate than the one that has sized the tiles.
        """
        for_a_tile = TILE_OVERHEAD
        for_a_target = seconds_each or self._seconds_each
        if isinstance(grid := self.targets.whole, GridPiece):
            for_a_tile += _SECONDS_TO_OPEN_A_RASTER * len(grid.all_layers)
            for_a_target += self._inputs.once(
                ("reading", self._identity), grid.seconds_for_a_target
            )

        def seconds_of(targets: int) -> float:
            return for_a_tile + for_a_target * targets

        return total(tile_tasks(function, shared, self._map, self._parts, seconds_of, identity))

    def plan(self, summary: Task, known: Summary, memory: float) -> Plan:
        """`known` is what the method has to say before it runs."""
        observations = self._observations
        variables = observations.variables("samples", "value")
        if self._validation:
            variables |= observations.variables("validation", "observed")
        time_unit = observations.clock.unit if observations.clock else None
        chosen = {
            "data": {"value": observations.name, "time_unit": time_unit},
            "output": {"tile": max(self._map["prediction"].chunks[-2:])},
        }
        warnings = observations.warnings + about_twins(observations)
        lines = {"Samples": observations.line} | observations.covariates.lines
        about_samples = Summary(variables, chosen, lines, warnings)
        known = about_samples | observations.coordinates.known | self.targets.known | known
        arrays = self._map | self._validation
        return _MapPlan(summary, arrays, known, memory, SCORES, observations.name)

    def _lay_out(self, layers: Mapping[str, Layer], layout: TiledArray, share: float) -> None:
        self._map = self._arrays(layers, replace(layout, written=Written(share, share)))
        self._budget.check_arrays(
            self._map, 'Raise the grid\'s step, or set output.dtype = "float32".'
        )

    def _tile_shape(self) -> tuple[int, ...]:
        targets = self.targets
        if self._output.tile:
            return tile_of_length(targets, self._output.tile)
        chunks = usual_tile(targets, self._seconds_each, self._budget, targets.share_inside)
        return self._budget.tiled(targets.dimensions, targets.shape, chunks).chunks

    def _arrays(self, layers: Mapping[str, Layer], layout: TiledArray) -> dict[str, TiledArray]:
        arrays = {}
        for name, layer in layers.items():
            attributes = {"long_name": layer.long_name}
            if layer.is_in_data_unit:
                attributes |= self._observations.value_attributes
            arrays[name] = layout.like(self._output.dtype, math.nan, attributes)
            if layer.along:
                arrays[name] = arrays[name].along(*layer.along, layer.long_name)
        meanings = {
            "flag_values": list(self._flags.values()),
            "flag_meanings": " ".join(self._flags),
        }
        # The tiles outside a boundary are never written.
        fill = self._flags["masked"] if layout.written.chunks < 1 else _NOT_COMPUTED
        return arrays | {"flag": layout.like("uint8", fill, meanings)}


def _read(
    job: MapJob, observations: Observations, covariates: Sequence[str], inputs: Inputs
) -> TargetSet:
    if job.points:
        targets = read_points(job.points, observations, covariates, inputs)
    else:
        targets = read_grid(job.grid or Grid(), observations, covariates, inputs)
    warnings = _if_far_from(observations.samples, targets)
    warnings += about_distortion(observations.frame, observations.samples.locations)
    extra = Summary(observations.frame.variables, warnings=warnings)
    return replace(targets, known=targets.known | extra)


def _if_far_from(samples: Samples, targets: TargetSet) -> tuple[str, ...]:
    """Swapped axes, or another unit, put the targets far from every sample."""
    reach = np.ptp(samples.locations, axis=0).max()
    for name, of_samples in zip("xy", samples.locations.T, strict=True):
        low, high = of_samples.min(), of_samples.max()
        of_targets = targets.known.variables[name].values
        if samples.domain.sphere and name == "x":
            of_targets = unwrap(of_targets, (low + high) / 2)
        if reach and not ((of_targets >= low - reach) & (of_targets <= high + reach)).any():
            return (
                f"Every target is far from the samples, whose {name} runs from {low:g} to "
                f"{high:g}. Check that both use the same coordinates.",
            )
    return ()
