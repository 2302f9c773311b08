"""Saving finished tasks in a store, and reading their results back."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from sthpc.engine import plain
from sthpc.engine.store import packs
from sthpc.engine.store.files import Content, Receipt, append_durably, write_durably
from sthpc.engine.store.journal import DISCARDED, JournalRecord, Kept
from sthpc.engine.store.layout import JOURNAL, RESULTS, RUNS
from sthpc.engine.store.packs import Extent
from sthpc.engine.store.zarr_format import CHECKSUM_SIZE, with_checksum

_LARGEST_INLINE_RESULT = 16_000


@dataclass(frozen=True)
class Finished:
    """A task's encoded output, not yet saved: its result, and `files` or `blocks` for a shard."""

    key: str
    result: bytes
    files: Mapping[str, Content] = field(default_factory=dict)
    blocks: Sequence[bytes] = ()
    is_temporary: bool = False

    @property
    def is_large(self) -> bool:
        return len(self.result) > _LARGEST_INLINE_RESULT

    def for_files(self) -> Mapping[str, Content]:
        if self.is_large and not self.is_temporary:
            return {**self.files, f"{RESULTS}/{self.key}": self.result}
        return self.files

    def for_pack(self) -> Sequence[bytes]:
        if self.is_large and self.is_temporary:
            return [with_checksum(self.result)]
        return self.blocks

    def kept_at(self, extents: tuple[Extent, ...]) -> Kept:
        """Given where `for_pack` has gone."""
        if self.is_large and self.is_temporary:
            return Kept(extents[0])
        return Kept(b"" if self.is_large else self.result, extents)


@dataclass(frozen=True)
class Writer:
    """One run's right to write to a store; small enough to travel with every task.

    No file is replaced without the run's own folder. The next run removes that folder, so a worker
    that outlives its run can do no harm.
    """

    root: Path
    run: str
    pack_size: int = packs.pack_size_for(0)

    @property
    def scratch(self) -> Path:
        return self.root / RUNS / self.run

    @property
    def go_ahead(self) -> Path:
        """Tasks start only while this exists. Removing a file works even on a full disk."""
        return self.scratch / "go"

    def write(self, contents: Mapping[str, Content]) -> dict[str, Receipt]:
        return write_durably(self.root, self.scratch, contents)

    def commit(self, finished: Sequence[Finished]) -> dict[str, Kept]:
        """Save the tasks' output, then record it. Returns where it is, by key."""
        contents = {name: item for task in finished for name, item in task.for_files().items()}
        receipts = self.write(contents)
        pieces = [task.for_pack() for task in finished]
        in_turn = [piece for of_task in pieces for piece in of_task]
        extents = iter(packs.append(self.root, self._name, in_turn, self.pack_size))
        records = []
        for task, of_task in zip(finished, pieces, strict=True):
            files = {name: receipts[name] for name in task.for_files()}
            kept = task.kept_at(tuple(islice(extents, len(of_task))))
            records.append(JournalRecord(task.key, files, kept))
        self.append(records)
        return {record.key: record.kept for record in records}

    def discard(self, keys: Sequence[str]) -> None:
        """Give up these results, and keep their tasks on record as done."""
        self.append([JournalRecord(key, {}, Kept(DISCARDED)) for key in keys])
        # Format 1 gave each a file.
        discarded = set(keys)
        for path in (self.root / RESULTS).glob("*"):
            if path.name in discarded:
                path.unlink(missing_ok=True)

    def append(self, records: Iterable[JournalRecord]) -> None:
        lines = (record.line() for record in records)
        append_durably(self.root / JOURNAL / f"{self._name}.log", lines)

    def load(self, key: str, result: bytes | Extent) -> Any:
        if isinstance(result, Extent):
            return _load_packed(self.root, result)
        return plain.decode(result) if result else _load_file(self.root / RESULTS / key)

    @property
    def _name(self) -> str:
        """Of this thread's own files."""
        return f"{self.run}-{os.uname().nodename}-{os.getpid()}-{threading.get_native_id()}"


@lru_cache(maxsize=2)
def _load_file(path: Path) -> Any:
    return plain.decode(path.read_bytes())


@lru_cache(maxsize=2)
def _load_packed(root: Path, extent: Extent) -> Any:
    return plain.decode(packs.read(root, extent)[:-CHECKSUM_SIZE])
