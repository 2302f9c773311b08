"""The cost of the cluster: a second worker, MPI against local, and scheduling a task."""

import resource
import shutil
import sys
import time
from pathlib import Path

import xarray as xr

from benchmarks.harness import STHPC, Verdicts, in_scratch_folder, measure, run_job
from benchmarks.kriging_inputs import MODEL, map_job, write_samples
from sthpc.engine.cluster.local import LocalBackend
from sthpc.engine.plan import in_order
from sthpc.engine.run import run_plan
from sthpc.kinds.job import load_job

TASKS = 100_000


def compare_back_ends(folder: Path, verdicts: Verdicts) -> None:
    print("A compute-bound map: 5,000 samples, 200 neighbours, 4000 x 4000 cells")
    samples = write_samples(folder / "some.csv", 5000)
    run_job(map_job(samples, 100))  # compiles the kernels
    job = map_job(samples, 4000, covariance=MODEL, neighbors={"count": 200})
    one, two = run_job(job, workers=1), run_job(job, workers=2)
    mpiexec, store = str(Path(STHPC).with_name("mpiexec")), folder / "mpi.zarr"
    ranks = measure([mpiexec, "-n", "2", STHPC, "run", str(job), "-o", str(store)])
    print(
        f"  1 worker {one.seconds:.1f} s, 2 workers {two.seconds:.1f} s, MPI {ranks.seconds:.1f} s"
    )
    verdicts.at_least("two workers against one", one.seconds / two.seconds, 1.7)
    verdicts.at_most("MPI against local", ranks.seconds / two.seconds, 1.1)
    verdicts.at_least("seconds that the comparison ran", two.seconds, 60)
    local, spread = xr.open_zarr(job.with_suffix(".zarr")), xr.open_zarr(store)
    verdicts.at_most("difference", float(abs(local.prediction - spread.prediction).max()), 0)


def scheduler_cost(folder: Path, verdicts: Verdicts) -> None:
    """This process holds the driver and the scheduler, so its CPU time is what limits scaling."""
    print(f"A plan of {TASKS:,} tiles, of one cell each")
    samples = write_samples(folder / "few.csv", 20)
    job = map_job(samples, round(TASKS**0.5) + 1, covariance=MODEL, output={"tile": 1})
    # A disk would take far longer to flush so many files than the scheduler takes to send them.
    store = Path("/dev/shm", folder.name) if Path("/dev/shm").is_dir() else folder / "tasks.zarr"
    backend, started = LocalBackend(2), time.perf_counter()
    try:
        planned = load_job(job).plan(store, backend.worker_memory())
        # As if they were real tiles: quick ones would travel in bundles, and cost less.
        for task in in_order(planned.plan.goals):
            task.seconds += bool(task.owns)
        planning, cpu = time.perf_counter() - started, time.process_time()
        tasks = run_plan(planned.plan, planned.manifest, store, backend).tasks_run
        each = (time.process_time() - cpu) / tasks
        print(f"  planning {planning:.1f} s, in all {time.perf_counter() - started:.0f} s")
    finally:
        shutil.rmtree(store, ignore_errors=True)
    print(f"  driver and scheduler: {1000 * each:.2f} ms a task")
    print(f"  predicted: 1,000 workers stay busy if tasks take {1000 * each:.1f} s or more")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    verdicts.at_most("MB for the launcher", peak, 1000)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(scheduler_cost, compare_back_ends))
