"""Which jobs krige with all samples by iteration, and that such a job resumes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sthpc
from sthpc.engine.driver import Driver
from sthpc.engine.plan import in_order
from sthpc.engine.publication import Publication
from sthpc.engine.store.journal import DISCARDED, read_records
from sthpc.engine.store.store import Store, ask_to_stop
from sthpc.kinds.job import load_job
from sthpc.methods.kriging.cost import IterativeCost
from tests.support import grid, wavy_samples, write_table

ITERATIVE = {"neighbors": {"solver": "iterative"}}


@pytest.fixture
def large(job):
    write_table(job["data"]["path"], **wavy_samples(1200))
    return job


def neighbors_of(job, output, memory=4e9):
    chosen = load_job(job).plan(output, memory).plan.known.chosen["neighbors"]
    return chosen["count"], chosen.get("solver")


def test_an_automatic_job_takes_all_samples_and_its_settings_repeat_it(large, run):
    del large["covariance"]
    found = run(large)
    assert found.summary["Neighbours"] == "all 1,200 samples (chosen), by iteration"
    again = sthpc.compute(found.resolved_settings).dataset
    assert_allclose(again.prediction, found.prediction, rtol=1e-12)

    direct = found.resolved_settings | {"neighbors": {"solver": "direct"}}
    exact = sthpc.compute(direct).dataset
    assert (abs(found.prediction - exact.prediction) < 0.001 * np.sqrt(exact["variance"])).all()
    assert_allclose(found["variance"], exact["variance"], rtol=0.02)
    assert_allclose(found.loo_rmse, exact.loo_rmse, rtol=0.005)


def test_a_named_model_is_solved_directly_wherever_that_fits(job, tmp_path):
    write_table(job["data"]["path"], **wavy_samples(12_000))
    store = tmp_path / "out.zarr"
    assert neighbors_of(job, store) == (32, None)
    job["neighbors"] = {"count": "all"}
    assert neighbors_of(job, store) == ("all", "direct")
    assert neighbors_of(job, store, memory=1e9) == ("all", "iterative")
    warnings = load_job(job).plan(store, 4e9).plan.known.warnings
    assert any('"iterative" is far quicker' in warning for warning in warnings)


def test_a_store_keeps_its_solver_on_workers_with_more_memory(job, tmp_path):
    write_table(job["data"]["path"], **wavy_samples(12_000))
    job["neighbors"] = {"count": "all"}
    planned = load_job(job).plan(tmp_path / "out.zarr", 1e9)
    with Store.claim(planned.output, planned.manifest, overwrite=False, part=None) as store:
        Publication(planned.plan, store).begin()
    assert neighbors_of(job, planned.output, memory=4e9) == ("all", "iterative")


@pytest.mark.parametrize(("slope", "trend"), [(0, {}), (0.3, {"degree": 1})])
def test_many_samples_that_equal_their_trend(slope, trend, large):
    samples = wavy_samples(1200)
    write_table(large["data"]["path"], **samples | {"z": 0.1 + slope * samples["x"]})
    del large["covariance"]
    with pytest.warns(sthpc.SthpcWarning):
        found = sthpc.compute(large | {"trend": trend}).dataset
    assert abs(found.prediction - 0.1 - slope * found.x).max() < 1e-9
    assert found["variance"].max() == 0


def test_sites_are_left_out_whole(job):
    samples = wavy_samples(300)
    twice = {name: np.repeat(column, 2) for name, column in samples.items()}
    twice["x"][::2] += 1e-3
    write_table(job["data"]["path"], **twice, site=np.arange(600) // 2)
    job["data"] |= {"site": "site"}
    job["validate"] = {"leave_out": "site"}
    direct, found = (sthpc.compute(job | more).dataset.loo_rmse for more in ({}, ITERATIVE))
    assert_allclose(found, direct, rtol=0.01)


def test_a_run_stopped_in_mid_solve_keeps_its_rounds(large, run, tmp_path, monkeypatch):
    monkeypatch.setattr(IterativeCost, "parts_of_product", 2)
    job = large | ITERATIVE | {"validate": {"leave_out": "none"}}
    store = tmp_path / "stopped.zarr"
    tasks = in_order(load_job(job).plan(store, 4e9).plan.goals)
    rounds = [task.key for task in tasks if getattr(task.function, "__name__", "") == "_advance"]
    submit = Driver._submit

    def submit_until_the_second_round(driver, bundles):
        if rounds[1] in driver._finished:
            ask_to_stop(store, "")
        submit(driver, bundles)

    with monkeypatch.context() as stopping:
        stopping.setattr(Driver, "_submit", submit_until_the_second_round)
        with pytest.raises(sthpc.SthpcError, match="Stopped"):
            run(job, store)
    saved = {record.key for record in read_records(store)}
    assert [key in saved for key in rounds[:3]] == [True, True, False]

    found = run(job, store)
    keys = [record.key for record in read_records(store) if record.kept.result != DISCARDED]
    assert len(keys) == len(set(keys))
    assert found.prediction.equals(run(job).prediction)


def test_a_run_goes_on_under_the_wide_factor(large, run):
    large["covariance"] = {"model": "gaussian", "partial_sill": 1, "range": 12, "nugget": 1e-5}
    large |= {"grid": grid((40, 44, 2), (30, 34, 2)), "validate": {"leave_out": "none"}}
    found = run(large | ITERATIVE)
    exact = sthpc.compute(large | {"neighbors": {"solver": "direct"}}).dataset
    assert (abs(found.prediction - exact.prediction) < 0.001 * np.sqrt(exact["variance"])).all()


def test_space_and_time_refuse_the_iterative_solver(job, run):
    samples = wavy_samples(80)
    write_table(job["data"]["path"], **samples, time=np.arange(80) % 4)
    with pytest.raises(sthpc.InputError, match="in space alone"):
        run({"kind": "krige", "data": job["data"] | {"time": "time"}} | ITERATIVE)
