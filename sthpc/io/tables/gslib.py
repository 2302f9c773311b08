"""GSLIB (Geo-EAS) tables: a title, the number of columns, a line to name each, and the rows."""

import re
from dataclasses import replace

import pyarrow as pa

from sthpc.io.source import WHITESPACE, Source
from sthpc.io.tables.cells import Cells, first, matches
from sthpc.io.tables.numbers import is_number
from sthpc.io.tables.records import split_records
from sthpc.io.tables.table import Table, assemble

# The size of a grid, or a remark, may follow the count. A count of 1 would fit plain columns too.
_COUNT = re.compile(r"\s*([2-9]|[1-9]\d{1,3})(?:\s.*|,*)")
_ROWS_TRIED = 5


def gslib_names(lines: pa.Array) -> list[str] | None:
    """The names of the columns, if these lines are such a table."""
    if len(lines) < 4 or not (match := _COUNT.fullmatch(lines[1].as_py())):
        return None
    count = int(match[1])
    headings = [line.strip(" \t,") for line in lines[2 : 2 + count].to_pylist()]
    rows = map(_cells, lines[2 + count :][:_ROWS_TRIED].to_pylist())
    has_numbers = any(len(row) == count and any(map(is_number, row)) for row in rows)
    if not has_numbers or not all(map(_is_name, headings)):
        return None
    # Geo-EAS puts a unit and a format further along the line.
    names = [re.split(r"\s\s|\t", heading)[0] for heading in headings]
    return names if len(set(names)) == count else headings


def read_gslib(lines: pa.Array, names: list[str], source: Source) -> Table:
    is_data = ~matches(lines, r"\s*(#.*)?")
    is_data[: 2 + len(names)] = False
    delimiter = "," if _has_commas(lines[first(is_data)].as_py(), len(names)) else WHITESPACE
    source = replace(source, delimiter=delimiter)
    records = split_records(lines, is_data, delimiter, source)
    if (is_ragged := records.lengths != len(names)).any():
        row = first(is_ragged)
        raise source.error(
            f"this row has {records.lengths[row]} cells, but line 2 of this GSLIB table announces "
            f"{len(names)}. Give each row one cell per column.",
            int(records.line_numbers[row]),
        )
    cells = [Cells(records.column(position)) for position in range(len(names))]
    return assemble(source, names, cells, records.line_numbers, [len(records)])


def _is_name(line: str) -> bool:
    """Unlike a row of data, it has no more numbers than words, and begins with a word."""
    are_numbers = [is_number(cell) for cell in _cells(line)]
    return bool(line) and not are_numbers[0] and sum(are_numbers) <= len(are_numbers) / 2


def _cells(line: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", line.strip())


def _has_commas(line: str, count: int) -> bool:
    return line.count(",") == count - 1 > 0
