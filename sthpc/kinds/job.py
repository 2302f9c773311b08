"""A job: its settings, checked and turned into a plan by its kind."""

import importlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from sthpc.engine.plan import Plan
from sthpc.engine.resources import Budget, check_room_for_files, free_disk, shape_key
from sthpc.engine.results import Summary
from sthpc.engine.sharding import sharded
from sthpc.engine.store.layout import FIRST_FORMAT_WITH_SHARDS, FORMAT_VERSION
from sthpc.engine.store.manifest import Manifest, flatten, is_store, read_manifest
from sthpc.engine.store.status import chunks_begun, root_attributes
from sthpc.engine.store.store import bytes_held, starts_afresh
from sthpc.engine.sweep.sweep import Sweep
from sthpc.errors import InputError, argument
from sthpc.jobfile.dataframes import DataFrames
from sthpc.jobfile.limits import check_settings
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
    """`source` names the job in messages; paths in `document` are relative to `folder`.

    A job that came as a dict has `frames`. `assigned` holds the keys that --set gave.
    """

    document: dict[str, Any]
    source: str
    folder: Path
    name: str
    frames: DataFrames | None = None
    assigned: set[str] = field(default_factory=set)

    def plan(
        self,
        output: str | os.PathLike[str] | None,
        worker_memory: float,
        workers: int = 1,
        overwrite: bool = False,
    ) -> PlannedJob:
        """Check the settings and the input against the memory and the disk. Writes nothing.

        Tiles are sized for the `workers`, unless a store that is to be resumed has its own.
        """
        if "://" in str(output):
            raise InputError(
                f"{output} is a URL. Set {argument('output')} to a folder that workers reach."
            )
        root = Path(f"{self.name}.zarr" if output is None else output).expanduser()
        with _explaining_os_errors(root):
            disk = free_disk(root) + bytes_held(root)
        version = FORMAT_VERSION
        budget = Budget(worker_memory, disk, root, workers=workers, has_shards=True)
        with suppress(InputError, OSError):  # the run will say what is wrong with the store
            if not starts_afresh(root, overwrite) and (earlier := read_manifest(root)):
                version = earlier.format_version
                budget = _as_begun(budget, earlier)
        plan, manifest = self.plan_within(budget)
        with _explaining_os_errors(root):
            if not is_store(root):
                check_room_for_files(plan.files, root)
        manifest = replace(manifest, format_version=version, edition=budget.edition)
        return PlannedJob(plan, manifest, root)

    def plan_within(self, budget: Budget) -> tuple[Plan | Sweep, Manifest]:
        kind = self._kind()
        base = {key: value for key, value in self.document.items() if key != "sweep"}
        inputs = Inputs(self.folder, self.source, self.frames)
        plan_one = partial(_plan_one, kind, inputs)
        with _explaining_os_errors(self.source):
            if "sweep" not in self.document:
                return plan_one(base, budget)
            axes = read_axes(self.document["sweep"], kind.Settings, self.source)
            swept = {key for axis in axes if axis.name != "case" for key in axis.steps[0]}
            if clashes := sorted(swept & self.assigned):
                key = clashes[0]
                raise InputError(
                    f"{key} is swept. To change its values, use --set 'sweep.{key}=[...]'."
                )
            keys = (key for axis in axes for step in axis.steps for key in step)
            inputs.swept_sections = {key.partition(".")[0] for key in keys}
            return plan_sweep(base, axes, plan_one, budget)

    def _kind(self) -> Any:
        kind = self.document.get("kind")
        if kind is None:
            advice = 'Begin with a line like kind = "krige".'
            if self.frames:
                advice = 'Add one, such as "kind": "krige".'
            raise InputError(f"{self.source}: kind is missing. {advice}")
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(
                f"{self.source}: there is no kind {kind!r}. {nearest(str(kind), KINDS)}"
            )
        return importlib.import_module(KINDS[kind])


def _as_begun(budget: Budget, earlier: Manifest) -> Budget:
    return replace(
        budget,
        chunks=earlier.chunks or chunks_begun(budget.output),
        has_shards=earlier.format_version >= FIRST_FORMAT_WITH_SHARDS,
        edition=earlier.edition,
        resolved=root_attributes(budget.output).get("resolved_settings", {}),
    )


def _plan_one(
    kind: Any, inputs: Inputs, document: dict[str, Any], budget: Budget
) -> tuple[Plan, Manifest]:
    """A job without a sweep, or one case of a sweep."""
    settings = validated(kind.Settings, document, inputs.source)
    inputs.begin_job(getattr(getattr(settings, "data", None), "censored", None))
    plan = kind.plan(settings, inputs, budget)
    in_full = settings.model_dump(by_alias=True, exclude_none=True)
    known = Summary(chosen=in_full, warnings=tuple(inputs.remarks)) | plan.known
    known |= Summary(lines=inputs.summary_lines)
    given = settings.model_dump(by_alias=True, exclude_defaults=True)
    given_keys = dict(flatten(given))
    defaults = {key: value for key, value in flatten(in_full) if key not in given_keys}
    chunks = {shape_key(a.dimensions, a.shape): list(a.chunks) for a in plan.arrays.values()}
    manifest = Manifest(given, inputs.checksums, chunks=chunks, defaults=defaults)
    plan = replace(plan, known=known)
    return sharded(plan) if budget.has_shards else plan, manifest


@contextmanager
def _explaining_os_errors(subject: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot use {error.filename or subject}: {error.strerror}.") from None


def load_job(
    job: str | os.PathLike[str] | Mapping[str, Any], assignments: Iterable[str] = ()
) -> Job:
    if isinstance(job, Mapping):
        check_settings(job, "job")
        frames = DataFrames()
        document = as_in_toml(frames.taken_from(job))
        loaded = Job(document, "job", Path(), str(job.get("kind")), frames)
    elif isinstance(job, str | os.PathLike):
        path = Path(job).expanduser()
        loaded = Job(read_job_file(path), str(path), path.parent, path.stem)
    else:
        raise InputError(
            f"job must be a dict of settings or a job file's path, not a {type(job).__name__}. "
            'A DataFrame goes in as {"kind": "krige", "data": {"table": frame}}.'
        )
    for assignment in assignments:
        loaded.assigned.add(apply_assignment(loaded.document, assignment))
    return loaded
