"""The rasters of a grid: the layers that it takes from them, and whether they reach it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sthpc.io.rasters.images import ImageFile
from sthpc.io.rasters.raster import Raster
from sthpc.jobfile.rasters import RasterFile
from sthpc.jobfile.sections import Grid
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import find_suspects, number_text
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import GridPiece, RasterLayers
from sthpc.kinds.mapping.raster_files import Setting, extent_text, open_layers
from sthpc.methods.arrays import Floats, some_rows

_CELLS_CHECKED = 1_000_000
_SAMPLES_CHECKED = 200
_PLACES_ALONG = 500  # at which a grid is tried against a raster's extent


def grid_layers(
    grid: Grid, observations: Observations, covariates: Sequence[str], inputs: Inputs
) -> RasterLayers:
    """These covariates and the mask, from grid.raster. With neither, it only gives its cells."""
    wanted = dict.fromkeys(covariates, "trend.covariates")
    if grid.mask:
        wanted[grid.mask] = "grid.mask"
    if not wanted and (grid.step or (grid.x and grid.y)):
        raise inputs.error("grid.raster is not used. Name its mask as grid.mask, or remove it.")
    setting = Setting(observations.frame, observations.clock, observations.coordinates.columns)
    layers = open_layers(RasterFile.of("grid.raster", str(grid.raster)), wanted, setting, inputs)
    for name in covariates:
        known = observations.covariates.classes.get(name)
        if known and not any(label.lstrip("-")[:1].isdigit() for label in known.labels):
            raise inputs.error(
                f"{name} has words in {observations.file}, and codes in {layers.raster.path}. "
                "Name that raster under [rasters], and the samples take its codes too."
            )
    if covariates and isinstance(layers.raster.file, ImageFile):
        for warning in _about_other_values(layers.raster, covariates, observations):
            inputs.remark(warning)
    return replace(layers, mask=grid.mask)


def _about_other_values(
    raster: Raster, covariates: Sequence[str], observations: Observations
) -> Iterator[str]:
    """A band need not have a name, so it may be something else than the samples' column."""
    rows = some_rows(len(observations.samples), _SAMPLES_CHECKED)
    at_samples = raster.at(*observations.samples.locations[rows].T)
    for name in covariates:
        if name in observations.covariates.classes:
            continue
        column = observations.covariate(name)[rows]
        differences = np.abs(at_samples[name] - column)
        differences = differences[~np.isnan(differences)]
        if len(differences) and np.median(differences) > column.std():
            yield (
                f"{name} is one thing in {observations.file} and another in {raster.path}: at the "
                f"samples they differ by about {np.median(differences):.3g}. Check the file and "
                "its unit; or name it under [rasters], and the samples take its values."
            )


def check_rasters(grid: GridPiece, inputs: Inputs) -> Iterator[str]:
    """Refuses a grid that one of them misses, and warns of gap codes."""
    for layers in grid.all_layers:
        raster = layers.raster
        if not _meets(raster, grid.x, grid.y):
            raise inputs.error(
                f"the grid lies outside {raster.path}: {extent_text(raster)}. Check grid.x and "
                "grid.y."
            )
        times = grid.times
        if raster.periods and times is not None:
            times = times[raster.periods.layers_at(times) >= 0][:1]
            if not len(times):
                raise inputs.error(f"{raster.path} has none of the grid's times. Check grid.time.")
        yield from _about_gap_codes(layers, grid.x, grid.y, times)


def _meets(raster: Raster, x: Floats, y: Floats) -> bool:
    if raster.has_own_axes:
        across = raster.holds(x, raster.file.y[:1])
        return bool(across.any() and raster.holds(raster.file.x[:1], y).any())
    some_x, some_y = (axis[:: -(-len(axis) // _PLACES_ALONG)] for axis in (x, y))
    if raster.holds(some_x[None, :], some_y[:, None]).any():
        return True
    # It may be so small that it lies between those places.
    if not (extent := raster.extent()):
        return False
    low, high = extent.corners
    return bool(((low[0] <= x) & (x <= high[0])).any() and ((low[1] <= y) & (y <= high[1])).any())


def _about_gap_codes(
    layers: RasterLayers, x: Floats, y: Floats, times: Floats | None
) -> Iterator[str]:
    """Of a large raster only the first rows are read, which is where the margin of no data is."""
    raster = layers.raster
    share = _CELLS_CHECKED / max(len(x) * len(y), math.prod(raster.file.shape))
    y = y[: math.ceil(share * len(y))]
    window = raster.at(x[None, :], y[:, None], times)
    is_mapped = np.nan_to_num(window[layers.mask]) != 0 if layers.mask else True
    marker = "that variable's _FillValue"
    if isinstance(raster.file, ImageFile):
        marker = "the raster's no-data value"
    for name, layer in window.items():
        suspects = find_suspects(layer)
        # A mask may number its regions as it likes.
        for value in suspects.codes if name == layers.mask else suspects.values:
            rows, columns = np.nonzero((layer == value) & is_mapped)
            if len(rows):
                yield (
                    f"{raster.path}: {number_text(value)} is taken as a value of {name}, first at "
                    f"({x[columns[0]]:g}, {y[rows[0]]:g}). If it marks a gap, make it {marker}."
                )
