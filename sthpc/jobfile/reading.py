"""From a job file, or a dict, to plain settings."""

import math
import os
import re
import tomllib
from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from sthpc._text import shortened
from sthpc.errors import InputError
from sthpc.io.text import decode, read_bytes
from sthpc.jobfile import limits

_QUOTED_PATH = re.compile(r'\b(?:(?:path|raster|gal)"?\s*=\s*"[^"\n]*"|paths?"?\s*=\s*\[[^\]]*\])')
# Text copied from a web page has no-break spaces.
_QUOTED_OR_HARD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
_LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?!\\|u[0-9a-fA-F]{4})")


class LongNumber(float):
    """A number written with more digits than a float has. Exact settings use its `text`."""

    text: str


def _number(text: str) -> float:
    number = LongNumber(text)
    number.text = text.replace("_", "")
    try:
        is_long = math.isfinite(number) and Decimal(number.text) != Decimal(repr(float(number)))
    except InvalidOperation:  # an exponent of twenty digits
        is_long = False
    return number if is_long else float(number)


def _parse(text: str, source: object) -> dict[str, Any]:
    limits.check_toml(text, source)
    try:
        document = tomllib.loads(text, parse_float=_number)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python's own limit on the digits of a whole number
        raise limits.too_long_number(source) from None
    limits.check_settings(document, source)
    return as_in_toml(document)


def read_job_file(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(path), path))
    # TOML would read the "\n" of "data\new.csv" as a line break.
    text = _QUOTED_PATH.sub(lambda found: _LONE_BACKSLASH.sub("/", found[0]), text)
    text = _QUOTED_OR_HARD_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        return _parse(text, path)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        raise InputError(
            f"{path} is not valid TOML: {shortened(str(error), 200)}\n"
            f"  {line.strip()[:200]}\n{_hint(line[:1000])}"
        ) from None


def _hint(line: str) -> str:
    if re.search("[\u2018\u2019\u201c-\u201e]", line):
        return 'Replace the curly quotes with straight ones (").'
    if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        return "Write numbers with a decimal point."
    return "Each line is a [table] or a key = value, with text in quotes, and comes only once."


def apply_assignment(document: dict[str, Any], assignment: str) -> str:
    """Apply one `--set key=value`, and return the key. The value is TOML, or else plain text."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(
            f"--set {shortened(assignment)}: write it as key=value, such as neighbors.count=20."
        )
    try:
        value = _parse(f"value = {text}", f"--set {shortened(key)}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    key = key.replace('"', "")
    if key.startswith("sweep.") and isinstance(document.setdefault("sweep", {}), dict):
        document["sweep"][key.removeprefix("sweep.")] = value
    else:
        set_key(document, key, value)
    return key


def set_key(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. In a list, such as covariance.components, entries count from 1."""
    parts = key.split(".")
    if len(parts) > limits.DEEPEST:
        raise limits.too_deep(shortened(key))
    place: Any = document
    for depth, part in enumerate(parts, 1):
        index: str | int = part
        if (
            isinstance(place, list)
            and re.fullmatch(r"\d{1,9}", part)
            and 1 <= int(part) <= len(place)
        ):
            index = int(part) - 1
        elif not isinstance(place, dict):
            owner = shortened(".".join(parts[: depth - 1]))
            raise InputError(f"{shortened(key)} cannot be set: {owner} has no {shortened(part)}.")
        if depth == len(parts):
            place[index] = value
        else:
            place = place.setdefault(index, {}) if isinstance(place, dict) else place[index]


def as_in_toml(value: Any) -> Any:
    """A copy of settings, with dates, paths, tuples and NumPy values as text, lists and numbers."""
    if isinstance(value, Mapping):
        return {str(key): as_in_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [as_in_toml(item) for item in value]
    if isinstance(value, date | time) or type(value).__name__ == "datetime64":
        return str(value)
    if isinstance(value, Decimal):
        return _number(str(value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if getattr(value, "ndim", 0):
        return [as_in_toml(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
