"""Where a job predicts: the cells of a grid, or the rows of a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.io.tables.table import Table
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.inputs.axis_names import Pair
from sthpc.kinds.inputs.columns import read_numbers
from sthpc.kinds.inputs.coordinates import about_swapped_targets, target_columns
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import TableRows
from sthpc.kinds.inputs.geometry import brought_to
from sthpc.kinds.mapping.covariate_columns import read_covariate
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import Piece, PointsPiece
from sthpc.kinds.mapping.projection import as_written, projected
from sthpc.methods.arrays import Floats
from sthpc.methods.trend.classes import trend_columns


@dataclass(frozen=True)
class TargetSet:
    """`whole` holds every target. `coordinates` locate them, beside those named as dimensions."""

    whole: Piece
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    coordinates: tuple[str, ...]
    known: Summary
    cell_area: float = math.inf
    share_inside: float = 1  # of any boundary


def sources_of(covariates: Sequence[str], observations: Observations) -> tuple[str | int, ...]:
    """The number of the coordinate that a covariate is, or else its name."""
    axes = [observations.data.x, observations.data.y]
    if observations.clock:
        axes.append(observations.clock.column)
    return tuple(axes.index(name) if name in axes else name for name in covariates)


def points_table(file: TableFile, observations: Observations, inputs: Inputs) -> Table:
    columns = [observations.data.x, observations.data.y]
    return inputs.once((file, columns), lambda: inputs.table(file, "points", columns))


def read_points(
    file: TableFile, observations: Observations, covariates: Sequence[str], inputs: Inputs
) -> TargetSet:
    samples = observations.samples
    table = points_table(file, observations, inputs)
    table = brought_to(table, observations.frame, samples.locations, inputs)
    where = TableRows(table.path, "points", table.rows)
    names = target_columns(table, observations.coordinates.columns, observations.raw_locations)
    places = _locations(table, names, observations, inputs)
    warnings = list(
        about_swapped_targets(samples.locations, places[:, 0], places[:, 1], is_grid=False)
    )
    for name, column, beside in zip(names, places.T, samples.locations.T, strict=True):
        warnings += where.about_column(name, column, is_axis=True, beside=beside)
    along = ("point",)
    variables = {
        "x": observations.coordinate("x", places[:, 0], "point"),
        "y": observations.coordinate("y", places[:, 1], "point"),
        "row": Variable(table.rows, along, {"long_name": "row in the points file"}),
    }
    if clock := observations.clock:
        times = clock.read(table, "data.time")
        places = np.column_stack([places, times])
        variables["time"] = clock.variable(times, along)
        if not clock.unit:
            warnings += where.about_column(clock.column, times, is_axis=True, beside=samples.times)
    coordinates = tuple(variables)

    columns = []
    known_covariates = observations.covariates
    for name, source in zip(covariates, sources_of(covariates, observations), strict=True):
        if isinstance(source, int):
            columns.append(places[:, source])
        elif layers := known_covariates.rasters.get(name):
            columns.append(layers.raster.at(*places.T)[name])
            if np.isnan(columns[-1]).all():
                raise inputs.error(
                    f"{layers.raster.path} has no value at any point of {table.path}. Check the "
                    "points' coordinates, and the raster's extent."
                )
        elif name in known_covariates.classes:
            columns.append(read_covariate(table, name, "points", is_categorical=True))
        else:
            columns.append(read_numbers(table, [(name, "trend.covariates")], "points")[:, 0])
            warnings += where.about_column(name, columns[-1], beside=observations.covariate(name))
    at_points, unsampled = trend_columns(columns, known_covariates.classes_of(covariates))
    observed = None
    if table.has(observations.name):
        observed = read_numbers(table, [(observations.name, "data.value")], "points")[:, 0]
        variables["observed"] = Variable(observed, along, observations.value_attributes)
        warnings += where.about_column(observations.name, observed, beside=samples.values)
    whole = PointsPiece(places, at_points, observed, unsampled)
    line = f"{len(table):,} points from {table.path}"
    if names != observations.coordinates.columns:
        line += f", at {names}"
    known = Summary(variables, lines={"Targets": line}, warnings=tuple(warnings))
    return TargetSet(whole, along, (len(table),), coordinates, known)


def _locations(table: Table, names: Pair, observations: Observations, inputs: Inputs) -> Floats:
    """In the job's plane. The table's columns are in the CRS of the samples' table."""
    frame = observations.frame
    located = replace(observations.coordinates, columns=names)
    is_moved = frame.is_reprojected and not table.has_points  # a geometry is there already
    if is_moved:
        located = as_written(located, inputs)
    places = read_numbers(table, located.keys, "points")
    located.check_range(places, TableRows(table.path, "points", table.rows))
    return projected(located, places, frame.wkt, inputs)[1] if is_moved else places
