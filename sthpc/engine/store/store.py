"""A store as its run sees it: claimed, matched to the job, and published."""

import json
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sthpc.engine.results import Summary, TiledArray
from sthpc.engine.store import layout, lock, packs
from sthpc.engine.store.files import Receipt, remove_drafts
from sthpc.engine.store.journal import JournalRecord, read_records
from sthpc.engine.store.manifest import Manifest, is_store, read_manifest
from sthpc.engine.store.status import root_attributes
from sthpc.engine.store.writer import Writer
from sthpc.engine.store.zarr_format import (
    as_json,
    chunk_files,
    group_document,
    metadata_files,
    variable_chunks,
)
from sthpc.engine.usage import Usage
from sthpc.errors import InputError, argument


def check_destination(root: Path, manifest: Manifest, overwrite: bool) -> None:
    """Refuse a path that holds anything but an empty folder or this job's store."""
    if not is_store(root):
        if root.exists() and (not root.is_dir() or any(root.iterdir())):
            raise InputError(
                f"{root} exists and is not an sthpc store, so it will not be touched. "
                f"Write elsewhere with {argument('output')}."
            )
    elif not overwrite:
        changes = manifest.changes_since(read_manifest(root) or manifest)
        if changes:
            raise InputError(
                f"{root} holds the results of a different job:\n  " + "\n  ".join(changes) + "\n"
                f"Replace them with {argument('overwrite')}, or write elsewhere with "
                f"{argument('output')}."
            )


def ask_to_stop(root: Path, slurm_job: str) -> None:
    """Have a job's run finish the tasks under way and start no more, whatever host it is on."""
    for go_ahead in (root / layout.RUNS).glob("*/go"):
        with suppress(OSError):
            if go_ahead.read_text() == slurm_job:
                go_ahead.unlink()


def bytes_held(root: Path) -> int:
    """The room that a run on this store can count on beside the free disk."""
    sizes = {name: r.size for record in read_records(root) for name, r in record.files.items()}
    return sum(sizes.values()) + sum(packs.sizes(root).values())


def starts_afresh(root: Path, overwrite: bool) -> bool:
    """A requeued Slurm job runs the same command again, and must not discard its own work."""
    with suppress(OSError):
        if overwrite and int(os.environ.get("SLURM_RESTART_COUNT", 0)):
            return (root / layout.BEGUN_BY).read_bytes() != _slurm_job()
    return overwrite


