"""The [sweep] of a job file, as the axes of its cases."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from sthpc._text import shortened
from sthpc.engine.sweep.axes import Axis, text_of, variable_name
from sthpc.errors import InputError
from sthpc.jobfile import axes, sections
from sthpc.jobfile.schema import Section, all_keys, nearest, validated

MOST_CASES = 10_000
_LARGEST_COUNT_SHOWN = 10**12


class Range(Section):
    start: float
    stop: float
    step: float | None = None
    count: Annotated[int, Field(ge=2)] | None = None
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.step is None) == (self.count is None):
            raise ValueError("a range needs either step or count")
        if self.scale == "log" and not (self.count and min(self.start, self.stop) > 0):
            raise ValueError("a log range needs a count, and a start and stop above 0")
        if self.step is not None and (self.step == 0 or (self.stop - self.start) * self.step < 0):
            raise ValueError("step never leads from start to stop")
        return self

    def values(self, whole: bool, where: str) -> list[Any]:
        axis = (
            sections.Axis(start=self.start, stop=self.stop, step=self.step) if self.step else None
        )
        _check_count(axes.axis_length(axis) if axis else self.count or 0, where)
        spaced = np.geomspace if self.scale == "log" else np.linspace
        numbers = axes.axis_values(axis) if axis else spaced(self.start, self.stop, self.count or 0)
        # Rounded, so that a value can be typed again, and recurs in a finer range.
        return list(dict.fromkeys(round(n) if whole else float(f"{n:.12g}") for n in numbers))


def read_axes(sweep: Any, schema: type[Section], source: str) -> list[Axis]:
    if not (isinstance(sweep, Mapping) and sweep):
        raise InputError(
            f'{source}: [sweep] needs a key with values, such as "neighbors.count" = [8, 32].'
        )
    types = all_keys(schema)
    del types["kind"]
    found = []
    count = 1
    for key, values in dict(_entries(sweep, "")).items():
        where = f'{source}: sweep."{shortened(key)}"'
        if key == "cases":
            steps = _explicit_cases(values, types, source)
        else:
            whole = _is_whole(_type_of(key, types, where))
            if isinstance(values, Mapping):
                values = validated(Range, values, where).values(whole, where)
            if not (isinstance(values, list) and values):
                raise InputError(
                    f"{where} should be a list of values, or {{ start, stop, count }}."
                )
            _check_count(len(values), where)
            steps = [{key: value} for value in values]
        found.append(Axis("case" if key == "cases" else variable_name(key), steps))
        count *= len(steps)
        if count > _LARGEST_COUNT_SHOWN:
            break
        if count <= MOST_CASES:
            _check_distinct(steps, key, where)
    _check_count(count, f"{source}: [sweep]")

    uses = Counter(key for axis in found for key in dict.fromkeys(chain(*axis.steps)))
    if twice_swept := [key for key in uses if uses[key] > 1]:
        raise InputError(
            f"{source}: {twice_swept[0]} is both swept and set in sweep.cases. Drop one."
        )
    return found


def _check_distinct(steps: list[dict[str, Any]], key: str, where: str) -> None:
    seen = set()
    for step in steps:
        text = text_of({name: text_of(value) for name, value in step.items()})
        if text in seen:
            twice = shortened(text_of(step.get(key, step)), 200)
            raise InputError(f"{where} has {twice} twice. Remove one.")
        seen.add(text)


def _entries(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Dotted keys, whether or not TOML had them in quotes."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not _is_range(value):
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_range(table: Mapping[str, Any]) -> bool:
    return any(not isinstance(table.get(end, []), list | Mapping) for end in ("start", "stop"))


def _explicit_cases(cases: Any, types: Mapping[str, Any], source: str) -> list[dict[str, Any]]:
    if not (isinstance(cases, list) and cases and all(isinstance(c, Mapping) for c in cases)):
        raise InputError(f"{source}: sweep.cases should be a list of tables of settings.")
    _check_count(len(cases), f"{source}: sweep.cases")
    steps = [dict(_entries(case, "")) for case in cases]
    for number, step in enumerate(steps, 1):
        for key in step:
            _type_of(key, types, f"{source}: sweep.cases[{number}]: {shortened(key)}")
    return steps


def _type_of(key: str, types: Mapping[str, Any], where: str) -> Any:
    unnumbered = ".".join(part for part in key.split(".") if not part.isdecimal())
    if key.startswith("rasters.") and "rasters" in types:  # its keys are the job's own names
        return int if key.endswith(".band") else str
    if unnumbered not in types:
        raise InputError(f"{where} is not a setting that can be swept. {nearest(key, types)}")
    return types[unnumbered]


def _is_whole(annotation: Any) -> bool:
    return annotation is int or any(map(_is_whole, get_args(annotation)))


def _check_count(count: float, where: str) -> None:
    if count > MOST_CASES:
        shown = f"{count:,.0f}" if count <= _LARGEST_COUNT_SHOWN else "more than 1e12"
        raise InputError(
            f"{where} makes {shown} cases; the limit is {MOST_CASES:,}. Use fewer values, or "
            "split the sweep."
        )
