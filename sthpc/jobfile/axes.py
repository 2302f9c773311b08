"""The numbers that a { start, stop, step } stands for."""

import math
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from sthpc.jobfile.sections import Axis


def axis_length(axis: Axis) -> float:
    # The allowance lets a step such as 0.333333333333 reach a stop of 1.
    steps = float((as_decimal(axis.stop) - as_decimal(axis.start)) / as_decimal(axis.step)) + 1e-6
    return math.floor(min(steps, 1e300)) + 1


def axis_values(axis: Axis) -> NDArray[np.float64]:
    values = axis.start + axis.step * np.arange(axis_length(axis))
    # Three steps of 0.1 must land on a sample at 0.3, where the nugget makes all the difference.
    decimals = max(
        -int(as_decimal(number).as_tuple().exponent) for number in (axis.start, axis.step)
    )
    fits = decimals <= 15 and np.abs(values).max() * 10.0**decimals < 1e15
    return values.round(max(decimals, 0)) if fits else values


def as_decimal(number: float) -> Decimal:
    return Decimal(repr(float(number)))
