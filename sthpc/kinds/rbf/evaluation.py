"""The task that evaluates an interpolant on a tile of the targets."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from sthpc.engine.plan import Tile
from sthpc.methods.rbf.interpolant import Interpolant, rounded
from sthpc.methods.rbf.kernel import sinc
from sthpc.methods.rbf.precise import Texts, log10_of


@dataclass(frozen=True)
class Piece:
    """A grid, by its `axes` with x last; or `points`, where empty text is a gap."""

    axes: tuple[Texts, ...] | None
    points: Texts | None
    observed: Texts | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes or [self.places()]))

    def places(self) -> Texts:
        if self.axes is None:
            assert self.points is not None
            return self.points
        return np.column_stack(
            [own.ravel() for own in np.meshgrid(*self.axes, indexing="ij")[::-1]]
        )

    def part(self, index: tuple[int, ...], chunks: tuple[int, ...]) -> "Piece":
        spans = [slice(i * size, (i + 1) * size) for i, size in zip(index, chunks, strict=True)]
        if self.axes:
            return Piece(tuple(a[s] for a, s in zip(self.axes, spans, strict=True)), None, None)
        observed = None if self.observed is None else self.observed[spans[0]]
        return Piece(None, self.places()[spans[0]], observed)


def evaluate_tile(
    interpolant: Interpolant, bandwidth: str | None, dtype: str, piece: Piece
) -> Tile:
    """Its sums are tallies by order of magnitude, which add up where floats would underflow.

    `dtype` is here so that a tile's key tells what its chunks hold.
    """
    places = piece.places()
    rows = np.flatnonzero((places != "").all(axis=1))
    found, sums = interpolant.at(places[rows]), defaultdict[str, float](int)
    columns = {name: np.full(len(places), np.nan) for name in ("prediction", "log10_rounding")}
    columns["log10_error"], texts = np.full(len(places), np.nan), np.full(len(places), "", object)
    columns["log10_rounding"][rows] = found.log_errors
    with interpolant.working():
        truths: list[Any] = [None] * len(rows)
        if piece.observed is not None:
            truths = [arb(text) if text else None for text in piece.observed[rows].tolist()]
        elif bandwidth:
            truths = sinc(places[rows], bandwidth)
        for row, truth, value, log_error, log_gain, digits in zip(
            rows, truths, *found, strict=True
        ):
            sums[f"digits {max(math.floor(digits), 0)}"] += 1
            if digits < 1:
                continue
            texts[row] = rounded(value, log_error)
            columns["prediction"][row] = float(texts[row])
            sums[f"gain {round(log_gain)}"] += 1
            if truth is not None:
                miss = columns["log10_error"][row] = log10_of(value - truth)
                sums["scored"] += 1
                for name, size in (("error", miss), ("rounding", log_error)):
                    if size > -math.inf:
                        sums[f"{name} {math.floor(2 * size)}"] += 10 ** (2 * size % 1)
    sums["missing"] = len(places) - len(rows)
    blocks = columns | {"prediction_text": texts}
    with np.errstate(over="ignore"):
        blocks["prediction"] = blocks["prediction"].astype(dtype)
    return Tile({name: own.reshape(piece.shape) for name, own in blocks.items()}, dict(sums))
