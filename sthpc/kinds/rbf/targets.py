"""Where an RBF job predicts, in exact decimals and any dimension."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.inputs.axis_names import Pair
from sthpc.kinds.inputs.coordinates import about_swapped_targets, target_columns
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import TableRows
from sthpc.kinds.inputs.geometry import brought_to
from sthpc.kinds.rbf.centers import Centers, read_decimals
from sthpc.kinds.rbf.pieces import GridPiece, Piece, PointsPiece
from sthpc.kinds.rbf.settings import Axis, Grid, Settings
from sthpc.methods.rbf.precise import EXACT, Texts
from sthpc.methods.rbf.probes import probes_among, probes_of_grid

_DEFAULT_CELLS = 2500
_LONGEST_AXIS = 1_000_000


@dataclass(frozen=True)
class Targets:
    """`whole` holds every target. `attributes` tie an array of results to its coordinates."""

    whole: Piece
    dimensions: tuple[str, ...]
    known: Summary
    attributes: dict[str, str] = field(default_factory=dict)

    def probes(self) -> Texts:
        """The few at which a solve is checked."""
        if isinstance(self.whole, GridPiece):
            return probes_of_grid(self.whole.axes)
        return probes_among(self.whole.places[(self.whole.places != "").all(axis=1)])


def read_targets(settings: Settings, centers: Centers, inputs: Inputs) -> Targets:
    if settings.points:
        targets = _points(settings.points, centers, inputs)
        coordinates = [*centers.axes, "row"]
    else:
        targets = _grid(settings.grid or Grid(), centers, inputs)
        coordinates = []
    attributes = {}
    if centers.frame.variables:
        attributes["grid_mapping"] = "crs"
        coordinates.append("crs")
    if coordinates:
        attributes["coordinates"] = " ".join(coordinates)
    known = targets.known | Summary(centers.frame.variables)
    if len(centers.axes) == 2:
        x, y = (known.variables[axis].values for axis in centers.axes)
        sites = centers.places.astype(np.float64)
        known |= Summary(warnings=about_swapped_targets(sites, x, y, is_grid=not settings.points))
    return replace(targets, known=known, attributes=attributes)


def _points(file: TableFile, centers: Centers, inputs: Inputs) -> Targets:
    table = inputs.table(file, "points", centers.columns)
    sites = centers.places.astype(np.float64)
    names = list(centers.columns)
    if len(names) == 2:
        table = brought_to(table, centers.frame, sites, inputs)
        names = list(target_columns(table, Pair(*names), sites))
    columns = [(name, "data.coordinates") for name in names]
    places = read_decimals(table, columns)
    if (places == "").any(axis=1).all():
        raise inputs.error(
            f"nothing would be predicted: no row of {table.path} has all of {', '.join(names)}. "
            "Fill in the coordinates."
        )
    along = ("point",)
    where = TableRows(table.path, "points", table.rows)
    variables = {}
    warnings = []
    for number, axis in enumerate(centers.axes):
        numbers = table.numbers(*columns[number])
        variables[axis] = Variable(numbers, along, centers.axis_attributes(number))
        warnings += where.about_column(
            names[number], numbers, is_axis=True, beside=sites[:, number]
        )
    variables["row"] = Variable(table.rows, along, {"long_name": "row in the points file"})
    observed = None
    if centers.values is not None and table.has(centers.name):
        observed = read_decimals(table, [(centers.name, "data.value")])[:, 0]
        numbers = table.numbers(centers.name, "data.value")
        variables["observed"] = Variable(numbers, along, centers.value_attributes)
        warnings += where.about_column(centers.name, numbers, beside=centers.float_values(None))
    line = f"{len(table):,} points from {table.path}"
    if names != list(centers.columns):
        line += f", at {' and '.join(names)}"
    known = Summary(variables, lines={"Targets": line}, warnings=tuple(warnings))
    return Targets(PointsPiece(places, observed), along, known)


def _grid(grid: Grid, centers: Centers, inputs: Inputs) -> Targets:
    count = len(centers.axes)
    given: Sequence[Axis | None] = grid.axes or [grid.x, grid.y, grid.z, *[None] * count]
    if any(given[count:]) or len(given) < count:
        raise inputs.error(
            f"the grid needs an axis for each coordinate, and the sites have {count}."
        )
    axes = [given[n] or _covering(centers.places[:, n], grid.step, count) for n in range(count)]
    coordinates = []
    variables = {}
    for number, name in enumerate(centers.axes):
        texts = _axis_values(axes[number], name, inputs)
        coordinates.append(texts)
        attributes = centers.axis_attributes(number)
        variables[name] = Variable(texts.astype(np.float64), (name,), attributes)

    sides = list(map(len, coordinates))
    line = " x ".join(f"{side:,}" for side in sides)
    if count > 1:
        line += f" = {math.prod(sides):,}"
    line += " cells" if any(given) else " cells, over the sites"
    chosen = dict.fromkeys(("x", "y", "z", "step")) | {"axes": [a.model_dump() for a in axes]}
    known = Summary(variables, {"grid": chosen}, {"Grid": line})
    return Targets(GridPiece(tuple(coordinates[::-1])), tuple(centers.axes[::-1]), known)


def _axis_values(axis: Axis, name: str, inputs: Inputs) -> Texts:
    start, stop, step = map(Decimal, (axis.start, axis.stop, axis.step))
    # The allowance lets a step such as 0.333333333334 reach a stop of 1.
    steps = math.floor((Fraction(stop) - Fraction(start)) / Fraction(step) + Fraction(1, 10**6))
    if steps >= _LONGEST_AXIS:
        raise inputs.error(
            f"the grid has over {_LONGEST_AXIS:,} cells along {name}. Raise its step."
        )
    return np.array([str(EXACT.fma(step, n, start)) for n in range(steps + 1)])


def _covering(coordinates: Texts, asked_step: str | None, dimensions: int) -> Axis:
    """Multiples of the step that reach from the least of the coordinates to the greatest."""
    numbers = list(map(Decimal, coordinates.tolist()))
    low = min(numbers)
    high = max(numbers)
    step = Decimal(asked_step) if asked_step else _round_step(high - low, dimensions)
    start = EXACT.multiply(step, math.floor(Fraction(low) / Fraction(step)))
    stop = EXACT.multiply(step, math.ceil(Fraction(high) / Fraction(step)))
    return Axis(start=str(start), stop=str(stop), step=str(step))


def _round_step(extent: Decimal, dimensions: int) -> Decimal:
    """1, 2 or 5 times a power of ten: whichever comes nearest to the default number of cells."""
    rough = (extent or Decimal(1)) / Decimal(max(_DEFAULT_CELLS ** (1 / dimensions) - 1, 1))
    steps = (Decimal(first).scaleb(rough.adjusted()) for first in (1, 2, 5, 10))
    return min(steps, key=lambda step: abs((step / rough).ln()))
