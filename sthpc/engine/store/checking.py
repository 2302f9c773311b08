"""Comparing the journal with the files that it lists."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sthpc.engine.store import packs
from sthpc.engine.store.files import Verify, fault_of, side_by_side
from sthpc.engine.store.journal import JournalRecord, Kept, read_records
from sthpc.engine.store.layout import FAULTS, PACKS
from sthpc.engine.store.packs import Extent


class CheckedJournal(NamedTuple):
    """By task: the output of those whose files are whole, and the others' faults by file name.

    A tile stays finished when its blocks are gone, as they are once their shard is written.
    """

    finished: dict[str, Kept]
    faults: dict[str, dict[str, str]]


def check_records(root: Path, verify: Verify) -> CheckedJournal:
    records = list(read_records(root))
    inspector = _Inspector(root, verify)
    verdicts = side_by_side(inspector.inspect, records)
    checked = CheckedJournal({}, {})
    for record, (kept, faults) in zip(records, verdicts, strict=True):
        later = checked.finished.get(record.key)
        if faults and not later:
            checked.faults.setdefault(record.key, faults)
        elif not faults and (not later or (kept.blocks and not later.blocks)):
            checked.finished[record.key] = kept
    return checked


class _Inspector:
    def __init__(self, root: Path, verify: Verify) -> None:
        self._root = root
        self._verify = verify
        self._pack_sizes = packs.sizes(root)
        self._suspects: dict[str, str] = {}
        with suppress(FileNotFoundError, ValueError):
            self._suspects = json.loads((root / FAULTS).read_bytes())

    def inspect(self, record: JournalRecord) -> tuple[Kept, dict[str, str]]:
        faults = {}
        for name, receipt in record.files.items():
            verify = Verify.ALL if name in self._suspects else self._verify
            if fault := fault_of(self._root / name, receipt, verify):
                faults[name] = fault
        result, blocks = record.kept
        if isinstance(result, Extent) and not self._is_whole(result):
            is_there = result.pack in self._pack_sizes
            faults[f"{PACKS}/{result.pack}"] = "damaged" if is_there else "missing"
        return Kept(result, blocks if all(map(self._is_whole, blocks)) else ()), faults

    def _is_whole(self, extent: Extent) -> bool:
        if extent.offset + extent.size > self._pack_sizes.get(extent.pack, 0):
            return False
        # A pack's date says nothing of the pieces in it.
        return self._verify is Verify.SIZES or packs.is_whole(self._root, extent)
