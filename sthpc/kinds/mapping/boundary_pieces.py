"""A grid within a boundary, and its tiles as they travel to workers."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from sthpc.engine.plain import fingerprint
from sthpc.engine.records import declare_fields
from sthpc.kinds.mapping import records  # noqa: F401 - it declares a piece's parts
from sthpc.kinds.mapping.boundary_scan import Band, Boundary
from sthpc.kinds.mapping.pieces import GridPiece, LoadedPiece, Piece
from sthpc.kinds.mapping.tiling import Part, spans_of, whole_parts
from sthpc.methods.arrays import Booleans, Floats
from sthpc.methods.domain import Domain


class Cover(Protocol):
    def covers(self, x: Floats, y: Floats) -> Booleans: ...


@dataclass(frozen=True)
class Stencil:
    """The cells of one tile that are inside, a bit each. So no tile needs the polygons.

    Its `key` is that of the bits, since another zlib may compress them otherwise.
    """

    compressed: bytes
    key: str

    @classmethod
    def of(cls, inside: Booleans) -> "Stencil":
        bits = np.packbits(inside).tobytes()
        return cls(zlib.compress(bits, 1), fingerprint(bits))

    def covers(self, x: Floats, y: Floats) -> Booleans:
        bits = np.frombuffer(zlib.decompress(self.compressed), np.uint8)
        return np.unpackbits(bits, count=len(y) * len(x)).reshape(len(y), len(x)).astype(bool)


@dataclass(frozen=True, kw_only=True)
class ClippedPiece(GridPiece):
    """The whole grid has the `Boundary`, a tile on its edge a `Stencil`, and one inside it None."""

    boundary: Cover | None

    def load(self, domain: Domain) -> LoadedPiece:
        loaded = super().load(domain)
        if self.boundary is None:
            return loaded
        is_outside = np.broadcast_to(~self.boundary.covers(self.x, self.y), loaded.shape)
        return loaded._replace(masked=loaded.masked | is_outside.ravel())


declare_fields(ClippedPiece, "x", "y", "times", "layers", "covariates", "boundary")


def clipped(grid: GridPiece, boundary: Boundary | None) -> GridPiece:
    return ClippedPiece(**vars(grid), boundary=boundary) if boundary else grid


def cropped(whole: Piece) -> Piece:
    """Without the rows and columns that lie beyond any boundary."""
    if not (isinstance(whole, ClippedPiece) and isinstance(whole.boundary, Boundary)):
        return whole
    rows = whole.boundary.span("y", whole.y)
    columns = whole.boundary.span("x", whole.x)
    return whole.cut((slice(None), rows, columns))


def parts_of(whole: Piece, shape: tuple[int, ...], chunks: tuple[int, ...]) -> Iterator[Part]:
    """The tiles of the targets, but for those that lie wholly outside a boundary."""
    if not (isinstance(whole, ClippedPiece) and isinstance(whole.boundary, Boundary)):
        yield from whole_parts(whole.cut, shape, chunks)
        return
    in_space = _tiles_in_space(whole, whole.boundary, *chunks[-2:])
    if whole.times is None:
        for tile in in_space:
            yield _part(whole, tile, (), chunks)
        return
    listed = list(in_space)
    for period in range(-(-shape[0] // chunks[0])):
        for tile in listed:
            yield _part(whole, tile, (period,), chunks)


class _TileInSpace(NamedTuple):
    row: int
    column: int
    stencil: Stencil | None
    cells_inside: int


def _tiles_in_space(
    grid: GridPiece, boundary: Boundary, height: int, width: int
) -> Iterator[_TileInSpace]:
    for row, band in enumerate(boundary.bands(grid.x, grid.y, height)):
        for column, start in enumerate(range(0, len(grid.x), width)):
            stencil, count = _cells_inside(band, slice(start, start + width))
            if count:
                yield _TileInSpace(row, column, stencil, count)


def _cells_inside(band: Band, columns: slice) -> tuple[Stencil | None, int]:
    are_inside = band.all_or_none(columns)
    if are_inside is None:
        inside = band.inside(columns)
        return Stencil.of(inside), int(np.count_nonzero(inside))
    return None, band.rows * len(band.ranks[columns]) if are_inside else 0


def _part(
    whole: ClippedPiece, tile: _TileInSpace, period: tuple[int, ...], chunks: tuple[int, ...]
) -> Part:
    index = (*period, tile.row, tile.column)
    piece = replace(whole, boundary=tile.stencil).cut(spans_of(index, chunks))
    times = 1 if piece.times is None else len(piece.times)
    outside = len(piece.x) * len(piece.y) - tile.cells_inside
    return Part(index, piece, times * tile.cells_inside, times * outside)
