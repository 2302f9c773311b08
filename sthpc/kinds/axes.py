"""The coordinates of a grid's cell centres."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from sthpc.kinds.clock import Clock
from sthpc.kinds.inputs import Inputs
from sthpc.kinds.sections import Axis
from sthpc.methods.arrays import Floats

LONGEST_AXIS = 10_000_000
_MOST_DEFAULT_TIMES = 1000
_DEFAULT_CELLS_ALONG = 400


def axis_length(axis: Axis) -> float:
    # The allowance lets a step such as 0.333333333333 reach a stop of 1.
    steps = float((_exact(axis.stop) - _exact(axis.start)) / _exact(axis.step)) + 1e-6
    return math.floor(min(steps, 1e300)) + 1


def axis_values(axis: Axis) -> Floats:
    values = axis.start + axis.step * np.arange(axis_length(axis))
    # Three steps of 0.1 must land on a sample at 0.3, where the nugget makes all the difference.
    decimals = max(-int(_exact(number).as_tuple().exponent) for number in (axis.start, axis.step))
    fits = decimals <= 15 and np.abs(values).max() * 10.0**decimals < 1e15
    return values.round(max(decimals, 0)) if fits else values


def round_step(extent: float) -> float:
    """A step of 1, 2 or 5 times a power of ten, for a map that is quick and still looks smooth."""
    rough = (extent or 1) / _DEFAULT_CELLS_ALONG
    power = math.floor(math.log10(rough))
    return max(step for m in (0.5, 1, 2, 5) if (step := float(f"{m}e{power}")) <= rough)


def covering_axis(low: float, high: float, step: float, limit: float = math.inf) -> Axis:
    """Multiples of `step` that reach from `low` to `high`, but not past `limit` either way."""
    exact = _exact(step)
    first, last = math.floor(_exact(low) / exact), math.ceil(_exact(high) / exact)
    first, last = first + (first * exact < -limit), last - (last * exact > limit)
    return Axis(start=float(first * exact), stop=float(last * exact), step=step)


def grid_times(asked: Any, samples: Any, clock: Clock, inputs: Inputs) -> Floats:
    """From a list of times, or a start, stop and step; by default, the samples' own, thinned if
    many."""
    if asked is None:
        own = np.unique(samples)
        return own[:: -(-len(own) // _MOST_DEFAULT_TIMES)]
    where = f"{inputs.source}: grid.time"
    if isinstance(asked, list):
        times = np.array([clock.parse(own, where) for own in asked], np.float64)
    else:
        start, stop = (clock.parse(own, where) for own in (asked.start, asked.stop))
        if stop < start or (stop - start) / asked.step > LONGEST_AXIS:
            raise inputs.error("grid.time must run forwards, in under ten million steps.")
        if clock.unit == "months" and asked.step % 1:
            raise inputs.error("grid.time.step counts months here, so it must be a whole number.")
        times = clock.snapped(axis_values(Axis(start=start, stop=stop, step=asked.step)))
    if len(np.unique(times)) < len(times):
        raise inputs.error("grid.time has a time twice. Remove one.")
    return times


def _exact(number: float) -> Decimal:
    return Decimal(repr(float(number)))
