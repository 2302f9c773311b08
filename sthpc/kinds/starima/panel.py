"""The series of a STARIMA job, as complete arrays of times by sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.columns import only_other_column, positions, read_numbers, site_columns
from sthpc.kinds.inputs.files import Inputs, rows_text
from sthpc.kinds.inputs.input_warnings import gap_codes
from sthpc.kinds.starima.settings import Data, Input
from sthpc.methods.arrays import Floats, Integers


@dataclass(frozen=True)
class Panel:
    name: str
    file: str
    sites: list[str]
    values: Floats
    inputs: dict[str, Floats]
    clock: Clock
    start: float
    step: float
    warnings: tuple[str, ...]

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


def read_panel(data: Data, series: Sequence[Input], inputs: Inputs) -> Panel:
    identity = data, [(own.name, own.path, own.table) for own in series]
    return inputs.once(identity, lambda: _read(data, series, inputs))


def _read(data: Data, series: Sequence[Input], inputs: Inputs) -> Panel:
    named = [name for name in (data.time, data.site, data.value) if name]
    table = inputs.table(data, "data", named)
    clock = Clock.of(table, data.time, "data.time", data.time_unit)
    columns = [own.name for own in series if not (own.path or own.table)]
    name = data.value or (only_other_column(table, named + columns, inputs) if data.site else None)
    cells = _cells(table, clock, data.site, name, "data.value")
    if len(cells.times) < 2:
        raise InputError(f"{table.path} has one time only. A series needs many.")
    step, warnings = _step(cells, clock, table), list[str]()
    times = cells.times[0] + step * np.arange(round(np.ptp(cells.times) / step) + 1)
    values = _complete(cells, times, step, clock, table, data.gaps, warnings)
    for extreme in (np.fmin, np.fmax):
        warnings += gap_codes(table.path, extreme.reduce(cells.values, axis=1), cells.rows)

    found = {}
    for number, own in enumerate(series, 1):
        key, source, site, column = f"inputs.{number}", table, data.site, own.name
        if own.path or own.table:
            origin = {"path": own.path, "table": own.table}
            source = inputs.table(data.model_copy(update=origin), key, [data.time])
            site = data.site if data.site and source.has(data.site) else None
            column = own.name if site or source.has(own.name) else None  # type: ignore[assignment]
        elif not name:
            raise inputs.error(
                f"{table.path} is wide, so the input {own.name} needs a path or a table."
            )
        its = _cells(source, clock, site, column, f"{key}.name")
        if site or not column:
            its = its._replace(
                sites=cells.sites,
                values=its.values[:, positions(cells.sites, its.sites, str(source.path))],
            )
        whole = _complete(its, times, step, clock, source, data.gaps, warnings)
        if not np.ptp(whole, axis=0).any():
            raise InputError(
                f"{source.path}: {own.name} never changes, so its effect cannot be told."
            )
        found[own.name] = np.broadcast_to(whole, values.shape).copy()
        if np.array_equal(found[own.name], values):
            raise inputs.error(f"the input {own.name} is the series itself. Name another column.")
    if not np.ptp(values, axis=0).any():
        raise InputError(f"{table.path}: the values never change, so there is nothing to model.")
    label = name or "value"
    return Panel(
        label,
        str(table.path),
        cells.sites,
        values,
        found,
        clock,
        times[0],
        step,
        tuple(dict.fromkeys(warnings)),
    )


def _cells(table: Table, clock: Clock, site: str | None, value: str | None, key: str) -> _Cells:
    names = [value] if value else site_columns(table, clock.column)
    values, times = (
        read_numbers(table, [(n, key) for n in names], "data"),
        clock.read(table, "data.time"),
    )
    labels = table.labels(site, "data.site").astype(str) if site else np.full(len(table), "-")
    used = ~np.isnan(values).all(axis=1)
    if (lost := used & (np.isnan(times) | (labels == ""))).any() or not used.any():
        where = f", {rows_text(table.rows[lost].tolist())}: a value lacks its time or site" * bool(
            lost.any()
        )
        raise InputError(f"{table.path}{where or ' has no values'}. Add what is missing.")
    steps, first, time = np.unique(times[used], return_index=True, return_inverse=True)
    sites, seen, which = np.unique(labels[used], return_index=True, return_inverse=True)
    counts = np.bincount(cell := time * len(sites) + which)
    if (counts > 1).any():
        rows = table.rows[used][cell == np.argmax(counts > 1)].tolist()
        advice = "Keep one." if site else "Keep one; or if the table is long, set data.site."
        raise InputError(f"{table.path}, {rows_text(rows)}: a site has one time twice. {advice}")
    if not site:
        return _Cells(names, steps, values[used][first], table.rows[used][first])
    grid, order = np.full((len(steps), len(sites)), np.nan), np.argsort(seen)
    grid[time, which] = values[used, 0]
    return _Cells(sites[order].tolist(), steps, grid[:, order], table.rows[used][first])


def _step(cells: _Cells, clock: Clock, table: Table) -> float:
    gaps = np.diff(cells.times)
    usual = np.quantile(gaps, 0.25, method="lower")
    step = float(gaps[np.abs(gaps / usual - 1) < 1e-4].mean())
    if (uneven := np.abs(gaps / step - np.maximum(np.rint(gaps / step), 1)) > 1e-3).any():
        row = int(np.argmax(uneven)) + 1
        advice = (
            'set data.time_unit = "months"' if clock.unit == "days" and step > 27 else "correct it"
        )
        raise InputError(
            f"{table.path}, row {cells.rows[row]}: {clock.text(cells.times[row])} is not a whole "
            f"number of steps of {step:g} after {clock.text(cells.times[row - 1])}. The times must "
            f"be evenly spaced; {advice}."
        )
    if np.ptp(cells.times) / step > 10 * len(cells.times):
        row = int(np.argmax(gaps)) + 1
        raise InputError(
            f"{table.path}, row {cells.rows[row]}: the series leaps from "
            f"{clock.text(cells.times[row - 1])} to {clock.text(cells.times[row])}. Check those "
            f"times."
        )
    return step


def _complete(
    cells: _Cells,
    times: Floats,
    step: float,
    clock: Clock,
    table: Table,
    gaps: str,
    warnings: list[str],
) -> Floats:
    places = (cells.times - times[0]) / step
    rows = np.rint(places).astype(np.int64)
    inside = (rows >= 0) & (rows < len(times)) & (np.abs(places - rows) < 0.01)
    values = np.full((len(times), len(cells.sites)), np.nan)
    values[rows[inside]] = cells.values[inside]
    if not (missing := np.isnan(values)).any():
        return values
    time, site = np.unravel_index(np.argmax(missing), missing.shape)
    found = (
        f"{table.path} lacks {missing.sum():,} of {missing.size:,} values; the first is "
        f"{cells.sites[site]} at {clock.text(times[time])}."
    )
    if (empty := missing.all(axis=0)).any():
        raise InputError(
            f"{table.path} has no value of {cells.sites[np.argmax(empty)]}. Remove that site."
        )
    if gaps == "error":
        raise InputError(f'{found} Fill them in, or set data.gaps = "interpolate".')
    for site in np.flatnonzero(missing.any(axis=0)):
        known = ~missing[:, site]
        values[:, site] = np.interp(times, times[known], values[known, site])
    warnings.append(f"{found} They are interpolated in time, which makes intervals too narrow.")
    return values
