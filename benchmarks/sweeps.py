"""What a sweep costs for each case, beyond the case's own computation."""

import statistics
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.harness import Verdicts, in_scratch_folder, run_job
from benchmarks.kriging_inputs import MODEL, map_job, write_samples
from sthpc.engine.plan import Task, in_order
from sthpc.kinds.job import load_job

CASES, WORKERS, RUNS_ALONE = 1000, 2, 7


def computing_seconds(job: Path) -> float:
    """Of the tasks' functions alone, in this process, with nothing written."""
    results: dict[str, Any] = {}
    tasks = list(in_order(load_job(job).plan(job.with_suffix(".none"), 1e10).plan.goals))
    started = time.perf_counter()
    for task in tasks:
        arguments = [results[a.key] if isinstance(a, Task) else a for a in task.arguments]
        function = task.function or task.record.read
        result = function(*arguments)
        results[task.key] = result.result if task.owns else result
    return time.perf_counter() - started


def sweep_job(samples: Path) -> Path:
    ranges = {"start": 100, "stop": 1000, "count": CASES // 10}
    sweep = {"covariance.range": ranges, "neighbors.count": list(range(8, 28, 2))}
    return map_job(samples, 20, covariance=MODEL, sweep=sweep)


def small_cases(folder: Path, verdicts: Verdicts) -> None:
    print(f"{CASES:,} cases: 100 samples, 20 x 20 cells and leave-one-out")
    samples = write_samples(folder / "few.csv", 100)
    job = map_job(samples, 20, covariance=MODEL, neighbors={"count": 16})
    run_job(job)  # compiles the kernels
    computing_seconds(job)
    alone = statistics.median(run_job(job, workers=1).seconds for _ in range(RUNS_ALONE))

    job = sweep_job(samples)
    whole, computing = run_job(job, WORKERS), computing_seconds(job)
    print(f"  the sweep {whole.seconds:.1f} s, its computation {computing:.1f} s on one core")
    print(f"  one case alone {alone:.1f} s")
    beyond = (whole.seconds - computing / WORKERS) / CASES
    verdicts.at_most("ms a case beyond its computation", 1000 * beyond, 20)
    verdicts.at_least("times less than separate runs", CASES * alone / whole.seconds, 50)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(small_cases))
