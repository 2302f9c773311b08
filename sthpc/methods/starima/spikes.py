"""Single values that leap from their series, and come straight back."""

import numpy as np

from sthpc.methods.arrays import Floats

_MOST_NAMED = 5
_FEWEST_LEAPS = 8  # at a site, to tell what is usual there
_LEAST_SIZE = 10  # in the site's usual leaps
_LEAST_GAP = 3  # times the largest of the rest
_CELLS_AT_ONCE = 2**16  # so that the passes over them stay in the cache


def find_spikes(values: Floats) -> list[tuple[int, int]]:
    """The row and the column of the few values, if any, that leap far more than all others.

    A leap is how far a value lies outside those before and after it, so trends and shifts have
    none. Real series have heavy tails, and so a spike must also dwarf the other leaps.
    """
    times, sites = values.shape
    if times < _FEWEST_LEAPS:
        return []
    sums = np.zeros(sites)
    counts = np.zeros(sites)
    largest = np.zeros(sites)
    step = max(_CELLS_AT_ONCE // sites, 1)
    for start in range(0, times, step):
        leaps = _leaps(values, np.arange(start, min(start + step, times)))
        sums += leaps.sum(axis=0)
        counts += (leaps > 0).sum(axis=0)
        largest = np.maximum(largest, leaps.max(axis=0))
    usual = np.full(sites, np.inf)
    np.divide(
        sums - largest, counts - 1, out=usual, where=(counts >= _FEWEST_LEAPS) & (sums > largest)
    )

    worst = np.argsort(-largest / usual)[: _MOST_NAMED + 1]
    leaps = _leaps(values[:, worst], np.arange(times)) / usual[worst]
    ranked = np.argsort(-leaps, axis=None)[: _MOST_NAMED + 1]
    sizes = leaps.ravel()[ranked]
    for count in range(_MOST_NAMED, 0, -1):
        if sizes[count - 1] >= max(_LEAST_SIZE, _LEAST_GAP * sizes[count]):
            rows, columns = np.unravel_index(ranked[:count], leaps.shape)
            return sorted(zip(rows.tolist(), worst[columns].tolist(), strict=True))
    return []


def _leaps(values: Floats, rows: np.ndarray) -> Floats:
    """The first and the last time are compared with the two beside them."""
    last = len(values) - 1
    before = values[np.where(rows == 0, 2, rows - 1)]
    after = values[np.where(rows == last, last - 2, rows + 1)]
    now = values[rows]
    return np.abs(now - np.clip(now, np.minimum(before, after), np.maximum(before, after)))
