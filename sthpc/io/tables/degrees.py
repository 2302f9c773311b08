"""Longitudes and latitudes in degrees, minutes and seconds, or with a hemisphere letter."""

import re
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext

import numpy as np
import pyarrow as pa

from sthpc.io.tables.cells import TEXT, Column

_DIGITS = Context(prec=30)
_DEGREE_SIGN = re.compile("\xc2?[°º˚∘]")  # also as UTF-8 that was once read as Windows-1252
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2032\u2018\u2019\u00b4\u02b9`", "'")
    | dict.fromkeys("\u2033\u201c\u201d\u02ba", '"')
    | dict.fromkeys("\u2212\u2013", "-")
    | {",": "."}
)
_HEMISPHERE = "(?i:north|south|east|west|[nsew])"
_PART = r"[0-9]{1,3}(?:\.[0-9]*)?"
# An "s" marks seconds only after an "m" for minutes. Elsewhere it means south.
_ANGLE = re.compile(
    rf"(?:(?P<before>{_HEMISPHERE}) ?)?(?P<sign>[-+])? ?(?P<degrees>{_PART})"
    rf"(?:(?: ?(?:°|deg|d|:) ?|[- ])(?P<minutes>{_PART})"
    rf"(?:(?: ?(?:'|:|(?P<m>m)) ?|[- ])(?P<seconds>{_PART})(?: ?(?(m)s|\"))?| ?['m])?"
    rf"| ?(?:°|deg))?(?: ?(?P<after>{_HEMISPHERE}))?"
)
_LONGEST_ANGLE = 80  # characters
_SURE_SIGN = re.compile(r"[°º˚∘]|^[NSEW] ?\d+[ .,:-]\d|\d[ .,:dm-]+\d.*[NSEW]$")


@dataclass(frozen=True)
class Angle:
    """`hemisphere` is N, S, E, W or empty."""

    is_negative: bool
    degrees: Decimal
    minutes: Decimal
    seconds: Decimal
    hemisphere: str

    @property
    def decimal_degrees(self) -> Decimal:
        with localcontext(_DIGITS):
            size = (self.degrees * 3600 + self.minutes * 60 + self.seconds) / 3600
            return -size if self.is_negative else size


def parse_angle(cell: str) -> Angle | None:
    if len(cell) > _LONGEST_ANGLE:
        return None
    text = " ".join(_DEGREE_SIGN.sub("°", cell).translate(_LOOKALIKES).replace("''", '"').split())
    text = re.sub(r"""([°'"])(\.[0-9]+)""", r"\2\1", text)  # surveyors write 48'.5 for 48.5'
    if not (match := _ANGLE.fullmatch(text)) or (match["before"] and match["after"]):
        return None
    parts = match.group("degrees", "minutes", "seconds")
    hemisphere = (match["before"] or match["after"] or "")[:1].upper()
    if any("." in part for part in [part for part in parts if part][:-1]):
        return None
    if not hemisphere and re.search(r"\d-", text):  # a date or a range
        return None
    degrees, minutes, seconds = (Decimal(part or 0) for part in parts)
    is_negative = match["sign"] == "-" or hemisphere in ("S", "W")
    return Angle(is_negative, degrees, minutes, seconds, hemisphere)


def is_angle(cell: str) -> bool:
    """Whether the cell can hardly be anything else. S2 may be a site, and 8:15 a time."""
    return len(cell) <= _LONGEST_ANGLE and bool(_SURE_SIGN.search(cell) and parse_angle(cell))


def decimal_degrees(column: Column, positions: np.ndarray) -> pa.Array:
    """These cells of a column of coordinates as plain decimal text; null if they are no angles."""
    distinct = column.text.take(positions).dictionary_encode()
    cells = distinct.dictionary.to_pylist()
    which = distinct.indices.to_numpy()
    angles = [parse_angle(cell) for cell in cells]
    # Among plain numbers, a stray "1 2" is a slip of the hand.
    parsed = np.array([angle is not None for angle in angles])[which]
    are_usual = parsed.sum() >= (~column.is_missing()).sum() / 2
    texts: list[str | None] = []
    for number, (cell, angle) in enumerate(zip(cells, angles, strict=True)):
        if angle is None or not (are_usual or is_angle(cell)):
            texts.append(None)
        elif fault := _fault(angle, column.key):
            raise column.error(int(positions[np.argmax(which == number)]), fault)
        else:
            texts.append(f"{angle.decimal_degrees:f}")
    return pa.array(texts, TEXT).take(which)


def _fault(angle: Angle, key: str) -> str | None:
    is_latitude = angle.hemisphere in ("N", "S")
    # Exactly 60 comes of rounding 59.96.
    if max(angle.minutes, angle.seconds) > 60:
        return "has more than 60 minutes or seconds. Correct it."
    most = 90 if is_latitude else 360
    if abs(angle.decimal_degrees) > most:
        return f"is more than {most} degrees. Correct it."
    if angle.hemisphere and key.endswith(".x" if is_latitude else ".y"):
        section = key.rpartition(".")[0]
        return (
            f"is a {'latitude' if is_latitude else 'longitude'}, so the coordinates look swapped. "
            f"{section}.x takes the longitude, and {section}.y the latitude."
        )
    return None
