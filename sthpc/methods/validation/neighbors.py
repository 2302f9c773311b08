"""The best neighbours of a sample that is left out, among those that are not withheld."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.validation.cells import Cells, Separation
from sthpc.methods.validation.withholding import Buffers, Withholding

# From some positions, others, and their separation, to a matrix of keys. The lowest is the best,
# and no key falls as the separation grows.
Ranking = Callable[[Floats, Floats, Separation], Floats]

MOST_WITHOUT_CELLS = 3000  # so few samples are quicker ranked whole, for many cases at once
_PAIRS_AT_ONCE = 30_000


def by_distance(positions: Floats, others: Floats, separation: Separation) -> Floats:
    return separation.chords


def search_seconds(samples: int, has_time: bool) -> float:
    """For one position. In time, buffers have many corners, or few, as with stations."""
    seconds = 2.5e-4 + 4e-10 * samples if samples > MOST_WITHOUT_CELLS else 1e-5 + 2e-8 * samples
    return 2.5 * seconds if has_time else seconds


def batches_of(cases: int, samples: int) -> Iterator[slice]:
    """Of so many cases as may be paired with all these samples at once."""
    size = max(_PAIRS_AT_ONCE // samples, 1)
    return (slice(start, start + size) for start in range(0, cases, size))


@dataclass(frozen=True)
class Search:
    """For up to `count` neighbours, within the `chord` in space."""

    cells: Cells
    count: int
    ranking: Ranking = by_distance
    chord: float = math.inf

    def neighbors(self, positions: Floats, withheld: Withholding | None) -> Iterator[Integers]:
        """For each position, which is that of a case if anything is `withheld`.

        The best come first; of equals, the earlier row.
        """
        samples = len(self.cells)
        is_large = samples > MOST_WITHOUT_CELLS
        for batch in batches_of(positions.shape[1], _PAIRS_AT_ONCE if is_large else samples):
            cases = None if withheld is None else withheld.select(batch)
            if is_large:
                yield self._through_cells(positions[:, batch], cases)
            else:
                keys = self._keys(positions[:, batch], cases, np.arange(samples))
                yield from _lowest(keys, self.count)

    def _keys(self, positions: Floats, withheld: Withholding | None, rows: Integers) -> Floats:
        others = self.cells.positions.take(rows, axis=1)
        separation = Separation.between(positions[..., None], others)
        is_allowed = separation.chords <= self.chord
        if withheld is not None:
            is_allowed &= withheld.keeps(rows, separation)
        return np.where(is_allowed, self.ranking(positions, others, separation), np.inf)

    def _through_cells(self, position: Floats, case: Withholding | None) -> Integers:
        closest = self.cells.closest_points(position)
        least = Separation.between(position[..., None], closest)
        is_open = least.chords <= self.chord
        if isinstance(case, Buffers):
            furthest = self.cells.furthest_points(position)
            is_open &= case.is_cleared_by(Separation.between(position[..., None], furthest))
        bounds = np.where(is_open, self.ranking(position, closest, least), np.inf)[0]
        return self.cells.lowest(self.count, lambda r: self._keys(position, case, r)[0], bounds)


def _lowest(keys: Floats, count: int) -> Iterator[Integers]:
    """For each row of keys, the columns of its lowest finite ones."""
    rank = min(count, keys.shape[1]) - 1
    last = np.minimum(np.partition(keys, rank, axis=1)[:, rank], np.finfo(float).max)
    for row, limit in zip(keys, last, strict=True):
        (columns,) = (row <= limit).nonzero()
        yield columns[row[columns].argsort(kind="stable")[:count]]
