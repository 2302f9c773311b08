"""The tasks that compute the cube block by block, and condense it for the fits."""

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.kinds.correlogram import records
from sthpc.methods.arrays import Plain
from sthpc.methods.correlogram.condensed import Condensed, Condenser
from sthpc.methods.correlogram.model import Star

Spans = tuple[tuple[int, int], ...]


def compute_block(
    process: Star, spans: Spans, dtype: str, fitted_lags: tuple[int, int] | None
) -> Tile:
    """Its result is its share of what the fits need. `dtype` is here for the task's key."""
    lags = [np.arange(*span) for span in spans]
    block = process.correlations(*lags)
    sums = {}
    if fitted_lags and block.any():
        sums = records.SUMS.write(Condenser(*fitted_lags).sums(block, *lags))
    return Tile({"correlation": block}, sums)


def condense(longest: tuple[int, int], total: Plain) -> Condensed:
    return Condenser(*longest).condense(records.SUMS.read(total))
