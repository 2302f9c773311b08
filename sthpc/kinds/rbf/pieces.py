"""A tile's share of the targets, as it travels to a worker."""

from dataclasses import dataclass

import numpy as np

from sthpc.methods.rbf.precise import Texts


@dataclass(frozen=True)
class GridPiece:
    """Its `axes` have x last."""

    axes: tuple[Texts, ...]
    observed = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def places(self) -> Texts:
        coordinates = np.meshgrid(*self.axes, indexing="ij")[::-1]
        return np.column_stack([coordinate.ravel() for coordinate in coordinates])

    def cut(self, spans: tuple[slice, ...]) -> "GridPiece":
        return GridPiece(tuple(axis[span] for axis, span in zip(self.axes, spans, strict=True)))


@dataclass(frozen=True)
class PointsPiece:
    """Empty text is a gap."""

    places: Texts
    observed: Texts | None

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.places),)

    def cut(self, spans: tuple[slice, ...]) -> "PointsPiece":
        observed = None if self.observed is None else self.observed[spans]
        return PointsPiece(self.places[spans], observed)


Piece = GridPiece | PointsPiece
