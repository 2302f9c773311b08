"""The samples as nested clusters, so that a box can take near ones singly, and far ones in groups.

A *cover* is a set of clusters that has each sample once. A box is its lowest and its highest
coordinates.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.kriging.search import bound, halve


class Clusters(NamedTuple):
    """Cluster k has counts[k] samples, from starts[k] on in the `order`. Cluster 0 has them all.

    Its halves are halves[k] and the next. A single sample has none, and a radius of 0.
    """

    order: Integers
    starts: Integers
    counts: Integers
    halves: Integers
    centers: Floats
    radii: Floats


def clusters_of(isotropic: Floats) -> Clusters:
    count = isotropic.shape[1]
    size = 2 * count - 1
    starts, counts, halves = np.zeros((3, size), np.int64)
    centers, radii = np.empty((size, 3)), np.empty(size)
    clusters = Clusters(np.arange(count), starts, counts, halves, centers, radii)
    clusters.counts[0] = count
    _divide(np.array(isotropic, order="C"), clusters)
    return clusters


def means_of(values: Floats, clusters: Clusters) -> Floats:
    """Of each row of the samples' values: a column for each cluster."""
    starts, counts = clusters.starts, clusters.counts
    ordered = values.take(clusters.order, axis=1)
    sums = np.pad(np.cumsum(ordered - ordered[:, :1], axis=1), ((0, 0), (1, 0)))
    means = ordered[:, :1] + (sums.take(starts + counts, 1) - sums.take(starts, 1)) / counts
    # To the last bit for a single sample, since the nugget counts only where a target is on it.
    return np.where(counts == 1, ordered.take(starts, axis=1), means)


@kernel
def _divide(positions: Floats, clusters: Clusters) -> None:
    order, starts, counts, halves, centers, radii = clusters
    made = 1
    for cluster in range(len(starts)):
        start = starts[cluster]
        stop = start + counts[cluster]
        radii[cluster], axis = bound(positions, start, stop, centers[cluster])
        if stop - start > 1:
            middle = start + 1  # if rounding has made them one place
            if radii[cluster] > 0:
                middle = halve(positions, order, start, stop, axis, centers[cluster, axis])
            halves[cluster] = made
            starts[made], counts[made] = start, middle - start
            starts[made + 1], counts[made + 1] = middle, stop - middle
            made += 2


@kernel
def distance_to(centers: Floats, cluster: int, box: Floats) -> float:
    squares = 0.0
    for k in range(3):
        squares += max(box[0, k] - centers[cluster, k], centers[cluster, k] - box[1, k], 0.0) ** 2
    return math.sqrt(squares)


@kernel
def count_within(clusters: Clusters, boxes: Floats, most: int) -> Integers:
    """The samples in each box, or some number above `most`."""
    _, _, _, halves, centers, radii = clusters
    found = np.zeros(len(boxes), np.int64)
    for number, box in enumerate(boxes):
        waiting = [0]
        while len(waiting) and found[number] <= most:
            cluster = waiting.pop()
            if distance_to(centers, cluster, box) > radii[cluster]:
                continue
            first = halves[cluster]
            if first:
                waiting.append(first)
                waiting.append(first + 1)
            else:
                found[number] += 1
    return found


@kernel
def refined(clusters: Clusters, cover: Integers, gains: Floats, box: Floats, size: int) -> Integers:
    """A finer cover, of `size` clusters: those whose halving `gains` most are halved first.

    Where the gain is infinite, it is guessed from how large a cluster looks from the box. Then no
    sample in the box is left in a group, even if that takes a larger cover.
    """
    _, _, _, halves, centers, radii = clusters
    is_guessed = gains[0] == math.inf
    chosen = [cluster for cluster in cover]  # noqa: C416 - in compiled code, `list` takes no array
    heap = [(-gains[place], place) for place in range(len(cover)) if halves[cover[place]]]
    heapq.heapify(heap)
    while len(heap) and (len(chosen) < size or heap[0][0] == -math.inf):
        loss, place = heapq.heappop(heap)
        whole = chosen[place]
        for half in range(halves[whole], halves[whole] + 2):
            if half == halves[whole]:
                chosen[place] = half
            else:
                place = len(chosen)
                chosen.append(half)
            if not halves[half]:
                continue
            gap = distance_to(centers, half, box) - radii[half]
            if is_guessed:
                heapq.heappush(heap, (-radii[half] / gap**2 if gap > 0 else -math.inf, place))
            elif radii[half]:
                heapq.heappush(heap, (loss * (radii[half] / radii[whole]) ** 4, place))
    return np.array(chosen)


@kernel
def nearest_parts(clusters: Clusters, cover: Integers, is_even: Booleans, box: Floats) -> Integers:
    """Of each cluster, the largest part on the box's side that `is_even`, as single samples are."""
    _, _, _, halves, centers, _ = clusters
    parts = cover.copy()
    for place in range(len(parts)):
        while not is_even[parts[place]]:
            first = halves[parts[place]]
            is_second = distance_to(centers, first + 1, box) < distance_to(centers, first, box)
            parts[place] = first + is_second
    return parts
