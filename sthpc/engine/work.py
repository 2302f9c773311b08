"""What a worker does with one task."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sthpc.engine.plan import Chunk
from sthpc.engine.results import TiledArray
from sthpc.engine.store.journal import Writer
from sthpc.engine.store.zarr_format import chunk_name, encode_chunk


class Skipped(Exception):
    """The run was told to stop before this task began."""


@dataclass(frozen=True)
class Saved:
    """An argument that is an earlier task's saved result."""

    key: str
    inline: bytes


@dataclass(frozen=True)
class Held:
    """An argument that Dask brings from a worker's memory."""

    position: int


@dataclass(frozen=True)
class Assignment:
    writer: Writer
    key: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    saved: bool
    owns: Chunk | None
    arrays: Mapping[str, TiledArray]


def perform(assignment: Assignment, *held: Any) -> Any:
    """Returns the result if it stays in memory, or else what `Writer.load` needs."""
    writer = assignment.writer
    # Dask may rebuild a held result for a task that is under way, so those are never skipped.
    if assignment.saved:
        if (inline := writer.read_note(assignment.key)) is not None:
            return inline
        if not writer.go_ahead.exists():
            raise Skipped

    def resolve(argument: Any) -> Any:
        if isinstance(argument, Saved):
            return writer.load(argument.key, argument.inline)
        return held[argument.position] if isinstance(argument, Held) else argument

    with _one_blas_thread():
        result = assignment.function(*map(resolve, assignment.arguments))
    if not assignment.saved:
        return result
    chunks = {}
    if assignment.owns:
        blocks, result = result
        for name, array in assignment.arrays.items():
            chunks[chunk_name(name, assignment.owns.index)] = encode_chunk(array, blocks[name])
    inline = writer.commit(assignment.key, result, chunks)
    writer.leave_note(assignment.key, inline)
    return inline


class _BlasThreads:
    """BLAS rounds differently with each thread count, and values must not depend on the cluster.

    The limit is global to the process, which may be the user's own: the last task out lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0
        self._libraries: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:
                import scipy.linalg  # noqa: F401 - it brings a BLAS of its own
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController()
            if not self._tasks:
                self._limit = self._libraries.limit(limits=1)
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._limit.restore_original_limits()


_one_blas_thread = _BlasThreads()
