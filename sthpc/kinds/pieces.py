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
        known = np.isfinite(self.places[:, 0]) & np.isfinite(self.places[:, 1])
        if self.covariates is not None:
            known &= np.isfinite(self.covariates).all(axis=1)
        return known & ~self.masked


@dataclass(frozen=True)
class RasterLayers:
    """The variables that a grid takes from a raster, which its checksum identifies."""

    raster: Any = field(compare=False)
    checksum: str
    mask: str | None
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class GridPiece:
    x: Floats
    y: Floats
    layers: RasterLayers | None

    def load(self) -> Places:
        shape = len(self.y), len(self.x)
        places = np.array([np.tile(self.x, shape[0]), np.repeat(self.y, shape[1])]).T
        covariates, masked = None, np.zeros(len(places), bool)
        if layers := self.layers:
            window = layers.raster.window(self.x, self.y)
            if layers.covariates:
                covariates = np.column_stack([window[name].ravel() for name in layers.covariates])
            if layers.mask:
                masked = np.nan_to_num(window[layers.mask]).ravel() == 0
        return Places(shape, places, covariates, masked, None)


@dataclass(frozen=True)
class PointsPiece:
    places: Floats
    covariates: Floats | None
    observed: Floats | None

    def load(self) -> Places:
        count = len(self.places)
        return Places((count,), self.places, self.covariates, np.zeros(count, bool), self.observed)


Piece = GridPiece | PointsPiece
