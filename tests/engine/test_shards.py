"""Many tiles in a file, with each tile as safe as if it had its own."""

import math
import os
import subprocess

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import sthpc
from sthpc.engine.plan import Chunk, Plan, ShardTask, Task, Tile, in_order, total
from sthpc.engine.results import TiledArray
from sthpc.engine.run import run_plan
from sthpc.engine.sharding import sharded
from sthpc.engine.store import packs
from sthpc.engine.store.manifest import Manifest
from sthpc.engine.store.status import read_status
from sthpc.kinds.job import load_job
from tests.engine import toy
from tests.engine.checks import assert_whole, flip_a_bit_unseen, repeated_calls
from tests.engine.toy import SIZE, TILES, calls, run_toy
from tests.support import chunk_stamps, require, wait_until


def plan_that_writes(whole, chunks):
    """`whole` has each array's values. One of them may have a further dimension."""
    first = next(iter(whole.values()))
    layout = TiledArray(tuple("abc"[: first.ndim]), first.shape, chunks)
    arrays = {}
    for name, values in whole.items():
        is_text = values.dtype.kind == "U"
        arrays[name] = layout.like(*(("string", "") if is_text else (values.dtype.name, 0)), {})
        if values.ndim > first.ndim:
            arrays[name] = arrays[name].along("more", values.shape[-1], name)
    tiles = []
    for index in np.ndindex(layout.chunk_counts):
        window = tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, chunks, strict=True))
        blocks = {name: values[window] for name, values in whole.items()}
        tiles.append(Task("tile", Tile, (blocks, {"tiles": 1}), Chunk(tuple(whole), index, chunks)))
    return sharded(Plan(Task("summary", toy.summarize, (total(tiles),)), arrays))


@pytest.mark.parametrize("seed", range(9))
def test_the_zarr_library_reads_what_the_tiles_returned(seed, backend, tmp_path):
    rng = np.random.default_rng(seed)
    dimensions = seed % 3 + 1
    chunks = tuple(rng.integers(1, 5, dimensions).tolist())
    counts = rng.integers(*{1: (9, 99), 2: (4, 14), 3: (3, 7)}[dimensions], dimensions)
    shape = tuple((counts * chunks - rng.integers(0, chunks)).tolist())
    whole = {
        "numbers": rng.random(shape),
        "flags": rng.integers(1, 9, shape, "uint8"),
        "quantiles": rng.random((*shape, 3), "float32"),
        "text": rng.integers(0, 10**6, shape).astype(str),
    }
    plan = plan_that_writes(whole, chunks)
    store = tmp_path / "out.zarr"
    run_plan(plan, Manifest({}), store, backend)
    for name, values in whole.items():
        array = zarr.open_array(store / name)
        assert_array_equal(array[...].tolist(), values)
        assert array.chunks[:dimensions] == chunks
        assert len(chunk_stamps(store, name)) == plan.arrays[name].files <= counts.prod() / 3
    assert not packs.sizes(store)


@pytest.mark.parametrize(
    ("tiles", "shards"),
    [
        ((7,), None),
        ((12,), (4,)),
        ((8, 12), (2, 12)),
        ((196, 196), (1, 28)),
        ((90, 2, 2), (8, 2, 2)),
    ],
)
def test_format_2_keeps_its_shards(tiles, shards):
    """Or else a resumed store would compute the tiles of its finished shards again."""
    plan = plan_that_writes({"values": np.zeros(tiles)}, (1,) * len(tiles))
    assert plan.arrays["values"].shards == shards


@pytest.fixture
def killed(launch, tmp_path):
    """A store with one shard written, and tiles of the next in a pack."""
    store = tmp_path / "out.zarr"
    (tmp_path / "tile11").write_text("wait")
    (tmp_path / "tile6").write_text("fail fail fail")
    process = launch("shards")
    wait_until(lambda: "tile11" in calls(tmp_path) and chunk_stamps(store, "values"))
    process.kill()
    process.wait()
    for name in ("tile11", "tile6"):
        (tmp_path / name).unlink()
    wait_until(lambda: read_status(store).state == "stopped")
    return store


def test_a_kill_loses_no_tile_that_waits_for_its_shard(killed, backend, tmp_path):
    shown = xr.open_zarr(killed)["values"].values.reshape(TILES, SIZE)
    assert_array_equal(np.isfinite(shown).all(axis=1), np.arange(TILES) < 4)
    before = chunk_stamps(killed, "values")
    run_toy(tmp_path, backend, shards=True)
    assert repeated_calls(tmp_path).keys() == {"tile6", "tile11"}
    assert before.items() < chunk_stamps(killed, "values").items()
    assert_whole(killed)


