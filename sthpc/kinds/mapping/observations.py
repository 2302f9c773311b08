"""The samples of a job: read, cleared of gaps, and one to a place and time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.engine.results import Variable
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.jobfile.sections import Data, MapJob, SitesFile
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.crs import Frame, frame_of
from sthpc.kinds.inputs.files import Inputs, rows_text
from sthpc.kinds.inputs.input_warnings import input_warnings
from sthpc.kinds.mapping.long_form import read_long_form
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.geometry import first_at_same_place


@dataclass(frozen=True)
class Observations:
    """`rows` are lines of the file. `raw_values` and `raw_rows` are from before any averaging.

    `sites` number the `labels`, or without any the places.
    """

    data: Data
    file: str
    name: str
    frame: Frame
    places: Floats
    values: Floats
    covariates: Floats | None
    sites: Integers
    rows: Integers
    raw_values: Floats
    raw_rows: Integers
    warnings: tuple[str, ...]
    times: Floats | None
    clock: Clock | None
    labels: np.ndarray | None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def line(self) -> str:
        line = f"{len(self):,} of {self.name} from {self.file}"
        if self.clock and self.times is not None:
            line += f", at {len(np.unique(self.sites)):,} sites, {self.clock.span_text(self.times)}"
        return line

    @property
    def coordinates(self) -> Floats:
        """Rows of (x, y), or of (x, y, time)."""
        return self.places if self.times is None else np.column_stack([self.places, self.times])

    @property
    def located_by(self) -> dict[str, str]:
        names = "x y row" + " time" * bool(self.clock) + " site" * (self.labels is not None)
        return {"coordinates": names}

    @property
    def value_attributes(self) -> dict[str, str]:
        return {"units": self.data.unit} if self.data.unit else {}

    def variables(self, group: str, value: str) -> dict[str, Variable]:
        """The samples, for a group with the dimension `sample`. `value` names their values."""
        (x, y), along = self.places.T, ("sample",)
        attributes = {"long_name": self.name} | self.located_by | self.value_attributes
        more = {f"{group}/time": self.clock.variable(self.times, along)} if self.clock else {}
        more |= {} if self.labels is None else {f"{group}/site": Variable(self.labels, along)}
        return more | {
            f"{group}/x": Variable(x, along, self.frame.axis_attributes("x", self.data.x)),
            f"{group}/y": Variable(y, along, self.frame.axis_attributes("y", self.data.y)),
            f"{group}/row": Variable(self.rows, along, {"long_name": "row in the data file"}),
            f"{group}/{value}": Variable(self.values, along, attributes),
        }


def read_observations(job: MapJob, covariates: Sequence[str], inputs: Inputs) -> Observations:
    data, sites = job.data, getattr(job, "sites", None)
    return inputs.once((data, sites, covariates), lambda: _read(data, sites, covariates, inputs))


def _read(
    data: Data, file: SitesFile | None, covariates: Sequence[str], inputs: Inputs
) -> Observations:
    frame = frame_of(data.crs, inputs)
    table, name, numbers, rows, labels, times, clock = read_long_form(
        data, file, covariates, frame, inputs
    )
    complete, warnings = ~np.isnan(numbers).any(axis=1), []
    complete &= True if labels is None else labels != ""
    complete &= True if times is None else ~np.isnan(times)
    if not complete.any():
        named = data.x, data.y, name, data.site, clock.column if clock else None, *covariates
        wanted = ", ".join(filter(None, named))
        raise InputError(f"{table.path} has no row with all of {wanted}. Check the file.")
    reported = ~complete
    if times is not None:  # a series lacks values as a matter of course
        reported &= ~np.isnan(numbers[:, 2])
    if gaps := rows[reported].tolist():
        warnings.append(
            f"{table.path}: dropped {len(gaps):,} with missing values: {rows_text(gaps)}."
        )
    numbers, rows = numbers[complete], rows[complete]
    warnings += input_warnings(data, frame, table.path, numbers, rows)

    first = sites = first_at_same_place(numbers[:, :2], frame.sphere)
    if labels is not None:
        sites = np.unique(labels[complete].astype(str), return_inverse=True)[1]
    if times is not None:
        times = times[complete]
        first = first_at_same_place(np.column_stack([first, times]), sphere=False)
    kept, place, counts = np.unique(first, return_inverse=True, return_counts=True)
    measured = numbers[:, 2:]
    if len(kept) < len(first):
        warnings.append(_about_duplicates(table, data, rows, place, counts, clock is not None))
        measured = np.column_stack([np.bincount(place, column) / counts for column in measured.T])
    return Observations(
        data=data,
        file=str(table.path),
        name=name,
        frame=frame,
        places=numbers[kept, :2],
        values=measured[:, 0].copy(),
        covariates=measured[:, 1:].copy() if covariates else None,
        sites=sites[kept],
        rows=rows[kept],
        raw_values=numbers[:, 2],
        raw_rows=rows,
        warnings=tuple(warnings),
        times=None if times is None else times[kept],
        clock=clock,
        labels=None if labels is None else labels[complete][kept],
    )


def _about_duplicates(
    table: Table, data: Data, rows: Integers, place: Integers, counts: Integers, in_time: bool
) -> str:
    shared = np.flatnonzero(counts > 1)
    examples = "; ".join(rows_text(rows[place == index].tolist()) for index in shared[:5])
    found = (
        f"{table.path}: {counts[shared].sum():,} samples share {len(shared):,} "
        f"place{'s' * (len(shared) > 1)}{' at one time' * in_time} "
        f"({examples}{'; ...' * (len(shared) > 5)})."
    )
    if data.duplicates == "error":
        raise InputError(f'{found} Remove the extra ones, or set data.duplicates = "average".')
    return f"{found} Each place takes their average."
