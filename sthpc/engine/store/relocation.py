"""Moving finished chunks when a sweep gains or reorders cases.

Each is linked to a staging folder, and from there to its new place. Every step is in the journal
before the one behind it is undone, so that a kill at any moment leaves a whole copy on record.
"""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from sthpc.engine.store.files import Verify, fault_of, flush_all
from sthpc.engine.store.journal import JournalRecord, read_records
from sthpc.engine.store.layout import JOURNAL, MOVING, PUBLISHED, RESULTS
from sthpc.engine.store.writer import Writer
from sthpc.engine.store.zarr_format import chunk_files

Places = Sequence[Sequence[str]]  # for each of a tile's arrays, the files that hold its block


def relocate(writer: Writer, wanted: Mapping[str, Places], arrays: Iterable[str]) -> bool:
    """Put tiles and shards where they are `wanted`, by key. Returns whether any has moved."""
    root = writer.root
    records: defaultdict[str, list[JournalRecord]] = defaultdict(list)
    for record in read_records(root):
        records[record.key].append(record)
    misplaced = {
        key
        for key, places in wanted.items()
        if any(_chunks(record) != _flat(places) for record in records.get(key, ()))
    }
    kept = [r for key in records.keys() - misplaced - {PUBLISHED} for r in records[key]]

    staged = []
    for key in misplaced:
        # Another case's file, alike in size and date, may lie there by now: only a checksum tells.
        if whole := next((record for record in records[key] if _is_whole(root, record)), None):
            stage = [[f"{MOVING}/{writer.run}/{key}-{i}"] for i in range(len(wanted[key]))]
            staged.append(_linked(root, whole, stage))
    _flush(root, staged)
    writer.append(staged)
    # This also clears what unfinished tasks left, which would show under another case.
    staying = {name for record in kept for name in record.files}
    for array in arrays:
        for path in chunk_files(root / array):
            if str(path.relative_to(root)) not in staying:
                path.unlink()
    if not misplaced:
        shutil.rmtree(root / MOVING, ignore_errors=True)
        return False

    moved = [_linked(root, record, wanted[record.key]) for record in staged]
    _flush(root, moved)
    # One journal replaces all the others, so that each tile has one place on record again.
    older = list((root / JOURNAL).iterdir())
    writer.write({f"{JOURNAL}/{writer.run}.log": b"".join(r.line() for r in kept + moved)})
    for path in older:
        path.unlink()
    shutil.rmtree(root / MOVING, ignore_errors=True)
    return True


def _chunks(record: JournalRecord) -> list[str]:
    return [name for name in record.files if not name.startswith(RESULTS)]


def _flat(places: Places) -> list[str]:
    return [name for names in places for name in names]


def _is_whole(root: Path, record: JournalRecord) -> bool:
    files = record.files.items()
    return not any(fault_of(root / name, receipt, Verify.ALL) for name, receipt in files)


def _linked(root: Path, record: JournalRecord, places: Places) -> JournalRecord:
    sources = _chunks(record)
    files = {}
    # A record lists its files array by array, with equally many for each.
    for source, names in zip(sources[:: len(sources) // len(places)], places, strict=True):
        for name in names:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).unlink(missing_ok=True)
            try:
                os.link(root / source, root / name)
            except OSError:  # not every file system has links
                shutil.copy2(root / source, root / name)
            files[name] = record.files[source]
    files |= {name: receipt for name, receipt in record.files.items() if name not in sources}
    return JournalRecord(record.key, files, record.kept)


def _flush(root: Path, records: Sequence[JournalRecord]) -> None:
    names = [Path(name) for record in records for name in record.files]
    flush_all({root / up for name in names for up in (name, *name.parents)})
