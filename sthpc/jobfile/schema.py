"""The base of all settings, and their errors in the job file's own words."""

import difflib
import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError

from sthpc._text import shortened
from sthpc.errors import InputError

_MOST_PROBLEMS = 20
_MOST_CHOICES = 100

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Text = Annotated[str, Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class KeysError(ValueError):
    """For a section's validator. In the message, "{section}" stands for the section's name."""


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def number_or(
    word: str,
    low: float = -math.inf,
    high: float = math.inf,
    whole: bool = False,
    closed: bool = False,
) -> Any:
    """A validator for a key that takes either one word, or a number up to `high`. The number lies
    above `low`, or if `closed` may equal it."""

    def check(value: Any) -> Any:
        if value == word:
            return value
        is_of_kind = is_number(value) and (isinstance(value, int) or not whole)
        if is_of_kind and (low < value <= high or (closed and value == low)):
            return value if whole else float(value)
        wanted = "a whole number" if whole else "a number"
        if closed:
            wanted += f" of {low:g} or more"
        elif low > -math.inf:
            wanted += f" above {low:g}"
        if high < math.inf:
            wanted += f" and up to {high:g}"
        raise ValueError(f'should be {wanted}, or "{word}", not {_as_written(value)}')

    return PlainValidator(check)


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """A sentence that offers the nearest known word, if one is near."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.6)
    close = close or [name for name in known if len(word) > 2 and name.startswith(word.lower())]
    return f"Did you mean {shortened(close[0])!r}?" if close else None


def nearest(word: str, known: Collection[str]) -> str:
    """A suggestion, or else the list of known words."""
    choices = ", ".join(shortened(name) for name in islice(known, _MOST_CHOICES))
    more = f" and {len(known) - _MOST_CHOICES:,} more" if len(known) > _MOST_CHOICES else ""
    return suggestion(word, known) or f"Use one of: {choices}{more}."


Settings = TypeVar("Settings", bound=Section)


def validated(schema: type[Settings], document: Mapping[str, Any], source: str) -> Settings:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        details = error.errors()
        problems = list(dict.fromkeys(_explain(schema, one) for one in details[:_MOST_PROBLEMS]))
        if len(details) > _MOST_PROBLEMS:
            problems.append(f"... and {len(details) - _MOST_PROBLEMS:,} more problems.")
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems)) from None


def _explain(schema: type[Section], detail: Mapping[str, Any]) -> str:
    path = detail["loc"]
    value = detail["input"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    key = shortened(key, 100)
    match detail["type"]:
        case "extra_forbidden":
            return f"{key} is not a setting. {_where_it_belongs(schema, path)}"
        case "missing":
            return f"{key} is missing. Add it."
        case "value_error" if isinstance(detail["ctx"]["error"], KeysError):
            return str(detail["ctx"]["error"]).replace("{section}", key)
        case "value_error":
            problem = shortened(str(detail["ctx"]["error"]), 500).rstrip(".")
            return f"{key}: {problem}." if key else f"{problem}."
        case "literal_error":
            choices = detail["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{key} cannot be {_as_written(value)}. {nearest(str(value), choices)}"
        case "model_type":
            keys = ", ".join(list(_keys(_section_at(schema, path)))[:3])
            return f"{key} should be a table with keys such as {keys}, not {_as_written(value)}."
    wanted = detail["msg"].split(" ", 1)[1].replace("valid ", "").replace("a integer", "an integer")
    return f"{key} {wanted}, not {_as_written(value)}."


def _where_it_belongs(schema: type[Section], path: tuple[Any, ...]) -> str:
    allowed = list(_keys(_section_at(schema, path[:-1])))
    if "kind" in allowed and len(path) == 1:
        allowed.append("sweep")
    elsewhere = [
        name
        for name, annotation in _keys(schema).items()
        for section in _sections_in(annotation)
        if path[-1] in _keys(section)
    ]
    if len(path) > 1 and path[-1] in _keys(schema):
        return "It belongs at the top of the file, outside any table."
    if elsewhere and not difflib.get_close_matches(str(path[-1]), allowed, cutoff=0.8):
        return f"It belongs in [{elsewhere[0]}]."
    return nearest(str(path[-1]), allowed)


def all_keys(section: type[Section]) -> dict[str, Any]:
    """Every dotted key, with its type."""
    keys = _keys(section)
    for name, annotation in _keys(section).items():
        for inner in _sections_in(annotation):
            keys |= {f"{name}.{key}": its_type for key, its_type in all_keys(inner).items()}
    return keys


def _keys(section: type[Section]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in section.model_fields.items()}


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    for inner in get_args(annotation):
        yield from _sections_in(inner)
    if (
        not get_args(annotation)
        and isinstance(annotation, type)
        and issubclass(annotation, Section)
    ):
        yield annotation


def _section_at(section: type[Section], path: tuple[Any, ...]) -> type[Section]:
    for part in path:
        if isinstance(part, str):
            section = next(_sections_in(_keys(section)[part]))
    return section


def _as_written(value: Any) -> str:
    return shortened(json.dumps(value, default=str, ensure_ascii=False), 200)
