"""Read CSV, TSV and whitespace-separated text."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.io.source import WHITESPACE, Source
from sthpc.io.tables.cells import EXCEL_ERRORS, TEXT, Cells, as_text, first, matches
from sthpc.io.tables.dialect import DELIMITERS, blank_line, detect_delimiter, head_rows
from sthpc.io.tables.joins import (
    Body,
    check_no_header_within,
    check_same_columns,
    data_parts,
    rows_of,
)
from sthpc.io.tables.layout import HEAD_ROWS, Layout, Row, find_layout
from sthpc.io.tables.records import Records, split_records
from sthpc.io.tables.table import Table, assemble

MOST_COLUMNS = 100_000
LONGEST_LINE = 20_000_000  # bytes
_MOST_PREAMBLE_LINES = 2000
_MOST_TOP_CHARACTERS = 2_000_000
_HEAD_CHARACTERS = 20_000
_COUNTER_NAME = re.compile(r"(?i)id$|^(no|nr|n|index|site|station|point|t|time)\b")


def split_lines(text: str) -> pa.Array:
    if "\r" in text:
        # A file that passed through two Windows text writers ends its lines with CR CR LF.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\ufeff" in text:  # the byte-order marks of files that were joined
        text = text.replace("\n\ufeff", "\n")
    return pc.split_pattern(pa.array([text.encode(errors="replace")], TEXT), "\n").values


def read_delimited(lines: pa.Array, source: Source, expected: Sequence[str]) -> Table:
    _check_long_lines(lines, source)
    top = _top_lines(lines, source.options.header_row or 0)
    delimiter = source.options.delimiter or detect_delimiter(top, expected)
    delimiter = WHITESPACE if delimiter == " " else delimiter
    source = replace(source, delimiter=delimiter)
    if delimiter == WHITESPACE:
        lines = _without_remarks(lines)
        top = lines[: len(top)].to_pylist()
    blank = matches(lines, blank_line(delimiter))
    head = [row for row in head_rows(top, delimiter) if not blank[row.number - 1]]
    layout = find_layout(head, source, expected)

    comments = _comments(lines, head, layout, source)
    _check_commented_headers(lines, comments, layout, source)
    is_data = ~blank & ~comments
    is_data[: layout.first_data_row - 1] = False
    if not is_data.any():
        raise source.no_data()
    records = split_records(lines, is_data, delimiter, source)
    parts = data_parts(Body(len(records), records.row, records.column), layout, source)
    records = records.select(rows_of(parts))

    header = layout.header.cells if layout.header else None
    if header and _has_row_names(header, records, top[layout.first_data_row - 1], delimiter):
        header = ("", *header)
    width = _check_lengths(records, header, layout, source)
    cells = [Cells(records.column(position)) for position in range(width)]
    return assemble(source, header, cells, records.line_numbers, list(map(len, parts)))


def _check_long_lines(lines: pa.Array, source: Source) -> None:
    """Refuse a line past the limits before it is split, which takes far more memory than it."""
    sizes = pc.binary_length(lines).to_numpy()
    delimiters = [source.options.delimiter] if source.options.delimiter else DELIMITERS
    for index in np.flatnonzero(sizes >= MOST_COLUMNS).tolist():
        line = lines[index].as_py()
        counts = {delimiter: _count_cells(line, delimiter) for delimiter in delimiters}
        # One cell, such as a polygon, may hold any number of the other delimiters.
        is_like_first = index > 0 and any(
            1 < count <= MOST_COLUMNS and count == _count_cells(lines[0].as_py(), delimiter)
            for delimiter, count in counts.items()
        )
        if max(counts.values()) > MOST_COLUMNS and not is_like_first:
            raise source.error(
                f"this line has more than {MOST_COLUMNS:,} columns, which is the limit. Check "
                "that the file kept its line breaks. A table with a column for each site can be "
                "given in long form instead, with a row for each site and time.",
                index + 1,
            )
        if sizes[index] > LONGEST_LINE:
            raise source.error(
                f"this line is longer than {LONGEST_LINE:,} bytes, which is the limit. Check that "
                "the file is a table, and kept its line breaks.",
                index + 1,
            )


def _count_cells(line: str, delimiter: str) -> int:
    """Roughly: quotes are ignored, and the count may stop once it is past the limit."""
    if delimiter in (WHITESPACE, " "):
        return len(line.split(maxsplit=MOST_COLUMNS))
    return line.count(delimiter) + 1


def _top_lines(lines: pa.Array, header_row: int) -> list[str]:
    """Any preamble and then enough rows of data, fewer if they are long."""
    top: list[str] = []
    rows = 0
    characters = 0
    all_characters = 0
    for scalar in lines[: min(header_row + _MOST_PREAMBLE_LINES, len(lines))]:
        line = scalar.as_py()
        top.append(line)
        all_characters += len(line)
        if len(top) > header_row + 10 and all_characters > _MOST_TOP_CHARACTERS:
            break
        if len(top) > header_row and re.match(r"[^#\d]*\d.*[\s,;|]", line):
            rows += 1
            characters += len(line)
        if rows >= HEAD_ROWS or (rows >= 10 and characters > _HEAD_CHARACTERS):
            break
    return top


def _without_remarks(lines: pa.Array) -> pa.Array:
    """Drop the end of lines like `1 2 3  # checked`."""
    if not pc.any(pc.match_substring(lines, "#")).as_py():
        return lines
    return pc.replace_substring_regex(lines, r'^(\s*[^\s#"][^#"]*)\s#\s.*', r"\1")


def _comments(
    lines: pa.Array, head: Sequence[Row], layout: Layout, source: Source
) -> NDArray[np.bool_]:
    """The lines that start with #, except where that begins a label or an Excel error."""
    comments = matches(lines, r"\s*#.*")
    candidates = np.flatnonzero(comments)
    text = lines.take(candidates)
    is_data = matches(text, rf"(?i)\s*(?:{'|'.join(map(re.escape, EXCEL_ERRORS))}).*")
    could_be_label = matches(text, r"\s*#\w.*\d.*") & (candidates + 1 >= layout.first_data_row)
    if any(comments[row.number - 1] and re.fullmatch(r"#\w[^/!?]*", row.cells[0]) for row in head):
        is_data |= could_be_label
    elif 0 not in layout.shape.value_columns and (could_be_label & ~is_data).any():
        source.warn(
            "lines that start with # were left out as comments. If # begins a label, put the "
            "label in quotes.",
            int(candidates[first(could_be_label & ~is_data)]) + 1,
        )
    comments[candidates[is_data]] = False
    return comments


