"""The record of finished tasks.

A chunk's existence proves nothing, so a task is done only when the journal says so. Each writer
appends to a file of its own, which needs no locks on a network file system. Each line carries a
checksum, so a torn or damaged one costs only its own task.
"""

import base64
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sthpc.engine.store.files import Receipt
from sthpc.engine.store.layout import JOURNAL
from sthpc.engine.store.packs import Extent

DISCARDED = b"\xc1"  # in place of a temporary result; MessagePack never writes it


class Kept(NamedTuple):
    """Where a finished task's output is. `blocks` are a tile's, while they wait for their shard."""

    result: bytes | Extent  # empty if it has a file of its own
    blocks: tuple[Extent, ...] = ()


class JournalRecord(NamedTuple):
    key: str
    files: dict[str, Receipt]
    kept: Kept = Kept(b"")

    def line(self) -> bytes:
        result, blocks = self.kept
        entry: dict[str, Any] = {"task": self.key, "files": self.files}
        entry["result"] = base64.b64encode(result).decode() if isinstance(result, bytes) else result
        if blocks:
            entry["blocks"] = blocks
        text = json.dumps(entry).encode()
        # The leading newline ends a line that a full disk cut short.
        return b"\n%08x %s" % (zlib.crc32(text), text)


def read_records(root: Path) -> Iterator[JournalRecord]:
    """Every whole record, the latest run's first."""
    for path in sorted((root / JOURNAL).glob("*.log"), reverse=True):
        with path.open("rb") as lines:
            for line in lines:
                checksum, _, text = line.rstrip().partition(b" ")
                if text and checksum == b"%08x" % zlib.crc32(text):
                    yield _record_of(json.loads(text))


def _record_of(entry: dict[str, Any]) -> JournalRecord:
    files = {name: Receipt(*parts) for name, parts in entry["files"].items()}
    written = entry["result"]
    result = base64.b64decode(written) if isinstance(written, str) else Extent(*written)
    blocks = tuple(Extent(*parts) for parts in entry.get("blocks", ()))
    return JournalRecord(entry["task"], files, Kept(result, blocks))


def journal_sizes(root: Path, part: str) -> set[tuple[str, int]]:
    """It gains an entry whenever a task finishes; in a job array, a task of this `part`."""
    journals = (root / JOURNAL).glob(f"*p{part}-*.log" if part else "*.log")
    return {(path.name, path.stat().st_size) for path in journals}
