"""What a job leaves in its store. A name with a slash lies in a group."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Variable:
    """A result that is small enough to hold whole."""

    values: Any
    dimensions: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)


class Written(NamedTuple):
    """The shares of an array's chunks, and of its files, that a plan writes."""

    chunks: float = 1
    files: float = 1


@dataclass(frozen=True)
class TiledArray:
    """A result that tasks write a chunk at a time. An unwritten chunk reads as `fill`.

    With `shards`, so many chunks along each dimension share a file. The `separator` stands between
    the indices in a file's name. If not all is `written`, `fill` is the result in the rest.
    """

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str = "float64"
    fill: Any = math.nan
    attributes: dict[str, Any] = field(default_factory=dict)
    shards: tuple[int, ...] | None = None
    separator: str = "/"
    written: Written = field(default_factory=Written)

    @property
    def bytes(self) -> int:
        """Of text, only the lengths; whoever plans it adds the characters."""
        item_size = 4 if self.dtype == "string" else np.dtype(self.dtype).itemsize
        return math.prod(self.shape) * item_size

    @property
    def written_bytes(self) -> int:
        return round(self.bytes * self.written.chunks)

    @property
    def chunk_counts(self) -> tuple[int, ...]:
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def files(self) -> int:
        """Of chunks or shards."""
        in_each = self.shards or (1,) * len(self.shape)
        sides = zip(self.chunk_counts, in_each, strict=True)
        at_most = math.prod(-(-chunks // sharing) for chunks, sharing in sides)
        return round(at_most * self.written.files)

    def size_of(self, index: tuple[int, ...]) -> int:
        """How many values a chunk holds; fewer at the array's edge."""
        sides = zip(index, self.shape, self.chunks, strict=True)
        return math.prod(min(chunk, size - i * chunk) for i, size, chunk in sides)

    def whole_index(self, index: tuple[int, ...]) -> tuple[int, ...]:
        return index + (0,) * (len(self.shape) - len(index))

    def along(self, dimension: str, size: int, long_name: str) -> "TiledArray":
        """With one more dimension, last, of which each chunk holds the whole."""
        shape = (*self.shape, size)
        chunks = (*self.chunks, size)
        attributes = self.attributes | {"long_name": long_name}
        dimensions = (*self.dimensions, dimension)
        return replace(
            self, dimensions=dimensions, shape=shape, chunks=chunks, attributes=attributes
        )

    def like(self, dtype: str, fill: Any, attributes: Mapping[str, Any]) -> "TiledArray":
        return replace(self, dtype=dtype, fill=fill, attributes={**attributes, **self.attributes})


@dataclass(frozen=True)
class Summary:
    """What the last task of a plan returns.

    `chosen` holds the settings that were fitted or chosen, in the job file's own sections and keys;
    None withdraws a key. `lines` tell the result in words, each under a label,
    and `table` follows them.
    """

    variables: dict[str, Variable] = field(default_factory=dict)
    chosen: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    table: tuple[str, ...] = ()

    def __or__(self, other: "Summary") -> "Summary":
        return Summary(
            self.variables | other.variables,
            merged(self.chosen, other.chosen),
            self.lines | other.lines,
            (*self.warnings, *other.warnings),
            other.table or self.table,
        )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def count_of_cases(sizes: Mapping[str, int], states: Iterable[str] = ()) -> str:
    """Such as "6 (2 degree x 3 count), 1 failed", from a sweep's dimensions and `case_status`."""
    dimensions = " x ".join(f"{size:,} {name}" for name, size in sizes.items())
    counts = Counter(states)
    unfinished = [f"{counts[state]:,} {state}" for state in ("failed", "pending") if counts[state]]
    return ", ".join([f"{math.prod(sizes.values()):,} ({dimensions})", *unfinished])


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings, with those of `over` winning."""
    both = dict(base)
    for key, value in over.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key, {}), Mapping)
        both[key] = merged(base.get(key, {}), value) if nested else value
    return both


def without_none(settings: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in settings.items() if value is not None}
    return {k: without_none(v) if isinstance(v, Mapping) else v for k, v in kept.items()}
