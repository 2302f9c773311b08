"""A resident result is built once in a process, and leaves it when it is of no more use."""

import os
import time
import weakref
from pathlib import Path

import numpy as np

from sthpc.engine.plan import Plan, Task
from sthpc.engine.resident import Resident
from sthpc.engine.results import Summary, Variable
from sthpc.engine.run import run_plan
from sthpc.engine.store.manifest import Manifest


def test_it_keeps_the_latest_and_drops_that_before_building_the_next():
    resident = Resident()
    first = weakref.ref(resident.result_of("first", lambda: np.ones(3)))
    assert resident.result_of("first", lambda: "built again") is first()
    assert resident.result_of("second", lambda: first() is None) is True
    assert resident.result_of("first", lambda: "built again") == "built again"


def build(folder):
    """Its file exists for as long as it is in a worker's memory."""
    result = np.arange(4)
    with Path(folder, "builds").open("a") as log:
        log.write(f"{os.getpid()}\n")
    mark = Path(folder, f"{os.getpid()}.alive")
    mark.touch()
    weakref.finalize(result, mark.unlink)
    return result


def add(numbers, earlier):
    return earlier + int(numbers.sum())


def summarize(total):
    return Summary({"total": Variable(total)}, lines={"Total": str(total)})


def test_each_worker_builds_it_once_and_is_rid_of_it_after_the_run(backend, tmp_path):
    numbers = Task("build", build, (str(tmp_path),), saved=False, resident=True)
    total = 0
    for _ in range(5):  # too slow to share a bundle
        total = Task("add", add, (numbers, total), seconds=3)
    plan = Plan(Task("summary", summarize, (total,)), {})

    outcome = run_plan(plan, Manifest({"kind": "toy"}), tmp_path / "out.zarr", backend)

    assert outcome.attributes["summary"] == {"Total": "30"}
    builders = (tmp_path / "builds").read_text().split()
    assert len(builders) == len(set(builders))
    deadline = time.monotonic() + 60
    while any(tmp_path.glob("*.alive")) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(tmp_path.glob("*.alive"))
