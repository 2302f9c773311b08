"""One attempt at a solve, as steps on tiles: a Cholesky factorisation and both substitutions.

A step's result is a tile, or the row at which the precision ran out, which later steps pass on.
The right sides are factored as one more row of tiles, which is the forward substitution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from sthpc.methods.arrays import Integers
from sthpc.methods.rbf.cholesky import Breakdown, inverse_factor, less_products
from sthpc.methods.rbf.cost import Work
from sthpc.methods.rbf.limbs import Limbs, product, transposed
from sthpc.methods.rbf.problem import SplineData, Trial
from sthpc.methods.rbf.system import CONDITION_COLUMNS, NOISE_COLUMNS, Span, System
from sthpc.methods.steps import Deferred, Step

DeferredTile = Deferred[Limbs | int]

PAIRS_IN_A_STEP = 8


@dataclass(frozen=True)
class FactorTile:
    stage: ClassVar[str] = "factor"
    rows: Span
    columns: Span


@dataclass(frozen=True)
class ForwardTile:
    stage: ClassVar[str] = "forward"
    left_out: Integers | None
    columns: Span


@dataclass(frozen=True)
class BackwardTile:
    stage: ClassVar[str] = "backward"


Role = FactorTile | ForwardTile | BackwardTile


def spans_of(size: int, side: int) -> list[Span]:
    edges = np.linspace(0, size, -(-size // side) + 1).round().astype(int).tolist()
    return list(pairwise(edges))


class TiledSolve:
    """Takes the steps of one trial. `digits` is its likely precision, for their costs.

    `steps` lists those taken so far, in the order that keeps the most workers busy.
    """

    def __init__(
        self,
        step: Step,
        data: Deferred[SplineData],
        trial: Deferred[Trial],
        spans: Sequence[Span],
        digits: int,
    ) -> None:
        self._step = step
        self._data = data
        self._trial = trial
        self._spans = spans
        self._digits = digits
        self._factor: dict[tuple[int, int], DeferredTile] = {}
        self.steps: list[DeferredTile] = []

    def forward(self, left_out: Integers | None = None) -> list[DeferredTile]:
        """Factor the matrix, and return the tiles of the forward substitution."""
        spans = self._spans
        factor = self._factor
        count = len(spans)
        for j in range(count):
            for i in range(j, count + 1):
                pairs = [factor[row, k] for k in range(j) for row in (i, j)]
                role = (
                    FactorTile(spans[i], spans[j]) if i < count else ForwardTile(left_out, spans[j])
                )
                diagonal = factor.get((j, j))
                factor[i, j] = self._tile(role, None, pairs, diagonal, _late_pairs(i, j))
        return [factor[count, j] for j in range(count)]

    def backward(self, forward: Sequence[DeferredTile]) -> list[DeferredTile]:
        """The tiles of the solution."""
        count = len(forward)
        solved: dict[int, DeferredTile] = {}
        for j in reversed(range(count)):
            below = reversed(range(j + 1, count))
            pairs = [tile for i in below for tile in (solved[i], self._factor[i, j])]
            solved[j] = self._tile(BackwardTile(), forward[j], pairs, self._factor[j, j], late=1)
        return [solved[j] for j in range(count)]

    def _tile(
        self,
        role: Role,
        tile: DeferredTile | None,
        pairs: list[DeferredTile],
        diagonal: DeferredTile | None,
        late: int | None,
    ) -> DeferredTile:
        """The steps that finish one tile. If `tile` is None, the first of them assembles it."""
        side = self._spans[0][1]
        rows = _row_count(role, side)
        batches = _batches(pairs, late, assembles=tile is None)
        for number, batch in enumerate(batches, 1):
            ending = (diagonal,) if number == len(batches) else ()
            products = len(batch) // 2 + 1.5 * len(ending)
            values = rows * side if tile is None else 0
            work = Work(
                values / 2 if diagonal is None else values,
                products * rows * side**2,
                products * side * (side + 2 * rows),
            )
            arguments = self._data, self._trial, role, tile, len(batch), *batch, *ending
            seconds = work.seconds(self._digits)
            tile = self._step(role.stage, advance, *arguments, seconds=seconds, temporary=True)
            self.steps.append(tile)
        return tile


def _late_pairs(i: int, j: int) -> int | None:
    """A diagonal tile waits for its last pair, and the one below it only for the diagonal.
    Other tiles are off the critical path."""
    if i == j and j > 0:
        return 1
    return 0 if i == j + 1 else None


def _row_count(role: Role, side: int) -> int:
    if isinstance(role, FactorTile):
        return side
    if isinstance(role, ForwardTile) and role.left_out is not None:
        return 1 + len(role.left_out)
    return 1 + NOISE_COLUMNS + CONDITION_COLUMNS


def _batches(pairs: list[Any], late: int | None, assembles: bool) -> list[list[Any]]:
    """Several, if one step would hold too many tiles. On the critical path the `late` pairs have a
    step of their own, so that the others and the assembly can go ahead on an idle worker."""
    size = 2 * PAIRS_IN_A_STEP
    ahead = max(len(pairs) - 2 * (late or 0), 0)
    batches = [pairs[first : min(first + size, ahead)] for first in range(0, ahead, size)]
    if assembles and not batches:
        batches.append([])
    if late is not None or not batches:
        batches.append(pairs[ahead:])
    return batches


def advance(
    data: SplineData, trial: Trial, role: Role, tile: Any, paired: int, *others: Any
) -> Limbs | int:
    """Take the products of the first `paired` others from the tile; then, if there is one more,
    substitute with that inverse factor. If it is None, the tile is on the diagonal."""
    if (row := breakdown_among(tile, *others)) is not None:
        return row
    system = System(data, trial)
    pairs = list(others[:paired])
    if isinstance(role, BackwardTile):
        pairs[1::2] = map(transposed, pairs[1::2])
    if tile is not None:
        tile = less_products(tile, pairs, system.fraction)
    elif isinstance(role, FactorTile):
        tile = system.tile(role.rows, role.columns, pairs)
    elif isinstance(role, ForwardTile):
        sides = system.right_sides(role.columns, role.left_out)
        tile = less_products(sides, pairs, system.fraction)
    if len(others) == paired:
        return tile

    diagonal = others[-1]
    if isinstance(role, FactorTile) and diagonal is None:
        try:
            return inverse_factor(tile, system.fraction, role.rows[0])
        except Breakdown as breakdown:
            return breakdown.row
    if isinstance(role, BackwardTile):
        diagonal = transposed(diagonal)
    return product(tile, diagonal, system.fraction)


def breakdown_among(*results: Any) -> int | None:
    return min((result for result in results if isinstance(result, int)), default=None)
