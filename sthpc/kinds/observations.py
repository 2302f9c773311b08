"""The samples of a job: read, cleared of gaps, and one to a place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.engine.results import Variable
from sthpc.errors import InputError
from sthpc.kinds.crs import Frame, frame_of
from sthpc.kinds.inputs import Inputs, rows_text
from sthpc.kinds.sections import Data
from sthpc.kinds.suspicions import suspicions
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.geometry import first_at_same_place
from sthpc.tables.table import Table

_LARGEST_NUMBER = 1e30  # beyond it lie the codes that GIS programs write for a missing value


@dataclass(frozen=True)
class Observations:
    """`rows` are lines of the file. `raw_values` and `raw_rows` are from before any averaging."""

    data: Data
    file: str
    name: str
    frame: Frame
    places: Floats
    values: Floats
    covariates: Floats | None
    sites: Integers | None
    rows: Integers
    raw_values: Floats
    raw_rows: Integers
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def line(self) -> str:
        return f"{len(self):,} of {self.name} from {self.file}"

    @property
    def value_attributes(self) -> dict[str, str]:
        return {"units": self.data.unit} if self.data.unit else {}

    def variables(self, group: str, value: str) -> dict[str, Variable]:
        """The samples, for a group with the dimension `sample`. `value` names their values."""
        (x, y), along = self.places.T, ("sample",)
        attributes = {"long_name": self.name, "coordinates": "x y row"} | self.value_attributes
        return {
            f"{group}/x": Variable(x, along, self.frame.axis_attributes("x", self.data.x)),
            f"{group}/y": Variable(y, along, self.frame.axis_attributes("y", self.data.y)),
            f"{group}/row": Variable(self.rows, along, {"long_name": "row in the data file"}),
            f"{group}/{value}": Variable(self.values, along, attributes),
        }


def read_observations(data: Data, covariates: Sequence[str], inputs: Inputs) -> Observations:
    return inputs.once((data, covariates), lambda: _read(data, covariates, inputs))


def _read(data: Data, covariates: Sequence[str], inputs: Inputs) -> Observations:
    frame = frame_of(data.crs, inputs)
    named = [name for name in (data.x, data.y, data.value, data.site, *covariates) if name]
    table = inputs.table(data, "data", named)
    name = data.value or only_other_column(table, named, inputs)
    keys = [(data.x, "data.x"), (data.y, "data.y"), (name, "data.value")]
    numbers = read_numbers(table, keys + [(c, "trend.covariates") for c in covariates], "data")
    frame.check_places(numbers[:, :2], table)
    warnings = []

    complete = ~np.isnan(numbers).any(axis=1)
    sites = None
    if data.site:
        labels = table.labels(data.site, "data.site")
        complete &= labels != ""
        sites = np.unique(labels[complete].astype(str), return_inverse=True)[1]
    if not complete.any():
        raise InputError(f"{table.path} has no row with all of {', '.join(named)}. Check the file.")
    if not complete.all():
        gaps = table.rows[~complete].tolist()
        warnings.append(
            f"{table.path}: dropped {len(gaps):,} with missing values: {rows_text(gaps)}."
        )
    numbers, rows = numbers[complete], table.rows[complete]
    warnings += suspicions(data, frame, table.path, numbers, rows)

    first = first_at_same_place(numbers[:, :2], frame.sphere)
    kept, place, counts = np.unique(first, return_inverse=True, return_counts=True)
    measured = numbers[:, 2:]
    if len(kept) < len(first):
        warnings.append(_about_duplicates(table, data, rows, place, counts))
        measured = np.column_stack([np.bincount(place, column) / counts for column in measured.T])
    return Observations(
        data=data,
        file=str(table.path),
        name=name,
        frame=frame,
        places=numbers[kept, :2],
        values=measured[:, 0].copy(),
        covariates=measured[:, 1:].copy() if covariates else None,
        sites=None if sites is None else sites[kept],
        rows=rows[kept],
        raw_values=numbers[:, 2],
        raw_rows=rows,
        warnings=tuple(warnings),
    )


def read_numbers(table: Table, columns: Sequence[tuple[str, str]], section: str) -> Floats:
    """The columns, each given with the key that names it, side by side."""
    numbers = np.column_stack([table.numbers(name, key) for name, key in columns])
    for row, column in np.argwhere(np.abs(numbers) >= _LARGEST_NUMBER)[:1]:
        raise InputError(
            f"{table.path}, row {table.rows[row]}: {columns[column][0]} is {numbers[row, column]}. "
            f"If that marks a gap, list it in {section}.missing; otherwise use a larger unit."
        )
    return numbers


def only_other_column(table: Table, named: Sequence[str], inputs: Inputs) -> str:
    taken = {name.strip().lower() for name in named}
    others = [column for column in table.columns if column and column.lower() not in taken]
    if len(others) != 1:
        raise inputs.error(
            f"data.value is missing. Set it to the column to map; {table.path} has "
            f"{', '.join(table.columns)}."
        )
    return others[0]


def _about_duplicates(
    table: Table, data: Data, rows: Integers, place: Integers, counts: Integers
) -> str:
    shared = np.flatnonzero(counts > 1)
    examples = "; ".join(rows_text(rows[place == index].tolist()) for index in shared[:5])
    found = (
        f"{table.path}: {counts[shared].sum():,} samples share {len(shared):,} "
        f"place{'s' * (len(shared) > 1)} ({examples}{'; ...' * (len(shared) > 5)})."
    )
    if data.duplicates == "error":
        raise InputError(f'{found} Remove the extra ones, or set data.duplicates = "average".')
    return f"{found} Each place takes their average."
