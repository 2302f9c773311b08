"""The series of a STARIMA job, as arrays of times by sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.columns import only_other_column
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima.cells import cells_of, cells_of_input, listed
from sthpc.kinds.starima.settings import Data, Input
from sthpc.kinds.starima.timeline import Timeline
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.gaps import interpolated
from sthpc.methods.starima.spikes import find_spikes


@dataclass(frozen=True)
class Panel:
    """The first row is at the time `start`, and each other one `step` later.

    A gap is NaN. `future` has the values of inputs that run on past the last time.
    `spikes` are the row and the site of each wild value that the `warnings` do not name.
    """

    name: str
    file: str
    sites: list[str]
    values: Floats
    inputs: dict[str, Floats]
    future: dict[str, Floats]
    missing: int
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
    cells = cells_of(table, clock, data.site, column, "data.value")
    if len(cells.times) < 2:
        raise InputError(f"{table.path} has one time only. A series needs many.")
    timeline = Timeline(cells, clock, table, data.gaps)
    values = timeline.series(cells, table)
    warnings = timeline.warnings
    warnings += cells.warnings

    by_name = {}
    future = {}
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
        input_cells = cells_of_input(asked, source, clock, data.site, cells.sites, key)
        warnings += input_cells.warnings
        input_values, planned = timeline.input(input_cells, source, asked.name)
        if len(planned):
            future[asked.name] = np.broadcast_to(planned, (len(planned), len(cells.sites))).copy()
        if _is_constant(input_values).all():
            raise InputError(
                f"{source.path}: {asked.name} never changes, so its effect cannot be told."
            )
        by_name[asked.name] = np.broadcast_to(input_values, values.shape).copy()
        if np.array_equal(by_name[asked.name], values, equal_nan=True):
            raise inputs.error(f"the input {asked.name} is the series itself. Name another column.")
    warnings += _about_flat_series(values, cells.sites, table)
    missing = np.count_nonzero(np.isnan(values))
    wild = find_spikes(interpolated(values) if missing else values)
    spikes = [cell for cell in wild if values[cell] not in cells.suspects]
    return Panel(
        name=column or "value",
        file=str(table.path),
        sites=cells.sites,
        values=values,
        inputs=by_name,
        future=future,
        missing=int(missing),
        clock=clock,
        start=timeline.times[0],
        step=timeline.step,
        warnings=tuple(dict.fromkeys(warnings)),
        spikes=spikes,
    )


def _is_constant(values: Floats) -> np.ndarray:
    return np.fmax.reduce(values) == np.fmin.reduce(values)


def _about_flat_series(values: Floats, sites: list[str], table: Table) -> list[str]:
    """Such as dry gauges. If no site's value ever changes, that is an error."""

    def named(is_named: np.ndarray) -> str:
        return listed([sites[site] for site in np.flatnonzero(is_named)])

    is_constant = _is_constant(values)
    if is_constant.all():
        raise InputError(
            f"{table.path}: the values never change, so there is nothing to model: {sites[0]} is "
            f"always {np.nanmax(values[:, 0]):g}, and would be forecast so. Use times in which "
            "some vary."
        )
    warnings = []
    if is_constant.any():
        warnings.append(
            f"{table.path}: the value never changes at {named(is_constant)}. All sites share one "
            "model, so the forecasts there vary with the neighbours', and the intervals may be too "
            "narrow elsewhere. Remove a site that is dry or stuck."
        )
    is_dry = ~is_constant & (2 * np.sum(values == 0, axis=0) > np.sum(~np.isnan(values), axis=0))
    if is_dry.any():
        warnings.append(
            f"{table.path}: over half of the values are zero at {named(is_dry)}. The model is "
            "linear with normal errors, so forecasts and intervals there may fall below zero, and "
            "miss the peaks. Totals over longer steps suit it better."
        )
    return warnings
