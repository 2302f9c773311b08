"""Stores that the first release wrote, finished or killed. See tests/data/format-1/README.md."""

import json
import shutil
import tomllib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.engine.store.journal import DISCARDED, read_records
from tests.release.fixtures import (
    CORRELOGRAM_PARAMETERS,
    FITTED_TEXTS,
    FORMAT_1,
    KILLED,
    KILLS,
    unpack,
    variables_of,
    without_numbers,
)
from tests.support import slow

FINISHED = ["krige", "btg", "correlogram", "rbf", "starima", "space-time", "sweep"]
STAGES = [(name, stage) for name, kills in KILLS.items() for stage in kills]

ROUNDING = 1e-9
# An optimiser stops within its tolerance of the optimum, at a point that moves with the rounding of
# the processor at hand. So a run that has something left to fit is held to less.
REFITTED = 1e-4
# A spline's coefficients are text, and the last of their digits are rounding errors.
LONG_DECIMALS = {f"interpolant/{name}" for name in ("coefficients", "polynomial", "noise")}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """The stores, to be read or copied."""
    folder = tmp_path_factory.mktemp("originals")
    unpack(FORMAT_1 / "stores.tar.xz", folder / "finished")
    unpack(KILLED / "stores.tar.xz", folder / "killed")
    return folder


def copy_of(store):
    return Path(shutil.copytree(store, Path(store.name).absolute()))


def assert_same_variables(found, expected, tolerance):
    """A later release may add variables, and attributes to them."""
    assert expected.keys() <= found.keys()
    for name, then in expected.items():
        now = found[name]
        assert (now.sizes, now.dims) == (then.sizes, then.dims), name
        if name in CORRELOGRAM_PARAMETERS and tolerance == REFITTED:
            assert_array_equal(now.isnull(), then.isnull(), err_msg=name)
        elif then.dtype.kind == "f":
            assert now.dtype == then.dtype, name
            scale = np.abs(then.values[np.isfinite(then.values)]).max(initial=0)
            margin = max(tolerance * scale, 1e-13)
            assert_allclose(now, then, rtol=0, atol=margin, err_msg=name)
        elif name in FITTED_TEXTS and tolerance == REFITTED:
            assert without_numbers(now.values.flat) == without_numbers(then.values.flat), name
        elif name in LONG_DECIMALS:
            for text, earlier in zip(now.values.flat, then.values.flat, strict=True):
                assert abs(Decimal(text) - Decimal(earlier)) <= Decimal("1e-24"), name
        else:
            assert_array_equal(now, then, err_msg=name)
        for attribute in ("units", "grid_mapping", "flag_meanings"):
            if attribute in then.attrs:
                assert now.attrs[attribute] == then.attrs[attribute], name


def saved_work(store):
    """The keys in the journal, once for each time that a task ran, and its chunks' time stamps."""
    records = [record for record in read_records(store) if record.key != "published"]
    keys = [record.key for record in records if record.kept.result != DISCARDED]
    chunks = [name for record in records for name in record.files if not name.startswith("_")]
    return keys, {name: (store / name).stat().st_mtime_ns for name in chunks}


def assert_reported_and_exported(cli, store):
    assert cli("report", store, "-o", "page.html").exit_code == 0
    assert "<h1" in Path("page.html").read_text()
    assert cli("export", store, "all.nc").exit_code == 0
    exported = xr.load_dataset("all.nc")
    stored = xr.load_dataset(store, engine="zarr")
    for name, variable in stored.data_vars.items():
        if variable.dtype.kind == "f":
            assert_array_equal(exported[name], variable, err_msg=name)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_store_is_whole_and_stays_as_it_is(name, originals, cli):
    store = copy_of(originals / "finished" / f"{name}.zarr")
    before = saved_work(store)
    assert "every finished file is whole" in cli("status", store, "--verify").stdout
    assert "already complete" in cli("run", FORMAT_1 / f"{name}.toml").stdout
    assert saved_work(store) == before
    assert sthpc.open(store).format_version == 1
    assert_reported_and_exported(cli, store)
    assert "data:image/png" in Path("page.html").read_text()


@pytest.mark.parametrize("name", FINISHED)
def test_the_job_of_a_finished_store_still_gives_it(name, originals, run):
    run(FORMAT_1 / f"{name}.toml")
    expected = variables_of(originals / "finished" / f"{name}.zarr")
    tolerance = ROUNDING if name in ("rbf", "space-time", "sweep") else REFITTED
    assert_same_variables(variables_of(run.store), expected, tolerance)


@pytest.mark.parametrize(("name", "stage"), STAGES)
def test_a_killed_store_resumes_to_the_same_values(name, stage, originals, cli, run):
    store = copy_of(originals / "killed" / f"{name}-{stage}.zarr")
    finished = originals / "killed" / f"{name}.zarr"
    keys_before, chunks_before = saved_work(store)
    with pytest.warns(sthpc.SthpcWarning, match="unfinished"):
        sthpc.open(store)
    assert "every finished file is whole" in cli("status", store, "--verify").stdout

    assert run(KILLED / f"{name}.toml", store).status == "complete"

    keys, chunks = saved_work(store)
    planned = json.loads((store / "_sthpc" / "tasks.json").read_text())
    assert set(keys_before) <= planned.keys(), "a saved task has lost its key"
    assert [key for key in keys_before if keys.count(key) > 1] == [], "a saved task ran again"
    assert chunks_before.items() <= chunks.items(), "a finished chunk was written again"
    tolerance = REFITTED if has_fits_left(name, stage) else ROUNDING
    assert_same_variables(variables_of(store), variables_of(finished), tolerance)


def has_fits_left(name, stage):
    """Folds, later cases, correlograms and STARIMA's evaluation are fitted after some tiles."""
    if name.startswith("rbf") or stage == "late":
        return False
    return stage == "early" or name in ("space-time", "sweep", "correlogram", "starima")


@pytest.mark.parametrize("name", KILLS)
@slow
def test_a_killed_store_is_reported_and_exported(name, originals, cli):
    assert_reported_and_exported(cli, copy_of(originals / "killed" / f"{name}-midway.zarr"))
    assert "unfinished" in Path("page.html").read_text().lower()


def test_a_finished_sweep_gains_a_case_without_redoing_the_others(originals, cli, run):
    original = originals / "finished" / "sweep.zarr"
    store = copy_of(original)
    keys_before, _ = saved_work(store)
    job = tomllib.loads((FORMAT_1 / "sweep.toml").read_text())
    shutil.copy(FORMAT_1 / "places.csv", ".")
    job["sweep"]["neighbors.count"] = [4, 6, 8]

    grown = run(job, store)

    assert len(set(saved_work(store)[0]) - set(keys_before)) <= len(keys_before) / 2
    before = sthpc.open(original)
    assert grown.prediction.sel(neighbors_count=[4, 8]).equals(before.prediction)
    run(job)
    fresh = variables_of(run.store)
    released = {name: fresh[name] for name in variables_of(original)}
    assert_same_variables(variables_of(store), released, ROUNDING)


def test_a_stored_spline_is_evaluated_again(originals, run):
    store = originals / "finished" / "rbf.zarr"
    job = {"kind": "rbf", "interpolant": {"path": store}, "grid": {"step": 2}}
    xr.testing.assert_allclose(run(job).prediction, sthpc.open(store).prediction, rtol=1e-14)
