"""Simulated samples and map jobs, for the benchmarks."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import write_job

SIDE = 4000.0
MODEL = {"model": "exponential", "partial_sill": 1.0, "range": 400.0, "nugget": 0.05}
IN_WINDOWS = {"covariance": {"fit": "variogram"}, "neighbors": {"count": 32}}
BY_LIKELIHOOD = {
    "covariance": {"model": "exponential"},
    "likelihood": {},
    "validate": {"leave_out": "none"},
}


def write_samples(path: Path, count: int) -> Path:
    """A random field with the model's covariance, as a sum of waves, at random places."""
    rng = np.random.default_rng(count)
    places = rng.uniform(0, SIDE, (count, 2))
    values = 10 + rng.normal(0, MODEL["nugget"] ** 0.5, count)
    for _ in range(400):
        frequency = rng.normal(size=2) / abs(rng.normal()) / MODEL["range"]
        values += (2 / 400) ** 0.5 * np.cos(places @ frequency + rng.uniform(0, 2 * np.pi))
    np.savetxt(path, np.column_stack([places, values]), "%.17g", ",", header="x,y,z", comments="")
    return path


def map_job(samples: Path, cells: int, **settings: Any) -> Path:
    axis = {"start": 0, "stop": SIDE * (1 - 1 / cells), "step": SIDE / cells}
    job = {"kind": "krige", "data": {"path": samples.name}, "grid": {"x": axis, "y": axis}}
    return write_job(samples.with_name("map.toml"), job | settings)
