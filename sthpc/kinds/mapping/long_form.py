"""A job's samples as one row each, from a long table, or from a wide one and a table of sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sthpc.io.tables.table import Table
from sthpc.jobfile.sections import Data, SitesFile
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.columns import only_other_column, read_numbers, rows_of_sites, site_columns
from sthpc.kinds.inputs.crs import Frame
from sthpc.kinds.inputs.files import Inputs
from sthpc.methods.arrays import Booleans, Floats, Integers


class LongForm(NamedTuple):
    """`numbers` has the columns x, y, value and the covariates. Gaps are NaN, or empty labels."""

    table: Table
    name: str
    numbers: Floats
    rows: Integers
    labels: np.ndarray | None
    times: Floats | None
    clock: Clock | None

    def select(self, kept: Booleans) -> "LongForm":
        return self._replace(
            numbers=self.numbers[kept],
            rows=self.rows[kept],
            labels=None if self.labels is None else self.labels[kept],
            times=None if self.times is None else self.times[kept],
        )


def read_long_form(
    data: Data, sites: SitesFile | None, covariates: Sequence[str], frame: Frame, inputs: Inputs
) -> LongForm:
    time = getattr(data, "time", None)
    named = [name for name in (data.x, data.y, data.value, data.site, time, *covariates) if name]
    table = inputs.table(data, "data", [str(time)] if sites else named)
    clock = Clock.of(table, time, "data.time", getattr(data, "time_unit", None)) if time else None
    times = clock.read(table, "data.time") if clock else None
    keys = [(data.x, "data.x"), (data.y, "data.y")] + [(c, "trend.covariates") for c in covariates]

    if sites and times is not None and not (data.site and table.has(data.site)):
        name = data.value or "value"
        site_names = site_columns(table, str(time))
        panel = read_numbers(table, [(site, table.key) for site in site_names], "data")
        row, column = np.nonzero(~np.isnan(panel))
        values = panel[row, column]
        labels = np.array(site_names, dtype=object)[column]
    else:
        name = data.value or only_other_column(table, named, inputs)
        row = np.arange(len(table))
        values = read_numbers(table, [(name, "data.value")], "data")[:, 0]
        labels = table.labels(data.site, "data.site") if data.site else None  # type: ignore[assignment]
    times = None if times is None else times[row]

    columns: dict[str, Floats] = {} if times is None else {str(time): times}
    if sites:
        fixed = keys[:2] + [key for key in keys[2:] if key[0] != time and not table.has(key[0])]
        found = _from_sites(sites, data.site, fixed, labels, frame, inputs)
        columns |= dict(zip((name for name, _ in fixed), found.T, strict=True))
    for key in (key for key in keys if key[0] not in columns):
        columns[key[0]] = read_numbers(table, [key], "data")[row, 0]
    x, y, *others = (columns[name] for name, _ in keys)
    numbers = np.column_stack([x, y, values, *others])
    if not sites:
        frame.check_places(numbers[:, :2], table)
    return LongForm(table, name, numbers, table.rows[row], labels, times, clock)


def _from_sites(
    file: SitesFile,
    data_column: str | None,
    keys: Sequence[tuple[str, str]],
    labels: np.ndarray,
    frame: Frame,
    inputs: Inputs,
) -> Floats:
    table = inputs.table(file, "sites", [name for name, _ in keys])
    numbers = read_numbers(table, keys, "sites")
    frame.check_places(numbers[:, :2], table)
    names, which = np.unique(labels.astype(str), return_inverse=True)
    column = file.site or (data_column if data_column and table.has(data_column) else None)
    found = np.full((len(names), len(keys)), np.nan)
    found[names != ""] = numbers[
        rows_of_sites(table, column, names[names != ""].tolist(), "sites.site")
    ]
    return found[which]
