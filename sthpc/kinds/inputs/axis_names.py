"""What a column's name says of it as a coordinate."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_WORDS = {
    ("x", "degrees"): "lon long lng longitude longitudes longitud longitudine lons xlon xlong",
    ("y", "degrees"): "lat latitude latitudes latitud latitudine lats xlat ylat",
    ("x", "eastings"): "easting eastings rechtswert",
    ("y", "eastings"): "northing northings hochwert",
    ("x", "compass"): "east e",
    ("y", "compass"): "north n",
    ("x", "letters"): "x",
    ("y", "letters"): "y",
}
_AXIS_WORDS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
# Words that leave a coordinate a coordinate: units, datums, and what it is the place of.
_NEUTRAL = (
    r"coordinates?|coords?|coor|degrees?|deg|decimal|dec|dd|dms|met(?:er|re)s?|km|ft|feet|m"
    r"|utm|wgs|nad|etrs|epsg|gps|geo|proj|position|pos|location|loc|point|centroid|site|station"
)
_WORD = re.compile(f"(?:{_NEUTRAL})?({'|'.join(_AXIS_WORDS)})(?:{_NEUTRAL})?")
_NEUTRAL_WORD = re.compile(f"(?:{_NEUTRAL})+")
_LONGEST_NAME = 80


class AxisName(NamedTuple):
    """Two columns are a pair if their names differ only in the `axis`, "x" or "y"."""

    axis: str
    family: str
    qualifiers: tuple[str, ...]


class Pair(NamedTuple):
    x: str
    y: str

    def __str__(self) -> str:
        return f"{self.x} and {self.y}"

    @property
    def is_geographic(self) -> bool:
        """Whether they are named as a longitude and a latitude, in that order."""
        return self._meanings == [("x", "degrees"), ("y", "degrees")]

    @property
    def is_swapped(self) -> bool:
        """Plain letters tell nothing: some national grids call the northing X."""
        if len(meanings := self._meanings) < 2:  # such as a section, by latitude and depth
            return False
        is_misplaced = [
            axis != place
            for place, (axis, family) in zip("xy", meanings, strict=True)
            if family != "letters"
        ]
        return bool(is_misplaced) and all(is_misplaced)

    @property
    def _meanings(self) -> list[tuple[str, str]]:
        return [(name.axis, name.family) for name in map(axis_name, self) if name]


def axis_name(column: str) -> AxisName | None:
    """Of names such as "Lat (deg)", "x_coord", "decimalLongitude" or "UTM_E"."""
    if len(column) > _LONGEST_NAME:
        return None
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold()
    words = re.findall(r"[^\W\d_º]+|\d+", spaced)
    meanings = []
    qualifiers = []
    for before, word in zip(["", *words], words, strict=False):
        if match := _WORD.fullmatch(word):
            meanings.append(_AXIS_WORDS[match[1]])
        elif not (
            _NEUTRAL_WORD.fullmatch(word) or (word.isdigit() and _NEUTRAL_WORD.fullmatch(before))
        ):
            qualifiers.append(word)
    if len({axis for axis, _ in meanings}) != 1:
        return None
    # In "Longitude (E)" or "x_lon", the more telling word counts.
    axis, family = min(meanings, key=list(_WORDS).index)
    if qualifiers and family in ("compass", "letters"):  # such as wind_east, or x_error
        return None
    return AxisName(axis, family, tuple(qualifiers))


def coordinate_pairs(columns: Iterable[str]) -> list[Pair]:
    """All that are named as an x and its y."""
    named = {column: name for column in columns if (name := axis_name(column))}
    return [
        Pair(x, y)
        for x, name in named.items()
        for y, other in named.items()
        if name.axis == "x" and other == name._replace(axis="y")
    ]
