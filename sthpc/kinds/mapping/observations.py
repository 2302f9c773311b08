"""The samples of a job: read, cleared of gaps, and one to a place and time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from sthpc.kinds.mapping.covariate_columns import is_gap
from sthpc.kinds.mapping.covariates import (
    AskedCovariates,
    Covariates,
    about_unused_rasters,
    read_covariates,
)
from sthpc.kinds.mapping.long_form import LongForm, read_long_form
from sthpc.kinds.mapping.projection import projected
from sthpc.kinds.mapping.sample_doubts import Origin
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.domain import Domain
from sthpc.methods.outliers import discordant_pairs
from sthpc.methods.samples import Samples

_DUPLICATES_NAMED = 5


@dataclass(frozen=True)
class Observations:
    """The samples, and where they came from. Their sites number the `labels`, or else the places.

    `rows` are lines of the file. `raw_values` and `raw_rows` are from before any averaging,
    and `raw_locations` from before any change of CRS.
    `data` has the coordinates and the CRS that were found, if the job names none. Jobs with
    the same `identity` have the same observations.
    """

    samples: Samples
    data: Data
    file: str
    name: str
    covariates: Covariates
    coordinates: Coordinates
    clock: Clock | None
    labels: np.ndarray | None
    rows: Integers
    raw_values: Floats
    raw_rows: Integers
    raw_locations: Floats
    warnings: tuple[str, ...]
    identity: object = None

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
        return self.samples.covariates[:, self.covariates.columns.index(name)]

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
    asked = AskedCovariates.of(job, covariates)
    plane = job.grid.crs if job.grid else None
    identity = job.data, sites, asked, plane
    for warning in about_unused_rasters(job, covariates, inputs):
        inputs.remark(warning)
    return inputs.once(identity, lambda: replace(_read(*identity, inputs), identity=identity))


def _read(
    data: Data,
    sites_file: SitesFile | None,
    asked: AskedCovariates,
    plane: str | None,
    inputs: Inputs,
) -> Observations:
    form = read_long_form(data, sites_file, asked.from_tables, inputs)
    data = data.model_copy(update=form.coordinates.settings)
    form, warnings = _without_gaps(form, data)
    warnings += form.warnings
    as_written = form.numbers[:, :2]
    form = _in_plane(form, plane, inputs)
    form, columns, covariates = read_covariates(form, asked, inputs)
    warnings += covariates.warnings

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
    if columns is not None:
        measured = np.hstack([measured, columns])
    if len(kept) < len(first):
        warnings.append(_about_duplicates(form, data, place, counts))
        measured = np.column_stack([np.bincount(place, column) / counts for column in measured.T])
    at_samples = None if columns is None else measured[:, 1:].copy()
    return Observations(
        samples=Samples(
            places[kept], measured[:, 0].copy(), at_samples, sites[kept], domain=domain
        ),
        data=data,
        file=str(form.table.path),
        name=form.name,
        covariates=covariates,
        coordinates=form.coordinates,
        clock=form.clock,
        labels=None if form.labels is None else form.labels[kept],
        rows=form.rows[kept],
        raw_values=form.numbers[:, 2],
        raw_rows=form.rows,
        raw_locations=as_written,
        warnings=tuple(warnings),
    )


def _in_plane(form: LongForm, plane: str | None, inputs: Inputs) -> LongForm:
    """A covariate that is a coordinate moves too, since the targets have only the plane's."""
    coordinates, xy = projected(form.coordinates, form.numbers[:, :2], plane, inputs)
    axes = dict(zip(coordinates.columns, xy.T, strict=True))
    return form._replace(
        numbers=np.column_stack([xy, form.numbers[:, 2]]),
        covariates={name: axes.get(name, column) for name, column in form.covariates.items()},
        coordinates=coordinates,
    )


def _without_gaps(form: LongForm, data: Data) -> tuple[LongForm, list[str]]:
    complete = np.asarray(~np.isnan(form.numbers).any(axis=1))
    for column in form.covariates.values():
        complete &= ~is_gap(column)
    if form.labels is not None:
        complete &= form.labels != ""
    if form.times is not None:
        complete &= ~np.isnan(form.times)
    if not complete.any():
        time = form.clock.column if form.clock else None
        named = [data.x, data.y, form.name, data.site, time, *form.covariates]
        wanted = ", ".join(filter(None, named))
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
