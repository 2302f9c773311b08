"""Split the lines of a text table into cells, quickly, without losing their line numbers."""

import csv
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.tables.cells import PADDING, TEXT, as_text, flags, matches
from sthpc.tables.dialect import csv_reader
from sthpc.tables.layout import Row
from sthpc.tables.source import WHITESPACE, Source

_BATCH_ROWS = 20_000


@dataclass(frozen=True)
class Records:
    """Rows of any lengths, as stretches of one array of cells."""

    cells: pa.Array
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    line_numbers: NDArray[np.int64]

    @classmethod
    def of(cls, lists: pa.Array, line_numbers: NDArray[np.int64]) -> "Records":
        offsets = lists.offsets.to_numpy().astype(np.int64)
        return cls(lists.values, offsets[:-1], np.diff(offsets), line_numbers)

    def __len__(self) -> int:
        return len(self.starts)

    def select(self, which: slice | NDArray[np.bool_]) -> "Records":
        return Records(
            self.cells, self.starts[which], self.lengths[which], self.line_numbers[which]
        )

    def column(self, position: int) -> pa.Array:
        """Null for rows that end before `position`."""
        return self.cells.take(pa.array(self.starts + position, mask=self.lengths <= position))

    def is_filled(self, position: int) -> NDArray[np.bool_]:
        return flags(pc.not_equal(as_text(self.column(position)), ""))

    def row(self, index: int) -> Row:
        cells = self.cells.slice(self.starts[index], self.lengths[index]).to_pylist()
        return Row(int(self.line_numbers[index]), tuple(cell.strip(PADDING) for cell in cells))


def split_records(
    lines: pa.Array, line_numbers: NDArray[np.int64], delimiter: str, source: Source
) -> Records:
    # Arrow's CSV reader would do this, but it keeps no line numbers and allows no footers.
    if flags(pc.match_substring(lines, '"')).any():
        if not matches(lines, _simply_quoted_line(delimiter)).all():
            return _split_with_csv_module(lines, line_numbers, delimiter, source)
        split = _split_plainly(lines, delimiter)
        unquoted = pc.ascii_trim(split.values, ' \t"')
        return Records.of(pa.ListArray.from_arrays(split.offsets, unquoted), line_numbers)
    return Records.of(_split_plainly(lines, delimiter), line_numbers)


def _split_plainly(lines: pa.Array, delimiter: str) -> pa.Array:
    if delimiter == WHITESPACE:
        return pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    return pc.split_pattern(lines, delimiter)


def _simply_quoted_line(delimiter: str) -> str:
    """Quotes that enclose no delimiter, quote or line break can just be trimmed off."""
    mark = r"\s" if delimiter == WHITESPACE else rf"\x{{{ord(delimiter):x}}}"
    cell = rf'(?: *"[^"{mark}]*" *|[^"{mark}]*)'
    return rf"{cell}(?:{mark}{cell})*"


def _split_with_csv_module(
    lines: pa.Array, line_numbers: NDArray[np.int64], delimiter: str, source: Source
) -> Records:
    each_line = (
        line
        for start in range(0, len(lines), _BATCH_ROWS)
        for line in lines.slice(start, _BATCH_ROWS).to_pylist()
    )
    reader = csv_reader(each_line, delimiter, strict=True)
    batches, lengths, first_lines = [], [], [0]
    try:
        while first_lines[-1] < len(lines):
            cells = []
            for record in islice(reader, _BATCH_ROWS):
                cells += record
                lengths.append(len(record))
                first_lines.append(reader.line_num)
            batches.append(pa.array(cells, TEXT))
    except csv.Error:
        raise source.error(
            'a quote (") opens here and is not closed at the end of its cell. Close or remove '
            'it; inside a quoted cell, write a quote as "".',
            int(line_numbers[first_lines[-1]]),
        ) from None
    counts = np.array(lengths, np.int64)
    starts = np.cumsum(counts) - counts
    return Records(pa.concat_arrays(batches), starts, counts, line_numbers[first_lines[:-1]])
