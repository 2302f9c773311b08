"""The period of a series that has a clear season, and the seasonal terms that are worth a fit.

A season that changes from one period to the next shows as a spike among the autocorrelations.
One that stays the same shows as lines in the spectrum.
"""

import math
from itertools import product

import numpy as np
from scipy.special import fdtri

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.starima.gaps import interpolated
from sthpc.methods.starima.levels import count_of_waves
from sthpc.methods.starima.parameters import Season, terms_up_to

_MOST_SITES = 200
_SHORT_LAGS = 3
_FEWEST_CYCLES = 3
_FEWEST_TIMES = 24
_LEAST_SPIKE = 0.1
_SPIKE_ERRORS = 4.5
_LEAST_LINE = 6  # times the spectrum beside it
_CHANCE_OF_A_FALSE_LINE = 1e-6
_BINS_BESIDE = 10
_CALENDAR = 4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 365
_MOST_HARMONICS = 3
_LONGEST_FREE_SHAPE = 60  # up to this period, each time may have a mean of its own


def factor_candidates(cycles: float, has_neighbors: bool) -> list[Season]:
    """For a series of so many periods. The last is the one to stand in for all."""
    own = terms_up_to([0])
    if cycles < _FEWEST_CYCLES:
        return [Season()]
    with_neighbors = [Season(terms_up_to([1]))] if has_neighbors else []
    return [Season(), Season(theta=own), Season(own, own), *with_neighbors, Season(own)]


def wave_candidates(cycles: float, period: int) -> list[int]:
    harmonics = list(range(_MOST_HARMONICS + 1))
    if period <= _LONGEST_FREE_SHAPE and cycles >= _FEWEST_CYCLES:
        harmonics.append(period)
    return sorted({count_of_waves(count, period) for count in harmonics})


def combined(factors: list[Season], waves: list[int]) -> list[Season]:
    return [season._replace(waves=count) for season, count in product(factors, waves)]


def find_period(series: Floats) -> int | None:
    """Of a series that is differenced already. It may have gaps."""
    series = interpolated(series[:, some_rows(series.shape[1], _MOST_SITES)])
    series = series[:, np.ptp(series, axis=0) > 0]
    if len(series) < _FEWEST_TIMES or not series.size:
        return None
    series = (series - series.mean(axis=0)) / series.std(axis=0)
    # More than one lag would mimic a wave, and so flatten its line.
    return _period_of_spike(_whitened(series, _SHORT_LAGS)) or _period_of_lines(
        _whitened(series, 1)
    )


def _whitened(series: Floats, lags: int) -> Floats:
    """The standardised residuals of one short autoregression for all sites."""
    lagged = [series[lags - lag : len(series) - lag] for lag in range(lags + 1)]
    sums = np.array([[np.vdot(one, other) for other in lagged] for one in lagged])
    coefficients = np.linalg.lstsq(sums[1:, 1:], sums[1:, 0])[0]
    residuals = lagged[0] - np.tensordot(coefficients, lagged[1:], 1)
    return (residuals - residuals.mean(axis=0)) / np.maximum(residuals.std(axis=0), 1e-6)


def _spectrum(white: Floats, padding: int = 1) -> Floats:
    return np.mean(np.abs(np.fft.rfft(white, padding * len(white), axis=0)) ** 2, axis=1)


def _independent_sites(white: Floats) -> float:
    """So many would tell as much as these, which may move together."""
    times, sites = white.shape
    overlap = np.mean((white.T @ white / times) ** 2) - (sites - 1) / sites / times
    return float(1 / max(overlap, 1 / sites))


def _flattened(white: Floats) -> Floats:
    """With the same power at every frequency, so that no line counts as moving together."""
    waves = np.fft.rfft(white, axis=0)
    waves /= np.maximum(np.linalg.norm(waves, axis=1, keepdims=True), 1e-9)
    flat = np.fft.irfft(waves, len(white), axis=0)
    return flat / np.maximum(flat.std(axis=0), 1e-300)


def _period_of_spike(white: Floats) -> int | None:
    times = len(white)
    correlations = np.fft.irfft(_spectrum(white, 2)) / times
    error = 1 / math.sqrt(_independent_sites(white) * times)

    lags = np.arange(_SHORT_LAGS + 1, times // _FEWEST_CYCLES + 1)
    heights = correlations[lags]
    beside = np.maximum(correlations[lags - 1], correlations[lags + 1])
    is_spike = (heights > max(_LEAST_SPIKE, _SPIKE_ERRORS * error)) & (heights > 2 * beside)
    if not is_spike.any():
        return None
    # Its multiples are spikes too.
    return int(lags[is_spike & (heights > 0.8 * heights[is_spike].max())][0])


def _period_of_lines(white: Floats) -> int | None:
    """That whose harmonics hold the most of the lines' strength."""
    times = len(white)
    spectrum = _spectrum(white)
    # Sites move together more at some frequencies than on the whole, so a third of them count.
    freedom = 2 * max(_independent_sites(_flattened(white)) / 3, 1)
    least = max(_LEAST_LINE, fdtri(freedom, _BINS_BESIDE * freedom, 1 - _CHANCE_OF_A_FALSE_LINE))
    strengths = {}
    for cycles in range(_FEWEST_CYCLES, len(spectrum)):
        if spectrum[cycles] < spectrum[cycles - 1 : cycles + 2].max():
            continue
        below = spectrum[max(cycles - 1 - _BINS_BESIDE, 1) : cycles - 1]
        above = spectrum[cycles + 2 : cycles + 2 + _BINS_BESIDE]
        beside = max(np.median(side) for side in (below, above) if len(side))
        if spectrum[cycles] > least * beside:
            strengths[cycles] = spectrum[cycles] / max(beside, 1e-300)

    def strength_of(period: int) -> float:
        harmonics = times / period * np.arange(1, 2 * _MOST_HARMONICS + 1)
        return sum(own for line, own in strengths.items() if np.abs(harmonics - line).min() < 1)

    periods = {
        _period_near(white, line) for line in sorted(strengths, key=strengths.__getitem__)[-9:]
    }
    best = max(sorted(periods), key=strength_of, default=None)
    return best if best and strength_of(best) else None


def _period_near(white: Floats, cycles: int) -> int:
    """The whole number at the top of this line, or a period of the calendar that is as good."""
    times = len(white)
    finer = cycles + np.linspace(-0.6, 0.6, 61)
    waves = np.exp(2j * np.pi / times * np.outer(finer, np.arange(times)))
    top = finer[np.sum(np.abs(waves @ white) ** 2, axis=1).argmax()]
    usual = (period for period in _CALENDAR if abs(times / period - top) < 0.25)
    return next(usual, max(round(times / top), 2))
