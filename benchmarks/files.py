"""What a job asks of a parallel file system. It needs strace."""

import math
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import (
    Verdicts,
    first_release,
    in_scratch_folder,
    measure,
    run_job,
    run_line,
    write_job,
)
from benchmarks.kriging_inputs import MODEL, map_job, write_samples
from sthpc.engine.store.status import read_status

RAIN = Path(__file__).parents[1] / "configs" / "data" / "sic97_train.csv"
_PLAN_WITHOUT_A_DISK = """
import math, pathlib, sys
from sthpc.engine.resources import Budget
from sthpc.kinds.job import load_job
plan, _ = load_job(sys.argv[1]).plan_within(Budget(1e10, math.inf, pathlib.Path(), has_shards=True))
pathlib.Path(sys.argv[2]).write_text(str(plan.files))
"""


class Calls(NamedTuple):
    creates: float
    renames: float
    fsyncs: float


def calls_of(command: list[str], store: Path) -> Calls:
    trace = store.with_suffix(".trace")
    traced = "trace=openat,rename,renameat,renameat2,fsync,fdatasync"
    strace = ["strace", "-f", "-y", "--seccomp-bpf", "-e", traced, "-o", str(trace)]
    subprocess.run([*strace, *command], check=True, stdout=subprocess.DEVNULL, cwd=store.parent)
    text = "".join(line for line in trace.open() if store.name in line)
    created = set(re.findall(r'openat\(.*?"(.*?)".*O_CREAT', text))
    return Calls(len(created), len(re.findall(r" rename\w*\(", text)), text.count("sync("))


def calls_for_each_task(folder: Path, verdicts: Verdicts) -> None:
    earlier = first_release(folder)
    for step in (400, 100):
        settings = {
            "kind": "krige",
            "data": {"path": str(RAIN), "value": "rainfall"},
            "covariance": {"model": "exponential"},
            "grid": {"step": step},
            "output": {"tile": 64},
        }
        job = write_job(folder / f"rain{step}.toml", settings)
        run_job(job)  # compiles the kernels
        warm_up = [*earlier, *run_line(job, f"warm{step}.zarr")[1:]]
        subprocess.run(warm_up, check=True, capture_output=True, cwd=folder)
        stores = folder / f"then{step}.zarr", folder / f"now{step}.zarr"
        then = calls_of([*earlier, *run_line(job, stores[0].name)[1:]], stores[0])
        now = calls_of(run_line(job, stores[1].name), stores[1])
        print(f"A map of {read_status(stores[0]).tasks_total:,} tasks, and its shards")
        print(f"  the first release: {then}\n  now: {now}")
        for name, before, after in zip(Calls._fields, then, now, strict=True):
            verdicts.at_most(f"{name}, against the first release", after / before, 1 / 3)


def huge_map(folder: Path, verdicts: Verdicts) -> None:
    print("Planning a map of 1e10 cells")
    job = map_job(write_samples(folder / "samples.csv", 5000), math.isqrt(10**10), covariance=MODEL)
    answer = folder / "files.txt"
    planning = measure([sys.executable, "-c", _PLAN_WITHOUT_A_DISK, str(job), str(answer)])
    verdicts.at_most("seconds", planning.seconds, 60)
    verdicts.at_most("MB", planning.launcher_bytes / 1e6, 1000)
    verdicts.at_most("files", int(answer.read_text()), 100_000)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(calls_for_each_task, huge_map))
