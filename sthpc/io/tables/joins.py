"""Find the rows of data in a table that may be several files joined, each with its header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sthpc.io import names
from sthpc.io.source import Source, quoted
from sthpc.io.tables.cells import as_text, flags, is_one_of
from sthpc.io.tables.layout import (
    TAIL_ROWS,
    Layout,
    Row,
    count_footer_rows,
    count_unit_rows,
    is_footer,
)
from sthpc.io.tables.numbers import is_number

_FEWEST_ROWS_OF_A_TABLE = 4


@dataclass(frozen=True)
class Body:
    """All that follows the first header and its units. Rows and columns count from 0."""

    length: int
    row: Callable[[int], Row]
    column: Callable[[int], pa.Array]


def data_parts(body: Body, layout: Layout, source: Source) -> list[range]:
    """The rows of each file that went into the table, less its titles, header, units and footer."""
    _check_no_table_above(layout, source)
    parts = []
    start = 0
    for index in _repeated_headers(body, layout, source):
        part = _without_titles(range(start, index), body, layout)
        parts.append(_without_footer(part, body, layout, source, is_last=False))
        below = map(body.row, range(index + 1, body.length))
        start = index + 1 + count_unit_rows(below, body.row(index), layout.shape, source)
    parts.append(_without_footer(range(start, body.length), body, layout, source, is_last=True))
    if not any(parts):
        raise source.no_data()
    return [part for part in parts if part]


def rows_of(parts: Sequence[range]) -> slice | np.ndarray:
    """An index that selects these parts."""
    if len(parts) == 1:
        return slice(parts[0].start, parts[0].stop)
    return np.concatenate([np.arange(part.start, part.stop) for part in parts])


def _check_no_table_above(layout: Layout, source: Source) -> None:
    """Of two files that were joined, the first could pass for titles if it is unlike the second."""
    if not (header := layout.header) or source.options.header_row is not None:
        return
    found = names.count_found(layout.expected, header.cells)
    for index, row in enumerate(layout.titles):
        below = layout.titles[index + 1 : index + 1 + _FEWEST_ROWS_OF_A_TABLE]
        if row.values or not (below and _has_several_numbers(below[0])):
            continue
        shares_names = names.count_found(header.filled, row.cells) > 1
        if shares_names and names.count_found(layout.expected, row.cells) >= found:
            check_same_columns(header, row, source)
        if shares_names or sum(map(_has_several_numbers, below)) == _FEWEST_ROWS_OF_A_TABLE:
            source.warn(
                f"{row.quoted} seems to head another table, which was left out. The header was "
                f"taken from {source.row_name} {header.number}; {source.setting('header_row')} "
                "sets it.",
                row.number,
            )
            return


def _has_several_numbers(row: Row) -> bool:
    """Whatever its delimiter, which need not be the table's."""
    if len(row.filled) > 1:
        return len(row.values) > 1
    return sum(map(is_number, re.split(r"[,;|\t]", "".join(row.filled)))) > 2


def check_same_columns(row: Row, header: Row, source: Source) -> None:
    """Refuse a second header under which the rows would be read into the wrong columns."""
    found = _headings(row)
    wanted = _headings(header)
    if found == wanted:
        return
    difference = "its columns in another order" if set(found) == set(wanted) else "other columns"
    raise source.error(
        f"the header is repeated here with {difference}: {names.listing(row.filled)}, where the "
        f"first has {names.listing(header.filled)}. Give the files that were joined the same "
        "columns, in the same order.",
        row.number,
    )


def _headings(row: Row) -> list[str]:
    headings = [names.folded(cell) for cell in row.cells]
    while headings and not headings[-1]:
        headings.pop()
    return headings


def check_no_header_within(row: Row, header: Row, source: Source) -> None:
    """A file whose last line has no end runs into the header of the next."""
    ending = row.filled[-len(header.filled) :]
    if len(ending) > 1 and ending[1:] == header.filled[1:] and ending[0].endswith(header.filled[0]):
        if not row.values:
            check_same_columns(row, header, source)
        raise source.error(
            f"the header is repeated in the middle of this line, at {quoted(ending[0])}. Files "
            "were joined without a line break between them; add one.",
            row.number,
        )


def _repeated_headers(body: Body, layout: Layout, source: Source) -> list[int]:
    header = layout.header
    if not (header and header.words):
        return []
    words = [header.cells[position] for position in header.words]
    # One column is enough to look in. In one of numbers, few cells sort after the digits.
    column = body.column(min(header.words & layout.shape.value_columns or header.words))
    is_word = pc.greater(pc.ascii_ltrim_whitespace(column), "9~").fill_null(False)
    suspects = np.flatnonzero(flags(is_word))
    suspects = suspects[is_one_of(as_text(column.take(suspects)), tuple(words))]
    found = []
    for index in suspects.tolist():
        row = body.row(index)
        if names.count_found(words, row.cells) >= min(len(set(words)), 2):
            check_same_columns(row, header, source)
            found.append(index)
    return found


def _without_titles(part: range, body: Body, layout: Layout) -> range:
    """Less the lines above the next header that are like those above the first."""
    labels = {title.filled[0] for title in layout.titles}
    for _ in layout.titles:
        if not part:
            break
        row = body.row(part[-1])
        is_labelled_alike = not labels.isdisjoint(row.filled[:1])
        is_one_phrase = len(row.filled) == 1 and len(row.words) == 1
        if layout.shape.fits_data(row) and len(row.filled) >= layout.shape.filled:
            break
        if not (is_labelled_alike or is_one_phrase):
            break
        part = part[:-1]
    if part and body.row(part[-1]).cells[0].lower().startswith("sep="):
        return part[:-1]
    return part


def _without_footer(
    part: range, body: Body, layout: Layout, source: Source, is_last: bool
) -> range:
    if not part:
        return part
    last = body.row(part[-1])
    if not is_footer(last, [last], layout.shape):
        return part
    tail = [body.row(index) for index in part[-TAIL_ROWS:]]
    count = count_footer_rows(tail, layout.shape)
    if count:
        start = tail[-count]
        extent = "below it" if is_last else "down to the next header"
        source.warn(
            f"{start.quoted} and anything {extent} look like a footer, and were left out.",
            start.number,
        )
    return part[: len(part) - count]
