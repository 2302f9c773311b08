"""Limits on settings, checked before anything that would recurse or count without end."""

import re
from collections.abc import Mapping
from typing import Any

from sthpc.errors import InputError

DEEPEST = 32  # tables and lists, one inside another
_MOST_BITS = 1000  # of a whole number, so that a float can hold it
_LONGEST_RANGE = 1_000_000
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*+"|'[^'\n]*'|#[^\n]*''', re.DOTALL
)


def check_toml(text: str, source: object) -> None:
    """Before it is parsed: the parser recurses into brackets, and is slow on long dotted keys."""
    bare = _TEXT_OR_COMMENT.sub("_", text)
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", bare):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > DEEPEST:
            raise too_deep(source)
    if any(key[0].count(".") > DEEPEST for key in re.finditer(r"[\w. \t-]+", bare)):
        raise too_deep(source)


def check_settings(value: Any, source: object, depth: int = 0) -> None:
    """A dict that holds itself counts as too deep."""
    if isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise too_long_number(source)
    if isinstance(value, range) and value[_LONGEST_RANGE:]:
        raise InputError(f"{source}: a range has more than {_LONGEST_RANGE:,} values. Use fewer.")
    if isinstance(value, Mapping | list | tuple):
        if depth > DEEPEST:
            raise too_deep(source)
        for item in value.values() if isinstance(value, Mapping) else value:
            check_settings(item, source, depth + 1)


def too_deep(source: object) -> InputError:
    return InputError(
        f"{source}: the settings are nested more than {DEEPEST} deep, which is the limit. Check "
        "the brackets, and the dots in keys."
    )


def too_long_number(source: object) -> InputError:
    return InputError(f"{source}: a whole number has more than 300 digits. Correct it.")
