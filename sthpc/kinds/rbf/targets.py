"""Where an RBF job predicts, in exact decimals and any dimension."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.jobfile.sections import TableFile
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.rbf.centers import Centers, read_decimals
from sthpc.kinds.rbf.evaluation import Piece
from sthpc.kinds.rbf.settings import Axis, Grid, Settings
from sthpc.methods.rbf.precise import EXACT, Texts
from sthpc.methods.rbf.verdict import corners

_DEFAULT_CELLS = 2500
_LONGEST_AXIS = 1_000_000


@dataclass(frozen=True)
class Targets:
    whole: Piece
    dimensions: tuple[str, ...]
    attributes: dict[str, str]
    known: Summary

    def probes(self, centers: Centers) -> Texts:
        """A few at which a solve is checked: the outermost, and some within."""
        if self.whole.axes is None:
            places = self.whole.places()
            known = places[(places != "").all(axis=1)]
            return corners(known if len(known) else centers.places)
        rng = np.random.default_rng(0)
        picks = [np.append(a[rng.choice([0, -1], 40)], rng.choice(a, 3)) for a in self.whole.axes]
        return corners(np.unique(np.column_stack(picks[::-1]), axis=0))


def read_targets(settings: Settings, centers: Centers, inputs: Inputs) -> Targets:
    if settings.points:
        whole, dimensions, known = _points(settings.points, centers, inputs)
        coordinates = [*centers.axes, "row"]
    else:
        whole, dimensions, known = _grid(settings.grid or Grid(), centers, inputs)
        coordinates = []
    attributes = {"grid_mapping": "crs"} if centers.frame.variables else {}
    if named := " ".join([*coordinates, *attributes.values()]):
        attributes["coordinates"] = named
    return Targets(whole, dimensions, attributes, known | Summary(centers.frame.variables))


def _points(
    file: TableFile, centers: Centers, inputs: Inputs
) -> tuple[Piece, tuple[str, ...], Summary]:
    table = inputs.table(file, "points", centers.columns)
    keys = [(column, "data.coordinates") for column in centers.columns]
    places, observed, along = read_decimals(table, keys), None, ("point",)
    variables = {
        axis: Variable(table.numbers(*keys[n]), along, centers.axis_attributes(n))
        for n, axis in enumerate(centers.axes)
    }
    variables["row"] = Variable(table.rows, along, {"long_name": "row in the points file"})
    if centers.values is not None and table.has(centers.name):
        observed = read_decimals(table, [(centers.name, "data.value")])[:, 0]
        numbers = table.numbers(centers.name, "data.value")
        variables["observed"] = Variable(numbers, along, centers.value_attributes)
    known = Summary(variables, lines={"Targets": f"{len(table):,} points from {table.path}"})
    return Piece(None, places, observed), along, known


def _grid(grid: Grid, centers: Centers, inputs: Inputs) -> tuple[Piece, tuple[str, ...], Summary]:
    count = len(centers.axes)
    given: Sequence[Axis | None] = grid.axes or [grid.x, grid.y, grid.z, *[None] * count]
    if any(given[count:]) or len(given) < count:
        raise inputs.error(
            f"the grid needs an axis for each coordinate, and the sites have {count}."
        )
    step = Decimal(grid.step) if grid.step else None
    axes = [
        own or _covering(centers.places[:, n], step, count) for n, own in enumerate(given[:count])
    ]
    values, variables = [], {}
    for number, (name, axis) in enumerate(zip(centers.axes, axes, strict=True)):
        start, stop, step = map(Decimal, (axis.start, axis.stop, axis.step))
        # The allowance lets a step such as 0.333333333334 reach a stop of 1.
        length = math.floor(
            (Fraction(stop) - Fraction(start)) / Fraction(step) + Fraction(1, 10**6)
        )
        if length >= _LONGEST_AXIS:
            raise inputs.error(
                f"the grid has over {_LONGEST_AXIS:,} cells along {name}. Raise its step."
            )
        values.append(np.array([str(EXACT.fma(step, n, start)) for n in range(length + 1)]))
        attributes = centers.axis_attributes(number)
        variables[name] = Variable(values[-1].astype(np.float64), (name,), attributes)

    sides = [len(own) for own in values]
    line = " x ".join(f"{side:,}" for side in sides) + f" = {math.prod(sides):,}" * (count > 1)
    line += " cells" + ", over the sites" * (not any(given))
    chosen = dict.fromkeys(("x", "y", "z", "step")) | {"axes": [a.model_dump() for a in axes]}
    known = Summary(variables, {"grid": chosen}, {"Grid": line})
    return Piece(tuple(values[::-1]), None, None), tuple(centers.axes[::-1]), known


def _covering(coordinates: Texts, step: Decimal | None, dimensions: int) -> Axis:
    numbers = list(map(Decimal, coordinates.tolist()))
    low, high = min(numbers), max(numbers)
    if step is None:
        rough = (high - low or Decimal(1)) / Decimal(max(_DEFAULT_CELLS ** (1 / dimensions) - 1, 1))
        steps = (Decimal(first).scaleb(rough.adjusted()) for first in (1, 2, 5, 10))
        step = min(steps, key=lambda own: abs((own / rough).ln()))
    ends = math.floor(Fraction(low) / Fraction(step)), math.ceil(Fraction(high) / Fraction(step))
    start, stop = (str(EXACT.multiply(step, end)) for end in ends)
    return Axis(start=start, stop=stop, step=str(step))
