"""A grid of targets: its axes, and the layers that it takes from a raster."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sthpc.engine.results import Summary
from sthpc.jobfile.axes import axis_length, axis_values
from sthpc.jobfile.sections import Axis, Grid
from sthpc.kinds.inputs.coordinates import about_swapped_targets
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.axes import LONGEST_AXIS, covering_axis, grid_times, round_step
from sthpc.kinds.mapping.boundary import read_area
from sthpc.kinds.mapping.boundary_pieces import clipped
from sthpc.kinds.mapping.boundary_scan import Boundary
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import GridPiece, RasterLayers
from sthpc.kinds.mapping.targets import TargetSet, sources_of
from sthpc.methods.samples import Samples

if TYPE_CHECKING:
    from sthpc.io.rasters.raster import Extent


def read_grid(
    grid: Grid, observations: Observations, covariates: Sequence[str], inputs: Inputs
) -> TargetSet:
    sources = sources_of(covariates, observations)
    names = [source for source in sources if isinstance(source, str)]
    rasters = observations.covariates.rasters
    layers = _layers(grid, observations, [name for name in names if name not in rasters], inputs)
    area = read_area(grid, observations, inputs)
    boundary = area.boundary if area else None
    chosen: dict[str, Any] = {"step": None}
    centers = {}
    raster = layers.raster if layers and not grid.step else None
    extent = raster.extent() if raster and not raster.has_own_axes else None
    for name, axis in zip("xy", _axes(grid, observations.samples, boundary, extent), strict=True):
        if raster and raster.has_own_axes and not getattr(grid, name):
            centers[name] = getattr(raster.file, name)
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

    line = f"{len(x):,} x {len(y):,} = {len(x) * len(y):,} cells"
    if "x" in chosen and not grid.x:
        covered = "boundary" if area else "raster" if extent else "samples"
        line += f", {chosen['x']['step']:g} apart, over the {covered}"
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
    named = tuple(rasters[name] for name in names if name in rasters)
    classes = observations.covariates.classes_of(covariates)
    whole = GridPiece(x, y, times, layers, sources, named, classes)
    if whole.all_layers:
        from sthpc.kinds.mapping.raster_layers import check_rasters

        warnings += tuple(check_rasters(whole, inputs))
    steps = [abs(axis[1] - axis[0]) if len(axis) > 1 else math.inf for axis in (x, y)]
    return TargetSet(
        whole=clipped(whole, boundary),
        dimensions=tuple(sizes),
        shape=tuple(sizes.values()),
        coordinates=(),
        known=Summary(variables, {"grid": chosen}, {"Grid": line}, warnings),
        cell_area=math.prod(steps),
        share_inside=inside / (len(x) * len(y)),
    )


def _axes(
    grid: Grid, samples: Samples, boundary: Boundary | None, extent: "Extent | None"
) -> tuple[Axis, Axis]:
    """The axes as given. One that is left out covers the boundary, else the `extent` of a raster,
    else the samples."""
    if grid.x and grid.y:
        return grid.x, grid.y
    x, y = samples.domain.trend_coordinates(samples.places).T
    if boundary:
        x, y = np.array([boundary.x, boundary.y])
    elif extent:
        x, y = extent.corners.T
    given = grid.x or grid.y
    # With a map for each time, each is coarser.
    longest = max(np.ptp(x), np.ptp(y)) * (8 if samples.domain.has_time else 1)
    usual_step = extent.cell_side if extent else round_step(longest)
    step = grid.step or (abs(given.step) if given else usual_step)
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
                f"the targets need values of {', '.join(covariates)} too. Name a raster of "
                "each under [rasters], or give a table that has them as points.path."
            )
        return None
    from sthpc.kinds.mapping.raster_layers import grid_layers

    return grid_layers(grid, observations, covariates, inputs)
