"""What the last task of an RBF job is told, beside the results of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from sthpc.methods.arrays import Integers


@dataclass(frozen=True)
class Labels:
    """What a later job needs to know of the sites, beside their interpolant: the `columns` of their
    coordinates, the `name` and `unit` of their values, and their `crs` as WKT."""

    columns: Sequence[str]
    name: str
    unit: str | None
    crs: str | None


@dataclass(frozen=True)
class Context:
    labels: Labels
    solving_order: Integers
    shape_origin: str  # in words; empty for a shape that was given
    accuracy: int  # the digits asked for
    rounding: float  # of the values as they are written; 0 if they are exact
    span: float  # of the values
    lowest: float | None = None  # of the values; None for the test function, which has no noise
