"""How far a store has got, read without disturbing a run."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sthpc.engine.results import count_of_cases
from sthpc.engine.store.files import Scrutiny, fault_of
from sthpc.engine.store.journal import read_records
from sthpc.engine.store.layout import CASES_FAILED, COMPLETE, FAULTS, PUBLISHED, TASKS, VERSIONS
from sthpc.engine.store.lock import is_held, read_pulse
from sthpc.engine.store.manifest import is_store, read_manifest
from sthpc.errors import InputError


@dataclass(frozen=True)
class Status:
    """`state` is complete, running, stopped, failed or damaged. `faults` maps files to theirs."""

    state: str
    kind: str | None
    tasks_done: int
    tasks_total: int
    fraction_done: float
    seconds_remaining: float | None
    message: str | None
    faults: dict[str, str]


def read_status(root: Path, verify: bool = False) -> Status:
    require_store(root)
    manifest, costs, running = read_manifest(root), planned_costs(root), is_held(root)
    attributes = root_attributes(root)
    published = attributes.get("status") == COMPLETE
    faults: dict[str, str] = {}
    if running and not verify:
        done = {record.key for record in read_records(root)}
    else:
        finished, faulty = check_records(root, Scrutiny.ALL if verify else Scrutiny.NONE)
        done = set(finished)
        for key in (faulty.keys() - done) & {*costs, *[PUBLISHED] * published}:
            faults |= faulty[key]
        if PUBLISHED in done and not attributes:
            faults["zarr.json"] = "damaged" if (root / "zarr.json").exists() else "missing"
    if verify and (faults or (root / FAULTS).exists()):
        with suppress(OSError):  # so that later looks, and the next run, read these files too
            (root / FAULTS).write_text(json.dumps(faults))

    pulse = read_pulse(root)
    if running:
        state = "running"
    elif faults or (published and not (costs and done >= {*costs, PUBLISHED})):
        state = "damaged"
    elif attributes.get("status") == CASES_FAILED:
        state, pulse = "failed", {"message": _failed_cases(root)}
    else:
        state = COMPLETE if published else pulse.get("outcome", "stopped")
    done &= costs.keys()
    return Status(
        state=state,
        kind=manifest.settings.get("kind") if manifest else None,
        tasks_done=len(done),
        tasks_total=len(costs),
        fraction_done=sum(cost for key, cost in costs.items() if key in done)
        / (sum(costs.values()) or 1),
        seconds_remaining=pulse.get("seconds_remaining") if running else None,
        message=pulse.get("message") if state in ("stopped", "failed") else None,
        faults=faults,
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


def check_records(root: Path, scrutiny: Scrutiny) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The results of the tasks whose files are whole, and the others' faults, both by task."""
    finished: dict[str, bytes] = {}
    faults: dict[str, dict[str, str]] = {}
    suspects = _read_json(root / FAULTS)
    for record in read_records(root):
        if record.key in finished:
            continue
        found = {
            name: fault
            for name, receipt in record.files.items()
            if (
                fault := fault_of(
                    root / name, receipt, Scrutiny.ALL if name in suspects else scrutiny
                )
            )
        }
        if found:
            faults.setdefault(record.key, found)
        else:
            finished[record.key] = record.result
    return finished, faults


def planned_costs(root: Path) -> dict[str, float]:
    """The latest plan's saved tasks, with their estimated seconds."""
    return _read_json(root / TASKS)


def task_versions(root: Path) -> dict[str, int]:
    """Of the tasks that began the store, by name; 1 for any that is not listed."""
    return _read_json(root / VERSIONS)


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
