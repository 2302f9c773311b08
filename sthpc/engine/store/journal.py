"""The record of finished tasks.

A chunk's existence proves nothing, so a task is done only when the journal says so. Each writer
appends to a file of its own, which needs no locks on a network file system. Each line carries a
checksum, so a torn or damaged one costs only its own task.
"""

import base64
import json
import os
import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sthpc.engine import plain
from sthpc.engine.store.files import Receipt, flush, write_durably
from sthpc.engine.store.layout import JOURNAL, RESULTS, RUNS

_LARGEST_INLINE_RESULT = 16_000
DISCARDED = b"\xc1"  # in place of a temporary result; MessagePack never writes it
_END_OF_NOTE = b"\nend of note"


class JournalRecord(NamedTuple):
    key: str
    files: dict[str, Receipt]
    result: bytes  # empty if it has a file of its own

    def line(self) -> bytes:
        result = base64.b64encode(self.result).decode()
        text = json.dumps({"task": self.key, "files": self.files, "result": result}).encode()
        # The leading newline ends a line that a full disk cut short.
        return b"\n%08x %s" % (zlib.crc32(text), text)


class Finished(NamedTuple):
    """A task's encoded result and chunks, not yet saved."""

    key: str
    result: bytes
    contents: Mapping[str, bytes]


def read_records(root: Path) -> Iterator[JournalRecord]:
    """Every whole record, the latest run's first."""
    for path in sorted((root / JOURNAL).glob("*.log"), reverse=True):
        with path.open("rb") as lines:
            for line in lines:
                checksum, _, text = line.rstrip().partition(b" ")
                if text and checksum == b"%08x" % zlib.crc32(text):
                    entry = json.loads(text)
                    files = {name: Receipt(*parts) for name, parts in entry["files"].items()}
                    yield JournalRecord(entry["task"], files, base64.b64decode(entry["result"]))


def journal_sizes(root: Path, part: str) -> set[tuple[str, int]]:
    """It gains an entry whenever a task finishes; in a job array, a task of this `part`."""
    journals = (root / JOURNAL).glob(f"*p{part}-*.log" if part else "*.log")
    return {(path.name, path.stat().st_size) for path in journals}


@dataclass(frozen=True)
class Writer:
    """One run's right to write to a store; small enough to travel with every task.

    Files pass through the run's own folder. The next run removes that folder, so a worker that
    outlives its run can do no harm.
    """

    root: Path
    run: str

    @property
    def scratch(self) -> Path:
        return self.root / RUNS / self.run

    @property
    def go_ahead(self) -> Path:
        """Tasks start only while this exists. Removing a file works even on a full disk."""
        return self.scratch / "go"

    def write(self, contents: Mapping[str, bytes]) -> dict[str, Receipt]:
        return write_durably(self.root, self.scratch, contents)

    def commit(self, finished: Sequence[Finished]) -> dict[str, bytes]:
        """Save tasks' files and results, then record them. Returns what `load` needs, by key."""
        files = {}
        inline = {}
        for key, result, contents in finished:
            is_large = len(result) > _LARGEST_INLINE_RESULT
            files[key] = {**contents, f"{RESULTS}/{key}": result} if is_large else contents
            inline[key] = b"" if is_large else result
        receipts = self.write({name: files[key][name] for key in files for name in files[key]})
        self.append(
            [
                JournalRecord(k, {name: receipts[name] for name in files[k]}, inline[k])
                for k in files
            ]
        )
        return inline

    def discard(self, keys: Sequence[str]) -> None:
        """Delete these results, and keep their tasks on record as done."""
        self.append([JournalRecord(key, {}, DISCARDED) for key in keys])
        for key in keys:
            (self.root / RESULTS / key).unlink(missing_ok=True)

    def leave_note(self, key: str, inline: bytes) -> None:
        """So that a task is not redone if its worker dies before the launcher hears of it."""
        with suppress(OSError):
            (self.scratch / key).write_bytes(inline + _END_OF_NOTE)

    def read_note(self, key: str) -> bytes | None:
        with suppress(OSError):
            if (note := (self.scratch / key).read_bytes()).endswith(_END_OF_NOTE):
                return note.removesuffix(_END_OF_NOTE)
        return None

    def drop_note(self, key: str) -> None:
        with suppress(OSError):
            (self.scratch / key).unlink()

    def append(self, records: Iterable[JournalRecord]) -> None:
        writer = f"{os.uname().nodename}-{os.getpid()}-{threading.get_native_id()}"
        path = self.root / JOURNAL / f"{self.run}-{writer}.log"
        with path.open("ab") as journal:
            is_new = journal.tell() == 0
            journal.writelines(record.line() for record in records)
            journal.flush()
            os.fsync(journal.fileno())
        if is_new:
            flush(path.parent)

    def load(self, key: str, inline: bytes) -> Any:
        return plain.decode(inline) if inline else _load_file(self.root / RESULTS / key)


@lru_cache(maxsize=2)
def _load_file(path: Path) -> Any:
    return plain.decode(path.read_bytes())