def _check_commented_headers(
    lines: pa.Array, comments: NDArray[np.bool_], layout: Layout, source: Source
) -> None:
    """Where the header is a comment, so are those of the files that were joined to it."""
    header = layout.header
    if not (header and header.commented and source.delimiter):
        return
    for index in np.flatnonzero(comments[layout.first_data_row :]) + layout.first_data_row:
        for row in head_rows([lines[index].as_py()], source.delimiter):
            if sorted(row.filled) == sorted(header.filled):
                check_same_columns(replace(row, number=int(index) + 1), header, source)


def _has_row_names(header: Sequence[str], records: Records, line: str, delimiter: str) -> bool:
    """R's write.table starts each row with a name that has no heading.

    One cell too many could also be a stray delimiter, so more evidence is needed.
    """
    if (records.lengths != len(header) + 1).any() or not records.is_filled(len(header)).any():
        return False
    labels = as_text(records.column(0))
    if len(pc.unique(labels)) < len(labels):
        return False
    if len(labels) == len(header) and labels.to_pylist() == list(header):
        return True
    # R quotes row names, even numeric ones, and leaves numbers bare.
    name = r"\d+" if delimiter == "," else r'[^"]+'
    if re.match(rf'"{name}".*[\s,;]-?\d', line):
        return True
    counts_rows = labels.equals(pa.array(np.arange(1, len(labels) + 1)).cast(TEXT))
    return counts_rows and delimiter in (WHITESPACE, "\t") and not _COUNTER_NAME.search(header[0])


def _check_lengths(
    records: Records, header: Sequence[str] | None, layout: Layout, source: Source
) -> int:
    """The number of columns, once every row is known to have them. Empty extras are harmless."""
    width = len(header) if header else layout.shape.width
    needed = width
    while needed > 1 and not (
        header[needed - 1] if header else records.is_filled(needed - 1).any()
    ):
        needed -= 1
    ragged = records.lengths < needed
    if records.lengths.max() > width:
        ragged |= records.overflows(width)
    if ragged.any():
        index = first(ragged)
        if layout.header:
            check_no_header_within(records.row(index), layout.header, source)
        model = f"the header (line {layout.header.number}) has" if layout.header else "others have"
        raise source.error(
            f"this row has {records.lengths[index]} cells, but {model} {width}. Give each row one "
            f"cell per column, and quote cells that hold the delimiter ({source.delimiter!r}). If "
            f"the file is laid out differently, set {source.setting('delimiter')} or "
            f"{source.setting('header_row')}.",
            int(records.line_numbers[index]),
        )
    return width
