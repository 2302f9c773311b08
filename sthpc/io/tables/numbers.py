"""Numbers as people spell them, rewritten as plain decimal text and only then as floats."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.io.source import Source
from sthpc.io.tables import censored, degrees
from sthpc.io.tables.advice import why_not_a_number
from sthpc.io.tables.cells import (
    MISSING_SPELLINGS,
    TEXT,
    Cells,
    Column,
    as_text,
    blanked,
    first,
    flags,
    is_one_of,
    matches,
)

_OTHER_MARK = {".": ",", ",": "."}
# Not Unicode's compatibility forms, which would turn ten squared into 102.
_LOOKALIKES = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f", " "),
    "\u2019": "'",
    **{chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789+-.,"},
}
_QUICK_LOOK = 1000


def _ungrouped(decimal: str) -> str:
    return rf"[+-]?(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+|[dD][+-]\d+)?"


def _grammar(decimal: str) -> str:
    groups = "|".join(rf"(?:[{mark}]\d\d\d)+" for mark in (_OTHER_MARK[decimal], " ", "'"))
    return rf"{_ungrouped(decimal)}|[+-]?[1-9]\d?\d?(?:{groups})(?:[{decimal}]\d*)?"


_ANY_NUMBER = re.compile(f"{_grammar('.')}|{_grammar(',')}")
_LOOKALIKE_TABLE = str.maketrans(_LOOKALIKES)


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_LOOKALIKE_TABLE)))


def plain_decimals(column: Column, file_mark: Callable[[], str | None]) -> pa.Array:
    """Each cell as text like -1234.5e3 with all its digits, or null where it is missing.

    `file_mark` is asked for the decimal mark only if the column itself leaves it open.
    """
    missing = column.is_missing()
    text = _without_lookalikes(column.text)
    is_censored = np.zeros(len(text), bool)
    if column.censored_rule:
        text, is_censored = censored.limits_of(text)
        is_censored &= ~missing
    if column.censored_rule == "drop":
        is_censored |= censored.lacks_limit(text) & ~missing
        missing |= is_censored
    spelled = blanked(text, missing | column.typed)
    decimal = column.source.options.decimal or _decimal_mark(column, spelled, file_mark)

    valid = missing | matches(spelled, _grammar(decimal))
    plain = _respelled(spelled, decimal)
    if column.typed.any():
        valid |= column.typed & matches(text, _ungrouped("."))
        plain = pc.if_else(column.typed, text, plain)
    if column.is_coordinate and not valid.all():
        # A number with the wrong decimal mark is not to pass for an angle.
        others = ~valid & ~matches(text, _ANY_NUMBER.pattern)
        if others.any():
            angles = degrees.decimal_degrees(column, np.flatnonzero(others))
            plain = pc.replace_with_mask(plain, pa.array(others), angles)
            valid[others] = flags(angles.is_valid())
    if not valid.all():
        index = first(~valid)
        raise column.error(index, _complaint(column, index, decimal))

    plain = pc.if_else(missing, pa.scalar(None, TEXT), plain)
    return censored.replace_censored(column, plain, is_censored) if is_censored.any() else plain


def numbers_or_nan(cells: Cells, source: Source) -> NDArray[np.float64]:
    """A lenient reading of any column, to judge the layout by: NaN for all that is no number."""
    try:
        text = _without_lookalikes(as_text(cells.values))
    except pa.ArrowException:
        return np.full(len(cells.values), np.nan)
    typed = np.full(len(text), cells.typed)
    spelled = blanked(text, typed)
    decimal = source.options.decimal or _mark_shown_in(spelled) or "."
    valid = matches(spelled, _grammar(decimal))
    plain = _respelled(spelled, decimal)
    if typed.any():
        valid |= typed & matches(text, _ungrouped("."))
        plain = pc.if_else(typed, text, plain)
    plain = pc.if_else(valid, plain, pa.scalar(None, TEXT))
    return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)


def to_floats(column: Column, decimals: pa.Array) -> NDArray[np.float64]:
    values = decimals.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    if np.isinf(values).any():
        raise column.error(first(np.isinf(values)), "is too large a number. Correct it.")
    for code in column.source.options.missing:
        with suppress(ValueError):  # a word rather than a code
            values[values == float(code)] = np.nan
    return values


def mark_shown_by(columns: Iterable[pa.Array]) -> str | None:
    """The decimal mark that a file's number columns agree on, if they show one."""
    shown = set()
    for text in columns:
        cells = _without_lookalikes(text.filter(~is_one_of(text, MISSING_SPELLINGS)))
        if matches(cells, _ANY_NUMBER.pattern).sum() > len(cells) / 2:
            shown.add(_mark_shown_in(cells))
    shown.discard(None)
    return shown.pop() if len(shown) == 1 else None


def _decimal_mark(column: Column, text: pa.Array, file_mark: Callable[[], str | None]) -> str:
    if shown := _mark_shown_in(text[:_QUICK_LOOK]):
        return shown
    marked = _holds(text, ".") | _holds(text, ",")
    if not marked.any():
        return "."
    if shown := _mark_shown_in(text):
        return shown
    undecided = marked & matches(text, _ANY_NUMBER.pattern)
    if not undecided.any():
        return "."

    index = first(undecided)
    mark = "." if "." in text[index].as_py() else ","
    one_mark = not _holds(text.filter(undecided), _OTHER_MARK[mark]).any()
    # A column that writes 1234 in full does not group its thousands.
    if one_mark and matches(text, r"[+-]?[1-9]\d{3,}").any():
        return mark
    if shown := file_mark():
        return shown
    if one_mark and mark == "." and column.source.favors_decimal_point:
        return "."
    setting = column.source.setting("decimal")
    raise column.error(
        index,
        f'is ambiguous: "{mark}" may mark decimals or thousands. Set {setting} = "{mark}" for '
        f'decimals, or {setting} = "{_OTHER_MARK[mark]}" for thousands.',
    )


def _mark_shown_in(text: pa.Array) -> str | None:
    """The mark under which more cells are numbers: 1.5 needs a point, 1.234,5 a comma."""
    with_point, with_comma = (matches(text, _grammar(mark)) for mark in ".,")
    if (with_point == with_comma).all():
        return None
    return "." if with_point.sum() >= with_comma.sum() else ","


def _respelled(text: pa.Array, decimal: str) -> pa.Array:
    replacements = {_OTHER_MARK[decimal]: "", " ": "", "'": "", decimal: ".", "d": "e", "D": "e"}
    # One search of the raw bytes is far quicker than a pass over the cells.
    characters = text.buffers()[2].to_pybytes()
    for old, new in replacements.items():
        if old != new and old.encode() in characters:
            text = pc.replace_substring(text, old, new)
    return text


def _without_lookalikes(text: pa.Array) -> pa.Array:
    if flags(pc.string_is_ascii(text)).all():
        return text
    for lookalike, meant in _LOOKALIKES.items():
        if _holds(text, lookalike).any():
            text = pc.replace_substring(text, lookalike, meant)
    return text


def _holds(text: pa.Array, character: str) -> NDArray[np.bool_]:
    return flags(pc.match_substring(text, character))


def _complaint(column: Column, index: int, decimal: str) -> str:
    if is_number(column.text[index].as_py()):
        return (
            f'does not fit the column\'s decimal mark, "{decimal}". Use one mark throughout, or '
            f"set {column.source.setting('decimal')} if the mark is the other one."
        )
    return why_not_a_number(column, index)
