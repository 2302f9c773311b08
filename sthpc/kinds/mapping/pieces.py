"""A tile's share of the targets, as it travels to a worker."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats


class Places(NamedTuple):
    """A tile's targets, a row each. Coordinates and covariates may be NaN."""

    shape: tuple[int, ...]
    places: Floats
    covariates: Floats | None
    masked: Booleans
    observed: Floats | None

    @property
    def wanted(self) -> Booleans:
        known = np.logical_and.reduce([np.isfinite(column) for column in self.places.T])
        if self.covariates is not None:
            known &= np.isfinite(self.covariates).all(axis=1)
        return known & ~self.masked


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

    def load(self) -> Places:
        axes = [self.y, self.x] if self.times is None else [self.times, self.y, self.x]
        shape = tuple(map(len, axes))
        places = (
            np.array(np.meshgrid(*axes, indexing="ij", copy=False)[::-1]).reshape(len(axes), -1).T
        )
        window = self.layers.raster.window(self.x, self.y) if self.layers else {}
        layers = {name: np.broadcast_to(own, shape).ravel() for name, own in window.items()}
        columns = [layers[c] if isinstance(c, str) else places[:, c] for c in self.covariates]
        masked = np.zeros(len(places), bool)
        if self.layers and self.layers.mask:
            masked = np.nan_to_num(layers[self.layers.mask]) == 0
        return Places(shape, places, np.column_stack(columns) if columns else None, masked, None)


@dataclass(frozen=True)
class PointsPiece:
    places: Floats
    covariates: Floats | None
    observed: Floats | None

    def load(self) -> Places:
        count = len(self.places)
        return Places((count,), self.places, self.covariates, np.zeros(count, bool), self.observed)


Piece = GridPiece | PointsPiece
