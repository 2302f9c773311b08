"""Find a raster's axes, and the cell along an axis that holds a coordinate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sthpc.io.names import folded

OUTSIDE = -1
_USUAL_NAMES = {
    "x": ("x", "lon", "longitude", "long", "easting"),
    "y": ("y", "lat", "latitude", "northing"),
}
_CF_MARKS = {
    "x": ("x", "longitude", "projection_x_coordinate", "degrees_east"),
    "y": ("y", "latitude", "projection_y_coordinate", "degrees_north"),
}
EDGE_TOLERANCE = 1e-6  # of a cell, so that rounding does not decide who owns an edge


def find_axis(axis: str, job_name: str, candidates: Mapping[str, Any]) -> str | None:
    """The name of the one-dimensional variable that serves as `axis`, "x" or "y"."""
    other = "y" if axis == "x" else "x"
    # A job may call its first column "y"; that does not turn the raster on its side.
    own_name = () if folded(job_name) in _USUAL_NAMES[other] else (folded(job_name),)
    by_folded = {folded(name): name for name in candidates}
    for name in (*own_name, *_USUAL_NAMES[axis]):
        if name in by_folded:
            return by_folded[name]
    for name, variable in candidates.items():
        marks = (str(variable.attrs.get(key)).lower() for key in ("axis", "standard_name", "units"))
        if any(mark in _CF_MARKS[axis] for mark in marks):
            return name
    return None


def are_degrees(name: str, attributes: Mapping[str, Any]) -> bool:
    """Whether an x axis calls itself a longitude."""
    marks = name, attributes.get("standard_name"), attributes.get("units")
    return any(folded(str(mark)) in ("lon", "long", "longitude", "degrees east") for mark in marks)


def widened(centres: NDArray[Any]) -> NDArray[np.float64]:
    """Coordinates as float64, without the jitter that float32 gave an even axis."""
    if centres.dtype.kind != "f" or centres.dtype.itemsize != 4:
        return centres.astype(np.float64)
    intended = centres.astype(str).astype(np.float64)
    even = np.linspace(intended[0], intended[-1], len(intended))
    return even if np.abs(even - intended).max() <= np.spacing(np.abs(centres).max()) else intended


def cell_indices(
    centres: NDArray[np.float64], targets: NDArray[np.float64], is_longitude: bool
) -> NDArray[np.intp]:
    """For each target, the position in `centres` of its cell, or OUTSIDE.

    Cells meet halfway between centres. An edge belongs to the cell with the larger coordinate.
    """
    ascending, order = np.unique(
        _unwrapped(centres) if is_longitude else centres, return_index=True
    )
    steps = np.diff(ascending)
    edges = np.r_[
        ascending[0] - steps[0] / 2, ascending[:-1] + steps / 2, ascending[-1] + steps[-1] / 2
    ]
    tolerance = EDGE_TOLERANCE * steps.min()
    nudged = np.asarray(targets, np.float64) + tolerance
    if is_longitude:
        nudged = edges[0] + (nudged - edges[0]) % 360
    inside = (nudged >= edges[0]) & (nudged <= edges[-1] + 2 * tolerance)
    cells = np.clip(np.searchsorted(edges, nudged, side="right") - 1, 0, len(order) - 1)
    return np.where(inside, order[cells], OUTSIDE)


def _unwrapped(longitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Longitudes with the circle cut at their widest gap, wherever the file cut it."""
    angles = np.round(longitudes % 360, 9) % 360
    ascending = np.unique(angles)
    gaps = np.diff(ascending, prepend=ascending[-1] - 360)
    return np.where(angles < ascending[gaps.argmax()], angles + 360, angles)
