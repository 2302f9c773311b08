"""What a worker does with a bundle of tasks."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle

from sthpc.engine import plain
from sthpc.engine.blas_threads import one_blas_thread
from sthpc.engine.plan import Destination
from sthpc.engine.records import Record
from sthpc.engine.store.journal import Finished, Writer
from sthpc.engine.store.zarr_format import encode_chunk

_MOST_SECONDS_UNSAVED = 0.25


class Call(NamedTuple):
    """A task, or as an argument an inline one."""

    key: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    saved: bool
    destinations: Mapping[str, Destination]
    record: Record


class Saved(NamedTuple):
    """An argument that is a saved result. With no `inline`, it comes from the same bundle."""

    key: str
    inline: bytes | None
    record: Record


class Held(NamedTuple):
    """An argument that Dask brings from a worker's memory."""

    key: str


class PickledBundle:
    """A bundle, pickled once. Dask would otherwise hash every argument, and unpack them all."""

    def __init__(self, writer: Writer, calls: Sequence[Call]) -> None:
        self._token = calls[0].key
        self.content = cloudpickle.dumps((writer, calls))

    def __dask_tokenize__(self) -> str:
        return self._token


def perform(bundle: PickledBundle, held: Mapping[str, Any]) -> Any:
    """Returns the result of a task that is not saved; or else what `Writer.load` needs, by key.

    Tasks that had not begun when the run was told to stop are left out.
    """
    writer, calls = cloudpickle.loads(bundle.content)
    runner = _BundleRunner(writer, held)
    with one_blas_thread():
        # Dask may rebuild a held result for a task that is under way, so those are never skipped.
        if not calls[0].saved:
            return runner.compute(calls[0])
        try:
            for call in calls:
                if (inline := writer.read_note(call.key)) is not None:
                    runner.saved[call.key] = inline
                elif writer.go_ahead.exists():
                    runner.finish(call)
                else:
                    break
        finally:
            runner.save()
    return runner.saved


class _BundleRunner:
    """Computes a bundle's tasks in turn, and saves their results several at a time."""

    def __init__(self, writer: Writer, held: Mapping[str, Any]) -> None:
        self.saved: dict[str, bytes] = {}
        self._writer = writer
        self._held = held
        self._inline: dict[int, Any] = {}
        self._unsaved: dict[str, Finished] = {}
        self._saved_at = time.monotonic()

    def finish(self, call: Call) -> None:
        result = self.compute(call)
        chunks: dict[str, bytes] = {}
        if call.destinations:
            blocks, result = result
            for name, (array, files) in call.destinations.items():
                chunks |= dict.fromkeys(files, encode_chunk(array, blocks[name]))
        encoded = plain.encode(call.record.write(result))
        self._unsaved[call.key] = Finished(call.key, encoded, chunks)
        if time.monotonic() > self._saved_at + _MOST_SECONDS_UNSAVED:
            self.save()

    def save(self) -> None:
        finished = list(self._unsaved.values())
        self._unsaved = {}
        for key, inline in (self._writer.commit(finished) if finished else {}).items():
            self._writer.leave_note(key, inline)
            self.saved[key] = inline
        self._saved_at = time.monotonic()

    def compute(self, call: Call) -> Any:
        return call.function(*map(self._resolve, call.arguments))

    def _resolve(self, argument: Any) -> Any:
        match argument:
            case Saved(key, _, record) if key in self._unsaved:
                return record.read(plain.decode(self._unsaved[key].result))
            case Saved(key, inline, record):
                inline = self.saved[key] if inline is None else inline
                return record.read(self._writer.load(key, inline))
            case Call():
                if id(argument) not in self._inline:
                    self._inline[id(argument)] = self.compute(argument)
                return self._inline[id(argument)]
            case Held(key):
                return self._held[key]
        return argument
