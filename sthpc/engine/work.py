"""What a worker does with one task."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sthpc.engine.blas_threads import one_blas_thread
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


class Held:
    """An argument that Dask brings from a worker's memory."""


@dataclass(frozen=True)
class Assignment:
    writer: Writer
    key: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    saved: bool
    owns: Chunk | None
    arrays: Mapping[str, TiledArray]


def perform(assignment: Assignment, held: list[Any]) -> Any:
    """Returns the result if it stays in memory, or else what `Writer.load` needs."""
    writer = assignment.writer
    # Dask may rebuild a held result for a task that is under way, so those are never skipped.
    if assignment.saved:
        if (inline := writer.read_note(assignment.key)) is not None:
            return inline
        if not writer.go_ahead.exists():
            raise Skipped

    in_memory = iter(held)

    def resolve(argument: Any) -> Any:
        if isinstance(argument, Saved):
            return writer.load(argument.key, argument.inline)
        return next(in_memory) if isinstance(argument, Held) else argument

    with one_blas_thread():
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
