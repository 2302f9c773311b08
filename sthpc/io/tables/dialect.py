"""Work out, from the first lines of a text table, what separates its cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from sthpc.io.names import count_found
from sthpc.io.source import WHITESPACE
from sthpc.io.tables.cells import EXCEL_ERRORS, PADDING
from sthpc.io.tables.layout import Row, Shape

# In order of preference. A comma is last because it also occurs inside numbers.
DELIMITERS = ("\t", ";", "|", WHITESPACE, ",")


def csv_reader(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
        delimiter = " "
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def blank_line(delimiter: str) -> str:
    """A pattern for lines that hold nothing: bare delimiters, a rule or a code fence."""
    mark = "" if delimiter == WHITESPACE else rf"\x{{{ord(delimiter):x}}}"
    return rf'(?:[\s\x00\x{{a0}}{mark}]|"")*|[\s+|:{mark}]*[-=_]{{4}}[-=_\s+|:{mark}]*|```\w*\s*'


def is_comment(line: str) -> bool:
    line = line.lstrip().lower()
    return line.startswith("#") and not line.startswith(EXCEL_ERRORS)


def head_rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    """Split the first lines leniently: titles and comments follow no rules."""
    rows = [row for row in _split(lines, delimiter) if row.filled]
    hashed = [row for row in rows if row.commented and re.match(r"\s*#\w", lines[row.number - 1])]
    labelled = {row.number for row in hashed if len(row.values) > 1}
    if len(labelled) > sum(bool(row.values) for row in rows if not row.commented):
        # These are sites called #1, #2, ..., not comments.
        return [_uncommented(row) if row.number in labelled else row for row in rows]
    return rows


def detect_delimiter(lines: Sequence[str], expected: Sequence[str]) -> str:
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        return declared[1] if declared[1] != '"' else ","
    text = "".join(lines)
    splits = {
        delimiter: head_rows(lines, delimiter)
        for delimiter in DELIMITERS
        if delimiter in text or (delimiter == WHITESPACE and re.search(r"\s", text))
    }
    if "\t" in splits and _tabs_suffice(splits["\t"]):
        del splits[WHITESPACE]
    merits = {delimiter: _merit(rows, expected) for delimiter, rows in splits.items()}
    usable = [delimiter for delimiter, merit in merits.items() if any(merit)]
    return max(usable, key=merits.__getitem__, default=",")


def _split(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    cells: list[str]
    position = 0
    while position < len(lines):
        line = lines[position]
        commented = is_comment(lines[position])
        if position == 0 and re.match(r'"?sep=', line, re.IGNORECASE):
            cells = []
            length = 1
        elif commented:
            cells, length = _record([line.lstrip().lstrip("#").lstrip(" ")], delimiter)
        else:
            cells, length = _record(lines[position:], delimiter)
        yield Row(position + 1, tuple(cell.strip(PADDING) for cell in cells), commented)
        position += length


def _record(lines: Sequence[str], delimiter: str) -> tuple[list[str], int]:
    """The cells of the first record, and how many lines it takes."""
    for strict, candidates in ((True, lines), (False, lines[:1])):
        reader = csv_reader(candidates, delimiter, strict)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            continue
    return [lines[0]], 1


def _uncommented(row: Row) -> Row:
    return replace(row, cells=("#" + row.cells[0], *row.cells[1:]), commented=False)


def _tabs_suffice(rows: Sequence[Row]) -> bool:
    """Whether tabs alone give an even table, so that spaces belong to the cells."""
    data = [row for row in rows if row.values and not row.commented]
    width = Shape.of(rows).width
    even = sum(len(row.cells) == width for row in data) > 0.8 * len(data)
    number_lists = any(
        re.fullmatch(r"[-+\d.,eE]+( +[-+\d.,eE]+)+", row.cells[position])
        for row in data
        for position in row.words
    )
    return width > 1 and even and not number_lists


def _merit(rows: Sequence[Row], expected: Sequence[str]) -> tuple[int, int, int]:
    """The right delimiter reveals the expected names, leaves numbers whole and makes even rows."""
    width = Shape.of(rows).width
    names = max(
        (
            count_found(expected, row.cells)
            for row in rows
            if len(row.cells) > 1 and not row.commented
        ),
        default=0,
    )
    if width < 2:
        return (names if names > 1 else 0), 0, 0
    even = [row for row in rows if len(row.cells) == width and not row.commented]
    values = "".join(row.cells[position] for row in even for position in row.values)
    digits = sum(map(str.isdecimal, values))
    return names, digits, len(even)
