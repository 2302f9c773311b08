"""The series of a STARIMA job, as complete arrays of times by sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sthpc._text import rows_text
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.columns import only_other_column, positions, read_numbers, site_columns
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.inputs.gap_codes import TableRows, find_suspects
from sthpc.kinds.starima.settings import Data, Input
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.starima.gaps import interpolate_gaps
from sthpc.methods.starima.spikes import find_spikes

_SITES_NAMED = 8


@dataclass(frozen=True)
class Panel:
    """The first row is at the time `start`, and each other one `step` later.

    `spikes` are the row and the site of each wild value that the `warnings` do not name.
    """

    name: str
    file: str
    sites: list[str]
    values: Floats
    inputs: dict[str, Floats]
    clock: Clock
    start: float
    step: float
    warnings: tuple[str, ...]
    spikes: list[tuple[int, int]]

    def times(self, first: int, end: int) -> Floats:
        """Of these rows, which may lie in the future."""
        return self.clock.snapped(self.start + self.step * np.arange(first, end))

    def rows_until(self, written: str | float, key: str) -> int:
        """How many times are at or before one that a job file names."""
        return int(np.floor((self.clock.parse(written, key) - self.start) / self.step + 1e-6)) + 1


class _Cells(NamedTuple):
    """The times that a table has, with NaN for what it lacks at those."""

    sites: list[str]
    times: Floats
    values: Floats
    rows: Integers
    suspects: tuple[float, ...]  # the values that the warnings name
    warnings: list[str]


def read_panel(data: Data, series: Sequence[Input], inputs: Inputs) -> Panel:
    identity = data, [(asked.name, asked.path, asked.table) for asked in series]
    return inputs.once(identity, lambda: _read(data, series, inputs))


def _read(data: Data, series: Sequence[Input], inputs: Inputs) -> Panel:
    named = [name for name in (data.time, data.site, data.value) if name]
    table = inputs.table(data, "data", named)
    clock = Clock.of(table, data.time, "data.time", data.time_unit)
    in_table = [asked.name for asked in series if not (asked.path or asked.table)]
    column = data.value
    if data.site and not column:
        column = only_other_column(table, named + in_table, inputs)
    cells = _cells(table, clock, data.site, column, "data.value")
    if len(cells.times) < 2:
        raise InputError(f"{table.path} has one time only. A series needs many.")
    timeline = _Timeline(cells, clock, table, data.gaps)
    values = timeline.complete(cells, table)
    warnings = timeline.warnings
    warnings += cells.warnings

    by_name = {}
    for number, asked in enumerate(series, 1):
        key = f"inputs.{number}"
        source = table
        if asked.path or asked.table:
            origin = {"path": asked.path, "table": asked.table}
            source = inputs.table(data.model_copy(update=origin), key, [data.time])
        elif not column:
            raise inputs.error(
                f"{table.path} is wide, so the input {asked.name} needs a path or a table."
            )
        input_cells = _input_cells(asked, source, clock, data.site, cells.sites, key)
        warnings += input_cells.warnings
        input_values = timeline.complete(input_cells, source)
        if not np.ptp(input_values, axis=0).any():
            raise InputError(
                f"{source.path}: {asked.name} never changes, so its effect cannot be told."
            )
        by_name[asked.name] = np.broadcast_to(input_values, values.shape).copy()
        if np.array_equal(by_name[asked.name], values):
            raise inputs.error(f"the input {asked.name} is the series itself. Name another column.")
    warnings += _about_flat_series(values, cells.sites, table)
    spikes = [cell for cell in find_spikes(values) if values[cell] not in cells.suspects]
    return Panel(
        name=column or "value",
        file=str(table.path),
        sites=cells.sites,
        values=values,
        inputs=by_name,
        clock=clock,
        start=timeline.times[0],
        step=timeline.step,
        warnings=tuple(dict.fromkeys(warnings)),
        spikes=spikes,
    )


def _about_flat_series(values: Floats, sites: list[str], table: Table) -> list[str]:
    """Such as dry gauges. If no site's value ever changes, that is an error."""

    def listed(is_named: np.ndarray) -> str:
        named = ", ".join(sites[site] for site in np.flatnonzero(is_named)[:_SITES_NAMED])
        return (
            named if is_named.sum() <= _SITES_NAMED else f"{named}, ... ({is_named.sum():,} in all)"
        )

    is_constant = np.ptp(values, axis=0) == 0
    if is_constant.all():
        raise InputError(
            f"{table.path}: the values never change, so there is nothing to model: {sites[0]} is "
            f"always {values[0, 0]:g}, and would be forecast so. Use times in which some vary."
        )
    warnings = []
    if is_constant.any():
        warnings.append(
            f"{table.path}: the value never changes at {listed(is_constant)}. All sites share one "
            "model, so the forecasts there vary with the neighbours', and the intervals may be too "
            "narrow elsewhere. Remove a site that is dry or stuck."
        )
    is_dry = ~is_constant & (np.count_nonzero(values, axis=0) < len(values) / 2)
    if is_dry.any():
        warnings.append(
            f"{table.path}: over half of the values are zero at {listed(is_dry)}. The model is "
            "linear with normal errors, so forecasts and intervals there may fall below zero, and "
            "miss the peaks. Totals over longer steps suit it better."
        )
    return warnings


