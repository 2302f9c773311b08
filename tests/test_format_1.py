"""Stores and job files of format version 1. They are never written again: see their README."""

import tarfile
from pathlib import Path

import pytest
import xarray as xr

import sthpc
from sthpc.kinds.job import KINDS
from tests.support import REFERENCE

FOLDER = REFERENCE / "format-1"


@pytest.fixture
def unpacked(cli):
    with tarfile.open(FOLDER / "stores.tar.xz") as archive:
        archive.extractall(filter="data")


@pytest.mark.parametrize("name", [*KINDS, "space-time", "sweep"])
def test_a_store_opens_whole_and_its_job_still_gives_it(name, unpacked, cli, run):
    job, store = FOLDER / f"{name}.toml", f"{name}.zarr"
    assert "every finished file is whole" in cli("status", store, "--verify").stdout
    assert "already complete" in cli("run", job).stdout
    assert cli("export", store, "all.nc").exit_code == cli("report", store).exit_code == 0

    run(job)
    for group in xr.open_groups(store, engine="zarr").keys() - {"/_sthpc"}:
        then, now = (sthpc.open(own, group.strip("/")).load() for own in (store, run.store))
        for variable, values in then.variables.items():
            assert now[variable].dims == values.dims
            # A fit may end a little elsewhere on another processor.
            if values.dtype.kind == "f" and variable in ("prediction", "correlation", "forecast"):
                xr.testing.assert_allclose(now.variables[variable], values, rtol=1e-3)
    assert sthpc.open(store).format_version == 1


def test_a_stored_spline_is_evaluated_again(unpacked, run):
    job = {"kind": "rbf", "interpolant": {"path": Path("rbf.zarr")}, "grid": {"step": 2}}
    xr.testing.assert_allclose(run(job).prediction, sthpc.open("rbf.zarr").prediction, rtol=1e-14)
