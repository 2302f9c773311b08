"""Correlogram cubes against a cosine transform, fits against plain least squares, and writing."""

import os
import shutil
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from threadpoolctl import threadpool_limits

from benchmarks.harness import Verdicts, in_scratch_folder, median_run, write_job
from sthpc.methods import Star
from sthpc.methods.correlogram.condensed import Condenser
from sthpc.methods.correlogram.fit import fit_cube, form_for, starts_for
from sthpc.methods.correlogram.model import FORMS
from sthpc.methods.covariance.space_time import STRUCTURES
from tests.correlogram.plain_star import plain_cube, plain_ress

PAIRS = (0.01, 0.97), (0.1, 0.79), (0.2, 0.59), (0.3, 0.39), (0.4, 0.19), (0.49, 0.01)
LAGS = np.arange(66), np.arange(51), np.arange(51)


def timed(action: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


@threadpool_limits.wrap(1)
def cubes(folder: Path, verdicts: Verdicts) -> None:
    for form in FORMS:
        for pairs, repeats, target in ((PAIRS, 5, 0.5), ([(0.3, 0.3999)], 1, 20)):
            print(f"Cubes, {form}: {len(pairs)} pairs, from {pairs[0]}")
            ratios, errors = [], []
            for star in (Star(form, *pair) for pair in pairs):
                ours, cube = timed(partial(star.correlations, *LAGS), 5)
                plain, expected = timed(partial(plain_cube, star, 65, 50), repeats)
                print(f"  sthpc {1000 * ours:.1f} ms, baseline {1000 * plain:.0f} ms")
                ratios.append(plain / ours)
                errors.append(np.abs(cube - expected).max())
            verdicts.at_least("times the baseline, at worst", min(ratios), target)
            verdicts.at_most("difference", max(errors), 1e-12)


@threadpool_limits.wrap(1)
def fits(folder: Path, verdicts: Verdicts) -> None:
    print("The paper's 48 exponential fits")
    structures = [name for name in STRUCTURES if name != "nested"]
    ours = plain = excess = 0.0
    for cube in (Star(form, *pair).correlations(*LAGS) for form in FORMS for pair in PAIRS):
        started = time.perf_counter()
        condenser = Condenser(65, 50)
        small = condenser.condense(condenser.sums(cube, *LAGS))
        found = [fit_cube(small, name, "exponential", "intercept") for name in structures]
        ours += time.perf_counter() - started
        for name, fit in zip(structures, found, strict=True):
            form = form_for(small, name, "exponential")
            seconds, ress = timed(
                partial(plain_ress, cube, form, starts_for(small, form), "intercept")
            )
            plain += seconds
            excess = max(excess, fit.ress / ress - 1)
    print(f"  sthpc {ours:.1f} s, least squares over all lags {plain:.0f} s")
    verdicts.at_least("times as fast", plain / ours, 3)
    verdicts.at_most("our RESS above theirs, relative", excess, 1e-5)


def large_cube_job(folder: Path, form: str, rho_time: float) -> Path:
    model = {"form": form, "rho_space": 0.3, "rho_time": rho_time}
    job = {"kind": "correlogram", "model": model, "lags": {"time": 511, "space": 511}}
    return write_job(folder / "cube.toml", job)


def large_cubes(folder: Path, verdicts: Verdicts) -> None:
    def write(values: np.ndarray, chunks: tuple[int, ...]) -> None:
        shutil.rmtree(folder / "plain.zarr", ignore_errors=True)
        zarr.create_array(folder / "plain.zarr", data=values, chunks=chunks)
        os.sync()  # as ours is on disk when it ends

    for form in FORMS:
        for rho_time in (0.39, 0.3999):
            print(f"512 x 512 x 512, {form}, (0.3, {rho_time})")
            ours = median_run(large_cube_job(folder, form, rho_time))
            cube = zarr.open_array(folder / "cube.zarr" / "correlation")
            plain, _ = timed(partial(write, cube[:], cube.chunks), 3)
            print(f"  sthpc {ours.seconds:.1f} s, only writing {plain:.1f} s")
            verdicts.at_most("against only writing", ours.seconds / plain, 3)
            verdicts.at_most("MB a worker", ours.worker_bytes / 1e6, 600)


if __name__ == "__main__":
    sys.exit(in_scratch_folder(cubes, fits, large_cubes))
