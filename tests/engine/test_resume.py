"""Nothing that was finished is lost, or computed again."""

import os
import re
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
import xarray as xr

import sthpc
from sthpc.engine.cluster.local import LocalBackend
from sthpc.engine.plan import in_order
from sthpc.engine.run import run_plan
from sthpc.engine.sharding import sharded
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.status import read_status
from tests.engine.checks import assert_whole, flip_a_bit_unseen, repeated_calls
from tests.engine.toy import TILES, calls, make_plan, run_toy
from tests.support import chunk_stamps, wait_until


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGKILL])
def test_a_signalled_run_resumes(number, launch, backend, tmp_path):
    store = tmp_path / "out.zarr"
    (tmp_path / "tile5").write_text("wait")
    process = launch()
    wait_until(lambda: "tile5" in calls(tmp_path))  # its only worker has saved all the others
    begun = {name for name in calls(tmp_path) if name.startswith("tile")}
    workers = psutil.Process(process.pid).children(recursive=True)
    assert read_status(store).state == "running"
    with pytest.raises(sthpc.InputError, match=f"live run .process {process.pid}"):
        run_toy(tmp_path, backend, overwrite=True)

    process.send_signal(number)
    # After Slurm's early warning the task under way may end. Otherwise it is given up.
    may_end = number == signal.SIGUSR1
    if may_end:
        wait_until(lambda: not list(store.glob("_sthpc/runs/*/go")))
        (tmp_path / "tile5").unlink()
    errors = process.communicate(timeout=90)[1]
    if number == signal.SIGKILL:
        assert (process.returncode, errors) == (-signal.SIGKILL, "")
    else:
        assert process.returncode == 75
        assert re.fullmatch(f"Stopped by {number.name}.*again to resume.\n", errors)
    wait_until(lambda: all(map(has_ended, workers)))
    assert read_status(store).state == "stopped"
    assert xr.open_zarr(store).status.startswith("UNFINISHED")
    with pytest.warns(sthpc.SthpcWarning, match="unfinished"):
        sthpc.open(store)
    before = chunk_stamps(store, "values")
    assert {f"tile{path.name}" for path in before} == (begun if may_end else begun - {"tile5"})
    assert before

    (tmp_path / "tile5").unlink(missing_ok=True)
    assert run_toy(tmp_path, backend).tasks_reused == 2 + len(before)
    assert before.items() < chunk_stamps(store, "values").items()
    assert repeated_calls(tmp_path) == ({} if may_end else {"tile5": 2})
    assert_whole(store)


