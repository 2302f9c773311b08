"""What `sthpc plan` forecasts and suggests. A benchmark holds it against the clock."""

import importlib
import re
import shlex

import pytest
from pytest import approx

import sthpc
from sthpc.engine.allocation import suggest
from sthpc.engine.forecast import Forecast, Parallelism
from sthpc.engine.plan import Task, in_order
from sthpc.engine.slurm.partition import Partition
from sthpc.engine.slurm.request import Request
from sthpc.kinds.job import load_job
from sthpc.methods.compiler import compile_times
from sthpc.methods.compiler.compile_times import Compilation, expected_kernels, seconds_to_compile
from sthpc.methods.compiler.dispatcher import CachedKernel

GB = 2**30
NODES = Request(Partition(cpus=64, memory=200 * GB, seconds=4 * 3600))
COMPILATIONS = [value for value in vars(compile_times).values() if isinstance(value, Compilation)]


def _nothing(*needs) -> None:
    pass


def map_of(fit_seconds, tiles, tile_seconds):
    """Two fits in turn, and then the tiles."""
    first = Task("fit", _nothing, seconds=fit_seconds / 2)
    second = Task("fit", _nothing, (first,), seconds=fit_seconds / 2)
    goals = [Task("tile", _nothing, (second, n), seconds=tile_seconds) for n in range(tiles)]
    return Forecast(Parallelism.of(list(in_order(goals))), 0, 0, slowness=1)


@pytest.mark.parametrize(("workers", "seconds"), [(1, 500), (4, 200), (40, 110), (400, 110)])
def test_serial_fits_and_single_tiles_do_not_divide(workers, seconds):
    assert map_of(100, 40, 10).computing(workers) == approx(seconds, abs=0.1)


def test_the_launcher_limits_a_flood_of_tiny_tasks():
    flood = map_of(0, 5000, 0.001)
    assert flood.computing(1000) == flood.computing(100) > 1


def test_a_mostly_serial_job_gets_a_few_cpus():
    allocation = suggest(map_of(1000, 100, 10), NODES, task_memory=0)
    assert (allocation.nodes, allocation.cpus) == (1, 2)


def test_a_long_job_gets_whole_nodes_and_time_to_spare():
    forecast = map_of(10, 3000, 100)
    allocation = suggest(forecast, NODES, task_memory=1e8)
    assert (allocation.nodes, allocation.cpus) == (4, 64)
    assert 2 < allocation.seconds / forecast.seconds(256) < 3
    assert 64 * 4e8 < allocation.memory < 64 * 8e8


def test_memory_and_the_time_limit_are_kept():
    allocation = suggest(map_of(0, 100, 1e5), NODES, task_memory=30 * GB, workers=20)
    assert (allocation.nodes, allocation.cpus) == (4, 5)
    assert 150 * GB < allocation.memory <= 200 * GB
    assert allocation.seconds == 4 * 3600


def _kernel_of(compilation):
    module, _, name = f"sthpc.methods.{compilation.kernel}".rpartition(".")
    return getattr(importlib.import_module(module), name)


def test_every_timed_kernel_exists():
    assert all(isinstance(_kernel_of(each), CachedKernel) for each in COMPILATIONS)


@pytest.mark.parametrize(
    ("count", "kriging"), [("all", compile_times.GLOBAL_KRIGING), (8, compile_times.LOCAL_KRIGING)]
)
def test_only_missing_kernels_cost_time(count, kriging, job, tmp_path, monkeypatch):
    job["neighbors"] = {"count": count}
    with expected_kernels() as kernels:
        load_job(job).plan(tmp_path / "out.zarr", 1e10)
    assert kernels == {compile_times.VARIOGRAM, kriging}
    sthpc.compute(job)
    assert seconds_to_compile(kernels, use_cache=True) == 0
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert seconds_to_compile(kernels, use_cache=True) > kriging.seconds


def lines_of(result):
    assert result.exit_code == 0, result.stderr
    return dict(re.split(r"  +", line, maxsplit=1) for line in result.stdout.splitlines())


def test_the_time_has_its_parts(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    cli("example", "sic97")
    time = lines_of(cli("plan", "sic97.toml"))["Time"]
    whole, *parts = map(float, re.findall(r"([\d.]+) s\b", time))
    assert re.findall(r"to (\w+)", time) == ["start", "compile", "compute"]
    assert whole == approx(sum(parts), abs=2)
    assert not (tmp_path / "kernels").exists()


def test_a_small_machine_plans_for_a_thousand_workers_and_submit_takes_the_flags(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")  # no Slurm
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2000")
    cli("example", "sic97")
    lines = lines_of(cli("plan", "sic97.toml", "--workers", 1024))
    assert "on 1,024 workers of a cluster" in lines["Time"]
    script = cli("submit", "sic97.toml", "--dry-run", *shlex.split(lines["Submit with"])).stdout
    assert "--nodes=32\n" in script and "--cpus-per-task=32\n" in script


def test_a_profile_gives_the_nodes(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    (tmp_path / "site.toml").write_text('nodes = 3\ntasks_per_node = 10\nwarning = "20m"\n')
    cli("example", "sic97")
    words = "plan", "sic97.toml", "--profile", "site.toml"
    assert "on 30 workers" in lines_of(cli(*words))["Time"]
    flags = lines_of(cli(*words, "--workers", 50))["Submit with"]
    assert re.fullmatch(r"--nodes 5 .* --cpus-per-task 10 --memory \d+G --time 00:40:00", flags)


def test_the_files_are_counted(cli, run):
    cli("example", "meuse")
    settings = "--set", "output.tile=20"
    planned = lines_of(cli("plan", "meuse.toml", *settings))["Files"].removeprefix("about ")
    run(load_job("meuse.toml", settings[1:]).document)
    assert int(planned) == approx(sum(path.is_file() for path in run.store.rglob("*")), rel=0.3)
