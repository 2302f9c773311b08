"""A store as its run sees it: claimed, matched to the job, and published."""

import json
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sthpc.engine.plan import Plan
from sthpc.engine.results import Summary, merged
from sthpc.engine.store import layout, lock
from sthpc.engine.store.files import Receipt
from sthpc.engine.store.journal import Record, Writer, read_records
from sthpc.engine.store.manifest import Manifest, is_store, read_manifest
from sthpc.engine.store.zarr_format import as_json, group_document, metadata_files, variable_chunks
from sthpc.errors import InputError

_OWNED = f"{layout.PRIVATE}/owned.json"


def check_destination(root: Path, manifest: Manifest, overwrite: bool) -> None:
    """Refuse a path that holds anything but an empty folder or this job's store."""
    if not is_store(root):
        if root.exists() and (not root.is_dir() or any(root.iterdir())):
            raise InputError(
                f"{root} exists and is not an sthpc store, so it will not be touched. "
                "Write elsewhere with -o."
            )
    elif not overwrite:
        changes = manifest.changes_since(read_manifest(root) or manifest)
        if changes:
            raise InputError(
                f"{root} holds the results of a different job:\n  " + "\n  ".join(changes) + "\n"
                "Replace them with --overwrite, or write elsewhere with -o."
            )


def ask_to_stop(root: Path) -> None:
    """Have a live run finish the tasks under way and start no more, whatever host it is on."""
    for go_ahead in (root / layout.RUNS).glob("*/go"):
        go_ahead.unlink(missing_ok=True)


def bytes_held(root: Path) -> int:
    """The room that a run on this store can count on beside the free disk."""
    sizes = {name: r.size for record in read_records(root) for name, r in record.files.items()}
    return sum(sizes.values())


class Store:
    """While `is_new`, nothing of this job is laid out, and any earlier results are still whole."""

    def __init__(self, writer: Writer, manifest: Manifest, pulse: lock.Pulse, is_new: bool) -> None:
        self.root, self.writer, self.manifest = writer.root, writer, manifest
        self.pulse, self.is_new = pulse, is_new

    @classmethod
    @contextmanager
    def claim(cls, root: Path, manifest: Manifest, overwrite: bool) -> Iterator["Store"]:
        # A requeued Slurm job runs the same command again, and must not discard its own work.
        with suppress(OSError):
            if int(os.environ.get("SLURM_RESTART_COUNT", 0)):
                overwrite &= (root / layout.BEGUN_BY).read_bytes() != _slurm_job()
        check_destination(root, manifest, overwrite)
        (root / layout.PRIVATE).mkdir(parents=True, exist_ok=True)
        with lock.hold(root) as pulse:
            # Another run may have come and gone since the first look.
            check_destination(root, manifest, overwrite)
            shutil.rmtree(root / layout.RUNS, ignore_errors=True)
            earlier = None if overwrite else read_manifest(root)
            writer = Writer(root.absolute(), f"{time.time_ns():x}{uuid.uuid4().hex[:4]}")
            writer.scratch.mkdir(parents=True)
            try:
                writer.go_ahead.touch()
                (root / layout.JOURNAL).mkdir(exist_ok=True)
                yield cls(writer, earlier or manifest, pulse, is_new=earlier is None)
            finally:
                shutil.rmtree(writer.scratch, ignore_errors=True)

    @property
    def holds_other_results(self) -> bool:
        return self.is_new and (self.root / layout.MANIFEST).exists()

    def begin(self, plan: Plan, costs: Mapping[str, float]) -> None:
        """Lay out the arrays, marked as unfinished."""
        if self.is_new:
            self._clear(keep=costs)
            self._update({layout.BEGUN_BY: _slurm_job()})
        self._update(
            {
                # As a group, the folder draws no warning from readers that list the store.
                f"{layout.PRIVATE}/zarr.json": as_json(group_document({})),
                layout.MANIFEST: as_json(asdict(self.manifest)),
                layout.TASKS: as_json(costs),
            }
        )
        self.is_new = False
        self._write_hierarchy(plan, plan.known, layout.UNFINISHED)

    def publish(self, plan: Plan, summary: Summary) -> None:
        self._write_hierarchy(plan, plan.known | summary, layout.COMPLETE)

    def _write_hierarchy(self, plan: Plan, summary: Summary, status: str) -> None:
        arrays = dict(plan.arrays)
        files: dict[str, bytes] = {}
        for name, variable in summary.variables.items():
            arrays[name], chunks = variable_chunks(name, variable)
            files |= chunks
        attributes = {
            "status": status,
            "kind": self.manifest.settings.get("kind"),
            "summary": summary.lines,
            "warnings": summary.warnings,
            **asdict(self.manifest),
            "resolved_settings": _without_none(merged(self.manifest.settings, summary.chosen)),
        }
        files |= metadata_files(arrays, attributes)
        owned = _owned(self.root) | {name.split("/")[0] for name in arrays}
        self._update({_OWNED: as_json(sorted(owned))})
        # The root goes last, since it is what says that the rest is there. It has no receipt:
        # users rewrite it when they add a variable of their own.
        root_document = files.pop("zarr.json")
        receipts = self._update(files)
        if status == layout.COMPLETE:
            self.writer.append(Record(layout.PUBLISHED, receipts, b""))
        self._update({"zarr.json": root_document})

    def _update(self, contents: Mapping[str, bytes]) -> dict[str, Receipt]:
        """Write the files that differ from what is on disk."""
        receipts = {}
        for name, content in contents.items():
            with suppress(OSError):
                if (self.root / name).read_bytes() == content:
                    modified = (self.root / name).stat().st_mtime_ns
                    receipts[name] = Receipt(len(content), zlib.crc32(content), modified)
        return receipts | self.writer.write(
            {n: c for n, c in contents.items() if n not in receipts}
        )

    def discard(self) -> None:
        self._clear(keep=())
        shutil.rmtree(self.root / layout.PRIVATE, ignore_errors=True)
        with suppress(OSError):
            self.root.rmdir()

    def _clear(self, keep: Container[str]) -> None:
        """Remove what earlier runs wrote, and nothing else. Cut short, the next run finishes it."""
        root = self.root
        for name in ("zarr.json", layout.MANIFEST, layout.TASKS, layout.FAULTS):
            (root / name).unlink(missing_ok=True)
        for path in (root / layout.JOURNAL).iterdir():
            if not path.name.startswith(self.writer.run):
                path.unlink()
        for path in (root / layout.RESULTS).glob("*"):
            if path.name not in keep:
                path.unlink()
        for path in root.iterdir():
            if path.name in _owned(root) and path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
        (root / _OWNED).unlink(missing_ok=True)


def _without_none(settings: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in settings.items() if value is not None}
    return {k: _without_none(v) if isinstance(v, Mapping) else v for k, v in kept.items()}


def _slurm_job() -> bytes:
    return os.environ.get("SLURM_JOB_ID", "").encode()


def _owned(root: Path) -> set[str]:
    """The arrays and groups that sthpc has put at the top of the store."""
    try:
        return set(json.loads((root / _OWNED).read_bytes()))
    except (OSError, ValueError):
        return set()
