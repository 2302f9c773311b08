"""A table whose cells stay as they were written until a column is asked for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io import names
from sthpc.io.source import Source, key_of_frame, quoted
from sthpc.io.tables import dates, numbers
from sthpc.io.tables.cells import EXCEL_ERRORS, TEXT, Cells, Column, as_text, blanked, first, row_at
from sthpc.io.tables.degrees import is_angle
from sthpc.io.tables.joins import Body, data_parts, rows_of
from sthpc.io.tables.layout import Layout, Row, Shape
from sthpc.io.tables.totals import total_rows, warn_of_totals
from sthpc.io.text import looks_western

if TYPE_CHECKING:
    from sthpc.io.vectors.geometry import Geometry

_COLUMNS_READ_WITH_CARE = 20
_MOST_PLACES_LISTED = 8
_CELLS_QUOTED = 30
_ROWS_FOR_SHAPE = 10
_LIKE_A_NUMBER = re.compile(r"\W*\d")


class Table:
    """In every method, `name` is a column and `key` is the job-file key that named it.

    `unlisted` names further columns, whose `cells` follow the others'. A job gets one only by
    asking for it: a DataFrame's unnamed index is never taken for a value or a site. The x and y
    of a `geometry` are such columns.
    """

    def __init__(
        self,
        source: Source,
        columns: Sequence[str],
        cells: Sequence[Cells],
        rows: NDArray[np.int64],
        has_header: bool,
        unlisted: Sequence[str] = (),
        geometry: "Geometry | None" = None,
    ) -> None:
        self.path = source.path
        self.key = source.setting("path") if source.is_file else key_of_frame(source.section)
        self.columns = tuple(columns)
        self.unlisted = tuple(unlisted)
        self.rows = rows  # 1-based lines, sheet rows or records; in a DataFrame, as for iloc
        self.has_header = has_header
        self.geometry = geometry
        self._source = source
        self._cells = cells
        self._names = self.columns + self.unlisted

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return bool(names.positions(name, self._names))

    @property
    def has_points(self) -> bool:
        """Whether the columns x and y are those of a geometry."""
        return bool(self.geometry and self.geometry.gives_places)

    def error(self, message: str, index: int) -> InputError:
        """About the row at this position."""
        return self._source.error(message, int(self.rows[index]))

    def with_geometry(self, geometry: "Geometry", columns: Mapping[str, Cells]) -> "Table":
        """The geometry's `columns` are unlisted. One of the table's that was x becomes own_x."""
        listed: list[tuple[str, Cells]] = []
        unlisted = list(columns.items())
        for position, (name, cells) in enumerate(zip(self._names, self._cells, strict=True)):
            if name in columns:
                unlisted.append((f"own_{name}", cells))
            else:
                (listed if position < len(self.columns) else unlisted).append((name, cells))
        return Table(
            self._source,
            [name for name, _ in listed],
            [cells for _, cells in listed + unlisted],
            self.rows,
            self.has_header,
            [name for name, _ in unlisted],
            geometry,
        )

    def as_stored(self) -> dict[str, np.ndarray]:
        """The listed columns, in their own types."""
        return {
            name: cells.values.to_numpy(zero_copy_only=False)
            for name, cells in zip(self.columns, self._cells, strict=False)
        }

    def numbers(self, name: str, key: str) -> NDArray[np.float64]:
        """Correctly rounded values, NaN where missing."""
        column = self._column(name, key)
        return numbers.to_floats(column, numbers.plain_decimals(column, lambda: self._decimal_mark))

    def matrix(self, columns: Sequence[str], key: str) -> NDArray[np.float64]:
        """`numbers` of many columns, side by side."""
        options = self._source.options
        found = np.empty((len(columns), len(self)))
        are_plain = not (options.missing or options.decimal == ",")
        for number, name in enumerate(columns):
            # Once some have shown how numbers are spelled here, the rest need less care.
            plain = self._plain_numbers(name, key) if are_plain else None
            if plain is None or number < _COLUMNS_READ_WITH_CARE:
                careful = self.numbers(name, key)
                are_plain &= plain is None or np.array_equal(plain, careful, equal_nan=True)
                plain = careful
            found[number] = plain
        return np.ascontiguousarray(found.T)

    def _plain_numbers(self, name: str, key: str) -> NDArray[np.float64] | None:
        cells = self._cells[self._position(name, key)].values
        # Elsewhere, a point may mark thousands; and a float32 must be read as it prints.
        if cells.type != pa.float64() and self._source.delimiter != ",":
            return None
        with suppress(pa.ArrowException):
            if np.isfinite(values := cells.cast(pa.float64()).to_numpy(zero_copy_only=False)).all():
                return values
        return None

    def decimals(self, name: str, key: str) -> NDArray[np.object_]:
        """Numbers as plain decimal text with every digit of the file, "" where missing."""
        column = self._column(name, key)
        plain = numbers.plain_decimals(column, lambda: self._decimal_mark)
        missing = np.isnan(numbers.to_floats(column, plain))
        return blanked(plain, missing).to_numpy(zero_copy_only=False)

    def labels(self, name: str, key: str) -> NDArray[np.object_]:
        """Trimmed text, "" where missing. "NA" is a label like any other."""
        column = self._column(name, key)
        distinct = blanked(column.text, column.is_missing(EXCEL_ERRORS)).dictionary_encode()
        labels = [names.canonical(label) for label in distinct.dictionary.to_pylist()]
        if self._source.encoding_is_guessed:
            self._check_guessed_encoding(column, labels)
        return np.array(labels, dtype=object)[distinct.indices.to_numpy()]

    def count_among(self, name: str, labels: Sequence[str], key: str) -> int:
        """How many of these labels a column has; none, if it cannot be read as text."""
        with suppress(InputError):
            cells = self._column(name, key).text.unique().to_pylist()
            return len(set(labels).intersection(map(names.canonical, cells)))
        return 0

    def without_remarks(self, columns: Sequence[str], key: str) -> list[str]:
        """Leaves out, with a warning, those that have words and nothing that begins as a number."""
        kept = []
        for name in columns:
            cells = (str(cell.as_py()) for cell in self._cells[self._position(name, key)].values)
            if any(map(_LIKE_A_NUMBER.match, cells)) or self._column(name, key).is_missing().all():
                kept.append(name)
            else:
                self._source.warn(f"the column {quoted(name)} holds no numbers, and was left out.")
        return kept

    def dates(self, name: str, key: str) -> NDArray[np.datetime64]:
        """Times to the second, NaT where missing. Those with a time zone become UTC."""
        return dates.to_dates(self._column(name, key))

    def holds_dates(self, name: str, key: str) -> bool:
        """Whether a time column is meant as dates (20050131 too) rather than plain numbers."""
        return dates.holds_dates(self._column(name, key))

    def holds_angles(self, name: str, key: str) -> bool:
        """Whether its first cells are written as degrees, such as 8°15'W."""
        cells = self._cells[self._position(name, key)].values[:_ROWS_FOR_SHAPE]
        return any(is_angle(str(cell).strip()) for cell in cells)

    def data_rows(self) -> "Table":
        """A DataFrame or a Parquet file, less any totals and the headers of joined files."""
        if self.geometry:  # features have neither
            return self
        cells = self._cells[: len(self.columns)]
        if not cells or any(column.values.type not in (pa.string(), TEXT) for column in cells):
            return self.without_totals([len(self)])

        def row(index: int) -> Row:
            return Row(int(self.rows[index]), row_at(cells, index))

        shape = Shape.of([row(index) for index in range(min(len(self), _ROWS_FOR_SHAPE))])
        layout = Layout(Row(0, self.columns), 0, shape)
        body = Body(len(self), row, lambda position: cells[position].values)
        parts = data_parts(body, layout, self._source)
        kept = np.arange(len(self))[rows_of(parts)]
        table = self if len(kept) == len(self) else self._take(kept)
        return table.without_totals(list(map(len, parts)))

    def without_totals(self, part_lengths: Sequence[int]) -> "Table":
        """Less any rows of sums or means, with a warning. The parts are files that were joined."""
        # A column with no heading numbers the rows.
        named = [cells for name, cells in zip(self.columns, self._cells, strict=False) if name]
        parts = [range(*ends) for ends in pairwise(accumulate(part_lengths, initial=0))]
        if not (runs := total_rows(named, parts, self._source)):
            return self
        is_kept = np.ones(len(self), bool)
        for run in runs:
            is_kept[run.start : run.stop] = False
            start = Row(int(self.rows[run.start]), row_at(named[:_CELLS_QUOTED], run.start))
            warn_of_totals(run, start, len(self), self._source)
        return self._take(np.flatnonzero(is_kept))

    def _take(self, kept: NDArray[np.int64]) -> "Table":
        cells = [column.take(kept) for column in self._cells]
        rows = self.rows[kept]
        return Table(self._source, self.columns, cells, rows, self.has_header, self.unlisted)

    @cached_property
    def _decimal_mark(self) -> str | None:
        return numbers.mark_shown_by(
            blanked(as_text(cells.values), np.broadcast_to(cells.typed, len(self)))
            for cells in self._cells
            if not np.all(cells.typed)
        )

    @cached_property
    def _exact_positions(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            found.setdefault(name, []).append(position)
        return found

    def _column(self, name: str, key: str) -> Column:
        position = self._position(name, key)
        name = self._names[position]
        cells = self._cells[position]
        if cells.foreign is not None:
            row = first(cells.foreign)
            raise self._source.error(
                f"column {quoted(name)} ({key}) holds a {cells.values[row]}. "
                "Store it as plain numbers, text or dates.",
                int(self.rows[row]),
            )
        if self._source.encoding_is_guessed and not looks_western(name):
            raise self._source.error(f"the column name {quoted(name)} {self._garbled}")
        try:
            text = as_text(cells.values)
        except pa.ArrowException:
            raise self._source.error(
                f"column {quoted(name)} ({key}) holds {cells.values.type}. "
                "Store it as plain numbers, text or dates."
            ) from None
        typed = np.full(len(self), cells.typed)
        return Column(text, typed, self.rows, name, key, self._source, self._cells)

    def _position(self, name: str, key: str) -> int:
        found = self._exact_positions.get(name) or names.positions(name, self._names)
        if len(found) == 1:
            return found[0]
        if found:
            places = " and ".join(str(position + 1) for position in found)
            can_list = self._source.is_file and len(found) <= _MOST_PLACES_LISTED
            which = f"columns {places}" if can_list else f"{len(found):,} columns"
            raise self._source.error(
                f"{key} = {quoted(name)} fits {which}. Give them different names."
            )
        message = f"there is no column {quoted(name)} ({key}). "
        message += "The columns are " if self.has_header else "With no header, the columns are "
        message += f"{names.listing(self.columns)}."
        raise self._source.error(
            message + (names.suggestion(name, self.columns) or self._hint(key))
        )

    def _hint(self, key: str) -> str:
        hint = f" Set {key} to one of them"
        if self._source.encoding_is_guessed and not "".join(self.columns).isascii():
            return f"{hint}, or {self._source.setting('encoding')} if they look garbled."
        if self._source.delimiter and len(self.columns) == 1:
            return f"{hint}, or {self._source.setting('delimiter')} if that is several columns."
        if "index" in self.unlisted:
            return f'{hint}, or to "index" for the index.'
        if self._source.row_name in ("record", "feature") or not self._source.is_file:
            return f"{hint}."
        return f"{hint}, or {self._source.setting('header_row')} if the header is elsewhere."

    def _check_guessed_encoding(self, column: Column, labels: list[str]) -> None:
        accented = [label for label in labels if not label.isascii()]
        for label in accented:
            if not looks_western(label):
                cells = [names.canonical(cell) for cell in column.text.to_pylist()]
                raise column.error(cells.index(label), self._garbled)
        if accented:
            self._source.warn(
                f"the file is not UTF-8, so labels such as {quoted(accented[0])} were read as "
                f'Windows-1252. Set {self._source.setting("encoding")} to "cp1252" to confirm '
                "that, or to the right encoding."
            )

    @property
    def _garbled(self) -> str:
        return (
            "is neither UTF-8 nor likely to be Windows-1252. Save the file as UTF-8, or set "
            f'{self._source.setting("encoding")}, such as "cp1251", "gbk" or "cp1252".'
        )


def assemble(
    source: Source,
    header: Sequence[str] | None,
    cells: Sequence[Cells],
    rows: NDArray[np.int64],
    part_lengths: Sequence[int],
) -> Table:
    """Name the columns, and drop the empty ones that margins and trailing delimiters leave."""
    headings = header or [""] * len(cells)
    used = [
        position
        for position, heading in enumerate(headings)
        if heading or pc.any(pc.not_equal(as_text(cells[position].values), "")).as_py()
    ]
    if header:
        columns = [names.canonical(header[position]) for position in used]
    else:
        # Names go by position here, so an empty column between others must keep its place.
        used = list(range(min(used, default=0), max(used, default=0) + 1))
        columns = ["xyz"[n] if n < 3 else f"column{n + 1}" for n in range(len(used))]
    table = Table(source, columns, [cells[position] for position in used], rows, bool(header))
    return table.without_totals(part_lengths)
