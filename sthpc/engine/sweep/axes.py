"""The dimensions of a sweep, and its cases."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sthpc.engine.results import Variable


@dataclass(frozen=True)
class Axis:
    """A dimension. Each of its `steps` sets one key, or for explicit cases several."""

    name: str
    steps: Sequence[Mapping[str, Any]]

    def coordinates(self) -> dict[str, Variable]:
        keys = dict.fromkeys(key for step in self.steps for key in step)
        found = {
            variable_name(key): Variable(
                _labels([step.get(key) for step in self.steps]), (self.name,), {"long_name": key}
            )
            for key in keys
        }
        return {self.name: Variable(np.arange(len(self.steps)), (self.name,))} | found


@dataclass(frozen=True)
class Case:
    position: tuple[int, ...]
    values: Mapping[str, Any]

    @property
    def name(self) -> str:
        """It stays the same when the sweep gains cases."""
        return ", ".join(f"{key}={text_of(self.values[key])}" for key in sorted(self.values))

    @property
    def group(self) -> str:
        """Where the store keeps the results that cannot be stacked."""
        plain = re.sub(r"[^a-z0-9_.,=+-]", "_", self.name.replace(", ", ","))
        if plain != self.name.replace(", ", ",") or len(plain) > 100:
            plain = f"{plain[:80]}-{hashlib.sha256(self.name.encode()).hexdigest()[:12]}"
        return f"cases/{plain or 'base'}"


def cases_of(axes: Sequence[Axis]) -> Iterator[Case]:
    for picks in itertools.product(*(enumerate(axis.steps) for axis in axes)):
        values = {key: value for _, step in picks for key, value in step.items()}
        yield Case(tuple(index for index, _ in picks), values)


def variable_name(key: str) -> str:
    return key.replace(".", "_")


def text_of(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, sort_keys=True)


def _labels(values: Sequence[Any]) -> np.ndarray:
    """Numbers if they all are, with "all" as infinity and NaN for a key left out; or else text."""
    numbers = [np.nan if value is None else np.inf if value == "all" else value for value in values]
    if all(type(number) is int or isinstance(number, float) for number in numbers):
        return np.array(numbers)
    return np.array(["" if value is None else text_of(value) for value in values], dtype=object)
