"""Where a job predicts: the cells of a grid, or the rows of a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.io.tables.table import Table
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.inputs.columns import read_numbers
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import Piece, PointsPiece


@dataclass(frozen=True)
class TargetSet:
    """`whole` holds every target. `coordinates` locate them, beside those named as dimensions."""

    whole: Piece
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    coordinates: tuple[str, ...]
    known: Summary
    cell_area: float = math.inf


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
    data = observations.data
    table = points_table(file, observations, inputs)
    places = read_numbers(table, [(data.x, "data.x"), (data.y, "data.y")], "points")
    observations.frame.check_places(places, table)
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
    coordinates = tuple(variables)

    columns = [
        places[:, source]
        if isinstance(source, int)
        else read_numbers(table, [(source, "trend.covariates")], "points")[:, 0]
        for source in sources_of(covariates, observations)
    ]
    observed = None
    if table.has(observations.name):
        observed = read_numbers(table, [(observations.name, "data.value")], "points")[:, 0]
        variables["observed"] = Variable(observed, along, observations.value_attributes)
    whole = PointsPiece(places, np.column_stack(columns) if columns else None, observed)
    known = Summary(variables, lines={"Targets": f"{len(table):,} points from {table.path}"})
    return TargetSet(whole, along, (len(table),), coordinates, known)
