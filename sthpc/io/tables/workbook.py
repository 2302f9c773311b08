"""Read a sheet of an xlsx workbook."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.cell.read_only import ReadOnlyCell

from sthpc.errors import InputError
from sthpc.io import names
from sthpc.io.source import Source, quoted
from sthpc.io.tables.cells import PADDING, TEXT, Cells
from sthpc.io.tables.joins import Body, data_parts
from sthpc.io.tables.layout import HEAD_ROWS, Row, find_layout
from sthpc.io.tables.table import Table, assemble

SheetRows = dict[int, list[Any]]  # the values of each row that has any, by row number


def read_workbook(raw: bytes, source: Source, expected: Sequence[str]) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            title, rows = _load_sheet(raw, source, expected)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as almost any error, from zip, XML or openpyxl
        raise source.error(
            f"this workbook is damaged ({error}). Save it again as xlsx or CSV."
        ) from None
    source = replace(source, row_name=f"sheet {quoted(title)}, row")
    rows = _without_margins(rows)

    def text_row(number: int) -> Row:
        return Row(number, tuple(map(_text, rows[number])))

    head = list(map(text_row, list(rows)[: HEAD_ROWS + (source.options.header_row or 0)]))
    layout = find_layout(head, source, expected)
    below = [number for number in rows if number >= layout.first_data_row]
    body = Body(
        len(below),
        lambda index: text_row(below[index]),
        lambda position: pa.array([_text(rows[number][position]) for number in below], TEXT),
    )
    parts = data_parts(body, layout, source)
    numbers = [below[index] for part in parts for index in part]
    cells = [_cells(values) for values in zip(*(rows[number] for number in numbers), strict=True)]
    header = layout.header.cells if layout.header else None
    return assemble(source, header, cells, np.array(numbers, np.int64), list(map(len, parts)))


def _load_sheet(raw: bytes, source: Source, expected: Sequence[str]) -> tuple[str, SheetRows]:
    with closing(_open(raw, results=True)) as book:
        sheet = _choose_sheet(book.worksheets, source, expected)
        rows: SheetRows = {}
        maybe_formulas = False
        for number, cells in _numbered_rows(sheet):
            rows[number] = [cell.value for cell in cells]
            maybe_formulas = maybe_formulas or any(map(_lacks_result, cells))
        if maybe_formulas:
            # A formula that was never calculated must not pass for a missing value.
            with closing(_open(raw, results=False)) as formulas:
                both = zip(
                    _numbered_rows(sheet), _numbered_rows(formulas[sheet.title]), strict=True
                )
                for (number, results), (_, written) in both:
                    for position, cell in enumerate(results):
                        if _lacks_result(cell):
                            rows[number][position] = written[position].value
    return sheet.title, {number: row for number, row in rows.items() if any(map(_text, row))}


def _open(raw: bytes, results: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)


def _lacks_result(cell: Any) -> bool:
    return isinstance(cell, ReadOnlyCell) and cell.value is None and cell.data_type == "n"


def _numbered_rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    return enumerate(sheet.iter_rows(), start=1)


def _choose_sheet(sheets: Sequence[Any], source: Source, expected: Sequence[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    setting = source.setting("sheet")
    if (wanted := source.options.sheet) is not None:
        if found := names.positions(wanted, titles):
            return sheets[found[0]]
        raise source.error(
            f"there is no sheet {quoted(wanted)}. Set {setting} to one of "
            f"{names.listing(titles)}.{names.suggestion(wanted, titles)}"
        )
    merits = [_merit(sheet, expected) for sheet in sheets]
    best = [sheet for sheet, merit in zip(sheets, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and max(merits)[0]:
        raise source.error(
            f"the table could be on several sheets. Set {setting} to one of "
            f"{names.listing([sheet.title for sheet in best])}."
        )
    return best[0]


def _merit(sheet: Any, expected: Sequence[str]) -> tuple[bool, int, bool, bool]:
    """Whether it has content, how many expected names, whether it is shown and has numbers."""
    rows = [[cell.value for cell in row] for _, row in islice(_numbered_rows(sheet), HEAD_ROWS)]
    found = max((names.count_found(expected, map(_text, row)) for row in rows), default=0)
    values = [value for row in rows for value in row if value is not None]
    has_numbers = any(Row(0, tuple(map(_text, row))).values for row in rows)
    return bool(values), found, sheet.sheet_state == "visible", has_numbers


def _without_margins(rows: SheetRows) -> SheetRows:
    used = {position for row in rows.values() for position, value in enumerate(row) if _text(value)}
    left = min(used, default=0)
    right = max(used, default=0) + 1
    return {number: (row + [None] * (right - len(row)))[left:right] for number, row in rows.items()}


def _cells(values: Sequence[Any]) -> Cells:
    typed = np.array([not isinstance(value, str) for value in values])
    return Cells(pa.array([_text(value) for value in values], TEXT), typed)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value).strip(PADDING)
