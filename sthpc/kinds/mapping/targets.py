"""Where a job predicts: the cells of a grid, or the rows of a table."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sthpc.engine.plan import Chunk, Task, Tile
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.io.tables.table import Table
from sthpc.jobfile.axes import axis_length, axis_values
from sthpc.jobfile.sections import Axis, Grid, MapJob, TableFile
from sthpc.kinds.inputs.columns import read_numbers
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping import (
    axes,
    records,  # noqa: F401 - it declares them
)
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import GridPiece, Piece, PointsPiece, RasterLayers
from sthpc.methods.arrays import Floats
from sthpc.methods.geometry import central_longitude, unwrap

TILE_OVERHEAD = 0.004
_TILE_SECONDS = 0.7  # long enough to dwarf Dask's cost for a task; short enough to lose
_TILE_SIDES = (32, 512)


@dataclass(frozen=True)
class Targets:
    """`whole` holds every target. `attributes` tie an array of results to its coordinates."""

    whole: Piece
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: dict[str, str]
    known: Summary
    cell_area: float = math.inf

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def layout(self, tile: int | None, seconds_each: float, budget: Budget) -> TiledArray:
        """The form of a result. Its tiles follow from the job alone, never from the cluster."""
        side = int(np.clip(2 ** round(math.log2(_TILE_SECONDS / seconds_each) / 2), *_TILE_SIDES))
        length = tile or (side if isinstance(self.whole, GridPiece) else side**2 // 2)
        chunks = tuple(min(length, size) for size in self.shape)
        if len(chunks) == 3:  # as many times as fill a tile of the usual size
            chunks = min(max(length**2 // (chunks[1] * chunks[2]), 1), self.shape[0]), *chunks[1:]
        if tile is None:
            chunks = budget.tiled(self.dimensions, self.shape, chunks).chunks
        return TiledArray(self.dimensions, self.shape, chunks, attributes=self.attributes)

    def tiles(
        self,
        function: Callable[..., Tile],
        arguments: tuple[Any, ...],
        arrays: Mapping[str, TiledArray],
        seconds_each: float,
    ) -> list[Task]:
        """A task for each chunk of the arrays, with its piece of the targets as last argument."""
        layout = arrays["prediction"]
        return [
            Task(
                "tile",
                function,
                (*arguments, self._piece(index, layout.chunks)),
                owns=Chunk(tuple(arrays), index, layout.chunks),
                seconds=TILE_OVERHEAD + seconds_each * layout.size_of(index),
            )
            for index in np.ndindex(layout.chunk_counts)
        ]

    def _piece(self, index: tuple[int, ...], chunks: tuple[int, ...]) -> Piece:
        spans = [slice(i * size, (i + 1) * size) for i, size in zip(index, chunks, strict=True)]
        whole = self.whole
        if isinstance(whole, GridPiece):
            times = None if whole.times is None else whole.times[spans[0]]
            return replace(whole, times=times, y=whole.y[spans[-2]], x=whole.x[spans[-1]])
        parts = {name: part[spans[0]] for name, part in vars(whole).items() if part is not None}
        return replace(whole, **parts)


def read_targets(
    job: MapJob, samples: Observations, covariates: Sequence[str], inputs: Inputs
) -> Targets:
    identity = job.grid, job.points, job.data, getattr(job, "sites", None), covariates
    return inputs.once(identity, lambda: _read(job, samples, covariates, inputs))


def _read(job: MapJob, samples: Observations, covariates: Sequence[str], inputs: Inputs) -> Targets:
    if job.points:
        targets = _points(job.points, samples, covariates, inputs)
    else:
        targets = _grid(job.grid or Grid(), samples, covariates, inputs)
    attributes = dict(targets.attributes)
    if samples.frame.variables:
        coordinates = f"{attributes.get('coordinates', '')} crs".strip()
        attributes |= {"grid_mapping": "crs", "coordinates": coordinates}
    x, y = (targets.known.variables[axis].values for axis in "xy")
    extra = Summary(samples.frame.variables, warnings=_if_far_from(samples, x, y))
    return replace(targets, attributes=attributes, known=targets.known | extra)


def sources_of(covariates: Sequence[str], samples: Observations) -> tuple[str | int, ...]:
    """The number of the coordinate that a covariate is, or else its name."""
    axes = [samples.data.x, samples.data.y, samples.clock and samples.clock.column]
    return tuple(axes.index(name) if name in axes else name for name in covariates)


def points_table(file: TableFile, samples: Observations, inputs: Inputs) -> Table:
    columns = [samples.data.x, samples.data.y]
    return inputs.once((file, columns), lambda: inputs.table(file, "points", columns))


def _points(
    file: TableFile, samples: Observations, covariates: Sequence[str], inputs: Inputs
) -> Targets:
    data, clock, table = samples.data, samples.clock, points_table(file, samples, inputs)
    numbers = read_numbers(table, [(data.x, "data.x"), (data.y, "data.y")], "points")
    samples.frame.check_places(numbers, table)
    places = np.column_stack([numbers, clock.read(table, "data.time")]) if clock else numbers
    columns = [
        places[:, own]
        if isinstance(own, int)
        else read_numbers(table, [(own, "trend.covariates")], "points")[:, 0]
        for own in sources_of(covariates, samples)
    ]
    along, observed = ("point",), None
    variables = _coordinates(samples, numbers[:, 0], numbers[:, 1], along, along)
    variables["row"] = Variable(table.rows, along, {"long_name": "row in the points file"})
    variables |= {"time": clock.variable(places[:, 2], along)} if clock else {}
    if table.has(samples.name):
        observed = read_numbers(table, [(samples.name, "data.value")], "points")[:, 0]
        variables["observed"] = Variable(observed, along, samples.value_attributes)
    whole = PointsPiece(places, np.column_stack(columns) if columns else None, observed)
    known = Summary(variables, lines={"Targets": f"{len(table):,} points from {table.path}"})
    return Targets(
        whole, along, (len(table),), {"coordinates": "x y row" + " time" * bool(clock)}, known
    )


def _grid(grid: Grid, samples: Observations, covariates: Sequence[str], inputs: Inputs) -> Targets:
    sources = sources_of(covariates, samples)
    layers = _layers(grid, samples, [own for own in sources if isinstance(own, str)], inputs)
    chosen: dict[str, Any] = {"step": None}
    centers = {}
    for name, axis in zip("xy", _axes(grid, samples), strict=True):
        if layers and not (getattr(grid, name) or grid.step):
            centers[name] = getattr(layers.raster, name)
            continue
        if (length := axis_length(axis)) > axes.LONGEST_AXIS:
            raise inputs.error(
                f"the grid has {length:.3g} cells along {name}; the limit is "
                f"{axes.LONGEST_AXIS:,}. Raise its step, which is in the unit of the coordinates."
            )
        centers[name], chosen[name] = axis_values(axis), axis.model_dump()
    x, y = centers["x"], centers["y"]
    if samples.frame.out_of_range(np.abs(x).max(), np.abs(y).max()):
        raise inputs.error(
            "the grid reaches past longitude 360 or latitude 90. With a geographic data.crs, "
            "give grid.x and grid.y in degrees."
        )
    if layers and not layers.raster.covers(x, y):
        raise inputs.error(f"the grid lies outside {layers.raster.path}. Check grid.x and grid.y.")

    steps = [abs(axis[1] - axis[0]) if len(axis) > 1 else math.inf for axis in (x, y)]
    line = f"{len(x):,} x {len(y):,} = {len(x) * len(y):,} cells"
    if "x" in chosen and not grid.x:
        line += f", {chosen['x']['step']:g} apart, over the samples"
    variables, times = _coordinates(samples, x, y, ("x",), ("y",)), None
    sizes = {"y": len(y), "x": len(x)}
    if clock := samples.clock:
        times = axes.grid_times(getattr(grid, "time", None), samples.times, clock, inputs)
        variables["time"], sizes = clock.variable(times, ("time",)), {"time": len(times)} | sizes
        line += f"; {len(times):,} time{'s' * (len(times) > 1)}, {clock.span_text(times)}"
    known = Summary(variables, {"grid": chosen}, {"Grid": line})
    whole = GridPiece(x, y, times, layers, sources)
    return Targets(whole, tuple(sizes), tuple(sizes.values()), {}, known, math.prod(steps))


def _axes(grid: Grid, samples: Observations) -> tuple[Axis, Axis]:
    """The axes as given; where one is left out, one that covers the samples."""
    if grid.x and grid.y:
        return grid.x, grid.y
    x, y = samples.places.T
    if samples.frame.sphere:
        x = unwrap(x, central_longitude(x))
    given = grid.x or grid.y
    # With a map for each time, each is coarser.
    longest = max(np.ptp(x), np.ptp(y)) * (8 if samples.clock else 1)
    step = grid.step or (abs(given.step) if given else axes.round_step(longest))
    pole = 90 if samples.frame.sphere else math.inf
    return (
        grid.x or axes.covering_axis(x.min(), x.max(), step),
        grid.y or axes.covering_axis(y.min(), y.max(), step, pole),
    )


def _layers(
    grid: Grid, samples: Observations, covariates: Sequence[str], inputs: Inputs
) -> RasterLayers | None:
    if not grid.raster:
        if covariates:
            raise inputs.error(
                f"the targets need values of {', '.join(covariates)} too. Give a Zarr or NetCDF "
                "file that has them as grid.raster, or a table as points.path."
            )
        return None
    from sthpc.io.rasters.raster import open_raster

    wanted = dict.fromkeys(covariates, "trend.covariates")
    wanted |= {grid.mask: "grid.mask"} if grid.mask else {}
    if not wanted:
        raise inputs.error("grid.raster is not used. Name its mask as grid.mask, or remove it.")
    path = inputs.locate(grid.raster, "grid.raster").absolute()
    raster = open_raster(path, wanted, (samples.data.x, samples.data.y), samples.frame.sphere)
    if samples.frame.differs_from(raster.crs):
        raise inputs.error(f"{path} is not in data.crs, {samples.data.crs}. Reproject it to that.")
    return RasterLayers(raster, inputs.checksums["grid.raster"], grid.mask)


def _coordinates(
    samples: Observations, x: Floats, y: Floats, along_x: tuple[str], along_y: tuple[str]
) -> dict[str, Variable]:
    return {
        "x": Variable(x, along_x, samples.frame.axis_attributes("x", samples.data.x)),
        "y": Variable(y, along_y, samples.frame.axis_attributes("y", samples.data.y)),
    }


def _if_far_from(samples: Observations, x: Floats, y: Floats) -> tuple[str, ...]:
    """Swapped axes, or another unit, put the targets far from every sample."""
    reach = np.ptp(samples.places, axis=0).max()
    for name, own, theirs in zip("xy", (x, y), samples.places.T, strict=True):
        if samples.frame.sphere and name == "x":
            own = unwrap(own, (theirs.min() + theirs.max()) / 2)
        if reach and not ((own >= theirs.min() - reach) & (own <= theirs.max() + reach)).any():
            return (
                f"Every target is far from the samples, whose {name} runs from {theirs.min():g} to "
                f"{theirs.max():g}. Check that both use the same coordinates.",
            )
    return ()
