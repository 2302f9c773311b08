"""`sthpc.compute` gives what `sthpc.run` stores."""

import json
import os
import pickle
import signal
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sthpc
from sthpc import InputError, SthpcError, SthpcWarning
from sthpc.engine.in_process import compute_plan
from sthpc.engine.plan import Plan, Task
from sthpc.engine.results import Summary, Variable
from sthpc.engine.store.manifest import Manifest
from sthpc.report.reading import StoreReader
from tests.python.test_tables import JOBS as FRAME_JOBS
from tests.python.test_tables import kriging, samples

JOBS = {name: FRAME_JOBS[name] for name in ("krige", "btg", "wide", "edges and inputs")} | {
    "tiles": kriging(table=samples(), crs="EPSG:28992")
    | {"output": {"tile": 16, "dtype": "float32"}, "neighbors": {"count": 8}},
    "rbf": {"kind": "rbf", "data": {"table": samples(15)}, "grid": {"step": 20}},
    "correlogram": {
        "kind": "correlogram",
        "model": {"form": "additive", "rho_space": 0.3, "rho_time": 0.39},
        "lags": {"time": 4, "space": 3},
    },
    "stacked sweep": kriging(table=samples())
    | {"sweep": {"covariance.model": ["exponential", "spherical"], "neighbors.count": [4, "all"]}},
    "uneven sweep": kriging(table=samples()) | {"sweep": {"grid.step": [10, 20]}},
}


def quietly(job):
    with warnings.catch_warnings(action="ignore", category=SthpcWarning):
        return sthpc.compute(job)


def assert_same_bits(computed, stored):
    xr.testing.assert_identical(computed, stored)
    for name, variable in stored.variables.items():
        assert computed[name].dtype == variable.dtype, name
        if variable.dtype.kind == "f":
            assert computed[name].values.tobytes() == variable.values.tobytes(), name


@pytest.mark.parametrize("name", JOBS)
def test_results_are_those_of_a_run_and_go_to_netcdf(name, run, tmp_path):
    result = quietly(JOBS[name])
    stored = run(JOBS[name]).load()
    assert result.attrs == stored.attrs
    assert json.loads(result.dataset.resolved_settings) == stored.resolved_settings
    assert_same_bits(result.dataset.assign_attrs(result.attrs), stored)
    assert sorted(result.groups) == sorted(StoreReader(run.store).groups)
    for group, dataset in result.groups.items():
        assert_same_bits(dataset, sthpc.open(run.store, group).load())

    for dataset in [result.dataset, *result.groups.values()]:
        for engine in ("h5netcdf", "scipy"):
            dataset.to_netcdf(tmp_path / "out.nc", engine=engine)
            read = xr.load_dataset(tmp_path / "out.nc", engine=engine)
            xr.testing.assert_equal(read, dataset)
            assert read.attrs == dataset.attrs


def test_a_result_shows_its_summary_warnings_and_groups():
    frame = samples().rename(columns={"z": "<b>"})
    frame.loc[3, "x"] = None
    with pytest.warns(SthpcWarning, match="dropped 1 with missing values") as caught:
        result = sthpc.compute(kriging(table=frame))
    assert caught[0].filename == __file__
    for text in (repr(result), result._repr_html_()):
        assert "from data.table" in text
        assert "dropped 1 with missing values" in text
        assert "validation" in text
    assert "<b>" not in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    with pytest.raises(KeyError, match=r"no group 'valid'. It has: .*validation"):
        result.groups["valid"]


def test_a_sweep_keeps_the_cases_that_did_not_fail(run):
    job = FRAME_JOBS["wide"] | {"validate": None}  # four sites are too few for folds
    with pytest.raises(InputError, match="Without a fold"):
        sthpc.compute(job)
    with pytest.raises(SthpcError, match=r"Every case failed.*Without a fold"):
        sthpc.compute(job | {"sweep": {"grid.step": [1, 2]}})

    job |= {"sweep": {"validate.folds": [2, 0]}}
    with pytest.warns(SthpcWarning) as caught:
        result = sthpc.compute(job)
    with pytest.raises(SthpcError, match="1 of 2 cases failed") as failure:
        run(job)
    assert str(caught[-1].message) == str(failure.value)
    with pytest.warns(SthpcWarning, match="unfinished"):
        stored = sthpc.open(run.store)
    assert result.dataset.case_status.values.tolist() == ["failed", "done"]
    xr.testing.assert_identical(result.dataset.prediction[1], stored.prediction[1])


def test_a_result_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"result needs .*B of memory.* use sthpc.run"):
        sthpc.compute(kriging(table=samples()) | {"grid": {"step": 1e-4}})


def test_a_script_without_a_main_guard_starts_no_process_and_leaves_no_file(tmp_path):
    samples().to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "script.py").write_text(
        "import sys, psutil, sthpc\n"
        f"result = sthpc.compute({kriging(path='a.csv')!r})\n"
        "print(psutil.Process().children(), 'distributed' in sys.modules, result.dataset.kind)\n"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment)
    assert output == b"[] False krige\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "script.py"]


def next_block(previous):
    return np.ones(1_000_000) + previous


def summarize(last):
    return Summary({"last": Variable(np.nan if last is None else last[0])})


def compute_toy(last):
    return compute_plan(Plan(Task("summary", summarize, (last,))), Manifest({"kind": "toy"}))


@pytest.mark.parametrize("saved", [True, False])
def test_intermediate_results_are_freed(saved):
    task = 0
    for _ in range(30):
        task = Task("block", next_block, (task,), saved=saved)
    compute_toy(Task("block", next_block, (0,)))  # so that imports are not counted
    tracemalloc.start()
    try:
        computed = compute_toy(task)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert computed.variables["last"].values == 30
    assert peak < 10 * 8_000_000


def nothing():
    return None


def test_a_task_is_skipped_if_its_condition_is_none():
    condition = Task("condition", nothing)
    skipped = compute_toy(Task("block", next_block, (condition,), only_if=condition))
    assert np.isnan(skipped.variables["last"].values)
    with pytest.raises(SthpcError, match="The task 'block' failed: TypeError"):
        compute_toy(Task("block", next_block, (condition,)))


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_ctrl_c_interrupts():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compute_toy(Task("slow", press_ctrl_c))
    finally:
        signal.signal(signal.SIGINT, earlier)


def test_a_frame_is_not_a_job():
    with pytest.raises(InputError, match="not a DataFrame"):
        sthpc.compute(pd.DataFrame())
