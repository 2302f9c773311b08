"""A plan: the tasks of a job, what they need from each other, and the chunks that they own."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plain import fingerprint
from sthpc.engine.records import PLAIN, Record, record_for, record_of_result
from sthpc.engine.results import Summary, TiledArray
from sthpc.engine.store.zarr_format import chunk_name

_FILES_OF_SUMMARY_AND_RECORDS = 70


class Chunk(NamedTuple):
    """The chunk at `index` in each of several tiled arrays, whose chunks have this `shape`."""

    arrays: tuple[str, ...]
    index: tuple[int, ...]  # type: ignore[assignment]
    shape: tuple[int, ...]


class Tile(NamedTuple):
    """What a task that owns a chunk returns: a block for each array, and a result for others."""

    blocks: Mapping[str, np.ndarray]
    result: Any = None


@dataclass(eq=False, slots=True, repr=False)
class Task:
    """A call of `function`, in which each argument that is a task stands for its result.

    A `saved` result is computed once for the life of the store. It is plain data, or of a type that
    has a record, as the function's return annotation says. Any other result stays in the workers'
    memory and is computed again when needed. `seconds` is a rough cost, which drives the progress
    bar and lets quick tasks travel together.

    A `resident` result is not saved or sent. Each worker makes its own, and keeps the latest.
    Short tasks that need it can then go to any worker; Dask would queue them on one that holds it.

    A `temporary` result is saved, but deleted once the job is complete. A task is skipped, with
    None as its result, if the result of `only_if`, which it must need, is None. `leads` go before
    it in the plan's order, without being needed. It waits for the tasks that it comes `after`, but
    takes nothing from them.

    The key, by which equal work is recognised across runs and releases, comes from the `name`, the
    `version` and the `identity`, and from nothing about the function. The identity is what the
    result depends on, by default the arguments; give it to keep a key when those change. Raise the
    version when the function comes to give other values.
    """

    name: str
    function: Callable[..., Any] | None
    arguments: tuple[Any, ...] = ()
    owns: Chunk | None = None
    saved: bool = True
    seconds: float = 0.01
    temporary: bool = False
    only_if: "Task | None" = None
    leads: Sequence["Task"] = ()
    after: Sequence["Task"] = ()
    version: int = 1
    identity: tuple[Any, ...] | None = None
    record: Record = PLAIN
    resident: bool = False
    key: str = field(init=False)

    def __post_init__(self) -> None:
        name = self.name if self.version == 1 else f"{self.name}, version {self.version}"
        identity = self.arguments if self.identity is None else self.identity
        self.key = fingerprint((name, identity, self.owns))
        if self.function and self.saved and not self.owns:
            self.record = record_of_result(self.function)

    def __repr__(self) -> str:
        """Without the arguments, through which it would print the whole plan many times over."""
        return f"<Task {self.label}>"

    @property
    def needs(self) -> list["Task"]:
        given = (argument for argument in self.arguments if isinstance(argument, Task))
        return [*given, *self.after]

    @property
    def is_inline(self) -> bool:
        """Cheaper to compute wherever it is needed than to send."""
        return not self.saved and (self.seconds < 0.01 or self.resident)

    @property
    def lasts(self) -> bool:
        """Whether a complete store has its result."""
        return self.saved and not self.temporary

    @property
    def prerequisites(self) -> list["Task"]:
        """The distinct tasks to wait for: those needed, directly or through inline ones."""
        found = (
            t for need in self.needs for t in (need.prerequisites if need.is_inline else [need])
        )
        return list({task.key: task for task in found}.values())

    @property
    def label(self) -> str:
        return f"{self.name} {list(self.owns.index)}" if self.owns else self.name


class ShardTask(Task):
    """Writes the blocks of the tiles that it comes `after` into one file for each array."""

    __slots__ = ()


def as_task(name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Task:
    """The `Step` that turns a method's workflow into a plan."""
    return Task(name, function, arguments, **options)


def given(name: str, value: Any, record: Record | None = None) -> Task:
    """Data for many tasks. It goes into the store, from which each worker reads it once."""
    record = record or record_for(type(value))
    return Task(name, None, (record.write(value),), seconds=0, record=record)


def total(tasks: Sequence[Task]) -> Task:
    """Adds up results that are dicts of numbers, in a tree and in a fixed order."""
    fan_in = 500
    if len(tasks) > fan_in:
        return total([total(tasks[i : i + fan_in]) for i in range(0, len(tasks), fan_in)])
    return Task("total", _add, tuple(tasks), seconds=0.0005)


def _add(*parts: Mapping[str, float]) -> dict[str, float]:
    sums: Counter[str] = Counter()
    for part in parts:
        sums.update(part)
    return dict(sums)


def in_order(goals: Iterable[Task]) -> Iterator[Task]:
    """Each distinct task that the goals need, once, after all that it needs itself."""
    seen: set[str] = set()
    stack: list[tuple[Task | None, Iterator[Task]]] = [(None, iter(goals))]
    while stack:
        task, needs = stack[-1]
        if need := next((need for need in needs if need.key not in seen), None):
            seen.add(need.key)
            stack.append((need, chain(need.leads, need.needs)))
        else:
            stack.pop()
            if task:
                yield task


class Destination(NamedTuple):
    """How a block is encoded, and the files that get it: in a sweep, one for each case."""

    array: TiledArray
    files: list[str]


def is_packed(task: Task, array: TiledArray) -> bool:
    """Whether the task's block waits for a shard, instead of going to a file."""
    return bool(array.shards) and not isinstance(task, ShardTask)


@dataclass(frozen=True)
class Plan:
    """`summary` returns a `Summary`, and depends, however indirectly, on every other task.

    `known` is the part of the summary that needs no run. `memory` is the most bytes that one
    worker's tasks hold at a time. `scores` name the variables by which a sweep compares cases; the
    lowest first score is the best, if all cases are about one `subject`.
    """

    summary: Task
    arrays: Mapping[str, TiledArray] = field(default_factory=dict)
    known: Summary = field(default_factory=Summary)
    memory: float = 0
    scores: tuple[str, ...] = ()
    subject: str = ""
    temporary_disk: float = 0

    @property
    def goals(self) -> list[Task]:
        return [self.summary]

    @property
    def disk(self) -> int:
        """The size of the results before compression."""
        small = sum(np.asarray(known.values).nbytes for known in self.known.variables.values())
        tiled = sum(array.written_bytes for array in self.arrays.values())
        return int(self.temporary_disk) + small + tiled

    @property
    def files(self) -> int:
        """About how many the finished store has."""
        tiled = sum(array.files + 1 for array in self.arrays.values())
        return tiled + 2 * len(self.known.variables) + _FILES_OF_SUMMARY_AND_RECORDS

    def destinations(self, task: Task) -> dict[str, Destination]:
        if not task.owns:
            return {}
        found = {}
        for name in task.owns.arrays:
            array = self.arrays[name]
            file = chunk_name(name, array.whole_index(task.owns.index))
            found[name] = Destination(array, [] if is_packed(task, array) else [file])
        return found

    def conclude(self, results: Mapping[str, Summary], failures: Mapping[str, str]) -> Summary:
        """All that is known, given the results and failures of the goals so far, by key."""
        return self.known | results.get(self.summary.key, Summary())
