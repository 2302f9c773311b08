"""A job's samples as one row each, from a long table, or from a wide one and a table of sites."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sthpc.io.tables.table import Table
from sthpc.jobfile.sections import Data, SitesFile
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.columns import only_other_column, read_numbers, rows_of_sites, site_columns
from sthpc.kinds.inputs.coordinates import Coordinates, find_coordinates
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import TableRows, find_suspects
from sthpc.kinds.mapping.covariate_columns import has_words, read_covariate
from sthpc.methods.arrays import Booleans, Floats, Integers


class WantedColumns(NamedTuple):
    """The covariates to read. If they are `optional`, a raster has those that the tables lack."""

    names: Sequence[str]
    categorical: Collection[str]
    optional: bool


class LongForm(NamedTuple):
    """`numbers` has the columns x, y and value. Gaps are NaN, or empty labels."""

    table: Table
    name: str
    numbers: Floats
    covariates: dict[str, np.ndarray]
    rows: Integers
    labels: np.ndarray | None
    times: Floats | None
    clock: Clock | None
    coordinates: Coordinates
    warnings: tuple[str, ...]

    def select(self, kept: Booleans) -> "LongForm":
        return self._replace(
            numbers=self.numbers[kept],
            covariates={name: column[kept] for name, column in self.covariates.items()},
            rows=self.rows[kept],
            labels=None if self.labels is None else self.labels[kept],
            times=None if self.times is None else self.times[kept],
        )


def read_long_form(
    data: Data, sites: SitesFile | None, wanted: WantedColumns, inputs: Inputs
) -> LongForm:
    covariates = wanted.names
    coordinates = Coordinates.asked(data.x, data.y, data.crs, "data", inputs)
    time = getattr(data, "time", None)
    taken = [name for name in (data.value, data.site, time) if name]
    named = [*coordinates.columns, *taken, *covariates]
    table = inputs.table(data, "data", [str(time)] if sites else named)
    clock = Clock.of(table, time, "data.time", getattr(data, "time_unit", None)) if time else None
    times = clock.read(table, "data.time") if clock else None
    by_site = [name for name in covariates if sites and name != time and not table.has(name)]
    located = inputs.table(sites, "sites", [*coordinates.columns, *by_site]) if sites else table
    coordinates = find_coordinates(located, coordinates, inputs, taken)
    if wanted.optional:
        by_site = [name for name in by_site if located.has(name)]
        covariates = [name for name in covariates if table.has(name) or name in by_site]

    if sites and times is not None and not (data.site and table.has(data.site)):
        name = data.value or "value"
        names = site_columns(table, str(time))
        panel = read_numbers(table, [(site, table.key) for site in names], "data")
        row, column = np.nonzero(~np.isnan(panel))
        values = panel[row, column]
        labels = np.array(names, dtype=object)[column]
    else:
        named = [*coordinates.columns, *taken, *covariates]
        name = data.value or only_other_column(table, named, inputs)
        names = [name]
        panel = read_numbers(table, [(name, "data.value")], "data")
        row = np.arange(len(table))
        values = panel[:, 0]
        labels = table.labels(data.site, "data.site") if data.site else None  # type: ignore[assignment]
    warnings = TableRows(table.path, "data", table.rows).about(find_suspects(panel), names, panel)

    # What else a row holds matters only if it has a value.
    is_used = np.asarray(~np.isnan(panel).all(axis=1))
    used = TableRows(table.path, "data", table.rows[is_used])
    columns: dict[str, np.ndarray] = {}
    if clock and times is not None:
        if not clock.unit:
            warnings += used.about_column(clock.column, times[is_used], is_axis=True)
        times = columns[clock.column] = times[row]
    if sites:
        of_sites = wanted._replace(names=by_site)
        found, about_sites = _from_sites(located, sites, data.site, coordinates, of_sites, labels)
        columns |= found
        warnings += about_sites
    else:
        places = read_numbers(table, coordinates.keys, "data")
        coordinates.check_range(places, TableRows(table.path, "data", table.rows))
        warnings += coordinates.about_rows(places[is_used], used)
        columns |= dict(zip(coordinates.columns, places.T, strict=True))
    for covariate in covariates:
        if covariate not in columns:
            cells = read_covariate(table, covariate, "data", covariate in wanted.categorical)
            if not has_words(cells):
                warnings += used.about_column(covariate, cells[is_used])
            columns[covariate] = cells[row]

    x, y = (columns[axis] for axis in coordinates.columns)
    numbers = np.column_stack([x, y, values])
    warnings += coordinates.doubts(numbers[:, :2])
    return LongForm(
        table=table,
        name=name,
        numbers=numbers,
        covariates={covariate: columns[covariate] for covariate in covariates},
        rows=table.rows[row],
        labels=labels,
        times=times,
        clock=clock,
        coordinates=coordinates,
        warnings=tuple(warnings),
    )


def _from_sites(
    table: Table,
    file: SitesFile,
    data_column: str | None,
    coordinates: Coordinates,
    wanted: WantedColumns,
    labels: np.ndarray,
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The coordinates and covariates for each of the labels, and warnings about them."""
    places = read_numbers(table, coordinates.keys, "sites")
    coordinates.check_range(places, TableRows(table.path, "sites", table.rows))
    names, which = np.unique(labels.astype(str), return_inverse=True)
    column = file.site or (data_column if data_column and table.has(data_column) else None)
    rows = rows_of_sites(table, column, names[names != ""].tolist(), "sites.site")
    in_order = np.sort(rows)
    used = TableRows(table.path, "sites", table.rows[in_order])
    warnings = coordinates.about_rows(places[in_order], used)

    columns = dict(zip(coordinates.columns, places.T, strict=True))
    for name in wanted.names:
        columns[name] = read_covariate(table, name, "sites", name in wanted.categorical)
        if not has_words(columns[name]):
            warnings += used.about_column(name, columns[name][in_order])
    found = {}
    for name, cells in columns.items():
        by_name = np.full(len(names), "" if has_words(cells) else np.nan, cells.dtype)
        by_name[names != ""] = cells[rows]
        found[name] = by_name[which]
    return found, warnings
