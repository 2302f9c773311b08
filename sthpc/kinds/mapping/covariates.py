"""Where a job's covariates come from, and what they are at the samples."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sthpc.jobfile.rasters import RasterFile
from sthpc.jobfile.sections import MapJob
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.classes import about_spellings, classes_line, find_classes
from sthpc.kinds.mapping.long_form import LongForm, WantedColumns
from sthpc.kinds.mapping.pieces import RasterLayers
from sthpc.methods.arrays import Floats
from sthpc.methods.trend.classes import Classes, trend_columns


class AskedCovariates(NamedTuple):
    """Each comes from its entry in `files`, else from the table, else from the raster `of_grid`."""

    names: Sequence[str]
    categorical: Collection[str]
    files: dict[str, RasterFile]
    of_grid: str | None

    @classmethod
    def of(cls, job: MapJob, names: Sequence[str]) -> "AskedCovariates":
        entries = getattr(job, "rasters", None) or {}
        files = {n: RasterFile.of(f"rasters.{n}", entries[n]) for n in names if n in entries}
        categorical = getattr(getattr(job, "trend", None), "categorical", None) or ()
        return cls(names, categorical, files, job.grid.raster if job.grid and names else None)

    @property
    def from_tables(self) -> WantedColumns:
        names = [name for name in self.names if name not in self.files]
        return WantedColumns(names, self.categorical, optional=bool(self.of_grid))


@dataclass(frozen=True)
class Covariates:
    """`columns` names the covariate in each column of the samples. `classes` take several.

    `rasters` are those of [rasters]. The samples took those `from_rasters` from there, or from
    the grid's raster.
    """

    columns: tuple[str, ...] = ()
    classes: dict[str, Classes] = field(default_factory=dict)
    rasters: dict[str, RasterLayers] = field(default_factory=dict)
    from_rasters: tuple[str, ...] = ()
    lines: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def classes_of(self, names: Sequence[str]) -> tuple[Classes | None, ...]:
        """As `trend_columns` takes them."""
        found = tuple(map(self.classes.get, names))
        return found if any(found) else ()


def read_covariates(
    form: LongForm, asked: AskedCovariates, inputs: Inputs
) -> tuple[LongForm, Floats | None, Covariates]:
    """The samples that have them all, their columns for the trend, and what those are."""
    axes = [*form.coordinates.columns, form.clock.column if form.clock else None]
    for name in asked.files.keys() & axes:
        raise inputs.error(f"rasters.{name} has the name of a coordinate. Give it another.")
    lines = {}
    warnings: list[str] = []
    rasters: dict[str, RasterLayers] = {}
    lacking = [name for name in asked.names if name not in form.covariates]
    if lacking:
        from sthpc.kinds.mapping.raster_samples import sample_rasters

        sampled = sample_rasters(form, lacking, asked.files, asked.of_grid, inputs)
        form, rasters, lines["Rasters"], warnings = sampled

    file = str(form.table.path)
    values = {name: form.covariates[name] for name in asked.names}
    classes = find_classes(values, asked.categorical, file)
    if classes:
        lines["Classes"] = classes_line(classes)
        warnings += about_spellings(classes, file)
    columns = [name for name, known in classes.items() for _ in known.labels[1:]]
    columns += [name for name in asked.names if name not in classes]
    covariates = Covariates(
        tuple(columns), classes, rasters, tuple(lacking), lines, tuple(warnings)
    )
    names = [*classes, *(name for name in asked.names if name not in classes)]
    found = trend_columns([values[name] for name in names], covariates.classes_of(names))
    return form, found.covariates, covariates


def about_unused_rasters(job: MapJob, names: Collection[str], inputs: Inputs) -> list[str]:
    """A sweep over the trend leaves some unused as a matter of course."""
    if inputs.swept_sections & {"trend", "case"}:
        return []
    return [
        f"rasters.{name} is not used. List {name} in trend.covariates or trend.categorical."
        for name in getattr(job, "rasters", None) or ()
        if name not in names
    ]
