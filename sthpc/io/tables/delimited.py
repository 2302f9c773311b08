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
from sthpc.io.tables.dialect import blank_line, detect_delimiter, head_rows
from sthpc.io.tables.layout import HEAD_ROWS, TAIL_ROWS, Layout, Row, count_footer_rows, find_layout
from sthpc.io.tables.records import Records, split_records
from sthpc.io.tables.table import Table, assemble

_MOST_PREAMBLE_LINES = 2000
_HEAD_CHARACTERS = 20_000
_COUNTER_NAME = re.compile(r"(?i)id$|^(no|nr|n|index|site|station|point|t|time)\b")


def split_lines(text: str) -> pa.Array:
    if "\r" in text:
        # A file that passed through two Windows text writers ends its lines with CR CR LF.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return pc.split_pattern(pa.array([text.encode(errors="replace")], TEXT), "\n").values


def read_delimited(lines: pa.Array, source: Source, expected: Sequence[str]) -> Table:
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

    is_data = ~blank & ~_comments(lines, head, layout, source)
    is_data[: layout.first_data_row - 1] = False
    if not is_data.any():
        raise source.no_data()
    records = split_records(lines, is_data, delimiter, source)
    tail = [records.row(index) for index in range(len(records))[-TAIL_ROWS:]]
    records = records.select(slice(len(records) - count_footer_rows(tail, layout.shape, source)))

    header = layout.header.cells if layout.header else None
    if header and _has_row_names(header, records, top[layout.first_data_row - 1], delimiter):
        header = ("", *header)
    width = _check_lengths(records, header, layout, source)
    cells = [Cells(records.column(position)) for position in range(width)]
    return assemble(source, header, cells, records.line_numbers)


def _top_lines(lines: pa.Array, header_row: int) -> list[str]:
    """Any preamble and then enough rows of data, fewer if they are long."""
    top: list[str] = []
    rows = 0
    characters = 0
    for line in lines[: header_row + _MOST_PREAMBLE_LINES].to_pylist():
        top.append(line)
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
    for position in range(width, int(records.lengths.max())):
        ragged |= records.is_filled(position)
        if ragged.any():
            break
    if ragged.any():
        index = first(ragged)
        model = f"the header (line {layout.header.number}) has" if layout.header else "others have"
        raise source.error(
            f"this row has {records.lengths[index]} cells, but {model} {width}. Give each row one "
            f"cell per column, and quote cells that hold the delimiter ({source.delimiter!r}). If "
            f"the file is laid out differently, set {source.setting('delimiter')} or "
            f"{source.setting('header_row')}.",
            int(records.line_numbers[index]),
        )
    return width
