"""Read a Parquet or GeoParquet file."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sthpc.errors import InputError
from sthpc.io.memory import require_memory
from sthpc.io.source import Source
from sthpc.io.tables.cells import PADDING, Cells
from sthpc.io.tables.table import Table

_BYTES_PER_CELL = 32


def read_parquet(raw: bytes, source: Source) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(raw))
        cell_count = file.metadata.num_rows * file.metadata.num_columns
        require_memory(source.path, cell_count * _BYTES_PER_CELL)
        content = file.read()
        geometry = None
        if b"geo" in (content.schema.metadata or {}):
            from sthpc.io.vectors import geoparquet

            content, geometry = geoparquet.split_off_geometry(content, source)
        headings = [_heading(name) for name in content.column_names]
        cells = [arrow_cells(column.combine_chunks()) for column in content.columns]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise source.error(
            f"this Parquet file is damaged or cut short ({error}). Copy or write it again."
        ) from None
    if not cell_count:
        raise source.no_data()
    rows = np.arange(1, content.num_rows + 1, dtype=np.int64)
    source = replace(source, row_name="record")
    table = Table(source, headings, cells, rows, has_header=True)
    return geoparquet.with_geometry(table, geometry) if geometry else table.data_rows()


def _heading(name: str) -> str:
    # An unnamed pandas index has no heading in a CSV file either.
    return "" if name == "__index_level_0__" else name.strip(PADDING)


def arrow_cells(values: pa.Array) -> Cells:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if getattr(values.type, "extension_name", None) == "pandas.period":
        values = pa.array(values.to_pandas().dt.start_time)
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp(values.type.unit))  # drops the zone and leaves UTC
    values.validate(full=True)
    is_text = values.type in (pa.string(), pa.large_string(), pa.string_view(), pa.binary())
    return Cells(values, typed=not is_text)
