"""Many cases, one graph, one store."""

import copy
import itertools
import json
import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.engine.plan import in_order
from sthpc.engine.run import prepare, run_plan
from sthpc.engine.store.status import read_status
from sthpc.engine.store.store import ask_to_stop
from sthpc.jobfile.reading import set_key
from sthpc.kinds.job import load_job
from sthpc.kinds.mapping import observations
from tests.support import chunk_stamps, wavy_samples, write_table


def alone(job, **values):
    job = copy.deepcopy({key: value for key, value in job.items() if key != "sweep"})
    for key, value in values.items():
        set_key(job, key.replace("_", ".", 1), value)
    return job


def planned(job, store):
    return load_job(job).plan(store, 1e10)


def test_each_case_equals_the_job_run_alone(job, run):
    job["covariance"] = {}
    job["sweep"] = {"covariance.model": ["spherical", "matern"], "neighbors": {"count": [8, "all"]}}
    run(job)
    store = run.store
    assert xr.open_zarr(store).prediction.dims == ("covariance_model", "neighbors_count", "y", "x")
    for model, count in itertools.product(["spherical", "matern"], [8, "all"]):
        run(alone(job, covariance_model=model, neighbors_count=count))
        for group in (None, "validation", "variogram", "samples"):
            expected, swept = (xr.load_dataset(path, group=group) for path in (run.store, store))
            if group != "samples":
                swept = swept.sel(
                    covariance_model=model, neighbors_count=8 if count == 8 else np.inf, drop=True
                )
            assert swept[list(expected)].equals(expected)


def test_what_cases_share_is_done_once(job, tmp_path, monkeypatch):
    reads, read = [], observations._read
    monkeypatch.setattr(observations, "_read", lambda *given: reads.append(1) or read(*given))
    job["covariance"] = {}
    job["sweep"] = {"covariance.model": ["spherical", "gaussian"], "neighbors.count": [5, 6, 7]}
    stages = Counter(task.name for task in in_order(planned(job, tmp_path / "out").plan.goals))
    assert (len(reads), stages["samples"], stages["variogram"], stages["fit"], stages["tile"]) == (
        1,
        1,
        1,
        2,
        6,
    )


def test_ranges_and_explicit_cases_combine(job, run):
    job["sweep"] = {
        "cases": [
            {"covariance.range": 10, "covariance": {"nugget": 0.3}},
            {"covariance.range": 40},
        ],
        "neighbors.count": {"start": 3, "stop": 30, "count": 3, "scale": "log"},
        "interval.level": {"start": 0.7, "stop": 0.9, "step": 0.1},
    }
    found = run(job)
    assert found.rmse.dims == ("case", "neighbors_count", "interval_level")
    assert_array_equal(found.neighbors_count, [3, 9, 30])
    assert_array_equal(found.interval_level, [0.7, 0.8, 0.9])
    assert_array_equal(found.rmse.covariance_range, [10, 40])
    assert_array_equal(found.nugget[:, 0, 0], [0.3, 0.1])
    case = found.sel(case=1, neighbors_count=9, interval_level=0.8)
    assert_array_equal(run(json.loads(case.case_settings.values.item())).upper, case.upper)


def test_the_table_marks_the_best_case(job, run, cli):
    found = run(job | {"sweep": {"covariance.range": [0.1, 20, 1]}})
    assert found.rmse.idxmin() == 20
    rows = cli("status", run.store).stdout.splitlines()[-3:]
    assert [row.endswith("<- best") for row in rows] == [False, True, False]
    assert rows[1].split()[:2] == ["20", f"{float(found.rmse[1]):.5g}"]


def test_different_quantities_have_no_best(job, run):
    found = run(job | {"sweep": {"data.value": ["x", "z"]}})
    assert found.rmse.notnull().all()
    assert "best" not in "".join(found.table) + "".join(found.summary).lower()