def test_a_full_disk_stops_the_run_and_room_lets_it_resume(backend, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        store = disk / "out.zarr"
        (disk / "filler").write_bytes(bytes(750_000))
        with pytest.raises(sthpc.Stopped, match=r"No space left.*resume"):
            run_toy(tmp_path, backend, store)
        done = read_status(store).tasks_done
        assert 2 < done < TILES
        (disk / "filler").unlink()
        assert run_toy(tmp_path, backend, store).tasks_reused == done
        assert_whole(store)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_store_that_the_workers_cannot_see_is_named(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    on_a_local_disk = Path("/proc/self/cwd/out.zarr")  # another place for each process
    with pytest.raises(sthpc.SthpcError, match=f"cannot see the store at {on_a_local_disk}"):
        run_toy(tmp_path, backend, on_a_local_disk)
    assert not calls(tmp_path)


def test_a_failed_task_is_retried(backend, tmp_path):
    (tmp_path / "tile3").write_text("fail fail")
    (tmp_path / "prepare").write_text("fail")
    run_toy(tmp_path, backend)
    assert {name: n for name, n in calls(tmp_path).items() if n > 1} == {"tile3": 3, "prepare": 2}
    assert_whole(tmp_path / "out.zarr")


def quick_plan(folder):
    plan = make_plan(folder)
    for task in in_order(plan.goals):
        task.seconds = 0.0001
    return plan


@pytest.mark.parametrize("cue", ["fail", "die"])
def test_a_quick_task_fails_alone(cue, tmp_path):
    (tmp_path / "tile3").write_text(f"{cue} fail")
    plan = quick_plan(tmp_path)
    run_plan(plan, Manifest({}), tmp_path / "out.zarr", LocalBackend(1))
    assert calls(tmp_path)["tile3"] == 3
    if cue == "fail":  # a worker that dies may take its bundle's unsaved results with it
        assert repeated_calls(tmp_path) == {"tile3": 3}
    assert_whole(tmp_path / "out.zarr")


def test_quick_tasks_travel_together(backend, tmp_path):
    plan = quick_plan(tmp_path)
    run_plan(plan, Manifest({}), tmp_path / "out.zarr", backend)
    assert len({path.read_text() for path in tmp_path.glob("tile*.bundle")}) == 1
    assert_whole(tmp_path / "out.zarr")


def test_a_task_that_keeps_failing_fails_the_run_but_not_the_others(backend, tmp_path):
    store = tmp_path / "out.zarr"
    (tmp_path / "tile3").write_text("fail fail fail")
    with pytest.raises(sthpc.SthpcError, match=r"'tile \[3\]' failed 3 times.*scripted failure"):
        run_toy(tmp_path, backend)
    assert read_status(store).state == "failed"
    assert "Traceback" in (store / "_sthpc" / "failures.log").read_text()
    assert run_toy(tmp_path, backend).tasks_run == 3
    assert_whole(store)


def test_a_worker_that_the_scheduler_drops_is_replaced():
    with LocalBackend(1).start(0, []) as cluster:
        first = cluster.client.submit(os.getpid, pure=False).result()
        scheduler = cluster.client.cluster.scheduler
        cluster.client.sync(
            scheduler.remove_worker, next(iter(scheduler.workers)), stimulus_id="test"
        )
        second = cluster.client.submit(os.getpid, pure=False)
        wait_until(lambda: cluster.poll() and second.done())
        assert second.result() != first


@pytest.mark.parametrize("lay_out", [lambda plan: plan, sharded], ids=["chunks", "shards"])
def test_work_that_dask_repeats_for_a_lost_worker_does_no_harm(lay_out, tmp_path, monkeypatch):
    # As if the scheduler had yet to hear that finished tiles are released: it has them made again.
    monkeypatch.setattr("distributed.Future.release", lambda _: None)
    (tmp_path / "tile8").write_text("die")
    plan = lay_out(make_plan(tmp_path, alone=8))
    run_plan(plan, Manifest({}), tmp_path / "out.zarr", LocalBackend(1))
    assert {"tile7": 2, "tile8": 2}.items() <= repeated_calls(tmp_path).items()
    assert_whole(tmp_path / "out.zarr")


@pytest.mark.parametrize(
    ("harm", "name", "fault"),
    [
        (os.remove, "values/c/4", "missing"),
        (lambda path: path.write_bytes(b""), "values/c/4", "damaged"),
        (flip_a_bit_unseen, "values/c/4", "damaged"),
        (flip_a_bit_unseen, "tiles/c", "damaged"),
        (os.remove, "values/zarr.json", "missing"),
        (os.remove, "zarr.json", "missing"),
    ],
)
def test_verify_finds_harm_and_the_next_run_mends_only_that(
    harm, name, fault, backend, cli, tmp_path
):
    store = tmp_path / "out.zarr"
    run_toy(tmp_path, backend)
    harm(store / name)
    verified = cli("status", store, "--verify")
    assert verified.exit_code == 1
    assert f"{fault}: {name}" in verified.stdout
    assert read_status(store).state == "damaged"
    assert run_toy(tmp_path, backend).tasks_run == name.startswith("values/c")
    assert_whole(store)


def test_a_missing_chunk_is_not_taken_for_missing_data(backend, tmp_path):
    run_toy(tmp_path, backend)
    (tmp_path / "out.zarr" / "values" / "c" / "4").unlink()
    with pytest.warns(sthpc.SthpcWarning, match="missing or damaged"):
        sthpc.open(tmp_path / "out.zarr")


def test_a_torn_journal_line_costs_one_task(backend, tmp_path):
    store = tmp_path / "out.zarr"
    run_toy(tmp_path, backend)
    for journal in store.glob("_sthpc/journal/*"):
        journal.write_bytes(journal.read_bytes().replace(b'"values/c/7"', b"\0\0"))
    assert read_status(store).state == "damaged"
    assert run_toy(tmp_path, backend).tasks_run == 1
    assert_whole(store)
