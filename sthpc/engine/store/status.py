"""How far a store has got, read without disturbing a run."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sthpc.engine.resources import shape_key
from sthpc.engine.results import count_of_cases
from sthpc.engine.store.checking import check_records
from sthpc.engine.store.files import Verify
from sthpc.engine.store.journal import read_records
from sthpc.engine.store.layout import CASES_FAILED, COMPLETE, FAULTS, PUBLISHED, TASKS, VERSIONS
from sthpc.engine.store.lock import is_held, latest_beat, usage_of
from sthpc.engine.store.manifest import is_store, read_manifest
from sthpc.engine.usage import Usage
from sthpc.errors import InputError


@dataclass(frozen=True)
class Status:
    """`state` is complete, running, stopped, failed or damaged. `faults` is by file name.

    The use of the cluster is that of all the job's runs; it is None if none has measured it.
    """

    state: str
    kind: str | None
    tasks_done: int
    tasks_total: int
    fraction_done: float
    seconds_remaining: float | None
    message: str | None
    faults: dict[str, str]
    stage: str | None
    usage: Usage | None


def read_status(root: Path, verify: bool = False) -> Status:
    require_store(root)
    manifest = read_manifest(root)
    costs = planned_costs(root)
    running = is_held(root)
    attributes = root_attributes(root)
    published = attributes.get("status") == COMPLETE
    faults: dict[str, str] = {}
    if running and not verify:
        done = {record.key for record in read_records(root)}
    else:
        checked = check_records(root, Verify.ALL if verify else Verify.SIZES)
        done = set(checked.finished)
        expected = {*costs, PUBLISHED} if published else set(costs)
        for key in (checked.faults.keys() - done) & expected:
            faults |= checked.faults[key]
        if PUBLISHED in done and not attributes:
            faults["zarr.json"] = "damaged" if (root / "zarr.json").exists() else "missing"
    if verify and (faults or (root / FAULTS).exists()):
        with suppress(OSError):  # so that later looks, and the next run, read these files too
            (root / FAULTS).write_text(json.dumps(faults))

    beat = latest_beat(root)
    message = beat.get("message")
    if running:
        state = "running"
    elif faults or (published and not (costs and done >= {*costs, PUBLISHED})):
        state = "damaged"
    elif attributes.get("status") == CASES_FAILED:
        state = "failed"
        message = _failed_cases(root)
    else:
        state = COMPLETE if published else beat.get("outcome", "stopped")
    done &= costs.keys()
    work_done = sum(cost for key, cost in costs.items() if key in done)
    return Status(
        state=state,
        kind=manifest.settings.get("kind") if manifest else None,
        tasks_done=len(done),
        tasks_total=len(costs),
        fraction_done=work_done / (sum(costs.values()) or 1),
        seconds_remaining=beat.get("seconds_remaining") if running else None,
        message=message if state in ("stopped", "failed") else None,
        faults=faults,
        stage=beat.get("stage") if running else None,
        usage=usage if (usage := usage_of(root)).core_seconds else None,
    )


def _failed_cases(root: Path) -> str:
    import zarr  # late: it is slow to import, and seldom needed

    try:
        states: Any = zarr.open_array(root / "case_status", mode="r")
        sizes = dict(zip(states.metadata.dimension_names, states.shape, strict=True))
        return count_of_cases(sizes, states[...].flat)
    except (OSError, ValueError, RuntimeError):
        return "Some cases failed."


def require_store(root: Path) -> None:
    if not is_store(root):
        problem = "is not an sthpc store" if root.exists() else "does not exist"
        raise InputError(f"{root} {problem}. Name the .zarr folder that `sthpc run` wrote.")


def planned_costs(root: Path) -> dict[str, float]:
    """The latest plan's saved tasks, with their estimated seconds."""
    return _read_json(root / TASKS)


def task_versions(root: Path) -> dict[str, int]:
    """Of the tasks that began the store, by name; 1 for any that is not listed."""
    return _read_json(root / VERSIONS)


def chunks_begun(root: Path) -> dict[str, list[int]]:
    """The tile shapes of the arrays that have a finished tile, by `shape_key`.

    This is for format 1, whose manifest lacks them.
    """
    tiles = (record for record in read_records(root) if record.key != PUBLISHED)
    arrays = {name.rpartition("/c/")[0] for record in tiles for name in record.files}
    chunks = {}
    for name in filter(None, arrays):
        if array := _read_json(root / name / "zarr.json"):
            key = shape_key(array["dimension_names"], array["shape"])
            chunks[key] = array["chunk_grid"]["configuration"]["chunk_shape"]
    return chunks


def root_metadata(root: Path) -> dict[str, Any]:
    """The root's zarr.json; empty if it is missing or damaged."""
    return _read_json(root / "zarr.json")


def root_attributes(root: Path) -> dict[str, Any]:
    return root_metadata(root).get("attributes", {})


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
