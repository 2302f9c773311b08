"""What a worker does with a bundle of tasks."""

import os
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import cloudpickle

from sthpc._host import hosted_by
from sthpc.engine import plain
from sthpc.engine.blas_threads import one_blas_thread
from sthpc.engine.calls import Call, Held, Saved, ShardCall
from sthpc.engine.news import Report, WorkerHost
from sthpc.engine.resident import Resident
from sthpc.engine.sharding import ShardContent
from sthpc.engine.store.files import Content, is_full_disk
from sthpc.engine.store.journal import Kept
from sthpc.engine.store.writer import Finished, Writer
from sthpc.engine.store.zarr_format import encode_chunk
from sthpc.engine.usage import effort_since

_MOST_SECONDS_UNSAVED = 0.25
_resident = Resident()


class PickledBundle:
    """A bundle, pickled once. Dask would otherwise hash every argument, and unpack them all."""

    def __init__(self, writer: Writer, calls: Sequence[Call | ShardCall]) -> None:
        self._token = calls[0].key
        self.content = cloudpickle.dumps((writer, calls))

    def __dask_tokenize__(self) -> str:
        return self._token


def perform(bundle: PickledBundle, held: Mapping[str, Any]) -> Any:
    """Sends a `Report`. Returns the result of a task that is not saved, which comes alone."""
    started = time.monotonic()
    writer, calls = cloudpickle.loads(bundle.content)
    runner = _BundleRunner(writer, held)
    host = WorkerHost(writer)
    result = None
    failed = None
    with one_blas_thread(), hosted_by(host):
        # Dask may rebuild a held result for a task that is under way, so those are never skipped.
        if isinstance(calls[0], Call) and not calls[0].saved:
            result = runner.compute(calls[0])
        else:
            failed = runner.finish_in_turn(calls)
    host.send(Report(runner.saved, failed, effort_since(started)))
    return result


class _BundleRunner:
    """Computes a bundle's tasks in turn, and saves their results several at a time."""

    def __init__(self, writer: Writer, held: Mapping[str, Any]) -> None:
        self.saved: dict[str, Kept] = {}
        self._writer = writer
        self._held = held
        self._inline: dict[int, Any] = {}
        self._unsaved: dict[str, Finished] = {}
        self._saved_at = time.monotonic()

    def finish_in_turn(self, calls: Sequence[Call | ShardCall]) -> str | None:
        """Returns the key of a task that fails among others. Sent alone, it raises its error."""
        failed = None
        for call in calls:
            if not self.may_go_ahead():
                break
            try:
                self.finish(call)
            except Exception as error:
                if len(calls) == 1 or is_full_disk(error):
                    raise
                failed = call.key
                break
        self.save()
        return failed

    def may_go_ahead(self) -> bool:
        return self._writer.go_ahead.exists()

    def finish(self, call: Call | ShardCall) -> None:
        output = self._shard(call) if isinstance(call, ShardCall) else self._output(call)
        self._unsaved[call.key] = output
        if time.monotonic() > self._saved_at + _MOST_SECONDS_UNSAVED:
            self.save()

    def save(self) -> None:
        finished = list(self._unsaved.values())
        self._unsaved = {}
        if finished:
            self.saved |= self._writer.commit(finished)
        self._saved_at = time.monotonic()

    def compute(self, call: Call) -> Any:
        return call.function(*map(self._resolve, call.arguments))

    def _output(self, call: Call) -> Finished:
        result = self.compute(call)
        files: dict[str, Content] = {}
        for_shard = []
        if call.destinations:
            blocks, result = result
            for name, (array, names) in call.destinations.items():
                chunk = encode_chunk(array, blocks[name])
                files |= dict.fromkeys(names, chunk)
                if array.shards:
                    for_shard.append(chunk)
        encoded = plain.encode(call.record.write(result))
        return Finished(call.key, encoded, files, for_shard, call.temporary)

    def _shard(self, call: ShardCall) -> Finished:
        files: dict[str, Content] = {}
        for number, (array, names) in enumerate(call.destinations.values()):
            chunks = {index: blocks[number] for index, blocks in call.tiles.items()}
            files |= dict.fromkeys(names, ShardContent(self._writer.root, array, chunks))
        return Finished(call.key, plain.encode(None), files)

    def _resolve(self, argument: Any) -> Any:
        match argument:
            case Saved(key, _, record) if key in self._unsaved:
                return record.read(plain.decode(self._unsaved[key].result))
            case Saved(key, place, record):
                place = self.saved[key].result if place is None else place
                return record.read(self._writer.load(key, place))
            case Call(resident=True):
                run_goes_on = partial(os.path.exists, self._writer.go_ahead)
                compute = partial(self.compute, argument)
                return _resident.result_of(argument.key, compute, run_goes_on)
            case Call():
                if id(argument) not in self._inline:
                    self._inline[id(argument)] = self.compute(argument)
                return self._inline[id(argument)]
            case Held(key):
                return self._held[key]
        return argument
