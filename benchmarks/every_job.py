"""The examples, and the jobs of all the benchmarks, each as a function that writes it."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import btg, correlograms, space_time, splines, starima, sweeps
from benchmarks.boundary_jobs import band_job
from benchmarks.kriging_inputs import BY_LIKELIHOOD, IN_WINDOWS, MODEL, map_job, write_samples

CONFIGS = Path(__file__).parents[1] / "configs"

Jobs = dict[str, Callable[[Path], Path]]


def _example(folder: Path, name: str) -> Path:
    (folder / "data").symlink_to(CONFIGS / "data")
    return Path(shutil.copy(CONFIGS / name, folder))


def _map(folder: Path, samples: int, cells: int, **settings: Any) -> Path:
    return map_job(write_samples(folder / "samples.csv", samples), cells, **settings)


def _given_model(samples: int, cells: int, neighbors: int | str, **settings: Any) -> Any:
    settings |= {"covariance": MODEL, "neighbors": {"count": neighbors}}
    return partial(_map, samples=samples, cells=cells, **settings)


def _panel(folder: Path) -> Path:
    rng = np.random.default_rng(0)
    places = space_time.panel_places(rng)
    return space_time.panel_job(folder, places, rng.normal(size=len(places)))


def _sweep(folder: Path) -> Path:
    return sweeps.sweep_job(write_samples(folder / "few.csv", 100))


EXAMPLES: Jobs = {
    file.stem: partial(_example, name=file.name) for file in sorted(CONFIGS.glob("*.toml"))
}
SHORT_JOBS: Jobs = {
    "local kriging": _given_model(5000, 4000, 32),
    "within a boundary": partial(band_job, cells=12_000),
    "global kriging": _given_model(1000, 1000, "all"),
    "all of 100,000 samples": _given_model(100_000, 1000, "all"),
    "automatic, 3,000 samples": partial(_map, samples=3000, cells=300),
    "space-time": space_time.german_job,
    "panel": _panel,
    "BTG, 400 x 400": partial(btg.rain_job, cells=400),
    **{
        f"cube, {form}, {rho}": partial(correlograms.large_cube_job, form=form, rho_time=rho)
        for form in correlograms.FORMS
        for rho in (0.39, 0.3999)
    },
    "spline, 320 sites": partial(splines.sinc_job, count=320, shape=1000),
    "spline, 1,280 sites": partial(splines.sinc_job, count=1280, shape=1000),
    "STARIMA, 2,500 sites": partial(starima.lattice_job, side=50),
    "one small case": _given_model(100, 20, 16),
    "1,000 cases": _sweep,
}
LONG_JOBS: Jobs = {
    "local kriging, tenfold": _given_model(5000, 12_650, 32),
    "200 neighbours": _given_model(5000, 4400, 200),
    "8 neighbours, 1e8 cells": _given_model(1000, 10_000, 8),
    "100,000 tiles": _given_model(20, 317, "all", output={"tile": 1}),
    "a million samples": partial(_map, samples=10**6, cells=2000, **IN_WINDOWS),
    "automatic, 20,000 samples": partial(_map, samples=20_000, cells=1000),
    "automatic, a million samples": partial(_map, samples=10**6, cells=1000),
    "likelihood": partial(_map, samples=10**6, cells=100, **BY_LIKELIHOOD),
    "BTG, 1000 x 1000": partial(btg.rain_job, cells=1000),
    "BTG, 2,000 samples": btg.many_samples_job,
    "spline, 2,560 sites": partial(splines.sinc_job, count=2560, shape=1000),
    "STARIMA, 10,000 sites": partial(starima.lattice_job, side=100),
}
