"""Reading a table's columns for a job, and matching sites by name."""

from collections.abc import Sequence

import numpy as np

from sthpc._text import rows_text
from sthpc.errors import InputError
from sthpc.io.names import listing
from sthpc.io.source import quoted
from sthpc.io.tables.table import Table
from sthpc.jobfile.schema import suggestion
from sthpc.kinds.inputs.files import Inputs
from sthpc.methods.arrays import Floats, Integers

_LARGEST_NUMBER = 1e30  # beyond it lie the codes that GIS programs write for a missing value


def read_numbers(table: Table, columns: Sequence[tuple[str, str]], section: str) -> Floats:
    """The columns, each given with the key that names it, side by side."""
    if len({key for _, key in columns}) == 1:
        numbers = table.matrix([name for name, _ in columns], columns[0][1])
    else:
        numbers = np.column_stack([table.numbers(name, key) for name, key in columns])
    too_large = np.abs(numbers) >= _LARGEST_NUMBER
    if too_large.any():
        row, column = np.argwhere(too_large)[0]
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
            f"{listing(table.columns)}."
        )
    return others[0]


def site_columns(table: Table, time: str) -> list[str]:
    """In a wide table, every named column but the time's and those of remarks."""
    names = [name for name in table.columns if name and name.lower() != time.strip().lower()]
    if not (names := table.without_remarks(names, table.key)):
        raise InputError(f"{table.path} has no numbers beside {time}. Add a column for each site.")
    return names


def rows_of_sites(table: Table, column: str | None, wanted: Sequence[str], key: str) -> Integers:
    """Where each of these sites is in a table of sites. By default, the column that has most of
    their names is taken to name them."""
    columns = [column] if column else [name for name in table.columns + table.unlisted if name]
    column = max(columns, key=lambda name: table.count_among(name, wanted, key))
    rows: dict[str, int] = {}
    for row, label in enumerate(table.labels(column, key).tolist()):
        if label and rows.setdefault(label, row) != row:
            twice = rows_text(table.rows[[rows[label], row]].tolist())
            raise InputError(
                f"{table.path}, {twice}: the site {quoted(label)} is there twice. Keep one."
            )
    advice = f"Add it to the column {column}, or set {key} to another."
    found = positions(wanted, list(rows), str(table.path), advice)
    return np.array(list(rows.values()), np.int64)[found]


def positions(
    wanted: Sequence[str],
    present: Sequence[str],
    source: str,
    advice: str = "Sites are matched by name, so add it.",
) -> Integers:
    """Where each of the `wanted` sites is among those `present` in the source."""
    places = {name: place for place, name in enumerate(present)}
    if len(places) < len(present):
        twice = next(name for place, name in enumerate(present) if places[name] != place)
        raise InputError(f"{source} has the site {quoted(twice)} twice. Keep one.")
    if lacking := [name for name in wanted if name not in places]:
        hint = suggestion(lacking[0], places.keys() - set(wanted)) or advice
        more = f" (nor {len(lacking) - 1:,} more)" if len(lacking) > 1 else ""
        raise InputError(f"{source} has no site {quoted(lacking[0])}{more}. {hint}")
    return np.array([places[name] for name in wanted], np.int64)
