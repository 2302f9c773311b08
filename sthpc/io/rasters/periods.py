"""The time for which each layer of a raster holds."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io.rasters.axes import OUTSIDE
from sthpc.io.source import quoted

# With the least and the most days between two stamps that are one such unit apart.
_CALENDAR_UNITS = {"Y": (365, 366), "M": (28, 31), "D": (1, 1)}


class Periods(NamedTuple):
    """A layer holds from its start until just before its end. Both are dates, or both numbers."""

    starts: NDArray[Any]
    ends: NDArray[Any]

    def layers_at(self, times: NDArray[Any]) -> NDArray[np.intp]:
        order = np.argsort(self.starts)
        latest = order[np.searchsorted(self.starts[order], times, side="right") - 1]
        holds = (self.starts[latest] <= times) & (times < self.ends[latest])
        return np.where(holds, latest, OUTSIDE)


def is_time(dataset: Any, dimension: str, job_name: str) -> bool:
    if dimension not in dataset.variables:
        return False
    attributes = dataset.variables[dimension].attrs
    is_marked = " since " in str(attributes.get("units")) or attributes.get("axis") == "T"
    return is_marked or dimension.lower() in ("time", job_name.lower())


def read_periods(dataset: Any, dimension: str, path: Path) -> Periods:
    """By the axis's CF bounds, if it has any."""
    axis = dataset.variables[dimension]
    subject = f"{path}: the axis {quoted(dimension)}"
    stamps = _decoded(axis.values, axis.attrs, subject)
    if np.isnan(stamps).any() or len(np.unique(stamps)) < len(stamps):
        raise InputError(f"{subject} lacks a time, or has one twice. Give each layer its own.")
    bounds = dataset.variables.get(axis.attrs.get("bounds"))
    if bounds is not None and bounds.shape == (len(stamps), 2):
        ends = _decoded(bounds.values, axis.attrs | bounds.attrs, subject)
        return Periods(ends.min(axis=1), ends.max(axis=1))
    return periods_about(stamps)


def periods_about(stamps: NDArray[Any]) -> Periods:
    """Yearly, monthly and daily layers hold for their year, month or day, wherever in it they
    are stamped. Others meet halfway."""
    order = np.argsort(stamps)
    steps = np.diff(stamps[order])
    if stamps.dtype.kind == "M":
        days = steps.min() / np.timedelta64(1, "D")
        for unit, (least, most) in _CALENDAR_UNITS.items():
            starts = stamps.astype(f"M8[{unit}]")
            if least <= days <= most and len(np.unique(starts)) == len(starts):
                return Periods(starts.astype("M8[s]"), (starts + 1).astype("M8[s]"))
    ascending = stamps[order]
    first = ascending[:1] - steps[0] / 2
    last = ascending[-1:] + steps[-1] / 2
    edges = np.concatenate([first, ascending[:-1] + steps / 2, last])
    ranks = np.argsort(order)
    return Periods(edges[ranks], edges[ranks + 1])


def _decoded(numbers: NDArray[Any], attributes: dict[str, Any], subject: str) -> NDArray[Any]:
    import xarray as xr

    if numbers.dtype.kind == "M":
        return numbers.astype("M8[s]")
    if numbers.dtype.kind not in "iuf":
        raise InputError(f"{subject} holds {numbers.dtype}. Store its times as dates or numbers.")
    if " since " not in str(attributes.get("units")):
        return numbers.astype(np.float64)
    meaning = {key: attributes[key] for key in ("units", "calendar") if key in attributes}
    coded = xr.Variable(("layer", "end")[: numbers.ndim], numbers, meaning)
    try:
        with warnings.catch_warnings(action="ignore"):
            dates = xr.coders.CFDatetimeCoder(use_cftime=False).decode(coded).values
    except (ValueError, OverflowError):
        raise InputError(
            f"{subject} counts {', '.join(map(quoted, meaning.values()))}, which cannot be read as "
            "dates. Write it in days or hours since a date of the standard calendar."
        ) from None
    return (dates + np.timedelta64(500, "ms")).astype("M8[s]")