def _input_cells(
    asked: Input, table: Table, clock: Clock, site: str | None, sites: list[str], key: str
) -> _Cells:
    """From a long or a wide table, for these `sites`; or from one column for all of them."""
    if site and not table.has(site):
        site = None
    is_in_data = not (asked.path or asked.table)
    column = asked.name if site or is_in_data or table.has(asked.name) else None
    cells = _cells(table, clock, site, column, f"{key}.name")
    if column and not site:
        return cells
    order = positions(sites, cells.sites, str(table.path))
    return cells._replace(sites=sites, values=cells.values[:, order])


def _cells(table: Table, clock: Clock, site: str | None, value: str | None, key: str) -> _Cells:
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
        return _Cells(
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
    return _Cells(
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


class _Timeline:
    """The evenly spaced `times` from the first of these cells to the last."""

    def __init__(self, cells: _Cells, clock: Clock, table: Table, gaps: str) -> None:
        self._clock = clock
        self._gaps = gaps
        self.step = _step(cells, clock, table)
        count = round(np.ptp(cells.times) / self.step) + 1
        self.times = cells.times[0] + self.step * np.arange(count)
        self.warnings: list[str] = []

    def complete(self, cells: _Cells, table: Table) -> Floats:
        """A value for each of the times at each site."""
        places = (cells.times - self.times[0]) / self.step
        rows = np.rint(places).astype(np.int64)
        inside = (rows >= 0) & (rows < len(self.times)) & (np.abs(places - rows) < 0.01)
        values = np.full((len(self.times), len(cells.sites)), np.nan)
        values[rows[inside]] = cells.values[inside]
        missing = np.isnan(values)
        if not missing.any():
            return values
        if (empty := missing.all(axis=0)).any():
            raise InputError(
                f"{table.path} has no value of {cells.sites[np.argmax(empty)]}. Remove that site."
            )
        time, site = np.unravel_index(np.argmax(missing), missing.shape)
        lack = (
            f"{table.path} lacks {missing.sum():,} of {missing.size:,} values; the first is "
            f"{cells.sites[site]} at {self._clock.text(self.times[time])}."
        )
        if self._gaps == "error":
            raise InputError(f'{lack} Fill them in, or set data.gaps = "interpolate".')
        interpolate_gaps(self.times, values)
        self.warnings.append(
            f"{lack} They are interpolated in time, which makes intervals too narrow."
        )
        return values


def _step(cells: _Cells, clock: Clock, table: Table) -> float:
    """The time between rows. Some times may be missing."""
    spacings = np.diff(cells.times)
    usual = np.quantile(spacings, 0.25, method="lower")
    step = float(spacings[np.abs(spacings / usual - 1) < 1e-4].mean())
    uneven = np.abs(spacings / step - np.maximum(np.rint(spacings / step), 1)) > 1e-3
    if uneven.any():
        row = int(np.argmax(uneven)) + 1
        looks_monthly = clock.unit == "days" and step > 27
        advice = 'set data.time_unit = "months"' if looks_monthly else "correct it"
        raise InputError(
            f"{table.path}, row {cells.rows[row]}: {clock.text(cells.times[row])} is not a whole "
            f"number of steps of {step:g} after {clock.text(cells.times[row - 1])}. The times must "
            f"be evenly spaced; {advice}."
        )
    if np.ptp(cells.times) / step > 10 * len(cells.times):
        row = int(np.argmax(spacings)) + 1
        raise InputError(
            f"{table.path}, row {cells.rows[row]}: the series leaps from "
            f"{clock.text(cells.times[row - 1])} to {clock.text(cells.times[row])}. Check those "
            "times."
        )
    return step
