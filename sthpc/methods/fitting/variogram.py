"""The sample variogram, in memory that does not grow with the number of pairs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import strict_kernel
from sthpc.methods.covariance.spatial_kernel import arc_of
from sthpc.methods.geometry import some_of, tree_of
from sthpc.methods.samples import Samples

DEFAULT_BINS = 15
MAX_PAIRS = 50_000_000


@dataclass(frozen=True)
class Bins:
    """How pairs are binned: `count` bins up to the `cutoff`, at each time lag. None is chosen."""

    cutoff: float | None = None
    count: int | None = None
    max_pairs: float = MAX_PAIRS
    time_step: float | None = None
    time_lags: int | None = None


class SampleVariogram(NamedTuple):
    """One entry for each bin that holds pairs, those with lower < distance <= upper."""

    lower: Floats
    upper: Floats
    pairs: Floats
    distance: Floats
    azimuth: Floats  # the pairs' mean direction; 0 unless the bins are split by direction
    gamma: Floats

    @property
    def lags(self) -> Floats:
        angle = np.radians(self.azimuth)
        return self.distance[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])


def bin_edges(samples: Samples, cutoff: float | None, bins: int | None) -> Floats:
    """By default gstat's bins, with finer ones at the start where samples are dense."""
    positions = samples.positions
    if cutoff is None:
        cutoff = 0.33333 * samples.domain.extent(samples.places)
    edges = np.linspace(0, cutoff, (bins or DEFAULT_BINS) + 1)
    if bins is None and len(samples) > 5:
        # Kriging lives on lags near the samples' spacing, which one wide bin would hide. The
        # fourth neighbour measures that spacing even where samples come in pairs or threes.
        spacing = np.median(tree_of(positions).query(some_of(positions, 5000).T, k=[5])[0])
        if edges[1] > 4 * spacing:
            halvings = int(min(np.log2(edges[1] / spacing) + 1, 30))
            edges = np.insert(edges, 1, edges[1] / 2.0 ** np.arange(halvings, 0, -1))
    return edges


def sample_variogram(
    samples: Samples, edges: Floats, directions: int = 1, max_pairs: float = MAX_PAIRS
) -> SampleVariogram:
    """A bin with over `max_pairs` pairs inside its upper edge uses a seeded subset of samples."""
    positions = samples.positions
    chords = np.array([samples.domain.chord(edge) for edge in edges])
    shuffled = np.random.default_rng(0).permutation(len(samples))
    sizes = _affordable_sizes(positions, chords[1:], max_pairs)
    sums = np.zeros((len(edges) - 1, directions, 5))
    for size in np.unique(sizes):
        bins = np.flatnonzero(sizes == size)
        rows = shuffled[:size]
        first, end = bins[0], bins[-1] + 1
        some = np.ascontiguousarray(positions[:, rows])
        strip, along = _strips(some, chords[end])
        order = np.lexsort((along, strip))
        _add_pairs(
            some.take(order, axis=1),
            samples.values[rows[order]],
            strip[order],
            along[order],
            chords[first : end + 1],
            samples.domain.sphere,
            sums[first:end],
        )

    bins, sectors = np.nonzero(sums[:, :, 0])
    pairs, distances, squares, cosines, sines = sums[bins, sectors].T
    azimuth = np.degrees(np.arctan2(sines, cosines)) / 2 % 180
    return SampleVariogram(
        edges[bins], edges[bins + 1], pairs, distances / pairs, azimuth, squares / pairs / 2
    )


def _affordable_sizes(positions: Floats, reaches: Floats, max_pairs: float) -> np.ndarray:
    """For each reach, how many samples have about `max_pairs` pairs or fewer within it."""
    count = positions.shape[1]
    if count * (count - 1) / 2 <= max_pairs:
        return np.full(len(reaches), count)
    pilot = tree_of(some_of(positions, 5000))
    pairs = (pilot.count_neighbors(pilot, reaches) - pilot.n) / 2 * (count / pilot.n) ** 2
    # In powers of two, so that neighbouring bins share one pass over the pairs.
    halvings = np.ceil(np.log2(np.maximum(pairs / max_pairs, 1)) / 2)
    return np.maximum(count / 2**halvings, 2).astype(np.int64)


def _strips(positions: Floats, width: float) -> tuple[Floats, Floats]:
    """Each position's strip, and its place along it. Pairs within `width` span at most two."""
    _, across, along = positions[np.argsort(np.ptp(positions, axis=1))]
    return np.floor((across - across.min()) / (width * (1 + 1e-9))), along


@strict_kernel
def _add_pairs(
    points: Floats,
    values: Floats,
    strip: Floats,
    along: Floats,
    chords: Floats,
    sphere: bool,
    sums: Floats,
) -> None:
    """Each step has a loop of its own, so that the compiler can take several pairs at once.

    No step branches on a length, which could not be foreseen.
    """
    count = len(values)
    shortest, longest = chords[0], chords[-1]
    reach = longest * (1 + 1e-9)
    lengths = np.empty(count)
    kept, bins = np.empty(count, np.uint64), np.empty(count, np.uint64)
    own_end = beside = beside_end = 0
    for i in range(count):
        own_end = _past(strip, along, own_end, strip[i], along[i] + reach)
        beside = _past(strip, along, beside, strip[i] + 1, np.nextafter(along[i] - reach, -np.inf))
        beside_end = _past(strip, along, beside_end, strip[i] + 1, along[i] + reach)
        for start, stop in ((i + 1, own_end), (beside, beside_end)):
            x, y, z = points[0, start:stop], points[1, start:stop], points[2, start:stop]
            x_i, y_i, z_i = points[:, i]
            for j in range(stop - start):
                dx, dy = x[j] - x_i, y[j] - y_i
                lengths[j] = math.sqrt(dx * dx + dy * dy + (z[j] - z_i) ** 2)
            found = 0
            for j in range(stop - start):
                kept[found] = j
                lengths[found] = lengths[j]
                found += (lengths[j] > shortest) & (lengths[j] <= longest)
            bins[:found] = 0
            for edge in chords[1:-1]:
                for pair in range(found):
                    bins[pair] += np.uint64(lengths[pair] > edge)
            others = values[start:stop]
            for pair in range(found):
                j, chord, k = kept[pair], lengths[pair], bins[pair]
                sector = np.uint64(0)
                if sums.shape[1] > 1:
                    dx, dy = x[j] - x_i, y[j] - y_i
                    sector = np.uint64(_sector_of(dx, dy, sums.shape[1]))
                    # Doubled angles average properly: a lag and its opposite are the same.
                    sums[k, sector, 3] += (dy * dy - dx * dx) / (chord * chord)
                    sums[k, sector, 4] += 2 * dx * dy / (chord * chord)
                sums[k, sector, 0] += 1
                sums[k, sector, 1] += arc_of(chord) if sphere else chord
                sums[k, sector, 2] += (others[j] - values[i]) ** 2


@strict_kernel
def _past(strip: Floats, along: Floats, start: int, its_strip: float, its_place: float) -> int:
    """The first point from `start` on that comes after this place in this strip."""
    while start < len(strip) and (strip[start], along[start]) <= (its_strip, its_place):
        start += 1
    return start


@strict_kernel
def _sector_of(dx: float, dy: float, sectors: int) -> int:
    return math.floor(math.atan2(dx, dy) / math.pi * sectors + 0.5) % sectors