def test_results_that_differ_in_shape_or_coordinates_stay_apart(job, run):
    job["sweep"] = {"cases": [{"grid.x.step": 5}, {"grid.x.start": 1, "grid.x.stop": 101}, {}]}
    found, store = run(job), run.store
    assert "prediction" not in found
    assert found.rmse.shape == (3,)
    moved = sthpc.open(store, found.case_group.values[1])
    assert moved.prediction.equals(
        run(
            alone(job) | {"grid": job["grid"] | {"x": {"start": 1, "stop": 101, "step": 2.5}}}
        ).prediction
    )
    assert sthpc.open(store, found.case_group.values[0]).sizes["x"] == 21


def test_data_files_can_be_swept_and_a_variable_may_be_lacking(job, run, tmp_path):
    other = write_table(tmp_path / "other.csv", **wavy_samples(50, seed=1))
    job["sweep"] = {
        "data.path": [job["data"]["path"], other],
        "cases": [{}, {"transform.lambda": 0}],
    }
    found = run(job)
    assert_array_equal(found.scored, [[80, 80], [50, 50]])
    assert_array_equal(found.transformed_prediction.isnull().all(["x", "y"]), [[1, 0], [1, 0]])
    write_table(other, **wavy_samples(50, seed=2))
    with pytest.raises(sthpc.InputError, match=r"other\.csv.*has changed"):
        run(job, run.store)


def test_cases_that_would_tile_differently_still_stack(job, run):
    job["grid"] = {"step": 0.4}
    write_table(job["data"]["path"], **wavy_samples(400))
    job |= {"sweep": {"neighbors.count": [4, 300]}, "validate": {"leave_out": "none"}}
    job["grid"] = {
        "x": {"start": 0, "stop": 99, "step": 0.25},
        "y": {"start": 5, "stop": 6, "step": 1},
    }
    found, expected = run(job), run(alone(job, neighbors_count=4))
    assert found.prediction.encoding["chunks"][-1] < expected.prediction.encoding["chunks"][-1]
    assert_allclose(found.prediction[0], expected.prediction, rtol=1e-12)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"neighbors.count": [8, 0]}, r"case neighbors.count=0:\s.*whole number above 0"),
        ({"neighbors.cuont": [8]}, "Did you mean 'neighbors.count'"),
        ({"kind": ["krige"]}, "can be swept"),
        ({"neighbors.count": 8}, "should be a list"),
        ({"covariance.range": [8, 8.0]}, "twice"),
        ({"covariance.range": {"start": 0, "stop": 9, "count": 3, "scale": "log"}}, "above 0"),
        ({"covariance.range": {"start": 1, "stop": 9}}, "step or count"),
        ({"covariance.range": {"start": 1, "stop": 9, "step": 1e-12}}, "the limit is 10,000"),
        ({"covariance.range": range(1, 102), "neighbors.count": range(1, 101)}, "10,100 cases"),
        ({"covariance.range": range(1, 9000), "grid": [{"step": 0.02}]}, "8,999 cases need about"),
        ({"cases": [{"trend.degree": 1}], "trend.degree": [0]}, "both swept and set"),
        ({}, "needs a key"),
    ],
)
def test_bad_sweeps_are_refused_before_anything_runs(sweep, message, job, run):
    with pytest.raises(sthpc.InputError, match=message):
        run(job | {"sweep": sweep})
    assert not run.store.exists()


def test_a_case_that_fails_is_recorded_and_the_others_finish(job, run):
    job |= {"covariance": {"model": "spherical"}, "sweep": {"variogram.cutoff": [0.01, 40]}}
    for _ in range(2):
        with pytest.raises(sthpc.SthpcError, match="1 of 2 cases failed") as failure:
            run(job, run.store if hasattr(run, "store") else None)
        assert failure.value.exit_status == 1
    assert read_status(run.store, verify=True).state == "failed"
    with pytest.warns(sthpc.SthpcWarning, match="unfinished"):
        found = sthpc.open(run.store)
    assert_array_equal(found.case_status, ["failed", "done"])
    assert "too few to fit" in found.case_error.values[0]
    assert_array_equal(found.rmse.isnull(), [True, False])
    assert_array_equal(found.prediction[1], run(alone(job, variogram_cutoff=40)).prediction)