class Store:
    """While `is_new`, nothing of this job is laid out, and any earlier results are still whole."""

    def __init__(
        self,
        writer: Writer,
        heartbeat: lock.Heartbeat,
        manifest: Manifest,
        earlier: Manifest | None,
    ) -> None:
        self.root = writer.root
        self.writer = writer
        self.heartbeat = heartbeat
        self.is_new = earlier is None
        sweeps = (json.dumps(m.settings.get("sweep")) for m in (manifest, earlier or manifest))
        self.is_rearranged = len(set(sweeps)) > 1
        self.manifest = manifest if earlier is None or self.is_rearranged else earlier

    @classmethod
    @contextmanager
    def claim(
        cls, root: Path, manifest: Manifest, overwrite: bool, part: int | None
    ) -> Iterator["Store"]:
        overwrite = starts_afresh(root, overwrite)
        if part is not None and not _has_same_cases(manifest, read_manifest(root) or manifest):
            raise InputError(f"The sweep in {root} has changed since this array was submitted.")
        check_destination(root, manifest, overwrite)
        (root / layout.PRIVATE).mkdir(parents=True, exist_ok=True)
        with lock.hold(root, part) as heartbeat:
            # Another run may have come and gone since the first look.
            check_destination(root, manifest, overwrite)
            suffix = "" if part is None else f"p{part}"
            _dismiss(root, list((root / layout.RUNS).glob(f"*{suffix}")))
            writer = Writer(root.absolute(), f"{time.time_ns():x}{uuid.uuid4().hex[:4]}{suffix}")
            store = cls(writer, heartbeat, manifest, None if overwrite else read_manifest(root))
            if part is not None and (store.is_new or store.is_rearranged):
                raise InputError(
                    f"{root} is not laid out for this sweep. Use `sthpc submit --array`."
                )
            writer.scratch.mkdir(parents=True)
            try:
                writer.go_ahead.write_bytes(_slurm_job())
                (root / layout.JOURNAL).mkdir(exist_ok=True)
                (root / layout.PACKS).mkdir(exist_ok=True)
                yield store
            except BaseException:  # its workers may have been ended in mid-write
                with suppress(OSError):
                    _dismiss(root, [writer.scratch])
                raise
            finally:
                shutil.rmtree(writer.scratch, ignore_errors=True)
                if store.holds_other_results:  # then this run leaves no trace
                    heartbeat.usage = Usage()
                    for folder in (layout.JOURNAL, layout.PACKS):
                        for path in (root / folder).glob(f"{writer.run}-*"):
                            path.unlink(missing_ok=True)

    @property
    def holds_other_results(self) -> bool:
        return self.is_new and (self.root / layout.MANIFEST).exists()

    def begin(self, costs: Mapping[str, float], versions: Mapping[str, int]) -> None:
        """Make the store this job's."""
        if self.is_new:
            self._clear(keep=costs)
            self.heartbeat.earlier_usage = Usage()
            if _slurm_job():
                self._update({layout.BEGUN_BY: _slurm_job()})
        # While things in it move, it lists no arrays: readers would find them under wrong labels.
        if attributes := root_attributes(self.root):
            self._update(metadata_files({}, attributes | {"status": layout.UNFINISHED}))
        documents = {
            # As a group, the folder draws no warning from readers that list the store.
            f"{layout.PRIVATE}/zarr.json": group_document({}),
            layout.VERSIONS: versions,
            **self.manifest.documents(),
            layout.TASKS: costs,
        }
        self._update({name: as_json(document) for name, document in documents.items()})
        self.is_new = False

    def remove_chunks_except(self, keys: Container[str]) -> None:
        """Leave only the chunks that the tasks with these keys wrote."""
        records = (record for record in read_records(self.root) if record.key in keys)
        kept = {self.root / name for record in records for name in record.files}
        for array in self.owned():
            for path in chunk_files(self.root / array):
                if path not in kept:
                    path.unlink()

    def show(
        self, tiled: Mapping[str, TiledArray], summary: Summary, status: str, is_first: bool
    ) -> None:
        """Write the metadata and the small variables, and remove those that no longer belong."""
        arrays = dict(tiled)
        files: dict[str, bytes] = {}
        for name, variable in summary.variables.items():
            arrays[name], chunks = variable_chunks(name, variable)
            files |= chunks
        files |= metadata_files(arrays, self.manifest.root_attributes(summary, status))
        nodes = {name.removesuffix("/zarr.json") for name in files if name.endswith("/zarr.json")}
        earlier = self.owned()
        self._update({layout.OWNED: as_json(sorted(earlier | nodes))})
        # A variable may come back with other dimensions, and so with other names for its chunks.
        rewritten = earlier & summary.variables.keys() if is_first else set()
        self._remove((earlier - nodes) | rewritten)
        # The root goes last, since it is what says that the rest is there. It has no receipt:
        # users rewrite it when they add a variable of their own.
        root_document = files.pop("zarr.json")
        receipts = self._update(files)
        if status == layout.COMPLETE:
            self.writer.append([JournalRecord(layout.PUBLISHED, receipts)])
        self._update({layout.OWNED: as_json(sorted(nodes)), "zarr.json": root_document})

    def owned(self) -> set[str]:
        """The arrays and groups that sthpc has put in the store."""
        try:
            names = json.loads((self.root / layout.OWNED).read_bytes())
        except (OSError, ValueError):
            return set()
        inside = self.root.resolve()
        return {name for name in names if inside in (self.root / name).resolve().parents}

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            shutil.rmtree(self.root / name, ignore_errors=True)

    def _update(self, contents: Mapping[str, bytes]) -> dict[str, Receipt]:
        """Write the files that differ from what is on disk."""
        receipts = {}
        for name, content in contents.items():
            with suppress(OSError):
                if (self.root / name).read_bytes() == content:
                    modified = (self.root / name).stat().st_mtime_ns
                    receipts[name] = Receipt(len(content), zlib.crc32(content), modified)
        changed = {name: content for name, content in contents.items() if name not in receipts}
        return receipts | self.writer.write(changed)

    def discard(self) -> None:
        self._clear(keep=())
        shutil.rmtree(self.root / layout.PRIVATE, ignore_errors=True)
        with suppress(OSError):
            self.root.rmdir()

    def _clear(self, keep: Container[str]) -> None:
        """Remove what earlier runs wrote, and nothing else. Cut short, the next run finishes it."""
        root = self.root
        for name in ("zarr.json", layout.MANIFEST, layout.TASKS, layout.FAULTS, layout.BEGUN_BY):
            (root / name).unlink(missing_ok=True)
        for path in (*(root / layout.JOURNAL).iterdir(), *(root / layout.PACKS).iterdir()):
            if not path.name.startswith(self.writer.run):
                path.unlink()
        for path in (root / layout.RESULTS).glob("*"):
            if path.name not in keep:
                path.unlink()
        self._remove(self.owned())
        (root / layout.OWNED).unlink(missing_ok=True)


def _dismiss(root: Path, run_folders: list[Path]) -> None:
    """After this, no worker of these runs can replace a file."""
    for folder in run_folders:
        shutil.rmtree(folder, ignore_errors=True)
    remove_drafts(root, run_folders)


def _has_same_cases(manifest: Manifest, earlier: Manifest) -> bool:
    return manifest.cases.keys() == earlier.cases.keys() and not manifest.changes_since(earlier)


def _slurm_job() -> bytes:
    return os.environ.get("SLURM_JOB_ID", "").encode()
