"""A job's samples as one row each, from a long table, or from a wide one and a table of sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.kinds.clock import Clock
from sthpc.kinds.crs import Frame
from sthpc.kinds.inputs import Inputs, rows_text
from sthpc.kinds.sections import Data, SitesFile
from sthpc.kinds.settings import nearest
from sthpc.methods.arrays import Floats, Integers
from sthpc.tables.table import Table

_LARGEST_NUMBER = 1e30  # beyond it lie the codes that GIS programs write for a missing value


class LongForm(NamedTuple):
    """`numbers` has the columns x, y, value and the covariates. Gaps are NaN, or empty labels."""

    table: Table
    name: str
    numbers: Floats
    rows: Integers
    labels: np.ndarray | None
    times: Floats | None
    clock: Clock | None


def read_long_form(
    data: Data, sites: SitesFile | None, covariates: Sequence[str], frame: Frame, inputs: Inputs
) -> LongForm:
    time = getattr(data, "time", None)
    named = [name for name in (data.x, data.y, data.value, data.site, time, *covariates) if name]
    table = inputs.table(data, "data", [str(time)] if sites else named)
    clock = Clock.of(table, time, "data.time", getattr(data, "time_unit", None)) if time else None
    times, rows = clock.read(table, "data.time") if clock else None, table.rows
    keys = [(data.x, "data.x"), (data.y, "data.y")] + [(c, "trend.covariates") for c in covariates]

    if sites and times is not None and not (data.site and table.has(data.site)):
        name, names = data.value or "value", site_columns(table, str(time))
        values = read_numbers(table, [(own, "data.path") for own in names], "data")
        row, column = np.nonzero(~np.isnan(values))
        values, labels = values[row, column], np.array(names, dtype=object)[column]
    else:
        name, row = data.value or only_other_column(table, named, inputs), np.arange(len(table))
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
    return LongForm(table, name, numbers, rows[row], labels, times, clock)


def site_columns(table: Table, time: str) -> list[str]:
    """In a wide table, every named column but the time's."""
    names = [name for name in table.columns if name and name.lower() != time.strip().lower()]
    if not names:
        raise InputError(f"{table.path} has no column beside {time}. Add one for each site.")
    return names


def rows_of_sites(table: Table, column: str | None, wanted: Sequence[str], key: str) -> Integers:
    """Where each of these sites is in a table of sites, which by default names them first."""
    column = column or next(name for name in table.columns if name)
    rows: dict[str, int] = {}
    for row, label in enumerate(table.labels(column, key).tolist()):
        if label and rows.setdefault(label, row) != row:
            twice = rows_text(table.rows[[rows[label], row]].tolist())
            raise InputError(f"{table.path}, {twice}: the site {label!r} is there twice. Keep one.")
    if lacking := [label for label in wanted if label not in rows]:
        hint = nearest(lacking[0], rows)
        hint = (
            hint if hint.startswith("Did") else f"Add it, or set {key} if not {column} names them."
        )
        more = f" (nor {len(lacking) - 1:,} more)" * (len(lacking) > 1)
        raise InputError(f"{table.path} has no site {lacking[0]!r}{more}. {hint}")
    return np.array([rows[label] for label in wanted], np.int64)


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


def read_numbers(table: Table, columns: Sequence[tuple[str, str]], section: str) -> Floats:
    """The columns, each given with the key that names it, side by side."""
    if len({key for _, key in columns}) == 1:
        numbers = table.matrix([name for name, _ in columns], columns[0][1])
    else:
        numbers = np.column_stack([table.numbers(name, key) for name, key in columns])
    for row, column in np.argwhere(np.abs(numbers) >= _LARGEST_NUMBER)[:1]:
        raise InputError(
            f"{table.path}, row {table.rows[row]}: {columns[column][0]} is {numbers[row, column]}. "
            f"If that marks a gap, list it in {section}.missing; otherwise use a larger unit."
        )
    return numbers


def only_other_column(table: Table, named: Sequence[str], inputs: Inputs) -> str:
    taken = {name.strip().lower() for name in named}
    others = [column for column in table.columns if column and column.lower() not in taken]
    if len(others) != 1:
        raise inputs.error(
            f"data.value is missing. Set it to the column to map; {table.path} has "
            f"{', '.join(table.columns)}."
        )
    return others[0]
