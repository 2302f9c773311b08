"""The samples on which Vecchia's approximation conditions, in space and time.

No one time scale serves. Under the field's own, a dense network's sets may all lie at one time, and
tell nothing of time, or of what lasts at a site. So a set is shared among several scales.
"""

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.fitting.restricted import MOST_TERMS, NEIGHBORS, sets_for
from sthpc.methods.geometry import some_of, tree_of

# Of a set: by the field's time scale; by the layout's; nearest in space; nearest in time.
_SHARES = 0.5, 0.25, 0.125, 0.125
_FAR = 100
_PROBES = 1000


def sets_in_space_and_time(
    positions: Floats, time_scale: float, neighbors: int = NEIGHBORS, most_terms: int = MOST_TERMS
) -> np.ndarray | None:
    """As `sets_for`. The `time_scale` is the distance that is worth a unit of time in the field."""
    of_layout = layout_time_scale(positions)
    low, high = sorted((time_scale, of_layout))
    rivals: list[np.ndarray] = []
    places = []
    for scale, share in zip((time_scale, of_layout, low / _FAR, high * _FAR), _SHARES, strict=True):
        # The first can fill a whole set, where the others find the same samples.
        size = max(int(1.5 * share * neighbors), 1) if rivals else neighbors
        if (sets := sets_for(scaled(positions, scale), size, most_terms)) is None:
            return None
        rivals.append(sets[:, :-1])
        places.append(np.arange(size, 0, -1) / share)
    in_turn = np.hstack(rivals)[:, np.argsort(np.concatenate(places), kind="stable")]
    assert sets is not None
    return np.column_stack([_first_distinct(in_turn, neighbors)[:, ::-1], sets[:, -1]])


def scaled(positions: Floats, time_scale: float) -> Floats:
    """With time as a distance."""
    return positions * np.array([[1], [1], [1], [time_scale]])


def _first_distinct(rows: np.ndarray, count: int) -> np.ndarray:
    """Of the entries in each row that are not -1, which pads the end."""
    order = np.argsort(rows, axis=1, kind="stable")
    ascending = np.take_along_axis(rows, order, 1)
    ascending[:, 1:][np.diff(ascending, axis=1) == 0] = -1
    distinct = np.empty_like(rows)
    np.put_along_axis(distinct, order, ascending, 1)
    kept = np.argsort(distinct < 0, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distinct, kept, 1)


def spacings(positions: Floats) -> tuple[float, float]:
    """The usual distance from a place to the next, and from a time to the next; or else 1."""
    places = np.unique(positions[:3], axis=1)
    distances = tree_of(places).query(some_of(places, _PROBES).T, k=2)[0][:, 1]
    steps = np.diff(np.unique(positions[3]))
    distance = float(np.median(distances)) if places.shape[1] > 1 else 1.0
    return distance, float(np.median(steps)) if len(steps) else 1.0


def layout_time_scale(positions: Floats) -> float:
    """That at which the next time is as far as the next place."""
    distance, step = spacings(positions)
    return distance / step
