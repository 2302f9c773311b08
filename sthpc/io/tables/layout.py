"""Find the header and the data among titles, units and footers, in text or in a sheet."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile

from sthpc.io.names import count_found
from sthpc.io.source import WHITESPACE, Source, quoted
from sthpc.io.tables.cells import MISSING_SPELLINGS
from sthpc.io.tables.dates import is_date
from sthpc.io.tables.degrees import is_angle
from sthpc.io.tables.numbers import is_number

HEAD_ROWS = 100  # rows of data that are enough to judge a table by
TAIL_ROWS = 20
_MOST_UNIT_ROWS = 2
_LIMIT_SIGNS = "<>=≤≥≦≧⩽⩾\uff1c\uff1e \xa0\u2009\u202f"
_UNIT = re.compile(r"[(\[].*[)\]]|.*[/%°].*|[-=:]+|[kcm]?m|[mk]?g|pp[mb]|deg\w*|met(er|re)s?")
_SUMMARY = re.compile(
    r"(?i)((grand |sub)?totals?|totale|totaal|sum|summe|gesamt|somme|average|mean|median"
    r"|mittelwert|moyenne|min|max|minimum|maximum|count|std|stdev)\s*:?"
)


@dataclass(frozen=True)
class Row:
    number: int
    cells: tuple[str, ...]
    commented: bool = False

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def quoted(self) -> str:
        return quoted(" ".join(self.filled))

    @cached_property
    def values(self) -> set[int]:
        """The positions of numbers, limits such as <0.5, dates and angles."""
        return {
            position
            for position, cell in enumerate(self.cells)
            if is_number(cell.lstrip(_LIMIT_SIGNS)) or is_date(cell) or is_angle(cell)
        }

    @cached_property
    def words(self) -> set[int]:
        """The positions of all other cells that are not missing."""
        others = set(range(len(self.cells))) - self.values
        return {n for n in others if self.cells[n].lower() not in MISSING_SPELLINGS}


@dataclass(frozen=True)
class Shape:
    """What a typical row of data looks like."""

    width: int
    filled: int
    value_columns: frozenset[int]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Shape":
        plain = [row for row in rows if not row.commented] or list(rows)
        # The last rows, so that a long preamble cannot outvote the data.
        sample = ([row for row in plain if row.values] or plain)[-HEAD_ROWS // 2 :]
        # Rows vote with their values: a few rows of data outweigh many of "key, value".
        votes: Counter[int] = Counter()
        for row in reversed(sample):
            votes[len(row.cells)] += max(len(row.values), 1)
        width = max(votes, key=votes.__getitem__, default=0)
        typical = [row for row in sample if len(row.cells) == width]
        filled = sorted(len(row.filled) for row in typical)
        balance = Counter(position for row in typical for position in row.values)
        balance.subtract(position for row in typical for position in row.words)
        value_columns = frozenset(position for position, lead in balance.items() if lead >= 0)
        return cls(width, filled[len(filled) // 2] if filled else 0, value_columns)

    def fits_data(self, row: Row) -> bool:
        enough = len(row.filled) >= self.filled * 0.7
        return bool(enough and row.values and not row.words & self.value_columns)


@dataclass(frozen=True)
class Layout:
    header: Row | None
    first_data_row: int
    shape: Shape
    titles: Sequence[Row] = ()  # what stands above the header, but for comments
    expected: Sequence[str] = ()  # the columns that the job will ask for


def find_layout(head: Sequence[Row], source: Source, expected: Sequence[str]) -> Layout:
    """`head` is the first rows of the table that are not blank."""
    shape = Shape.of(head)
    if source.options.header_row is None:
        header = _detect_header(head, shape, source, expected)
    else:
        header = _declared_header(head, source.options.header_row, source)

    rows = [row for row in head if not row.commented]
    titles = []
    if header:
        titles = [row for row in rows if row.number < header.number and row.filled]
        rows = [row for row in rows if row.number > header.number]
        skipped = count_unit_rows(rows, header, shape, source)
    else:
        above = takewhile(lambda row: _is_title(row, shape) and _is_uneven(row, shape), rows)
        skipped = len(list(above))
    if skipped == len(rows):
        raise source.no_data()
    return Layout(header, rows[skipped].number, shape, titles, expected)


def count_unit_rows(below: Iterable[Row], header: Row, shape: Shape, source: Source) -> int:
    """How many of the rows `below` a header give units."""

    def gives_units(row: Row) -> bool:
        # After a file with no rows, the next file's header follows at once.
        return _holds_units(row, shape) and sorted(row.filled) != sorted(header.filled)

    units = list(takewhile(gives_units, islice(below, _MOST_UNIT_ROWS)))
    for row in units:
        # With a label as well, it may be a site that has no values.
        if row.words - shape.value_columns and not _has_unit_marks(row):
            source.warn(f"line {row.number} holds no numbers, and was taken for units.")
    return len(units)


def count_footer_rows(tail: Sequence[Row], shape: Shape) -> int:
    """How many of the last rows are notes, or totals with a label."""
    count = 0
    while count < len(tail) - 1 and is_footer(tail[-1 - count], tail, shape):
        count += 1
    return count


def _declared_header(head: Sequence[Row], number: int, source: Source) -> Row | None:
    header = next((row for row in head if row.number == number), None)
    if number and not header:
        raise source.error(
            f"{source.setting('header_row')} = {number}, but that {source.row_name} is empty "
            "or past the end. Give the number that an editor shows for the header."
        )
    return header


def _detect_header(
    head: Sequence[Row], shape: Shape, source: Source, expected: Sequence[str]
) -> Row | None:
    data = (n for n, row in enumerate(head) if not row.commented and shape.fits_data(row))
    start = next(data, len(head))
    candidates = [row for row in head if not row.commented or _could_name_columns(row, shape)]
    above = [
        row for row in head[:start] if row in candidates and len(row.filled) > shape.filled / 2
    ]

    def merit(row: Row) -> tuple[int, bool, bool]:
        return count_found(expected, row.cells), not row.commented, len(row.filled) >= shape.filled

    # Far down, one matching word may be chance, or a site's name.
    likely = [*above, *head[start : start + 1]]
    named = [row for row in candidates if merit(row)[0] >= (1 if row in likely else 2)]
    if named:
        return max(named, key=merit)
    if start == len(head):
        return max(above, key=lambda row: (not row.commented, len(row.filled)), default=None)
    if _has_blank_corner(top := (above or head[start:])[0], head[start + 1 :]):
        return top
    if source.delimiter == WHITESPACE and expected:
        # Any remark of the right number of words would pass for a header.
        above = [row for row in above if not row.commented]
    headings = [row for row in above if row.words & shape.value_columns]
    return max(
        (row for row in headings if _is_title(row, shape) or 0 in row.words),
        key=lambda row: (not row.commented, not _has_unit_marks(row), len(row.filled), row.number),
        default=None,
    )


def _could_name_columns(comment: Row, shape: Shape) -> bool:
    return len(comment.cells) == shape.width and not comment.values


def _has_blank_corner(row: Row, below: Sequence[Row]) -> bool:
    """The header of a matrix whose sites have numbers for names."""
    is_numbered = not row.cells[0] and len(row.values) == len(row.cells) - 1
    return is_numbered and all(other.cells[0] for other in below) and bool(below)


def _is_title(row: Row, shape: Shape) -> bool:
    """When in doubt a row is data, where a fault is reported instead of skipped."""
    return len(row.words & shape.value_columns) >= len(row.values) and 0 not in row.values


def _is_uneven(row: Row, shape: Shape) -> bool:
    return len(row.cells) != shape.width or len(row.filled) < shape.filled


def _has_unit_marks(row: Row) -> bool:
    return sum(bool(_UNIT.fullmatch(cell)) for cell in row.filled) > len(row.filled) / 2


def _holds_units(row: Row, shape: Shape) -> bool:
    if row.values or not shape.value_columns:
        return False
    return len(row.words & shape.value_columns) >= 2 or _has_unit_marks(row)


def is_footer(row: Row, tail: Sequence[Row], shape: Shape) -> bool:
    if not row.words or not shape.value_columns:
        return False
    label = row.filled[0]
    is_site_code = len(label) == 3 and label.isupper() and 0 not in shape.value_columns
    if _SUMMARY.fullmatch(label) and not is_site_code:
        return sum(other.filled[:1] == [label] for other in tail) == 1
    if shape.width == 1 or row.cells.index(label) not in row.words:
        return False
    if label.endswith(":") and len(row.values) < len(shape.value_columns):
        return True
    return not row.values and (len(row.filled) == 1 or bool(row.words & shape.value_columns))
