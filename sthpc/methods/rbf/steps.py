"""A solve as steps on tiles, for one process or for many.

A step's result is a tile, or the row at which the precision ran out, which later steps pass on.
The right sides are factored as one more row of tiles, which is the forward substitution.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Integers, Plain
from sthpc.methods.rbf.cholesky import Breakdown, inverse_factor, less_products
from sthpc.methods.rbf.limbs import Limbs, product, transposed
from sthpc.methods.rbf.system import Span, System

Step = Callable[..., Any]  # of a name, a `Work`, a function and that function's arguments
Result = Limbs | int

PAIRS_IN_A_STEP = 8


class Work(NamedTuple):
    """Kernel values, long multiplications, and entries of tiles converted for those."""

    values: float = 0
    products: float = 0
    entries: float = 0


class Tiles(NamedTuple):
    """`everything` is in the order that keeps the most workers busy."""

    forward: list[Any]
    backward: list[Any]
    everything: list[Any]


def spans_of(size: int, side: int) -> list[Span]:
    edges = np.linspace(0, size, -(-size // side) + 1).round().astype(int).tolist()
    return list(pairwise(edges))


def solve(
    step: Step, data: Any, trial: Any, spans: Sequence[Span], left_out: Integers | None = None
) -> Tiles:
    """With sites `left_out`, it ends after the forward substitution."""
    count, side, everything = len(spans), spans[0][1], []
    thin = 9 if left_out is None else len(left_out) + 1

    def chain(
        job: tuple[Any, ...], start: Any, pairs: list[Any], last: Any, late: int | None
    ) -> Any:
        """The steps that make one tile."""
        rows, parts = side if job[0] == "factor" else thin, _batches(pairs, late, start is None)
        for number, own in enumerate(parts, 1):
            ending = (last,) if number == len(parts) else ()
            products = len(own) // 2 + 1.5 * len(ending)
            values = rows * side * (start is None) / (2 if last is None else 1)
            work = Work(values, products * rows * side**2, products * side * (side + 2 * rows))
            start = step(job[0], work, _advance, data, trial, job, start, len(own), *own, *ending)
            everything.append(start)
        return start

    factor: dict[tuple[int, int], Any] = {}
    for j in range(count):
        for i in range(j, count + 1):
            pairs = [factor[row, k] for k in range(j) for row in (i, j)]
            job = ("factor", spans[i], spans[j]) if i < count else ("forward", left_out, spans[j])
            # A diagonal tile waits for its last pair, and the one below it only for the diagonal.
            late = 1 if i == j > 0 else 0 if i == j + 1 else None
            factor[i, j] = chain(job, None, pairs, factor.get((j, j)), late)
    forward = [factor[count, j] for j in range(count)]
    if left_out is not None:
        return Tiles(forward, [], everything)

    backward: dict[int, Any] = {}
    for j in reversed(range(count)):
        pairs = [own for i in range(count - 1, j, -1) for own in (backward[i], factor[i, j])]
        backward[j] = chain(("backward",), forward[j], pairs, factor[j, j], 1)
    return Tiles(forward, [backward[j] for j in range(count)], everything)


def _batches(pairs: list[Any], late: int | None, assembles: bool) -> list[list[Any]]:
    """Several, if one step would hold too many tiles. On the critical path the `late` pairs have a
    step of their own, so that the others and the assembly can go ahead on an idle worker."""
    size, ahead = 2 * PAIRS_IN_A_STEP, max(len(pairs) - 2 * (late or 0), 0)
    batches = [pairs[first : min(first + size, ahead)] for first in range(0, ahead, size)]
    if assembles and not batches:
        batches.append([])
    if late is not None or not batches:
        batches.append(pairs[ahead:])
    return batches


def _advance(
    data: Plain, trial: Plain, job: Sequence[Any], tile: Any, paired: int, *others: Any
) -> Result:
    """Take the products of the first `paired` others from the tile; then, if there is one more,
    substitute with that inverse factor. If it is None, the tile is on the diagonal."""
    if (row := breakdown_among(tile, *others)) is not None:
        return row
    system = System(data, trial)
    if job[0] == "backward":
        others = tuple(
            t if n < paired and n % 2 == 0 else transposed(t) for n, t in enumerate(others)
        )
    if tile is None and job[0] == "factor":
        tile = system.tile(job[1], job[2], others[:paired])
    else:
        tile = system.right_sides(job[2], job[1]) if tile is None else tile
        tile = less_products(tile, others[:paired], system.fraction)
    if len(others) == paired:
        return tile
    if others[-1] is not None:
        return product(tile, others[-1], system.fraction)
    try:
        return inverse_factor(tile, system.fraction, job[1][0])
    except Breakdown as breakdown:
        return breakdown.row


def breakdown_among(*results: Any) -> int | None:
    return min((result for result in results if isinstance(result, int)), default=None)


def at_once(name: str, work: Work, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)
