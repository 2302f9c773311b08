"""A store that one release began, in the hands of the next."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sthpc
from sthpc.engine.store.status import read_status
from sthpc.kinds.krige.planning import Settings
from tests.engine.toy import EXPECTED, SIZE, TILES, calls, run_toy
from tests.support import chunk_stamps


@pytest.fixture
def unfinished(backend, tmp_path):
    """The toy's store, with every tile but number 3."""
    (tmp_path / "tile3").write_text("fail fail fail")
    with pytest.raises(sthpc.SthpcError, match="scripted"):
        run_toy(tmp_path, backend)
    (tmp_path / "calls").unlink()
    return tmp_path / "out.zarr"


@pytest.mark.parametrize("task", ["fit", "prepare", "tile0"])
def test_a_changed_method_does_not_finish_what_another_began(task, unfinished, backend, tmp_path):
    before = chunk_stamps(unfinished, "values")
    with pytest.raises(sthpc.InputError, match=f"step '{task.rstrip('0')}'.*Finish it with that"):
        run_toy(tmp_path, backend, changes={task: {"version": 2}})
    assert chunk_stamps(unfinished, "values") == before
    assert not calls(tmp_path)

    run_toy(tmp_path, backend)
    assert calls(tmp_path) == {"prepare": 1, "tile3": 1}
    assert_array_equal(xr.open_zarr(unfinished)["values"], EXPECTED)


def test_the_first_releases_stores_count_as_version_1(unfinished, backend, tmp_path):
    (unfinished / "_sthpc" / "versions.json").unlink()
    with pytest.raises(sthpc.InputError, match="step 'fit'"):
        run_toy(tmp_path, backend, changes={"fit": {"version": 2}})


def test_a_changed_method_starts_afresh_and_then_resumes_its_own(unfinished, backend, tmp_path):
    changes = {"fit": {"version": 2}}
    (tmp_path / "tile5").write_text("fail fail fail")
    with pytest.raises(sthpc.SthpcError, match="scripted"):
        run_toy(tmp_path, backend, overwrite=True, changes=changes)
    with pytest.raises(sthpc.InputError, match="step 'fit'"):
        run_toy(tmp_path, backend)
    assert run_toy(tmp_path, backend, changes=changes).tasks_run == 3


def test_a_finished_store_stays_complete_under_a_changed_method(backend, tmp_path):
    run_toy(tmp_path, backend)
    before = chunk_stamps(tmp_path / "out.zarr", "values")
    assert run_toy(tmp_path, backend, changes={"fit": {"version": 2}}).tasks_run == 0
    assert chunk_stamps(tmp_path / "out.zarr", "values") == before
    assert read_status(tmp_path / "out.zarr", verify=True).state == "complete"


@pytest.mark.parametrize(("drifted", "kept"), [("fit", []), ("tile0", [1, 2, *range(4, TILES)])])
def test_tiles_whose_keys_have_drifted_are_not_shown(drifted, kept, unfinished, backend, tmp_path):
    changes = {drifted: {"identity": ("rounded otherwise",)}}
    (tmp_path / "prepare").write_text("fail fail fail")  # so that no new tile covers an old one
    with pytest.raises(sthpc.SthpcError, match="scripted"):
        run_toy(tmp_path, backend, changes=changes)
    tiles = xr.open_zarr(unfinished)["values"].values.reshape(TILES, SIZE)
    assert_array_equal(np.flatnonzero(np.isfinite(tiles).any(axis=1)), kept)

    run_toy(tmp_path, backend, changes=changes)
    assert_array_equal(xr.open_zarr(unfinished)["values"], EXPECTED)
    assert not {f"tile{index}" for index in kept} & calls(tmp_path).keys()


@pytest.fixture
def change_default(monkeypatch):
    """Gives a key of a kriging job's table another default, as a later release might."""
    tables = []

    def rebuild():
        for table in (*tables, Settings):
            table.model_rebuild(force=True)

    def change(table, key, default):
        annotation = Settings.model_fields[table].annotation
        tables.append(getattr(annotation, "__args__", [annotation])[0])
        monkeypatch.setattr(tables[-1].model_fields[key], "default", default)
        if Settings.model_fields[table].default is not None:
            monkeypatch.setattr(
                Settings.model_fields[table], "default", tables[-1](**{key: default})
            )
        rebuild()

    yield change
    monkeypatch.undo()
    rebuild()


@pytest.mark.parametrize(
    "sweep", [{}, {"sweep": {"neighbors.count": [4, 8]}}], ids=["job", "sweep"]
)
@pytest.mark.parametrize(
    ("table", "key", "old", "new"),
    [("interval", "level", 0.95, 0.9), ("transform", "shift", 0.0, 1.0)],
)
def test_a_changed_default_is_named_and_the_old_one_resumes(
    sweep, table, key, old, new, job, run, change_default
):
    job |= {"transform": {}, "covariance": {"model": "exponential"}, **sweep}
    expected = run(job).load()
    lost = next(iter(chunk_stamps(run.store)))
    lost.unlink()
    before = chunk_stamps(run.store)
    change_default(table, key, new)

    with pytest.raises(sthpc.InputError, match=f"{table}.{key}: was {old}, is {new}"):
        run(job, run.store)
    assert run(job | {table: {key: old}}, run.store).equals(expected)
    assert before.items() < chunk_stamps(run.store).items()


def test_a_changed_default_is_noticed_if_only_one_case_has_it(job, run, change_default):
    job["sweep"] = {"cases": [{"interval.level": 0.5}, {"neighbors.count": 4}]}
    run(job)
    change_default("interval", "level", 0.9)
    with pytest.raises(sthpc.InputError, match=r"interval\.level: was 0\.95, is 0\.9"):
        run(job, run.store)


def test_a_changed_default_is_nothing_to_a_sweep_that_sets_the_key(job, run, change_default):
    job["sweep"] = {"interval.level": [0.95, 0.9]}
    expected = run(job).load()
    change_default("interval", "level", 0.9)
    assert run(job, run.store).equals(expected)
