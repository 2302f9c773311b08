"""The sites of an RBF job, as exact decimals: from a table, or from a seed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from sthpc._text import rows_text
from sthpc._units import with_cf_unit
from sthpc.engine.results import Summary, Variable
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.columns import only_other_column
from sthpc.kinds.inputs.coordinates import Coordinates, find_coordinates, require_columns
from sthpc.kinds.inputs.crs import Frame
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import TableRows
from sthpc.kinds.rbf.context import Labels
from sthpc.kinds.rbf.settings import LARGEST_EXPONENT, Data, RandomSites, Settings
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.rbf.kernel import sinc_in_floats
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.sites import discordant_pairs, offsets, random_sites

MOST_SITES = 100_000
_PAIRS_NAMED = 3


@dataclass(frozen=True)
class Centers:
    """`columns` name the coordinates in files. There are no `values` under the test function."""

    places: Texts
    values: Texts | None
    rows: Integers
    columns: Sequence[str]
    name: str
    source: str
    frame: Frame = field(default_factory=Frame)
    unit: str | None = None
    warnings: tuple[str, ...] = ()
    found: Summary = field(default_factory=Summary)  # coordinates that the job did not name

    @property
    def axes(self) -> list[str]:
        return axis_names(self.places.shape[1])

    @property
    def value_attributes(self) -> dict[str, str]:
        return {"units": self.unit} if self.unit else {}

    def axis_attributes(self, number: int) -> dict[str, str]:
        if len(self.columns) != 2:
            return {"long_name": self.columns[number]}
        attributes = self.frame.axis_attributes("xy"[number], self.columns[number])
        return with_cf_unit(attributes, self.frame.grid_mapping)

    def float_values(self, bandwidth: str | None) -> Floats:
        """The values that were read, or else those of the test function with this bandwidth."""
        if self.values is not None:
            return self.values.astype(np.float64)
        assert bandwidth
        return sinc_in_floats(self.places, bandwidth)

    def known(self, values: Floats) -> Summary:
        """The group `samples`, and what is to be said of the sites."""
        along = ("sample",)
        variables = {}
        for number, axis in enumerate(self.axes):
            column = self.places[:, number].astype(np.float64)
            variables[f"samples/{axis}"] = Variable(column, along, self.axis_attributes(number))
        variables["samples/row"] = Variable(self.rows, along)
        attributes = {"long_name": self.name, "coordinates": " ".join([*self.axes, "row"])}
        variables["samples/value"] = Variable(values, along, attributes | self.value_attributes)
        line = f"{len(self.rows):,} of {self.name} from {self.source}"
        return Summary(variables, lines={"Sites": line}, warnings=self.warnings) | self.found

    @property
    def labels(self) -> Labels:
        return Labels(self.columns, self.name, self.unit, self.frame.grid_mapping.get("crs_wkt"))


def axis_names(dimensions: int) -> list[str]:
    return ["xyz"[n] if n < 3 else f"x{n + 1}" for n in range(dimensions)]


def read_centers(settings: Settings, inputs: Inputs) -> Centers:
    if data := settings.data:
        has_values = not settings.sinc
        return inputs.once((data, has_values), lambda: _read(data, has_values, inputs))
    assert settings.random_sites
    return _seeded(settings.random_sites, inputs)


def read_decimals(table: Table, columns: Sequence[tuple[str, str]]) -> Texts:
    """The columns, each with the key that names it, side by side. A gap is empty text."""
    texts = np.column_stack([table.decimals(name, key) for name, key in columns]).astype(str)
    for (row, column), text in np.ndenumerate(texts):
        if text and Decimal(text) and abs(Decimal(text).adjusted()) > LARGEST_EXPONENT:
            raise InputError(
                f"{table.path}, row {table.rows[row]}: {columns[column][0]} is {text}, beyond "
                f"1e-{LARGEST_EXPONENT} to 1e{LARGEST_EXPONENT}. Use another unit."
            )
    # Arb reads fewer spellings than a table may hold, such as ".5" and "+3".
    return np.array([[text and str(Decimal(text)) for text in row] for row in texts.tolist()])


def _read(data: Data, has_values: bool, inputs: Inputs) -> Centers:
    coordinates = Coordinates.asked(data.x, data.y, data.crs, "data", inputs)
    if coordinates.frame.sphere or (data.crs and len(data.columns) != 2):
        raise inputs.error(
            "a spline's distances are straight lines, so data.crs must be projected and have two "
            "coordinates. Project the data, or remove it."
        )
    table = inputs.table(data, "data", [*data.columns, *filter(None, [data.value])])
    if data.coordinates:
        columns = [(column, "data.coordinates") for column in data.coordinates]
        require_columns(table, columns)
    else:
        coordinates = find_coordinates(
            table, coordinates, inputs, [data.value], allows_sphere=False
        )
        columns = coordinates.keys
    axes = [column for column, _ in columns]
    name = "sinc"
    if has_values:
        name = data.value or only_other_column(table, axes, inputs)
        columns.append((name, "data.value"))
    texts = read_decimals(table, columns)

    complete = (texts != "").all(axis=1)
    warnings = []
    if gaps := table.rows[~complete].tolist():
        warnings.append(
            f"{table.path}: dropped {len(gaps):,} with missing values: {rows_text(gaps)}."
        )
    if (data.count or 1) > complete.sum():
        advice = "Lower data.count." if data.count else "Fill in its gaps, or name other columns."
        raise InputError(f"{table.path} has {complete.sum():,} complete rows. {advice}")
    texts = texts[complete][: data.count]
    rows = table.rows[complete][: data.count]
    places = texts[:, : len(axes)]
    values = texts[:, -1] if has_values else None

    where = TableRows(table.path, "data", rows)
    numbers = places.astype(np.float64)
    if not data.coordinates:
        warnings += coordinates.doubts(numbers, "project them, since a spline's lines are straight")
    for axis, along_axis in zip(axes, numbers.T, strict=True):
        warnings += where.about_column(axis, along_axis, is_axis=True)
    if values is not None:
        warnings += where.about_column(name, values.astype(np.float64))
        warnings += _about_discordant_pairs(places, values, where)
    return Centers(
        places=places,
        values=values,
        rows=rows,
        columns=axes,
        name=name,
        source=str(table.path),
        frame=coordinates.frame,
        unit=data.unit,
        warnings=tuple(warnings),
        found=coordinates.known,
    )


def _about_discordant_pairs(places: Texts, values: Texts, where: TableRows) -> list[str]:
    near = offsets(places, places[0])
    warnings = []
    for pair in discordant_pairs(near, values.astype(np.float64))[:_PAIRS_NAMED]:
        apart = np.linalg.norm(near[pair[0]] - near[pair[1]])
        warnings.append(
            f"{where.path}, {rows_text(where.rows[pair].tolist())}: these sites lie only "
            f"{apart:.3g} apart, yet have {' and '.join(values[pair])}. A spline must swing widely "
            'to pass through both. Keep one, or for measurements with noise use kind = "krige".'
        )
    return warnings


def _seeded(asked: RandomSites, inputs: Inputs) -> Centers:
    if asked.count > MOST_SITES:
        raise inputs.error(f"random_sites.count is past the limit of {MOST_SITES:,}. Lower it.")
    return Centers(
        places=random_sites(asked.count, asked.dimensions, asked.side, asked.seed),
        values=None,
        rows=np.arange(1, asked.count + 1),
        columns=axis_names(asked.dimensions),
        name="sinc",
        source=f"seed {asked.seed}",
    )
