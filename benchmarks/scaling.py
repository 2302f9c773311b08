"""The cost of the cluster: a second worker, MPI against local, and scheduling a task."""

import resource
import shutil
import sys
import time
from pathlib import Path

import xarray as xr

from benchmarks.harness import STHPC, Verdicts, in_scratch_folder, in_turns, run_job, run_line
from benchmarks.kriging_inputs import MODEL, map_job, write_samples
from sthpc.engine.cluster.local import LocalBackend
from sthpc.engine.plan import in_order
from sthpc.engine.run import run_plan
from sthpc.kinds.job import load_job

TASKS = 100_000


def compare_back_ends(folder: Path, verdicts: Verdicts) -> None:
    print("A compute-bound map: 5,000 samples, 200 neighbours, 4400 x 4400 cells")
    samples = write_samples(folder / "some.csv", 5000)
    run_job(map_job(samples, 100))  # compiles the kernels
    job = map_job(samples, 4400, covariance=MODEL, neighbors={"count": 200})
    mpiexec = str(Path(STHPC).with_name("mpiexec"))
    one, two, ranks = in_turns(
        run_line(job, "one.zarr", "--workers", "1"),
        run_line(job, "two.zarr", "--workers", "2"),
        [mpiexec, "-n", "2", *run_line(job, "mpi.zarr")],
    )
    print(f"  1 worker {one:.1f} s, 2 workers {two:.1f} s, MPI {ranks:.1f} s")
    verdicts.at_least("two workers against one", one / two, 1.7)
    verdicts.at_most("MPI against local", ranks / two, 1.1)
    verdicts.at_least("seconds that the comparison ran", two, 60)
    local, spread = (xr.open_zarr(folder / name) for name in ("two.zarr", "mpi.zarr"))
    verdicts.at_most("difference", float(abs(local.prediction - spread.prediction).max()), 0)


def launcher_cpu(folder: Path, tiles: int, bundled: bool) -> float:
    """Seconds for each tile in this process, which holds the driver and the scheduler."""
    samples = write_samples(folder / "few.csv", 20)
    job = map_job(samples, round(tiles**0.5) + 1, covariance=MODEL, output={"tile": 1})
    # A disk would take far longer to flush so many files than the scheduler takes to send them.
    store = Path("/dev/shm", folder.name) if Path("/dev/shm").is_dir() else folder / "tasks.zarr"
    backend, started = LocalBackend(2), time.perf_counter()
    try:
        planned = load_job(job).plan(store, backend.worker_memory())
        for task in in_order(planned.plan.goals):
            task.seconds += bool(task.owns and not bundled)
        planning, cpu = time.perf_counter() - started, time.process_time()
        tasks = run_plan(planned.plan, planned.manifest, store, backend).tasks_run
        each = (time.process_time() - cpu) / tasks
        print(
            f"  {tasks:,} tasks: plan {planning:.1f} s, all {time.perf_counter() - started:.0f} s"
        )
        return each
    finally:
        shutil.rmtree(store, ignore_errors=True)


def scheduler_cost(folder: Path, verdicts: Verdicts) -> None:
    print("Tiles of one cell each, in bundles and then one by one")
    each_task, each_bundle = launcher_cpu(folder, TASKS, True), launcher_cpu(folder, 2500, False)
    print(f"  launcher: {1000 * each_task:.2f} ms a task, {1000 * each_bundle:.1f} ms a bundle")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    verdicts.at_most("MB for the launcher", peak, 1000)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(scheduler_cost, compare_back_ends))
