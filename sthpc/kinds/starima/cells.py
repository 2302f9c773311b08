"""A long or a wide table, as the values that it has at each time and site."""

from typing import NamedTuple

import numpy as np

from sthpc._text import rows_text
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.columns import positions, read_numbers, site_columns
from sthpc.kinds.inputs.gap_codes import TableRows, find_suspects
from sthpc.kinds.starima.settings import Input
from sthpc.methods.arrays import Floats, Integers

_SITES_NAMED = 8


class Cells(NamedTuple):
    """The times that a table has, with NaN for what it lacks at those."""

    sites: list[str]
    times: Floats
    values: Floats
    rows: Integers
    suspects: tuple[float, ...]  # the values that the warnings name
    warnings: list[str]


def cells_of_input(
    asked: Input, table: Table, clock: Clock, site: str | None, sites: list[str], key: str
) -> Cells:
    """From a long or a wide table, for these `sites`; or from one column for all of them."""
    if site and not table.has(site):
        site = None
    is_in_data = not (asked.path or asked.table)
    column = asked.name if site or is_in_data or table.has(asked.name) else None
    cells = cells_of(table, clock, site, column, f"{key}.name")
    if column and not site:
        return cells
    order = positions(sites, cells.sites, str(table.path))
    warnings = cells.warnings
    if others := sorted(set(cells.sites) - set(sites)):
        unused = f"{asked.name} at {listed(others)} is not used, since the series has no such site."
        warnings = [*warnings, f"{table.path}: {unused}"]
    return cells._replace(sites=sites, values=cells.values[:, order], warnings=warnings)


def cells_of(table: Table, clock: Clock, site: str | None, value: str | None, key: str) -> Cells:
    """With a `site` column the table is long. With no `value` column it is wide."""
    names = [value] if value else site_columns(table, clock.column)
    values = read_numbers(table, [(name, key) for name in names], "data")
    times = clock.read(table, "data.time")
    labels = table.labels(site, "data.site").astype(str) if site else np.full(len(table), "-")
    used = ~np.isnan(values).all(axis=1)
    if not used.any():
        raise InputError(f"{table.path} has no values. Add what is missing.")
    unplaced = used & (np.isnan(times) | (labels == ""))
    if unplaced.any():
        raise InputError(
            f"{table.path}, {rows_text(table.rows[unplaced].tolist())}: a value lacks its time or "
            "site. Add what is missing."
        )
    rows = table.rows[used]
    suspects = find_suspects(values)
    warnings = TableRows(table.path, "data", table.rows).about(suspects, names, values)
    if not clock.unit:
        _check_numeric_times(times[used], clock, table, rows)
    times, first_of_time, time_of_row = np.unique(
        times[used], return_index=True, return_inverse=True
    )
    sites, first_of_site, site_of_row = np.unique(
        labels[used], return_index=True, return_inverse=True
    )
    cell_of_row = time_of_row * len(sites) + site_of_row
    is_repeated = np.bincount(cell_of_row) > 1
    if is_repeated.any():
        twice = rows_text(rows[cell_of_row == np.argmax(is_repeated)].tolist())
        advice = "Keep one." if site else "Keep one; or if the table is long, set data.site."
        raise InputError(f"{table.path}, {twice}: a site has one time twice. {advice}")
    if not site:
        return Cells(
            names,
            times,
            values[used][first_of_time],
            rows[first_of_time],
            suspects.values,
            warnings,
        )
    grid = np.full((len(times), len(sites)), np.nan)
    grid[time_of_row, site_of_row] = values[used, 0]
    as_listed = np.argsort(first_of_site)
    return Cells(
        sites[as_listed].tolist(),
        times,
        grid[:, as_listed],
        rows[first_of_time],
        suspects.values,
        warnings,
    )


def _check_numeric_times(times: Floats, clock: Clock, table: Table, rows: Integers) -> None:
    if suspects := find_suspects(times, is_axis=True).values:
        time = suspects[0]
        raise InputError(
            f"{table.path}, {rows_text(rows[times == time].tolist())}: {clock.column} is {time:g}, "
            "far from the other times. Correct it, or remove the row."
        )


def listed(sites: list[str]) -> str:
    named = ", ".join(sites[:_SITES_NAMED])
    return named if len(sites) <= _SITES_NAMED else f"{named}, ... ({len(sites):,} in all)"
