"""Tiles suit the workers asked for, and a store keeps the tiles that it began with."""

import math
from pathlib import Path

import pytest
import xarray as xr

import sthpc
from sthpc.engine.plan import in_order
from sthpc.engine.resources import Budget
from sthpc.engine.run import run_plan
from sthpc.engine.store.status import read_status
from sthpc.engine.store.store import ask_to_stop
from sthpc.kinds.job import load_job
from tests.support import grid


def plan_for(job, side, workers):
    job = job | {"grid": grid((1, side, 1), (1, side, 1))}
    budget = Budget(1e10, math.inf, Path(), workers=workers, has_shards=True)
    return load_job(job).plan_within(budget)[0]


def tiles_of(plan):
    return [task for task in in_order(plan.goals) if task.name == "tile"]


def test_small_clusters_agree_on_their_tiles(job):
    assert len({plan_for(job, 2000, workers).summary.key for workers in (1, 2, 8)}) == 1


@pytest.mark.parametrize("kind", ["krige", "btg"])
def test_each_of_many_workers_gets_a_tile(kind, job):
    job = job if kind == "krige" else {"kind": "btg", "data": job["data"]}
    side = 3000 if kind == "krige" else 300
    assert len(tiles_of(plan_for(job, side, 2))) < 200 <= len(tiles_of(plan_for(job, side, 200)))


def test_a_huge_map_has_few_files_and_tiles_that_a_launcher_keeps_up_with(job):
    job["neighbors"] = {"count": 16}
    few, many = (plan_for(job, 100_000, workers) for workers in (8, 1000))
    assert max(few.files, many.files) < 100_000
    assert len(tiles_of(few)) <= 50_000
    assert tiles_of(many)[0].seconds > 3 * tiles_of(few)[0].seconds


@pytest.mark.parametrize("sweep", [{}, {"sweep": {"interval.level": [0.9, 0.8]}}])
def test_a_resume_on_other_workers_keeps_all_finished_work(sweep, job, backend, tmp_path):
    job |= {"grid": {"step": 0.1}, **sweep}
    store = tmp_path / "out.zarr"
    wide = load_job(job).plan(store, 1e10, workers=500)
    narrow = load_job(job).plan(store, 1e10, workers=2)
    assert len(tiles_of(wide.plan)) > len(tiles_of(narrow.plan))
    for tile in tiles_of(wide.plan):
        tile.seconds = 3  # so that each is sent alone

    def stop_early(progress):
        if progress.work_done > 3:
            ask_to_stop(store, "")

    with pytest.raises(sthpc.Stopped):
        run_plan(wide.plan, wide.manifest, store, backend, watch=stop_early)
    done = read_status(store).tasks_done
    resumed = load_job(job).plan(store, 1e10, workers=2)
    assert run_plan(resumed.plan, resumed.manifest, store, backend).tasks_reused == done
    expected = sthpc.compute(job).dataset.prediction
    xr.testing.assert_allclose(xr.open_zarr(store).prediction, expected, rtol=1e-12)

    afresh = load_job(job).plan(store, 1e10, workers=2, overwrite=True)
    assert afresh.plan.arrays == narrow.plan.arrays
