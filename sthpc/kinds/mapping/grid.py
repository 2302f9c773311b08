"""A grid of targets: its axes, and the layers that it takes from a raster."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sthpc.engine.results import Summary
from sthpc.jobfile.axes import axis_length, axis_values
from sthpc.jobfile.sections import Axis, Grid
from sthpc.kinds.inputs.coordinates import about_swapped_targets
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import find_suspects, number_text
from sthpc.kinds.mapping.axes import LONGEST_AXIS, covering_axis, grid_times, round_step
from sthpc.kinds.mapping.boundary import read_area
from sthpc.kinds.mapping.boundary_pieces import clipped
from sthpc.kinds.mapping.boundary_scan import Boundary
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import GridPiece, RasterLayers
from sthpc.kinds.mapping.targets import TargetSet, sources_of
from sthpc.methods.arrays import Floats
from sthpc.methods.samples import Samples

_RASTER_CELLS_CHECKED = 1_000_000


def read_grid(
    grid: Grid, observations: Observations, covariates: Sequence[str], inputs: Inputs
) -> TargetSet:
    sources = sources_of(covariates, observations)
    from_raster = [source for source in sources if isinstance(source, str)]
    layers = _layers(grid, observations, from_raster, inputs)
    area = read_area(grid, observations, inputs)
    boundary = area.boundary if area else None
    chosen: dict[str, Any] = {"step": None}
    centers = {}
    for name, axis in zip("xy", _axes(grid, observations.samples, boundary), strict=True):
        if layers and not (getattr(grid, name) or grid.step):
            centers[name] = getattr(layers.raster, name)
            if area:
                centers[name] = area.crop(name, centers[name], inputs)
            continue
        if (length := axis_length(axis)) > LONGEST_AXIS:
            raise inputs.error(
                f"the grid has {length:.3g} cells along {name}; the limit is "
                f"{LONGEST_AXIS:,}. Raise its step, which is in the unit of the coordinates."
            )
        centers[name] = axis_values(axis)
        chosen[name] = axis.model_dump()
    x, y = centers["x"], centers["y"]
    warnings = about_swapped_targets(observations.samples.locations, x, y, is_grid=True)
    warnings += area.warnings if area else ()
    if observations.frame.out_of_range(np.abs(x).max(), np.abs(y).max()):
        advice = "With a geographic data.crs, give grid.x and grid.y in degrees."
        if warnings:
            advice = "Its axes look swapped: grid.x is the longitude, and grid.y the latitude."
        raise inputs.error(f"the grid reaches past longitude 360 or latitude 90. {advice}")
    if layers and not layers.raster.covers(x, y):
        raise inputs.error(f"the grid lies outside {layers.raster.path}. Check grid.x and grid.y.")
    if layers:
        warnings += tuple(_about_gap_codes(layers, x, y))

    line = f"{len(x):,} x {len(y):,} = {len(x) * len(y):,} cells"
    if "x" in chosen and not grid.x:
        line += f", {chosen['x']['step']:g} apart, over the {'boundary' if area else 'samples'}"
    inside = len(x) * len(y)
    if area:
        inside = area.count_inside(x, y, inputs)
        line += f"; {inside:,} inside {area.name}"
    variables = {name: observations.coordinate(name, centers[name], name) for name in "xy"}
    sizes = {"y": len(y), "x": len(x)}
    times = None
    if clock := observations.clock:
        times = grid_times(getattr(grid, "time", None), observations.samples.times, clock, inputs)
        variables["time"] = clock.variable(times, ("time",))
        sizes = {"time": len(times)} | sizes
        line += (
            f"; {len(times):,} {'times' if len(times) > 1 else 'time'}, {clock.span_text(times)}"
        )
    steps = [abs(axis[1] - axis[0]) if len(axis) > 1 else math.inf for axis in (x, y)]
    return TargetSet(
        whole=clipped(GridPiece(x, y, times, layers, sources), boundary),
        dimensions=tuple(sizes),
        shape=tuple(sizes.values()),
        coordinates=(),
        known=Summary(variables, {"grid": chosen}, {"Grid": line}, warnings),
        cell_area=math.prod(steps),
        share_inside=inside / (len(x) * len(y)),
    )


def _about_gap_codes(layers: RasterLayers, x: Floats, y: Floats) -> Iterator[str]:
    """Of a large raster only the first rows are read, which is where the margin of no data is."""
    raster = layers.raster
    share = _RASTER_CELLS_CHECKED / max(len(x) * len(y), len(raster.x) * len(raster.y))
    y = y[: math.ceil(share * len(y))]
    window = raster.window(x, y)
    is_mapped = np.nan_to_num(window[layers.mask]) != 0 if layers.mask else True
    for name, layer in window.items():
        suspects = find_suspects(layer)
        # A mask may number its regions as it likes.
        for value in suspects.codes if name == layers.mask else suspects.values:
            rows, columns = np.nonzero((layer == value) & is_mapped)
            if len(rows):
                yield (
                    f"{raster.path}: {number_text(value)} is taken as a value of {name}, first at "
                    f"({x[columns[0]]:g}, {y[rows[0]]:g}). If it marks a gap, make it that "
                    "variable's _FillValue."
                )


def _axes(grid: Grid, samples: Samples, boundary: Boundary | None) -> tuple[Axis, Axis]:
    """The axes as given; where one is left out, one that covers the boundary, or the samples."""
    if grid.x and grid.y:
        return grid.x, grid.y
    x, y = samples.domain.trend_coordinates(samples.places).T
    if boundary:
        x, y = np.array([boundary.x, boundary.y])
    given = grid.x or grid.y
    # With a map for each time, each is coarser.
    longest = max(np.ptp(x), np.ptp(y)) * (8 if samples.domain.has_time else 1)
    step = grid.step or (abs(given.step) if given else round_step(longest))
    pole = 90 if samples.domain.sphere else math.inf
    return (
        grid.x or covering_axis(x.min(), x.max(), step),
        grid.y or covering_axis(y.min(), y.max(), step, pole),
    )


def _layers(
    grid: Grid, observations: Observations, covariates: Sequence[str], inputs: Inputs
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
    if grid.mask:
        wanted[grid.mask] = "grid.mask"
    if not wanted:
        raise inputs.error("grid.raster is not used. Name its mask as grid.mask, or remove it.")
    data = observations.data
    path = inputs.locate(grid.raster, "grid.raster").absolute()
    raster = open_raster(path, wanted, (data.x, data.y), observations.frame.sphere)
    if observations.frame.differs_from(raster.crs):
        raise inputs.error(f"{path} is not in data.crs, {data.crs}. Reproject it to that.")
    return RasterLayers(raster, inputs.checksums["grid.raster"], grid.mask)
