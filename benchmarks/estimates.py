"""The time that `sthpc plan` forecasts, against the time that `sthpc run` takes."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from benchmarks.every_job import EXAMPLES, LONG_JOBS, SHORT_JOBS, Jobs
from benchmarks.harness import STHPC, Verdicts, in_scratch_folder, measure, run_line

_SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
_COLD = "meuse", "pm10", "sic97", "sic97-btg", "wind", "space-time"  # their kernels differ


def forecast(job: Path, store: Path) -> float:
    printed = subprocess.check_output([STHPC, "plan", job, "-o", store], text=True)
    found = re.search(r"^Time +roughly ([\d.]+) (\w+)", printed, re.MULTILINE)
    assert found, printed
    return float(found[1]) * _SECONDS_IN[found[2]]


def compare(jobs: Jobs, folder: Path, verdicts: Verdicts, is_cold: bool = False) -> None:
    """Unless `is_cold`, the kernels are in whatever state earlier runs have left them."""
    for name, write in jobs.items():
        with tempfile.TemporaryDirectory(dir=folder) as own_folder:
            job = write(Path(own_folder))
            cache = {"NUMBA_CACHE_DIR": f"{own_folder}/kernels"} if is_cold else {}
            with patch.dict(os.environ, cache):
                expected = forecast(job, job.with_name("out.zarr"))
                taken = measure(run_line(job, "out.zarr")).seconds
        ratio = expected / taken
        print(f"  {name}: forecast {expected:.1f} s, taken {taken:.1f} s, ratio {ratio:.2f}")
        verdicts.at_most("the larger over the smaller", max(ratio, 1 / ratio), 2)


def first_runs(folder: Path, verdicts: Verdicts) -> None:
    print("With no kernels compiled")
    every = EXAMPLES | SHORT_JOBS
    compare({name: every[name] for name in _COLD}, folder, verdicts, is_cold=True)


def examples(folder: Path, verdicts: Verdicts) -> None:
    print("The examples")
    compare(EXAMPLES, folder, verdicts)


def short_jobs(folder: Path, verdicts: Verdicts) -> None:
    print("The benchmarks' jobs of under 20 s")
    compare(SHORT_JOBS, folder, verdicts)


def long_jobs(folder: Path, verdicts: Verdicts) -> None:
    print("Their longer jobs")
    compare(LONG_JOBS, folder, verdicts)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(examples, first_runs, short_jobs, long_jobs))
