"""A job: its settings, checked and turned into a plan by its kind."""

import importlib
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sthpc.engine.plan import Plan
from sthpc.engine.resources import Budget, free_disk
from sthpc.engine.results import Summary
from sthpc.engine.store.manifest import Manifest, flatten, read_manifest
from sthpc.engine.store.store import bytes_held
from sthpc.engine.sweep.sweep import Sweep
from sthpc.errors import InputError
from sthpc.jobfile.dataframes import DataFrames
from sthpc.jobfile.reading import apply_assignment, as_in_toml, read_job_file
from sthpc.jobfile.schema import nearest, validated
from sthpc.jobfile.sweep import read_axes
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.sweep import plan_sweep

# Each module has a `Settings` class, and `plan(settings, inputs, budget)`.
KINDS = {
    name: f"sthpc.kinds.{name}.planning"
    for name in ("krige", "btg", "correlogram", "rbf", "starima")
}


@dataclass(frozen=True)
class PlannedJob:
    plan: Plan | Sweep
    manifest: Manifest
    output: Path


@dataclass(frozen=True)
class Job:
    """`source` names the job in messages; paths in `document` are relative to `folder`."""

    document: dict[str, Any]
    source: str
    folder: Path
    name: str
    frames: DataFrames | None = None
    assigned: set[str] = field(default_factory=set)

    def plan(self, output: str | os.PathLike[str] | None, worker_memory: float) -> PlannedJob:
        """Check the settings and the input against the memory and the disk. Writes nothing."""
        kind = self._kind()
        base = {key: value for key, value in self.document.items() if key != "sweep"}
        if "://" in str(output):
            raise InputError(f"{output} is a URL. The store must be a folder that workers reach.")
        root = Path(f"{self.name}.zarr" if output is None else output).expanduser()
        inputs = Inputs(self.folder, self.source, self.frames)

        def plan_one(document: dict[str, Any], budget: Budget) -> tuple[Plan, Manifest]:
            settings = validated(kind.Settings, document, self.source)
            inputs.begin_job()
            plan = kind.plan(settings, inputs, budget)
            in_full = settings.model_dump(by_alias=True, exclude_none=True)
            known = Summary(chosen=in_full, warnings=tuple(inputs.remarks)) | plan.known
            given = settings.model_dump(by_alias=True, exclude_defaults=True)
            given_keys = dict(flatten(given))
            defaults = {key: value for key, value in flatten(in_full) if key not in given_keys}
            return replace(plan, known=known), Manifest(given, inputs.checksums, defaults=defaults)

        try:
            budget = Budget(worker_memory, free_disk(root) + bytes_held(root), root)
            if "sweep" not in self.document:
                return PlannedJob(*plan_one(base, budget), root)
            axes = read_axes(self.document["sweep"], kind.Settings, self.source)
            swept = {key for axis in axes if axis.name != "case" for key in axis.steps[0]}
            for key in swept & self.assigned:
                raise InputError(
                    f"{key} is swept. To change its values, use --set 'sweep.{key}=[...]'."
                )
            earlier = None
            with suppress(InputError, OSError):  # the run will say what is wrong with the store
                earlier = read_manifest(root)
            return PlannedJob(*plan_sweep(base, axes, plan_one, budget, earlier), root)
        except OSError as error:
            raise InputError(f"Cannot use {error.filename or root}: {error.strerror}.") from None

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


def load_job(
    job: str | os.PathLike[str] | Mapping[str, Any], assignments: Iterable[str] = ()
) -> Job:
    if isinstance(job, Mapping):
        frames = DataFrames()
        document = as_in_toml(frames.taken_from(job))
        loaded = Job(document, "job", Path(), str(job.get("kind")), frames)
    else:
        path = Path(job).expanduser()
        loaded = Job(read_job_file(path), str(path), path.parent, path.stem)
    for assignment in assignments:
        loaded.assigned.add(apply_assignment(loaded.document, assignment))
    return loaded
