"""The samples of a job: read, cleared of gaps, and one to a place and time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sthpc._text import rows_text
from sthpc._units import with_cf_unit
from sthpc.engine.results import Variable
from sthpc.errors import InputError
from sthpc.jobfile.sections import Data, MapJob, SitesFile
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.coordinates import Coordinates
from sthpc.kinds.inputs.crs import Frame
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.long_form import LongForm, read_long_form
from sthpc.kinds.mapping.sample_doubts import Origin
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.domain import Domain
from sthpc.methods.outliers import discordant_pairs
from sthpc.methods.samples import Samples

_DUPLICATES_NAMED = 5


@dataclass(frozen=True)
class Observations:
    """The samples, and where they came from. Their sites number the `labels`, or else the places.

    `rows` are lines of the file. `raw_values` and `raw_rows` are from before any averaging.
    `data` has the coordinates and the CRS that were found, if the job names none.
    """

    samples: Samples
    data: Data
    file: str
    name: str
    covariate_names: tuple[str, ...]
    coordinates: Coordinates
    clock: Clock | None
    labels: np.ndarray | None
    rows: Integers
    raw_values: Floats
    raw_rows: Integers
    warnings: tuple[str, ...]

    @cached_property
    def twins(self) -> Integers:
        """Pairs of samples that nearly share a place, and disagree."""
        return discordant_pairs(self.samples)

    @property
    def origin(self) -> Origin:
        return Origin(self.file, self.rows, self.twins.ravel())

    @property
    def site_count(self) -> int:
        return int(self.samples.site_numbers.max()) + 1

    @property
    def frame(self) -> Frame:
        return self.coordinates.frame

    @property
    def line(self) -> str:
        line = f"{len(self.samples):,} of {self.name} from {self.file}"
        if self.clock:
            line += f", at {self.site_count:,} sites, {self.clock.span_text(self.samples.times)}"
        return line

    @property
    def located_by(self) -> dict[str, str]:
        names = ["x", "y", "row"]
        if self.clock:
            names.append("time")
        if self.labels is not None:
            names.append("site")
        return {"coordinates": " ".join(names)}

    @property
    def value_attributes(self) -> dict[str, str]:
        return {"units": self.data.unit} if self.data.unit else {}

    def covariate(self, name: str) -> Floats:
        assert self.samples.covariates is not None
        return self.samples.covariates[:, self.covariate_names.index(name)]

    def coordinate(self, axis: str, values: Floats, dimension: str) -> Variable:
        """Of samples or targets, along "x" or "y"."""
        attributes = self.frame.axis_attributes(axis, getattr(self.data, axis))
        return Variable(values, (dimension,), with_cf_unit(attributes, self.frame.grid_mapping))

    def variables(self, group: str, value: str) -> dict[str, Variable]:
        """The samples, for a group with the dimension `sample`. `value` names their values."""
        along = ("sample",)
        variables = {}
        if self.clock:
            variables["time"] = self.clock.variable(self.samples.times, along)
        if self.labels is not None:
            variables["site"] = Variable(self.labels, along)
        for axis, values in zip("xy", self.samples.locations.T, strict=True):
            variables[axis] = self.coordinate(axis, values, "sample")
        variables["row"] = Variable(self.rows, along, {"long_name": "row in the data file"})
        attributes = {"long_name": self.name} | self.located_by | self.value_attributes
        variables[value] = Variable(self.samples.values, along, attributes)
        return {f"{group}/{name}": variable for name, variable in variables.items()}


def read_observations(job: MapJob, covariates: Sequence[str], inputs: Inputs) -> Observations:
    sites = getattr(job, "sites", None)
    identity = job.data, sites, covariates
    return inputs.once(identity, lambda: _read(job.data, sites, covariates, inputs))


def _read(
    data: Data, sites_file: SitesFile | None, covariates: Sequence[str], inputs: Inputs
) -> Observations:
    form = read_long_form(data, sites_file, covariates, inputs)
    data = data.model_copy(update=form.coordinates.settings)
    form, warnings = _without_gaps(form, data, covariates)
    warnings += form.warnings

    domain = Domain(form.coordinates.frame.sphere, has_time=form.clock is not None)
    places = form.numbers[:, :2]
    if form.times is not None:
        places = np.column_stack([places, form.times])
    sites = first = domain.first_at_same_place(places)
    if form.labels is not None:
        sites = np.unique(form.labels.astype(str), return_inverse=True)[1]
    elif domain.has_time:
        sites = domain.without_time.first_at_same_place(places)

    kept, place, counts = np.unique(first, return_inverse=True, return_counts=True)
    measured = form.numbers[:, 2:]
    if len(kept) < len(first):
        warnings.append(_about_duplicates(form, data, place, counts))
        measured = np.column_stack([np.bincount(place, column) / counts for column in measured.T])
    at_samples = measured[:, 1:].copy() if covariates else None
    return Observations(
        samples=Samples(
            places[kept], measured[:, 0].copy(), at_samples, sites[kept], domain=domain
        ),
        data=data,
        file=str(form.table.path),
        name=form.name,
        covariate_names=tuple(covariates),
        coordinates=form.coordinates,
        clock=form.clock,
        labels=None if form.labels is None else form.labels[kept],
        rows=form.rows[kept],
        raw_values=form.numbers[:, 2],
        raw_rows=form.rows,
        warnings=tuple(warnings),
    )


def _without_gaps(
    form: LongForm, data: Data, covariates: Sequence[str]
) -> tuple[LongForm, list[str]]:
    complete = np.asarray(~np.isnan(form.numbers).any(axis=1))
    if form.labels is not None:
        complete &= form.labels != ""
    if form.times is not None:
        complete &= ~np.isnan(form.times)
    if not complete.any():
        time = form.clock.column if form.clock else None
        wanted = ", ".join(filter(None, [data.x, data.y, form.name, data.site, time, *covariates]))
        raise InputError(
            f"{form.table.path} has no row with all of {wanted}. Fill in its gaps, or name other "
            "columns."
        )

    reported = ~complete
    if form.clock:  # a series lacks values as a matter of course
        reported &= ~np.isnan(form.numbers[:, 2])
    warnings = []
    if gaps := form.rows[reported].tolist():
        warnings.append(
            f"{form.table.path}: dropped {len(gaps):,} with missing values: {rows_text(gaps)}."
        )
    return form.select(complete), warnings


def _about_duplicates(form: LongForm, data: Data, place: Integers, counts: Integers) -> str:
    shared = np.flatnonzero(counts > 1)
    examples = [rows_text(form.rows[place == n].tolist()) for n in shared[:_DUPLICATES_NAMED]]
    if len(shared) > _DUPLICATES_NAMED:
        examples.append("...")
    places = "places" if len(shared) > 1 else "place"
    if form.clock:
        places += " at one time"
    found = (
        f"{form.table.path}: {counts[shared].sum():,} samples share {len(shared):,} {places} "
        f"({'; '.join(examples)})."
    )
    if data.duplicates == "error":
        raise InputError(f'{found} Remove the extra ones, or set data.duplicates = "average".')
    return f"{found} Each place takes their average."