def test_a_damaged_pack_costs_only_the_damaged_tile(killed, backend, tmp_path):
    (pack,) = killed.glob("_sthpc/packs/*")
    content = pack.read_bytes()
    last_tile = [name for name in calls(tmp_path) if name not in ("tile6", "tile11")][-1]
    pack.write_bytes(content[:-100] + bytes(100))
    run_toy(tmp_path, backend, shards=True)
    assert repeated_calls(tmp_path).keys() == {"tile6", "tile11", last_tile}
    assert_whole(killed)


@pytest.mark.parametrize("harm", [os.remove, flip_a_bit_unseen])
def test_a_harmed_shard_is_found_and_its_tiles_are_computed_again(harm, backend, tmp_path):
    store = tmp_path / "out.zarr"
    run_toy(tmp_path, backend, shards=True)
    harm(store / "values" / "c" / "1")
    assert read_status(store, verify=True).faults.keys() == {"values/c/1"}
    run_toy(tmp_path, backend, shards=True)
    assert repeated_calls(tmp_path) == {f"tile{index}": 2 for index in range(4, 8)}
    assert_whole(store)


def noise(index):
    return Tile({"values": np.random.default_rng(index).random(2**17)}, {"tiles": 1})


def test_a_map_is_not_on_disk_twice(backend, tmp_path):
    store = tmp_path / "out.zarr"
    array = TiledArray(("i",), (128 * 2**17,), (2**17,))
    tiles = [
        Task("tile", noise, (i,), Chunk(("values",), (i,), array.chunks), seconds=3)
        for i in range(128)
    ]
    plan = sharded(Plan(Task("summary", toy.summarize, (total(tiles),)), {"values": array}))
    packed = []

    def watch(_progress):
        packed.append(sum(packs.sizes(store).values()))

    run_plan(plan, Manifest({}), store, backend, watch=watch)
    assert array.bytes / 8 < max(packed) < 0.7 * array.bytes


def test_a_sweep_that_gains_a_case_moves_its_shards(job, run, backend):
    job["output"] = {"tile": 8}
    run(job | {"sweep": {"neighbors.count": [8, 32]}})
    store = run.store
    before = set(chunk_stamps(store).values())
    job["sweep"] = {"neighbors.count": [4, 8, 32]}
    grown = load_job(job).plan(store, 1e10)
    of_new_case = [task for task in in_order(grown.plan.goals[:1]) if task.saved]
    assert any(isinstance(task, ShardTask) for task in of_new_case)
    assert run_plan(grown.plan, grown.manifest, store, backend).tasks_run < len(of_new_case)
    assert before < set(chunk_stamps(store).values())
    assert xr.open_zarr(store, chunks=None).prediction.equals(sthpc.compute(job).dataset.prediction)


def test_a_sweep_of_many_small_cases_makes_no_folder_for_each(job, run):
    job |= {"grid": {"step": 50}, "validate": {"leave_out": "none"}}
    run(job | {"sweep": {"covariance.range": [20, 2]}})
    before = set(chunk_stamps(run.store).values())
    for longest in (51, 52):
        job["sweep"] = {"covariance.range": range(longest, 1, -1)}
        found = run(job, run.store)
    assert before < set(chunk_stamps(run.store).values())
    assert sorted(path.name for path in chunk_stamps(run.store)) == sorted(
        f"c.{case}.0.0" for case in range(51)
    )
    assert found.prediction.equals(sthpc.compute(job).dataset.prediction)


def test_too_few_inodes_are_refused_before_the_work(job, run, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "nr_inodes=50", "tmpfs", disk]
    require(not (os.geteuid() or subprocess.run(mount).returncode), "root, to mount a small disk")
    try:
        with pytest.raises(sthpc.InputError, match=r"room for 49 more \(inodes\)"):
            run(job, disk / "out.zarr")
        assert not list(disk.iterdir())
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_plan_knows_the_files_and_the_results_can_be_saved_again(job, run, tmp_path):
    job |= {"grid": {"step": 0.5}, "output": {"tile": 8}}
    results = run(job)
    files = sum(path.is_file() for path in run.store.rglob("*"))
    assert files < math.prod(results.prediction.data.numblocks)
    assert load_job(job).plan(run.store, 1e10).plan.files == pytest.approx(files, rel=0.3)
    corner = results[["prediction"]].isel(x=slice(16), y=slice(16))
    corner.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    assert xr.open_zarr(tmp_path / "copy.zarr", consolidated=False).equals(corner)
