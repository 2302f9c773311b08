"""A tile's share of the targets, as it travels to a worker."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Targets
from sthpc.methods.trend.classes import Classes, TrendColumns, trend_columns


class LoadedPiece(NamedTuple):
    """The targets of a tile of this `shape`, a row each. See `TrendColumns` for `unsampled`."""

    shape: tuple[int, ...]
    targets: Targets
    masked: Booleans
    observed: Floats | None
    unsampled: np.ndarray | None = None

    def as_blocks(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: rows.reshape(self.shape + rows.shape[1:]) for name, rows in columns.items()}


@dataclass(frozen=True)
class RasterLayers:
    """The variables that a job takes from a raster, which its checksum identifies.

    `reading` is whatever else decides their values, such as a band or a change of CRS.
    """

    raster: Any = field(compare=False)
    checksum: str
    mask: str | None
    reading: str = ""


@dataclass(frozen=True)
class GridPiece:
    """Each of the `covariates` is a layer of a raster, or the number of a coordinate.

    `layers` are those of grid.raster, and `rasters` those of [rasters]. If any covariate has
    `classes`, there is an entry for each.
    """

    x: Floats
    y: Floats
    times: Floats | None
    layers: RasterLayers | None
    covariates: tuple[str | int, ...]
    rasters: tuple[RasterLayers, ...] = ()
    classes: tuple[Classes | None, ...] = ()

    @property
    def all_layers(self) -> tuple[RasterLayers, ...]:
        return (self.layers, *self.rasters) if self.layers else self.rasters

    def seconds_for_a_target(self) -> float:
        """Of reading the rasters."""
        times = 1 if self.times is None else len(self.times)
        rasters = [layers.raster for layers in self.all_layers]
        seconds = sum(
            r.seconds_to_read(self.x, self.y) / (1 if r.periods else times) for r in rasters
        )
        return seconds / (len(self.x) * len(self.y))

    def times_that_differ(self) -> list[Floats | None]:
        """Each as an axis of one. The first stands for all, unless what is mapped may vary."""
        if self.times is None:
            return [None]
        varies = self.classes or any(layers.raster.periods for layers in self.all_layers)
        return list(self.times[:, None] if varies else self.times[:1, None])

    def cut(self, spans: tuple[slice, ...]) -> "GridPiece":
        times = None if self.times is None else self.times[spans[0]]
        return replace(self, times=times, y=self.y[spans[-2]], x=self.x[spans[-1]])

    def load(self, domain: Domain) -> LoadedPiece:
        axes = [self.y, self.x] if self.times is None else [self.times, self.y, self.x]
        shape = tuple(map(len, axes))
        mesh = np.meshgrid(*axes, indexing="ij", copy=False)
        places = np.array(mesh[::-1]).reshape(len(axes), -1).T
        values = {
            name: np.broadcast_to(window, shape).ravel()
            for layers in self.all_layers
            for name, window in layers.raster.window(self.x, self.y, self.times).items()
        }
        masked = np.zeros(len(places), bool)
        if self.layers and self.layers.mask:
            masked = np.nan_to_num(values[self.layers.mask]) == 0
        covariates, unsampled = self._columns(places, values)
        return LoadedPiece(shape, Targets(places, covariates, domain), masked, None, unsampled)

    def covariates_at(self, places: Floats) -> Floats | None:
        """At scattered cells, a row of coordinates each."""
        values: dict[str, Floats] = {}
        for layers in self.all_layers:
            values |= layers.raster.at(*places.T)
        return self._columns(places, values).covariates

    def _columns(self, places: Floats, values: dict[str, Floats]) -> TrendColumns:
        columns = [values[c] if isinstance(c, str) else places[:, c] for c in self.covariates]
        return trend_columns(columns, self.classes)


@dataclass(frozen=True)
class PointsPiece:
    places: Floats
    covariates: Floats | None
    observed: Floats | None
    unsampled: np.ndarray | None = None

    def cut(self, spans: tuple[slice, ...]) -> "PointsPiece":
        columns = {name: rows[spans[0]] for name, rows in vars(self).items() if rows is not None}
        return replace(self, **columns)

    def load(self, domain: Domain) -> LoadedPiece:
        count = len(self.places)
        targets = Targets(self.places, self.covariates, domain)
        return LoadedPiece((count,), targets, np.zeros(count, bool), self.observed, self.unsampled)


Piece = GridPiece | PointsPiece
