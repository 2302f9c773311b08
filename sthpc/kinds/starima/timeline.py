"""The evenly spaced times of a series, and a table's values at those."""

import numpy as np

from sthpc._text import counted
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.starima.cells import Cells
from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.starima.gaps import interpolated

_LONGEST_PLAN = 10_000  # as long as a forecast can be


class Timeline:
    """The `times` from the first of these cells to the last. `gaps` is the job's setting."""

    def __init__(self, cells: Cells, clock: Clock, table: Table, gaps: str) -> None:
        self._clock = clock
        self._gaps = gaps
        self.step = _step(cells, clock, table)
        count = round(np.ptp(cells.times) / self.step) + 1
        self.times = cells.times[0] + self.step * np.arange(count)
        self.warnings: list[str] = []

    def series(self, cells: Cells, table: Table) -> Floats:
        """At each of the times and sites. A gap that is to be estimated is NaN."""
        values = self._placed(cells, 0, len(self.times))
        return self._with_gaps_settled(values, cells, table)

    def input(self, cells: Cells, table: Table, name: str) -> tuple[Floats, Floats]:
        """As `series`; and its values after the last time, as far as they go."""
        count = len(self.times)
        rows, is_on_a_step = self._rows_of(cells)
        unused = {
            "before the series begins": is_on_a_step & (rows < 0),
            "between the times of the series": ~is_on_a_step,
            "too far after the series ends": is_on_a_step & (rows >= count + _LONGEST_PLAN),
        }
        for when, is_unused in unused.items():
            if is_unused.any():
                self.warnings.append(
                    f"{table.path}: {name} is not used at {counted(is_unused.sum(), 'time')} "
                    f"{when}, from row {cells.rows[is_unused][0]} on."
                )
        so_far = self.series(cells, table)
        if np.isnan(so_far).any():
            self.warnings.append(
                f"{table.path}: the gaps in {name} are filled with what its own model expects, "
                "and then count as observed."
            )

        planned = rows[is_on_a_step & (rows >= count) & (rows < count + _LONGEST_PLAN)]
        future = self._placed(cells, count, planned.max(initial=count - 1) + 1)
        if (missing := np.isnan(future)).any():
            time, site = np.unravel_index(np.argmax(missing), missing.shape)
            self.warnings.append(
                f"{table.path} plans {name} up to {self._text(count + len(future) - 1)}, but lacks "
                f"{cells.sites[site]} at {self._text(count + time)}. From then on it is forecast, "
                "and its rows are not used. Give all sites at all times."
            )
            future = future[:time]
        return so_far, future

    def _rows_of(self, cells: Cells) -> tuple[Integers, Booleans]:
        places = (cells.times - self.times[0]) / self.step
        rows = np.rint(places).astype(np.int64)
        return rows, np.abs(places - rows) < 0.01

    def _placed(self, cells: Cells, first: int, end: int) -> Floats:
        rows, is_on_a_step = self._rows_of(cells)
        inside = is_on_a_step & (rows >= first) & (rows < end)
        values = np.full((end - first, len(cells.sites)), np.nan)
        values[rows[inside] - first] = cells.values[inside]
        return values

    def _with_gaps_settled(self, values: Floats, cells: Cells, table: Table) -> Floats:
        missing = np.isnan(values)
        if not missing.any():
            return values
        if (empty := missing.all(axis=0)).any():
            raise InputError(
                f"{table.path} has no value of {cells.sites[np.argmax(empty)]}. Remove that site."
            )
        if self._gaps == "estimate":
            return values
        time, site = np.unravel_index(np.argmax(missing), missing.shape)
        lack = (
            f"{table.path} lacks {missing.sum():,} of {missing.size:,} values; the first is "
            f"{cells.sites[site]} at {self._text(time)}."
        )
        if self._gaps == "error":
            raise InputError(f'{lack} Fill them in, or set data.gaps = "estimate".')
        self.warnings.append(
            f"{lack} They are interpolated in time, which makes intervals too narrow; "
            'data.gaps = "estimate" allows for them.'
        )
        return interpolated(values, self.times)

    def _text(self, row: int | np.integer) -> str:
        time = self._clock.snapped(np.array([self.times[0] + self.step * row]))[0]
        return self._clock.text(time)


def _step(cells: Cells, clock: Clock, table: Table) -> float:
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
