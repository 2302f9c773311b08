"""A job: its settings, checked and turned into a plan by its kind."""

import importlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sthpc.engine.plan import Plan
from sthpc.engine.resources import Budget, free_disk
from sthpc.engine.results import Summary
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.store import bytes_held
from sthpc.errors import InputError, SthpcWarning
from sthpc.kinds.inputs import Inputs
from sthpc.kinds.job_file import apply_assignment, as_in_toml, read_job_file
from sthpc.kinds.settings import nearest, validated

# Each module has a `Settings` class, and `plan(settings, inputs, budget)`.
KINDS = {"krige": "sthpc.kinds.krige.planning"}


@dataclass(frozen=True)
class PlannedJob:
    plan: Plan
    manifest: Manifest
    output: Path


@dataclass(frozen=True)
class Job:
    """`source` names the job in messages; paths in `document` are relative to `folder`."""

    document: dict[str, Any]
    source: str
    folder: Path
    name: str

    def plan(self, output: str | os.PathLike[str] | None, worker_memory: float) -> PlannedJob:
        """Check the settings and the input against the memory and the disk. Writes nothing."""
        kind = self._kind()
        settings = validated(kind.Settings, self.document, self.source)
        if "://" in str(output):
            raise InputError(
                f"{output} is a URL. The store must be a folder that workers can reach."
            )
        root = Path(f"{self.name}.zarr" if output is None else output).expanduser()
        try:
            room = free_disk(root) + bytes_held(root)
            inputs = Inputs(self.folder, self.source)
            with _remarks() as remarks:
                plan = kind.plan(settings, inputs, Budget(worker_memory, room, root))
            # Defaults are left out, so that a release may add keys without disowning old stores.
            given = settings.model_dump(by_alias=True, exclude_defaults=True)
            manifest = Manifest(given, inputs.checksums)
        except OSError as error:
            raise InputError(f"Cannot use {error.filename or root}: {error.strerror}.") from None
        defaults = Summary(
            chosen=settings.model_dump(by_alias=True, exclude_none=True), warnings=tuple(remarks)
        )
        return PlannedJob(replace(plan, known=defaults | plan.known), manifest, root)

    def _kind(self) -> Any:
        kind = self.document.get("kind")
        if kind is None:
            raise InputError(
                f'{self.source}: kind is missing. Begin with a line like kind = "krige".'
            )
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(
                f"{self.source}: there is no kind {kind!r}. {nearest(str(kind), KINDS)}"
            )
        return importlib.import_module(KINDS[kind])


@contextmanager
def _remarks() -> Iterator[list[str]]:
    """Collects the readers' warnings, which belong in the store with the plan's own."""
    remarks: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SthpcWarning)
        yield remarks
    remarks += dict.fromkeys(str(w.message) for w in caught if w.category is SthpcWarning)


def load_job(
    job: str | os.PathLike[str] | Mapping[str, Any], assignments: Iterable[str] = ()
) -> Job:
    if isinstance(job, Mapping):
        loaded = Job(as_in_toml(job), "job", Path(), str(job.get("kind")))
    else:
        path = Path(job).expanduser()
        loaded = Job(read_job_file(path), str(path), path.parent, path.stem)
    for assignment in assignments:
        apply_assignment(loaded.document, assignment)
    return loaded
