"""Whether any target can be predicted at all, as far as that shows before the work."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.boundary_pieces import parts_of
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.pieces import GridPiece, Piece
from sthpc.kinds.mapping.targets import TargetSet
from sthpc.methods.geometry import tree_of
from sthpc.methods.kriging.neighborhood import Neighborhood

_TARGETS_AT_ONCE = 2**16


def check_reach(
    targets: TargetSet,
    observations: Observations,
    neighborhood: Neighborhood | None,
    inputs: Inputs,
) -> None:
    """It stops at the first target that can be."""
    samples = observations.samples
    space = samples.domain.without_time
    radius = neighborhood.radius if neighborhood else math.inf
    fewest = neighborhood.min_count if neighborhood else 1
    tree = tree_of(space.positions(samples.places)) if radius < math.inf else None
    any_unmasked = any_complete = False
    unsampled = ""
    for piece in _pieces(targets):
        loaded = piece.load(samples.domain)
        if loaded.unsampled is not None:
            unsampled = unsampled or max(loaded.unsampled[~loaded.masked], default="")
        wanted = loaded.targets.is_complete & ~loaded.masked
        any_unmasked |= not loaded.masked.all()
        any_complete |= bool(wanted.any())
        if wanted.any() and tree is None:
            return
        if wanted.any() and tree:
            positions = space.positions(loaded.targets.places[wanted]).T
            reach = space.chord(radius) * (1 + 1e-9)
            if np.isfinite(tree.query(positions, [fewest], distance_upper_bound=reach)[0]).any():
                return

    if not any_unmasked:
        cause = "grid.mask is 0 or missing in every cell. Check the mask, and the grid's extent"
    elif unsampled and not any_complete:
        cause = (
            f"the targets have classes that no sample has, such as {unsampled}. Write the classes "
            "of both in the same way"
        )
    elif not any_complete:
        cause = "every target lacks a coordinate or a covariate. Check their file or rasters"
    else:
        low, high = samples.locations.min(axis=0), samples.locations.max(axis=0)
        needed = "a sample" if fewest == 1 else f"neighbors.min_count = {fewest} samples"
        within = f"{radius:g} {observations.frame.distance_unit}".rstrip()
        cause = (
            f"no target has {needed} within neighbors.radius = {within}. The samples' x runs from "
            f"{low[0]:g} to {high[0]:g}, and their y from {low[1]:g} to {high[1]:g}. Move the "
            "targets there, or raise the radius"
        )
    raise inputs.error(f"nothing would be predicted: {cause}.")


def _pieces(targets: TargetSet) -> Iterator[Piece]:
    """Of a grid, only the times that differ: a radius is the same at all."""
    whole = targets.whole
    if not isinstance(whole, GridPiece):
        yield from (part.piece for part in parts_of(whole, targets.shape, (_TARGETS_AT_ONCE,)))
        return
    side = math.isqrt(_TARGETS_AT_ONCE)
    one_time = (1,) * (len(targets.shape) - 2)
    shape = (*one_time, *targets.shape[-2:])
    for time in whole.times_that_differ():
        parts = parts_of(replace(whole, times=time), shape, (*one_time, side, side))
        yield from (part.piece for part in parts)
