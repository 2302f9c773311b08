"""Two surveys of fields whose covariance is known, so that the best possible map is known too."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist


class Survey(NamedTuple):
    samples: Path
    targets: Path
    best_rmse: float  # of kriging with the true model and mean


def along_lines(folder: Path) -> Survey:
    """Eight lines across a square of 1 km, with samples 36 times closer than the lines."""
    rng = np.random.default_rng(0)
    x, y = np.meshgrid(np.linspace(0, 1000, 250), np.linspace(0, 1000, 8))
    samples = np.column_stack([x.ravel(), y.ravel() + rng.normal(0, 0.5, y.size)])
    places = pd.DataFrame(np.vstack([samples, rng.uniform(0, 1000, (1000, 2))]), columns=["x", "y"])

    def matern(distances: np.ndarray) -> np.ndarray:
        r = distances / 110
        return (1 + r) * np.exp(-r) + 0.004 * (r == 0)

    return _surveyed(folder, places, len(samples), [1, 1], matern, rng)


def by_moving_sensor(folder: Path) -> Survey:
    """One sensor that wanders over a square of 5 km for six days."""
    rng = np.random.default_rng(0)
    count = 1500
    heading = np.cumsum(rng.normal(0, 0.4, count))
    path = 2500 + np.cumsum(90 * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    reflected = np.abs((path + 5000) % 10_000 - 5000)
    samples = np.column_stack([reflected, 0.004 * np.arange(count)])
    targets = rng.uniform(0, [5000, 5000, 6], (1000, 3))
    places = pd.DataFrame(np.vstack([samples, targets]), columns=["x", "y", "day"])

    def exponential(distances: np.ndarray) -> np.ndarray:
        return 25 * np.exp(-distances / 800) + (distances == 0)

    return _surveyed(folder, places, count, [1, 1, 1000], exponential, rng)


def _surveyed(
    folder: Path,
    places: pd.DataFrame,
    count: int,
    scales: list[float],
    covariance: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> Survey:
    """The first `count` places are the samples, and the others the targets."""
    scaled = places.to_numpy() * scales
    factor = cholesky(covariance(cdist(scaled, scaled)), lower=True)
    field = factor @ rng.normal(size=len(places))
    whitened = solve_triangular(factor[:count, :count], field[:count], lower=True)
    errors = field[count:] - factor[count:, :count] @ whitened
    survey = Survey(folder / "samples.csv", folder / "targets.csv", np.sqrt(np.mean(errors**2)))
    table = places.assign(value=field + 30)
    table[:count].to_csv(survey.samples, index=False)
    table[count:].to_csv(survey.targets, index=False)
    return survey
