"""Read a pandas DataFrame, so that it gives the values that its CSV file would."""

import datetime
import enum
import hashlib
import numbers
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sthpc.errors import InputError
from sthpc.io import names
from sthpc.io.source import CensoredCounter, Source, TableFormat, key_of_frame
from sthpc.io.tables.cells import PADDING, TEXT, Cells, as_text
from sthpc.io.tables.table import Table

if TYPE_CHECKING:
    from sthpc.io.vectors.geometry import Geometry

# What a cell may hold. The text of anything else, such as a geometry, may be long or may differ
# from one process to the next.
_READABLE = (
    *(str, bytes, numbers.Number, np.generic),
    *(datetime.date, datetime.time, datetime.timedelta, pd.Period, pd.Interval),
    *(enum.Enum, uuid.UUID, PurePath),
)


class DataFrameContent:
    """A frame's columns and index, converted once for all the cases and sections that name it."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._index = frame.index
        self._shape = frame.shape
        self._geometry = _active_geometry(frame)
        self._listed: list[tuple[str, Cells]] = []
        self._unlisted: list[tuple[str, Cells]] = []
        headings = _headings(frame.columns)
        self._add_index(headings)
        for heading, (_, column) in zip(headings, frame.items(), strict=True):
            cells = _cells(column)
            is_foreign = cells.foreign is not None and (cells.foreign | column.isna()).all()
            (self._unlisted if is_foreign else self._listed).append((heading, cells))

    def _add_index(self, headings: list[str]) -> None:
        """Each level is a column, named as by `reset_index`, unless a column has that name."""
        for level, name in enumerate(self._index.names):
            default = "index" if self._index.nlevels == 1 else f"level_{level}"
            heading = default if name is None else _heading(name)
            if heading not in headings:
                cells = _cells(pd.Series(self._index.get_level_values(level)))
                (self._unlisted if name is None else self._listed).append((heading, cells))

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the names and the cells, whichever dtypes and memory hold them."""
        digest = hashlib.sha256(f"{len(self._index)} {len(self._listed)}".encode())
        for heading, cells in self._listed + self._unlisted:
            digest.update(ascii(heading).encode())
            for part in _content(cells):
                digest.update(part)
        if self._geometry:
            digest.update(self._geometry.as_bytes())
        return digest.hexdigest()

    @property
    def description(self) -> str:
        """What stands for the frame in settings and in a store."""
        rows, columns = self._shape
        return f"DataFrame {self.checksum[:12]} ({rows} x {columns})"

    def table(
        self, options: TableFormat, section: str, counter: CensoredCounter | None = None
    ) -> Table:
        name = key_of_frame(section)
        positions = pd.RangeIndex(len(self._index))
        if self._index.dtype.kind in "iu" and not self._index.equals(positions):
            name += " (rows by iloc)"  # or a row's number would pass for its label
        source = _FrameSource(
            name, options, section, row_name="row", censored_counter=counter, index=self._index
        )
        if not all(self._shape):
            raise InputError(
                f"{key_of_frame(section)} is empty. Check how the DataFrame was filtered."
            )
        columns = self._listed + self._unlisted
        table = Table(
            source,
            [heading for heading, _ in self._listed],
            [cells for _, cells in columns],
            positions.to_numpy(np.int64),
            has_header=True,
            unlisted=[heading for heading, _ in self._unlisted],
        )
        return self._geometry.attached_to(table) if self._geometry else table


def _active_geometry(frame: pd.DataFrame) -> "Geometry | None":
    """Of a GeoDataFrame, which is told without importing geopandas."""
    if not hasattr(type(frame), "active_geometry_name") or frame.active_geometry_name not in frame:
        return None
    from sthpc.io.vectors.geometry import Geometry, crs_text

    return Geometry(np.array(frame.geometry.array, object), crs_text(frame.crs))


@dataclass(frozen=True)
class _FrameSource(Source):
    index: Any = None

    is_file = False

    def _place(self, row: int | None) -> str:
        name = key_of_frame(self.section)
        if row is None:
            return name
        label = self.index[row : row + 1].tolist()[0]
        if isinstance(label, int) and label == row:
            return f"{name}, row {row}"
        shown = f"({', '.join(map(str, label))})" if isinstance(label, tuple) else label
        return f"{name}, row {row} (index {shown})"


def _headings(columns: pd.Index) -> list[str]:
    """Of several levels, those that tell the columns apart: `unstack` leaves one that does not."""
    if columns.nlevels == 1:
        return [_heading(name) for name in columns]
    levels = [_headings(columns.get_level_values(level)) for level in range(columns.nlevels)]
    telling = [level for level in levels if len(set(level)) > 1] or levels[-1:]
    return ["_".join(filter(None, parts)) for parts in zip(*telling, strict=True)]


def _heading(name: Any) -> str:
    return names.canonical(_text(name).strip(PADDING))


def _cells(column: pd.Series) -> Cells:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _categorical_cells(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    is_text = pd.api.types.infer_dtype(column) == "string"
    # Arrow would print the digits of a float16 that are not there.
    if is_text or (column.dtype.kind in "iufM" and column.dtype != np.float16):
        with suppress(pa.ArrowException, TypeError, UnicodeError):
            return Cells(_as_arrow(column), typed=not is_text)
    return _object_cells(column)


def _as_arrow(column: pd.Series) -> pa.Array:
    values = pa.array(column, from_pandas=True)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp(values.type.unit))  # drops the zone and leaves UTC
        with suppress(pa.ArrowInvalid):  # whole seconds are far quicker to read
            values = values.cast(pa.timestamp("s"))
    return values


def _categorical_cells(column: pd.Series) -> Cells:
    categories = _cells(pd.Series(column.cat.categories))
    if categories.foreign is not None or np.ndim(categories.typed):
        return _object_cells(column)
    codes = column.cat.codes.to_numpy()
    return Cells(categories.values.take(pa.array(codes, mask=codes < 0)), categories.typed)


def _object_cells(column: pd.Series) -> Cells:
    texts = []
    typed = np.zeros(len(column), bool)
    foreign = np.zeros(len(column), bool)
    for row, (cell, is_missing) in enumerate(zip(column.array, column.isna(), strict=True)):
        if is_missing:
            texts.append("")
        elif _is_readable(cell):
            texts.append(_text(cell))
            typed[row] = not isinstance(cell, str | bytes)
        else:
            texts.append(type(cell).__name__)
            foreign[row] = True
    return Cells(pa.array(texts, TEXT), typed, foreign if foreign.any() else None)


def _is_readable(cell: Any) -> bool:
    return all(map(_is_readable, cell)) if isinstance(cell, tuple) else isinstance(cell, _READABLE)


def _text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        return str(cell).removesuffix(".0")
    if isinstance(cell, pd.Period):
        return str(cell.start_time)
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(cell).encode(errors="backslashreplace").decode()


def _content(cells: Cells) -> Iterator[bytes]:
    """Bytes that are equal for columns that read alike."""
    if cells.values.type == pa.float64() or pa.types.is_integer(cells.values.type):
        with suppress(pa.ArrowInvalid):  # an integer that no float holds
            values = cells.values.cast(pa.float64()).to_numpy(zero_copy_only=False)
            yield b"numbers"
            yield np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
            return
    text = as_text(cells.values)
    _, offsets, characters = text.buffers()
    ends = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    lengths = np.diff(ends)
    yield b"text"
    yield (cells.typed & (lengths > 0)).tobytes()
    yield lengths.astype("<i8").tobytes()
    yield characters[int(ends[0]) : int(ends[-1])].to_pybytes() if characters else b""