def test_an_interrupted_sweep_shows_its_finished_cases_and_resumes(job, run, backend, tmp_path):
    job |= {"sweep": {"neighbors.count": range(3, 15)}, "output": {"tile": 16}}
    store = tmp_path / "cut.zarr"
    work = planned(job, store)
    summarize = work.plan.goals[0].function

    def summarize_and_stop(*arguments):
        ask_to_stop(store, "")
        return summarize(*arguments)

    for goal in work.plan.goals:
        goal.function = summarize_and_stop
    with pytest.raises(sthpc.Stopped):
        run_plan(work.plan, work.manifest, store, backend)
    states = Counter(xr.open_zarr(store).case_status.values.tolist())
    assert states in ({"done": 1, "pending": 11}, {"done": 2, "pending": 10})  # one for each worker
    before = chunk_stamps(store)
    assert run(job, store).equals(run(job))
    assert before.items() < chunk_stamps(store).items()


GROWTH = [
    # Values in between and before; cases with the same tiles; a stack that falls apart.
    (
        {"neighbors.count": [8, 32], "trend.degree": [1]},
        {"trend.degree": [0, 1], "neighbors.count": [32, 16, 8]},
    ),
    ({"validate.leave_out": ["point"]}, {"validate.leave_out": ["none", "point"]}),
    ({"grid.x.step": [5]}, {"grid.x.step": [10, 5]}),
]


def assert_alike(store, expected):
    assert xr.open_datatree(store, engine="zarr").equals(xr.open_datatree(expected, engine="zarr"))
    files = [
        {p.relative_to(s) for p in s.glob("[!_]*/**/*") if p.is_file()} for s in (store, expected)
    ]
    assert files[0] == files[1]


@pytest.mark.parametrize(("first", "second"), GROWTH)
def test_adding_values_computes_only_the_new_cases(first, second, job, run, backend):
    job["output"] = {"tile": 25}
    run(job | {"sweep": first})
    store = run.store
    old, new = (planned(job | {"sweep": sweep}, store) for sweep in (first, second))
    keys = [{task.key for task in in_order(work.plan.goals) if task.saved} for work in (old, new)]
    assert run_plan(new.plan, new.manifest, store, backend).tasks_run == len(keys[1] - keys[0])
    run(job | {"sweep": second})
    assert_alike(store, run.store)
    assert read_status(store, verify=True).state == "complete"
    with pytest.raises(sthpc.InputError, match="cases would be lost"):
        run(job | {"sweep": first}, store)
    with pytest.raises(sthpc.InputError, match=r"covariance\.range: was 20\.0, is 7"):
        run(job | {"sweep": second, "covariance": job["covariance"] | {"range": 7}}, store)


class Killed(BaseException):
    pass


def test_a_kill_at_any_step_of_reordering_loses_nothing(job, run, backend, tmp_path, monkeypatch):
    job |= {"validate": {"leave_out": "none"}, "grid": {"step": 50}}
    run(job | {"sweep": {"neighbors.count": [8, 32]}})
    original, job["sweep"] = run.store, {"neighbors.count": [32, 8]}
    expected, work = run(job).load(), planned(job, original)

    for last_step in itertools.count(0, 7):
        store, steps = Path(shutil.copytree(original, tmp_path / str(last_step))), itertools.count()

        def mortal(action, steps=steps, last_step=last_step):
            def step(*arguments, **options):
                if next(steps) >= last_step:
                    raise Killed
                return action(*arguments, **options)

            return step

        with monkeypatch.context() as patch:
            for name in ("link", "unlink", "replace"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            try:
                prepare(work.plan, work.manifest, store, overwrite=False)
                break
            except Killed:
                shown = xr.open_zarr(store, chunks=None)
                for count in shown.neighbors_count.values if shown.variables else ():
                    case = {"neighbors_count": count}
                    assert shown.prediction.sel(case).equals(expected.prediction.sel(case))
        assert run_plan(work.plan, work.manifest, store, backend).tasks_run == 0
        assert xr.open_zarr(store, chunks=None).prediction.equals(expected.prediction)
    assert last_step > 70
