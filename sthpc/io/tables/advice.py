"""Why a cell is not a number or a date, and what to do about it."""

import re
from itertools import islice

from sthpc.io.names import folded
from sthpc.io.source import quoted
from sthpc.io.tables import censored
from sthpc.io.tables.cells import Column, matches
from sthpc.io.tables.degrees import is_angle

_LONGEST_MARKER = 40  # characters
_CELLS_COMPARED = 20
_FILLER = r"[-/.: ]*(?:0[-/.: 0]*|9[-/.: 9]*)"  # such as 0000-00-00
_NUMBER = r"[-+]?(?:\d[\d.,]*|[.,]\d+)"
_CENSORED_RULES = (
    'Set data.censored to "half" (use half the limit), "limit" (use the limit) or "drop" '
    "(leave the value out)."
)


def why_not_a_number(column: Column, index: int) -> str:
    """The end of a sentence that begins with the cell."""
    cell = column.text[index].as_py()[:200]
    if cell.startswith("="):
        return "is a formula with no saved result. Open the file in a spreadsheet and save it."
    if column.is_measured and (complaint := _about_limit(column, cell)):
        return complaint
    if complaint := about_misplaced_words(column, index, "number"):
        return complaint
    if cell.lstrip("+-").lower() in ("inf", "infinity", "∞"):
        return f"is not a finite number. Correct it{or_declare_missing(column, index)}."
    if column.is_coordinate and re.search(r"\d", cell):
        return (
            "is not a coordinate. Write a number with no unit or letter, or degrees such as "
            "8.25W or 8°15'00\"W."
        )
    if is_angle(cell):
        return "is an angle, which only coordinates may be. Write it as a plain number."
    if re.fullmatch(rf"{_NUMBER} ?(?:%|[^\d\s.,+-]\D*[23]?)|[$€£] ?{_NUMBER}", cell):
        return "is not a number: it has a unit or a note. Keep only the number in the cell."
    if cell.lower() in ("t", "tr", "tr.", "trace"):
        return "is not a number. If it means a trace, write the amount to use, such as 0."
    return f"is not a number. Correct it{or_declare_missing(column, index)}."


def about_misplaced_words(column: Column, index: int, wanted: str) -> str | None:
    """If the cell is part of a header, or of a column of words. `wanted` is "number" or "date"."""
    cell = column.text[index].as_py()
    present = ~column.is_missing()
    words = present & ~matches(column.text, r"\W*\d.*|.*\d{4}.*")
    if not words[index]:
        return None
    # Gaps may be most of a column, but they have few spellings.
    spellings = len(column.text.filter(words).unique())
    if (words == present).all() or (spellings > 3 and words.sum() > present.sum() / 2):
        return (
            f"is not a {wanted}: the column holds words. Check that {column.key} names the right "
            f"column, or write {wanted}s in it."
        )
    if folded(cell) == folded(column.name) or _is_row_of_headings(column, index):
        return (
            f"is not a {wanted}: its row looks like a header or a row of units. Remove that row, "
            "once sure that the rows below it have the same columns as those above."
        )
    return None


def or_declare_missing(column: Column, index: int) -> str:
    """A clause that offers the setting `missing`, if the cell could be a marker for a gap."""
    cell = column.text[index].as_py()
    is_marker = len(cell) <= _LONGEST_MARKER and (
        not re.search(r"\d", cell) or re.fullmatch(_FILLER, cell)
    )
    if not is_marker or column.source.holds_weights:
        return ""
    setting = column.source.setting("missing")
    return f" or, if it means that there is no value, add {quoted(cell)} to {setting}"


def _about_limit(column: Column, cell: str) -> str | None:
    write_limit = 'Write the limit, as in <0.5, or set data.censored = "drop" to leave it out.'
    if re.fullmatch(censored.WITHOUT_LIMIT, cell):
        return f"is under a detection limit, but does not give it. {write_limit}"
    if re.fullmatch(censored.NOT_DETECTED_OR_NO_DATA, cell):
        return (
            f"is not a number. If it means no data, add {quoted(cell)} to "
            f"{column.source.setting('missing')}. If it means not detected: {write_limit}"
        )
    if re.match(censored.MORE_THAN, cell):
        return (
            "is above a limit, and data.censored is only for values under one. Replace it with "
            "the value to use."
        )
    if not re.match(censored.LESS_THAN, cell):
        return None
    if column.censored_rule:
        return (
            "has a limit that cannot be read. Write it as in <0.5, with no unit and with the "
            "column's decimal mark."
        )
    return f"is a limit of detection, not a number. {_CENSORED_RULES}"


def _is_row_of_headings(column: Column, index: int) -> bool:
    """Such a row has different words in several columns where the row above has numbers."""
    words = set()
    for cells in islice(column.beside, _CELLS_COMPARED):
        here = str(cells.values[index])
        neighbor = str(cells.values[index - 1])
        if re.match(r"\W*\d", here):
            return False
        if re.match(r"\W*\d", neighbor) and re.search(r"\w", here) and here != "None":
            words.add(here)
    return len(words) > 1
