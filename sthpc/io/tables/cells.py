"""Columns of text cells, and what an empty cell looks like."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io.source import Source, quoted

TEXT = pa.large_string()
PADDING = " \t\r\n\f\v\0\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
EXCEL_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv")
MISSING_SPELLINGS = (
    *("", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "none", "missing"),
    *("\\n", ".", "..", "?", "-", "--", "---", "\u2013", "\u2014"),
    *EXCEL_ERRORS,
)


@dataclass(frozen=True)
class Cells:
    """A column as it was read: text, or any Arrow type from Parquet or a DataFrame."""

    values: pa.Array
    # Cells that the file stores as numbers or dates. No regional spelling applies to them.
    typed: NDArray[np.bool_] | bool = False
    # Cells of a DataFrame that hold lists, geometries or the like. Their values name their types.
    foreign: NDArray[np.bool_] | None = None

    def take(self, rows: NDArray[np.int64]) -> "Cells":
        typed = self.typed if isinstance(self.typed, bool) else self.typed[rows]
        has_foreign = self.foreign is not None and self.foreign[rows].any()
        foreign = self.foreign[rows] if self.foreign is not None and has_foreign else None
        values = self.values.cast(TEXT) if self.values.type == pa.string_view() else self.values
        return Cells(values.take(rows), typed, foreign)


@dataclass(frozen=True)
class Column:
    """A column that the job asked for, as trimmed text. `beside` is all of its table's."""

    text: pa.Array
    typed: NDArray[np.bool_]
    rows: NDArray[np.int64]
    name: str
    key: str
    source: Source
    beside: Sequence[Cells]

    @property
    def is_coordinate(self) -> bool:
        return self.key.endswith((".x", ".y", ".coordinates"))

    @property
    def is_measured(self) -> bool:
        """Whether it holds values or a covariate, which may be under a detection limit."""
        return not (self.is_coordinate or self.key.endswith(".time") or self.source.holds_weights)

    @property
    def censored_rule(self) -> str | None:
        return self.source.options.censored if self.is_measured else None

    def error(self, index: int, complaint: str) -> InputError:
        cell = quoted(self.text[index].as_py())
        message = f"{cell} in column {quoted(self.name)} ({self.key}) {complaint}"
        return self.source.error(message, int(self.rows[index]))

    def is_missing(self, spellings: tuple[str, ...] = MISSING_SPELLINGS) -> NDArray[np.bool_]:
        declared = [_code_as_text(code) for code in self.source.options.missing]
        return is_one_of(self.text, (*spellings, *declared))


def row_at(columns: Sequence[Cells], index: int) -> tuple[str, ...]:
    """One row as trimmed text. Cells that have no text, such as lists, are empty."""
    row = [""] * len(columns)
    for position, column in enumerate(columns):
        with suppress(pa.ArrowException):
            row[position] = as_text(column.values.slice(index, 1))[0].as_py()
    return tuple(row)


def as_text(values: pa.Array) -> pa.Array:
    return pc.utf8_trim(values.cast(TEXT).fill_null(""), PADDING)


def flags(mask: pa.Array) -> NDArray[np.bool_]:
    return mask.to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Which cells match `pattern` (in RE2 syntax) from end to end."""
    return flags(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def is_one_of(text: pa.Array, spellings: tuple[str, ...]) -> NDArray[np.bool_]:
    lowered = pa.array([spelling.lower() for spelling in spellings], TEXT)
    return flags(pc.is_in(pc.utf8_lower(text), lowered))


def blanked(text: pa.Array, where: NDArray[np.bool_]) -> pa.Array:
    return pc.if_else(where, pa.scalar("", TEXT), text) if where.any() else text


def first(mask: NDArray[np.bool_]) -> int:
    return int(mask.argmax())


def _code_as_text(code: str | float) -> str:
    return code.strip() if isinstance(code, str) else str(code).removesuffix(".0")
