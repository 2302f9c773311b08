"""A tile's share of the targets, as it travels to a worker."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Targets


class LoadedPiece(NamedTuple):
    """The targets of a tile of this `shape`, a row each."""

    shape: tuple[int, ...]
    targets: Targets
    masked: Booleans
    observed: Floats | None

    def as_blocks(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: rows.reshape(self.shape + rows.shape[1:]) for name, rows in columns.items()}


@dataclass(frozen=True)
class RasterLayers:
    """The variables that a grid takes from a raster, which its checksum identifies."""

    raster: Any = field(compare=False)
    checksum: str
    mask: str | None


@dataclass(frozen=True)
class GridPiece:
    """Each of the `covariates` is a layer of the raster, or the number of a coordinate."""

    x: Floats
    y: Floats
    times: Floats | None
    layers: RasterLayers | None
    covariates: tuple[str | int, ...]

    def cut(self, spans: tuple[slice, ...]) -> "GridPiece":
        times = None if self.times is None else self.times[spans[0]]
        return replace(self, times=times, y=self.y[spans[-2]], x=self.x[spans[-1]])

    def load(self, domain: Domain) -> LoadedPiece:
        axes = [self.y, self.x] if self.times is None else [self.times, self.y, self.x]
        shape = tuple(map(len, axes))
        mesh = np.meshgrid(*axes, indexing="ij", copy=False)
        places = np.array(mesh[::-1]).reshape(len(axes), -1).T
        window = self.layers.raster.window(self.x, self.y) if self.layers else {}
        layers = {name: np.broadcast_to(layer, shape).ravel() for name, layer in window.items()}
        columns = [layers[c] if isinstance(c, str) else places[:, c] for c in self.covariates]
        masked = np.zeros(len(places), bool)
        if self.layers and self.layers.mask:
            masked = np.nan_to_num(layers[self.layers.mask]) == 0
        targets = Targets(places, np.column_stack(columns) if columns else None, domain)
        return LoadedPiece(shape, targets, masked, None)


@dataclass(frozen=True)
class PointsPiece:
    places: Floats
    covariates: Floats | None
    observed: Floats | None

    def cut(self, spans: tuple[slice, ...]) -> "PointsPiece":
        columns = {name: rows[spans[0]] for name, rows in vars(self).items() if rows is not None}
        return replace(self, **columns)

    def load(self, domain: Domain) -> LoadedPiece:
        count = len(self.places)
        targets = Targets(self.places, self.covariates, domain)
        return LoadedPiece((count,), targets, np.zeros(count, bool), self.observed)


Piece = GridPiece | PointsPiece
