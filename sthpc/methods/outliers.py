"""Samples that do not belong with the others: wildly off in validation, or beside a twin.

Real data have heavy tails, and a warning must be rare. So being large is not enough: a sample is
named only if it also stands apart from the largest of the rest.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.fitting.space_time_variogram import usual_step
from sthpc.methods.geometry import tree_of
from sthpc.methods.samples import Samples
from sthpc.methods.trend.box_cox import pile_at_minimum

_SUSPECTS_KEPT = 64
_MOST_NAMED = 5
_NEIGHBORS_DRAGGED = 10
_STEPS_DRAGGED = 3
_FEWEST_SAMPLES = 15
_LEAST_SIZE = 6  # in typical errors
_LEAST_GAP = 3  # times the largest of the rest
_LEAST_GAP_IF_WEIGHTY = 2
_WEIGHTY = 0.1  # of the squares of all typical errors
_AS_BAD = 0.8
_ROOT_OF_NORMAL = 0.822  # the mean square root of a standard normal number's size

_CLOSE = 0.05  # of the usual distance to the nearest sample
_LEAST_DISCORD = 3  # times the usual difference from the nearest sample
_FALSE_ALARMS = 0.01
_MOST_SWAYED = 50_000  # among more samples, a few pairs cannot sway a fit


class Outlier(NamedTuple):
    sample: int
    size: float  # of its error, in typical errors


def standardized(errors: Floats, deviations: Floats) -> Floats:
    """The errors over their predicted deviations, none of which counts as less than the median.

    Beside another sample a model is often too sure, which is no fault of the sample's.
    """
    known = deviations[np.isfinite(deviations)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return errors / np.maximum(deviations, np.median(known) if len(known) else 0)


def suspect_sums(scores: Floats, samples: Integers) -> dict[str, float]:
    """What `outliers` needs of these samples' `standardized` errors.

    The sums add up across tiles, since each sample is in one.
    """
    is_scored = np.isfinite(scores)
    sizes = np.abs(scores[is_scored])
    largest = np.argsort(sizes)[-_SUSPECTS_KEPT:]
    suspects = zip(samples[is_scored][largest].tolist(), sizes[largest].tolist(), strict=True)
    sums = {f"suspect {sample}": size for sample, size in suspects}
    return sums | {"sized": len(sizes), "root_of_size": float(np.sqrt(sizes).sum())}


def outliers(sums: Mapping[str, float], samples: Samples) -> list[Outlier]:
    """The few samples, if any, whose errors are far beyond all others. The worst comes first."""
    if sums.get("sized", 0) < _FEWEST_SAMPLES or not sums["root_of_size"]:
        return []
    # Cressie and Hawkins's scale, which an outlier hardly moves.
    typical = (sums["root_of_size"] / sums["sized"] / _ROOT_OF_NORMAL) ** 2
    suspects = [
        Outlier(int(key.removeprefix("suspect ")), size / typical)
        for key, size in sums.items()
        if key.startswith("suspect ")
    ]
    suspects.sort(key=lambda suspect: -suspect.size)
    if suspects[0].size < _LEAST_SIZE:
        return []
    if _may_be_a_shower(samples.values, suspects[0].sample):
        return []
    peaks = _peaks(suspects, samples)
    for count in range(len(peaks) - 1, 0, -1):
        size = peaks[count - 1].size
        gap = _LEAST_GAP_IF_WEIGHTY if size**2 >= _WEIGHTY * sums["sized"] else _LEAST_GAP
        if size >= max(_LEAST_SIZE, gap * peaks[count].size):
            # Of two neighbours that are about equally far off, either may be the wrong one.
            least = _AS_BAD * peaks[0].size
            return [each for each in suspects if each in peaks[:count] or each.size >= least]
    return []


def _may_be_a_shower(values: Floats, sample: int) -> bool:
    """Where most gauges are dry, the typical error says nothing of the wet ones."""
    pile = pile_at_minimum(values)
    if pile is None or pile.mean() < 0.5:
        return False
    rises = np.sort(values[~pile]) - values.min()
    return (
        len(rises) <= _MOST_NAMED
        or values[sample] - values.min() < _LEAST_SIZE * rises[-_MOST_NAMED]
    )


def _peaks(suspects: list[Outlier], samples: Samples) -> list[Outlier]:
    """A bad sample drags the predictions around it, so those of its neighbours do not count."""
    space = samples.domain.without_time
    positions = space.positions(samples.places)
    sites = positions[:, np.unique(space.first_at_same_place(samples.places))]
    rank = min(_NEIGHBORS_DRAGGED, sites.shape[1] // 4)
    times = samples.times
    duration = _STEPS_DRAGGED * usual_step(times)
    peaks: list[Outlier] = []
    while suspects and len(peaks) <= _MOST_NAMED:
        peaks.append(suspects[0])
        peak = suspects[0].sample
        center = positions[:, peak]
        reach = np.partition(np.linalg.norm(sites.T - center, axis=1), rank)[rank] * (1 + 1e-9)
        suspects = [
            suspect
            for suspect in suspects
            if np.linalg.norm(positions[:, suspect.sample] - center) > reach
            or abs(times[suspect.sample] - times[peak]) > duration
        ]
    return peaks


def discordant_pairs(samples: Samples) -> Integers:
    """Rows of two samples that nearly share a place and time, yet differ more than neighbours do.

    One such pair sets the variogram at its shortest lag, where a fit has its largest weights.
    """
    none = np.empty((0, 2), np.int64)
    if not _FEWEST_SAMPLES <= len(samples) <= _MOST_SWAYED:
        return none
    positions = samples.domain.without_time.positions(samples.places)
    apart = 2 * np.linalg.norm(np.ptp(positions, axis=1))
    # So far apart that the nearest sample is one of the same time.
    layers = np.unique(samples.times, return_inverse=True)[1] * apart
    positions = np.vstack([positions, layers])
    distances, nearest = (found[:, 0] for found in tree_of(positions).query(positions.T, k=[2]))
    paired = np.flatnonzero(distances < apart)
    if len(paired) < _FEWEST_SAMPLES:
        return none
    differences = np.abs(samples.values - samples.values[nearest])[paired]
    is_close = distances[paired] < _CLOSE * np.median(distances[paired])
    if not is_close.any():
        return none
    usual = differences[~is_close & ~np.isin(nearest[paired], paired[is_close])]
    rare = np.quantile(usual, 1 - _FALSE_ALARMS / is_close.sum())
    limit = max(rare, _LEAST_DISCORD * np.sqrt(np.mean(usual**2)))
    first = paired[is_close & (differences > limit)]
    return np.unique(np.sort(np.column_stack([first, nearest[first]]), axis=1), axis=0)
