"""The coordinates of a grid's cell centres."""

import math
from typing import Any

import numpy as np

from sthpc.jobfile.axes import as_decimal, axis_values
from sthpc.jobfile.sections import Axis
from sthpc.kinds.inputs.clock import Clock
from sthpc.kinds.inputs.files import Inputs
from sthpc.methods.arrays import Floats

LONGEST_AXIS = 10_000_000
_MOST_DEFAULT_TIMES = 1000
_DEFAULT_CELLS_ALONG = 400


def round_step(extent: float) -> float:
    """A step of 1, 2 or 5 times a power of ten, for a map that is quick and still looks smooth."""
    rough = (extent or 1) / _DEFAULT_CELLS_ALONG
    power = math.floor(math.log10(rough))
    return max(step for m in (0.5, 1, 2, 5) if (step := float(f"{m}e{power}")) <= rough)


def covering_axis(low: float, high: float, step: float, limit: float = math.inf) -> Axis:
    """Multiples of `step` that reach from `low` to `high`, but not past `limit` either way."""
    exact = as_decimal(step)
    first, last = math.floor(as_decimal(low) / exact), math.ceil(as_decimal(high) / exact)
    if first * exact < -limit:
        first += 1
    if last * exact > limit:
        last -= 1
    return Axis(start=float(first * exact), stop=float(last * exact), step=step)


def grid_times(asked: Any, sample_times: Floats, clock: Clock, inputs: Inputs) -> Floats:
    """From a list of times, or a start, stop and step; by default, the samples' own, thinned if
    many."""
    if asked is None:
        distinct = np.unique(sample_times)
        return distinct[:: -(-len(distinct) // _MOST_DEFAULT_TIMES)]
    where = f"{inputs.source}: grid.time"
    if isinstance(asked, list):
        times = np.array([clock.parse(time, where) for time in asked], np.float64)
    else:
        start, stop = (clock.parse(time, where) for time in (asked.start, asked.stop))
        if stop < start or (stop - start) / asked.step > LONGEST_AXIS:
            raise inputs.error("grid.time must run forwards, in under ten million steps.")
        if clock.unit == "months" and asked.step % 1:
            raise inputs.error("grid.time.step counts months here, so it must be a whole number.")
        times = clock.snapped(axis_values(Axis(start=start, stop=stop, step=asked.step)))
    if len(np.unique(times)) < len(times):
        raise inputs.error("grid.time has a time twice. Remove one.")
    return times
