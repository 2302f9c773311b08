"""The few targets at which a solve is checked: the outermost, where rounding shows most, and
some within."""

from collections.abc import Sequence

import numpy as np

from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.sites import offsets


def probes_among(places: Texts) -> Texts:
    near = offsets(places, places[0])
    directions = np.random.default_rng(0).choice([-1, 1], (near.shape[1], 16))
    furthest = np.argmax(near / (np.ptp(near, axis=0) + 1e-300) @ directions, axis=0)
    within = np.linspace(0, len(places) - 1, 5).astype(int)[1:-1]
    return places[np.union1d(furthest, within)]


def probes_of_grid(axes: Sequence[Texts]) -> Texts:
    """With x the last of the `axes`. In many dimensions the corners are too many to list."""
    rng = np.random.default_rng(0)
    columns = []
    for axis in axes:
        ends = axis[rng.choice([0, -1], 40)]
        columns.append(np.append(ends, rng.choice(axis, 3)))
    return probes_among(np.unique(np.column_stack(columns[::-1]), axis=0))
