"""The level about which a series moves: a mean, and waves that repeat with a period.

Waves are the cosine and the sine of one turn in a period, then of two turns, and so on. Their time
counts from the first of the differenced series.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sthpc.methods.arrays import Floats


def count_of_waves(harmonics: int, period: int) -> int:
    """With period - 1 of them, each time of the season has a mean of its own."""
    return min(2 * harmonics, period - 1)


def _frequencies(count: int, period: int) -> Floats:
    turns = np.arange(count) // 2 + 1
    return np.asarray(2 * np.pi / period * turns, np.float64)


def waves_at(times: range, count: int, period: int) -> Floats:
    """A column for each wave."""
    angles = np.outer(np.asarray(times) % period, _frequencies(count, period))
    return np.where(np.arange(count) % 2, np.sin(angles), np.cos(angles))


@dataclass(frozen=True)
class Centering:
    """What is fitted to each site alone, and taken out: its mean, and so many `waves`."""

    has_mean: bool
    waves: int = 0
    period: int = 1

    @property
    def frequencies(self) -> Floats:
        """One for each number that is fitted."""
        return np.append(np.zeros(int(self.has_mean)), _frequencies(self.waves, self.period))

    def removed_from(self, series: Floats) -> Floats:
        if not self.waves:
            return series - series.mean(axis=0) if self.has_mean else series
        basis, _ = _orthonormal_basis(self, len(series))
        return series - basis @ (basis.T @ series)

    def fitted_to(self, series: Floats) -> tuple[Floats, Floats | None]:
        """The mean of each site, and its amplitude of each wave."""
        no_mean = np.zeros(series.shape[1])
        if not self.waves:
            return series.mean(axis=0) if self.has_mean else no_mean, None
        basis, triangle = _orthonormal_basis(self, len(series))
        amplitudes = np.asarray(np.linalg.lstsq(triangle, basis.T @ series)[0], np.float64)
        return amplitudes[0] if self.has_mean else no_mean, amplitudes[-self.waves :]


@lru_cache(maxsize=8)
def _orthonormal_basis(centering: Centering, times: int) -> tuple[Floats, Floats]:
    mean = np.ones((times, int(centering.has_mean)))
    basis, triangle = np.linalg.qr(
        np.hstack([mean, waves_at(range(times), centering.waves, centering.period)])
    )
    return basis, triangle
