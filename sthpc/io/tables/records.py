"""Split the lines of a text table into cells, quickly, without losing their line numbers."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.io.source import WHITESPACE, Source
from sthpc.io.tables.cells import PADDING, TEXT, as_text, flags, matches
from sthpc.io.tables.dialect import csv_reader
from sthpc.io.tables.layout import Row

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

    def select(self, which: slice | NDArray[np.int64]) -> "Records":
        return Records(
            self.cells, self.starts[which], self.lengths[which], self.line_numbers[which]
        )

    def column(self, position: int) -> pa.Array:
        """Null for rows that end before `position`."""
        return self.cells.take(pa.array(self.starts + position, mask=self.lengths <= position))

    def is_filled(self, position: int) -> NDArray[np.bool_]:
        return flags(pc.not_equal(as_text(self.column(position)), ""))

    def overflows(self, width: int) -> NDArray[np.bool_]:
        """Which rows have something past their first `width` cells."""
        extras = np.maximum(self.lengths - width, 0)
        rows = np.repeat(np.arange(len(self)), extras)
        past_width = np.arange(len(rows)) - (np.cumsum(extras) - extras)[rows]
        cells = as_text(self.cells.take(self.starts[rows] + width + past_width))
        return np.bincount(rows[flags(pc.not_equal(cells, ""))], minlength=len(self)) > 0

    def row(self, index: int) -> Row:
        cells = self.cells.slice(self.starts[index], self.lengths[index]).to_pylist()
        return Row(int(self.line_numbers[index]), tuple(cell.strip(PADDING) for cell in cells))


def split_records(
    lines: pa.Array, is_data: NDArray[np.bool_], delimiter: str, source: Source
) -> Records:
    """Arrow's CSV reader would do this, but it keeps no line numbers and allows no footers."""
    numbers = np.flatnonzero(is_data) + 1
    is_unbroken = numbers[-1] - numbers[0] < len(numbers)
    data = lines.slice(numbers[0] - 1, len(numbers)) if is_unbroken else lines.filter(is_data)
    if not pc.any(pc.match_substring(data, '"')).as_py():
        return Records.of(_split_plainly(data, delimiter), numbers)
    if not matches(data, _simply_quoted_line(delimiter)).all():
        return _split_with_csv_module(lines, is_data, delimiter, source)
    split = _split_plainly(data, delimiter)
    unquoted = pc.ascii_trim(split.values, ' \t"')
    return Records.of(pa.ListArray.from_arrays(split.offsets, unquoted), numbers)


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
    lines: pa.Array, is_data: NDArray[np.bool_], delimiter: str, source: Source
) -> Records:
    line_numbers: list[int] = []
    lengths: list[int] = []

    def wanted_lines() -> Iterator[str]:
        """Inside a quoted cell, blank lines and lines that start with # count too."""
        for start in range(0, len(lines), _BATCH_ROWS):
            for index, line in enumerate(lines.slice(start, _BATCH_ROWS).to_pylist(), start):
                if len(line_numbers) > len(lengths):
                    yield line
                elif is_data[index]:
                    line_numbers.append(index + 1)
                    yield line

    batches = []
    cells = []
    try:
        for record in csv_reader(wanted_lines(), delimiter, strict=True):
            cells += record
            lengths.append(len(record))
            if len(lengths) % _BATCH_ROWS == 0:
                batches.append(pa.array(cells, TEXT))
                cells = []
    except csv.Error:
        raise source.error(
            'a quote (") opens here and is not closed at the end of its cell. Close or remove '
            'it; inside a quoted cell, write a quote as "".',
            line_numbers[-1],
        ) from None
    counts = np.array(lengths, np.int64)
    all_cells = pa.concat_arrays([*batches, pa.array(cells, TEXT)])
    return Records(all_cells, np.cumsum(counts) - counts, counts, np.array(line_numbers, np.int64))
