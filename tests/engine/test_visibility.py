"""What Dask does for a run, and what a user is told of it."""

import json
import os
import time
from pathlib import Path

import pytest
from dask.utils import key_split
from distributed import get_task_stream, get_worker

import sthpc
from sthpc._host import current_host
from sthpc.engine.plan import Plan, Task, in_order, total
from sthpc.engine.results import Summary
from sthpc.engine.run import run_plan
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.status import read_status
from sthpc.kinds.job import load_job
from tests.engine.toy import run_toy
from tests.support import wait_until


def test_the_dashboard_names_every_stage(job, client, backend, tmp_path):
    job |= {"covariance": {}, "output": {"tile": 8}}
    planned = load_job(job).plan(tmp_path / "out.zarr", 1e10)
    with get_task_stream(client) as stream:
        run_plan(planned.plan, planned.manifest, planned.output, backend)
    tasks = in_order(planned.plan.goals)
    stages = {task.name for task in tasks if task.function and not task.is_inline}
    assert {"variogram", "candidate", "tile", "shard", "summary"} <= stages
    assert {key_split(task["key"]) for task in stream.data} == stages


def meet(folder, name, party):
    """Wait until so many tasks have come here, which keeps both workers equally busy."""
    Path(folder, f"{name}-{get_worker().get_current_task()}").touch()
    wait_until(lambda: len(list(Path(folder).glob(f"{name}-*"))) >= party)


def factor(folder, number):
    meet(folder, "factor", 2)
    return os.getpid()


def use_factor(folder, made_by, turn, *earlier):
    meet(folder, f"turn{turn}", 2)
    return {"at home": int(made_by == os.getpid()), "all": 1}


def conclude(sums):
    return Summary(lines={"At home": f"{sums['at home']} of {sums['all']}"})


def test_a_task_goes_to_the_worker_that_holds_what_it_needs(backend, tmp_path):
    folder = str(tmp_path)
    factors = [Task("factor", factor, (folder, n), saved=False, seconds=3) for n in range(2)]
    users = []
    for turn in range(12):
        earlier = users[-2:]
        for held in factors[:: 1 if turn % 3 else -1]:
            users.append(Task("tile", use_factor, (folder, held, turn, *earlier), seconds=3))
    plan = Plan(Task("summary", conclude, (total(users),)))
    outcome = run_plan(plan, Manifest({}), tmp_path / "out.zarr", backend)
    assert outcome.attributes["summary"] == {"At home": "24 of 24"}


def compile_until_seen(folder):
    with current_host().stage("compiling"):
        wait_until(Path(folder, "seen").exists)
    for _ in range(2):
        current_host().warn("No room for kernels.")
    wait_until(Path(folder, "seen again").exists)
    return Summary()


def test_progress_and_status_name_the_stage(backend, tmp_path):
    store = tmp_path / "out.zarr"
    stages = []

    def watch(progress):
        if progress.stage not in stages[-1:]:
            stages.append(progress.stage)
        if progress.stage == "compiling" and read_status(store).stage == "compiling":
            (tmp_path / "seen").touch()
        if stages[-2:] == ["compiling", "fit"]:
            (tmp_path / "seen again").touch()

    plan = Plan(Task("fit", compile_until_seen, (str(tmp_path),)))
    outcome = run_plan(plan, Manifest({}), store, backend, watch=watch)
    assert (stages[0], *stages[-3:-1]) == ("starting workers", "compiling", "fit")
    assert outcome.notices == ["No room for kernels."]
    assert read_status(store).stage is None


def hold_memory(seconds):
    ballast = b"x" * 500_000_000
    time.sleep(seconds)
    return Summary(lines={"Held": str(len(ballast))})


def test_usage_counts_the_cores_their_busy_time_and_the_peak(backend, cli, tmp_path):
    store = tmp_path / "out.zarr"
    started = time.monotonic()
    usage = run_plan(Plan(Task("fit", hold_memory, (0.5,))), Manifest({}), store, backend).usage
    assert 1 <= usage.core_seconds <= 2 * (time.monotonic() - started)
    assert 0.5 <= usage.busy_seconds <= usage.core_seconds / 2
    assert usage.peak_memory > 500e6
    status = json.loads(cli("status", store, "--json").stdout)
    found = status["core_hours"], status["busy_share"], status["peak_worker_memory"]
    assert found == (usage.core_seconds / 3600, usage.busy_share, usage.peak_memory)
    assert f"core hours, {usage.busy_share:.0%} busy" in cli("status", store).stdout


def test_usage_adds_up_over_resumes_and_starts_anew_with_the_results(backend, tmp_path):
    store = tmp_path / "out.zarr"
    (tmp_path / "tile3").write_text("fail fail fail")
    with pytest.raises(sthpc.SthpcError, match="scripted"):
        run_toy(tmp_path, backend)
    pulse = store / "_sthpc" / "pulse.json"
    beat = json.loads(pulse.read_text())
    assert beat["usage"]["busy_seconds"] > 0
    beat["usage"]["core_seconds"] = 3600  # as if it had run long
    pulse.write_text(json.dumps(beat))
    resumed = run_toy(tmp_path, backend).usage
    assert resumed.core_hours > 1
    run_toy(tmp_path, backend)
    assert read_status(store).usage == resumed
    assert run_toy(tmp_path, backend, overwrite=True).usage.core_hours < 1
