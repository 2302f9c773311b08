"""Which stores a run may write to."""

import json
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr

import sthpc
from sthpc.engine.store import lock
from sthpc.engine.store.writer import Writer
from tests.engine.checks import assert_whole
from tests.engine.toy import calls, run_toy
from tests.support import chunk_stamps, wavy_samples, write_table


def test_a_finished_job_is_left_alone_even_if_its_data_and_store_move(job, run, tmp_path):
    run(job)
    store = Path(shutil.copytree(run.store, tmp_path / "copy.zarr", copy_function=shutil.copy))
    before = chunk_stamps(store)
    job["data"]["path"] = shutil.move(job["data"]["path"], tmp_path / "moved.csv")
    run(job | {"trend": {"degree": 0}}, store)
    assert chunk_stamps(store) == before


def test_changed_settings_and_data_are_named(job, run):
    first = run(job).load()
    job["covariance"]["range"], job["neighbors"] = 30, {"count": 5}
    write_table(job["data"]["path"], **wavy_samples(80, seed=1))
    with pytest.raises(sthpc.InputError) as refusal:
        run(job, run.store)
    for phrase in (
        "range: was 20.0, is 30.0",
        "count: was not set, is 5",
        "data.path",
        "overwrite=True",
    ):
        assert phrase in str(refusal.value)
    assert xr.open_zarr(run.store).equals(first)


def test_overwrite_replaces_the_results_and_nothing_else(job, run):
    run(job | {"transform": {"lambda": 0}})
    (run.store / "notes.txt").write_text("mine")
    with pytest.raises(sthpc.InputError):
        run(job | {"neighbors": {"count": -1}}, run.store, overwrite=True)
    with pytest.raises(sthpc.InputError, match="too few to fit"):  # only a task finds this out
        run(job | {"covariance": {}, "variogram": {"cutoff": 0.01}}, run.store, overwrite=True)
    failing = {"covariance": {}, "sweep": {"variogram.cutoff": [0.01, 0.02]}}
    with pytest.raises(sthpc.SthpcError, match=r"Every case failed.*untouched"):
        run(job | failing, run.store, overwrite=True)
    assert sthpc.open(run.store).transformed_prediction.notnull().all()
    run(job, run.store, overwrite=True)
    assert not (run.store / "transformed_prediction").exists()
    assert (run.store / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("what", ["file", "folder", "zarr"])
def test_what_is_not_our_store_is_never_touched(what, backend, tmp_path):
    path = tmp_path / "theirs"
    if what == "zarr":
        xr.Dataset({"values": ("i", [1])}).to_zarr(path, consolidated=False)
    else:
        path.mkdir() if what == "folder" else None
        (path / "a" if what == "folder" else path).write_text("precious")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(sthpc.InputError, match="not an sthpc store"):
        run_toy(tmp_path, backend, path, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_store_from_a_newer_release_is_refused(backend, tmp_path):
    run_toy(tmp_path, backend)
    path = tmp_path / "out.zarr" / "_sthpc" / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99, "new": 1}))
    with pytest.raises(sthpc.InputError, match="newer sthpc"):
        run_toy(tmp_path, backend)


def test_a_worker_that_outlives_its_run_cannot_write(backend, tmp_path):
    run_toy(tmp_path, backend)
    stale = Writer(tmp_path / "out.zarr", "dead")
    stale.scratch.mkdir(parents=True)
    run_toy(tmp_path, backend, overwrite=True)
    with pytest.raises(FileNotFoundError):
        stale.write({"values/c/0": b"old"})


def test_a_worker_that_thaws_in_mid_write_replaces_nothing(backend, tmp_path):
    run_toy(tmp_path, backend)
    store = tmp_path / "out.zarr"
    stale = Writer(store, "dead")
    stale.scratch.mkdir(parents=True)

    def slow_content():
        yield b"old"
        assert list(store.glob("values/c/.*.draft"))
        run_toy(tmp_path, backend)
        assert not list(store.glob("values/c/.*.draft"))

    with pytest.raises(FileNotFoundError):
        stale.write({"values/c/0": slow_content()})
    assert_whole(store)


def beat_on_another_host(store):
    pulse = {"host": "elsewhere", "pid": 7, "time": time.time(), "alive": True}
    (store / "_sthpc" / "pulse.json").write_text(json.dumps(pulse))


def test_where_locks_stay_on_one_host_a_heartbeat_keeps_others_out(backend, tmp_path, monkeypatch):
    run_toy(tmp_path, backend)
    store = tmp_path / "out.zarr"
    beat_on_another_host(store)
    # The other host beats whenever this one pauses to watch it.
    clock = SimpleNamespace(**vars(time) | {"sleep": lambda _: beat_on_another_host(store)})
    monkeypatch.setattr(lock, "time", clock)
    with pytest.raises(sthpc.InputError, match="process 7 on elsewhere"):
        run_toy(tmp_path, backend)


def test_a_heartbeat_that_has_stopped_keeps_nobody_out(backend, tmp_path, monkeypatch):
    run_toy(tmp_path, backend)
    beat_on_another_host(tmp_path / "out.zarr")
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.1)
    assert run_toy(tmp_path, backend).attributes["status"] == "complete"


def test_a_users_own_variable_stays(job, run, tmp_path):
    results = run(job, tmp_path / "x::y.zarr")
    root = json.loads((run.store / "zarr.json").read_text())
    root["attributes"]["mine"] = 1
    (run.store / "zarr.json").write_text(json.dumps(root))
    assert run(job, run.store).mine == 1
    results.drop_attrs(deep=False).to_netcdf(tmp_path / "copy.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "copy.nc").prediction.equals(results.prediction)


def test_a_replacement_that_ends_before_its_first_tile_leaves_the_old_results(backend, tmp_path):
    run_toy(tmp_path, backend)
    before = chunk_stamps(tmp_path / "out.zarr", "values")
    (tmp_path / "fit").write_text("fail fail fail")
    with pytest.raises(sthpc.SthpcError, match="untouched"):
        run_toy(tmp_path, backend, overwrite=True)
    assert chunk_stamps(tmp_path / "out.zarr", "values") == before
    assert run_toy(tmp_path, backend).tasks_run == 0


def test_bad_input_on_resuming_keeps_the_fits_of_earlier_runs(backend, tmp_path):
    for cues in ("fail fail fail", "refuse"):
        (tmp_path / "prepare").write_text(cues)
        with pytest.raises(sthpc.SthpcError, match="scripted"):
            run_toy(tmp_path, backend)
    run_toy(tmp_path, backend)
    assert calls(tmp_path)["fit"] == 1
