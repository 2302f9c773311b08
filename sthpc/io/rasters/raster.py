"""A raster of any format, read at any places by one rule: each takes the cell that holds it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sthpc.io.rasters.arrays import ArrayFile, open_arrays
from sthpc.io.rasters.axes import OUTSIDE
from sthpc.io.rasters.blocks import Cells
from sthpc.io.rasters.images import ImageFile, open_bands
from sthpc.io.rasters.opening import holds_arrays
from sthpc.io.rasters.periods import Periods
from sthpc.io.rasters.request import Request

_SECONDS_TO_UNPACK = 7e-9  # a cell
_SECONDS_TO_PICK = 1e-7  # a place
_SECONDS_TO_MOVE = 5e-7  # a place to another CRS, and to pick it
_MOST_GROWTH = 10  # of the area of a box, when it is turned there and back


class Extent(NamedTuple):
    """The lower and the upper corner of a raster's box in the job's plane."""

    corners: NDArray[np.float64]
    cell_side: float  # about


@dataclass(frozen=True)
class Raster:
    """A description that is small enough to send to workers. It holds no values or open files.

    `geographic` tells that the file's x is a longitude, and so wraps. Places that are asked for
    take the `route` from their CRS to the file's, if there is one. `periods` are in the job's time.
    """

    file: ArrayFile | ImageFile
    geographic: bool
    route: tuple[str, str] | None = None
    periods: Periods | None = None

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def has_own_axes(self) -> bool:
        """Whether its cells form a grid in the job's plane, with the file's `x` and `y`."""
        return self.file.is_upright and not self.route

    def at(
        self, x: NDArray[Any], y: NDArray[Any], times: NDArray[Any] | None = None
    ) -> dict[str, NDArray[np.float64]]:
        """Each variable at these places, which broadcast together; NaN outside or if missing."""
        if not self.file.variables:
            return {}
        cells = list(self._cells(x, y))
        if self.periods:
            assert times is not None
            cells.append(self.periods.layers_at(times))
        return self.file.read(cells)

    def window(
        self, x: NDArray[Any], y: NDArray[Any], times: NDArray[Any] | None = None
    ) -> dict[str, NDArray[np.float64]]:
        """On the grid with these axes: shaped (y, x), or (time, y, x) if a variable has time."""
        return self.at(x[None, :], y[:, None], None if times is None else times[:, None, None])

    def holds(self, x: NDArray[Any], y: NDArray[Any]) -> NDArray[np.bool_]:
        """Which of these places lie inside it."""
        rows, columns = self._cells(x, y)
        return (rows != OUTSIDE) & (columns != OUTSIDE)

    def seconds_to_read(self, x: NDArray[Any], y: NDArray[Any]) -> float:
        """Roughly, for one layer under the whole grid with these axes."""
        some_x, some_y = (axis[np.linspace(0, len(axis) - 1, 50, dtype=int)] for axis in (x, y))
        rows, columns = (
            index[index != OUTSIDE] for index in self._cells(some_x[None, :], some_y[:, None])
        )
        unpacked = np.ptp(rows) * np.ptp(columns) if len(rows) and len(columns) else 0
        for_a_place = _SECONDS_TO_MOVE if self.route else _SECONDS_TO_PICK
        return float(_SECONDS_TO_UNPACK * unpacked + for_a_place * len(x) * len(y))

    def extent(self) -> Extent | None:
        """None if it reaches beyond the job's plane, as a raster of the world may."""
        corners = np.reshape(self.file.outline(), (2, 2))
        if self.route:
            plane, crs = self.route
            moved = transformer(crs, plane).transform_bounds(*corners.ravel())
            if not (np.isfinite(moved).all() and moved[0] < moved[2]):
                return None
            back = np.reshape(transformer(plane, crs).transform_bounds(*moved), (2, 2))
            growth = np.ptp(back, axis=0) / np.ptp(corners, axis=0)
            if not 0.99 < growth.prod() < _MOST_GROWTH:
                return None
            corners = np.reshape(moved, (2, 2))
        side = math.sqrt(np.ptp(corners, axis=0).prod() / math.prod(self.file.shape))
        return Extent(corners, float(f"{side:.2g}"))

    def _cells(self, x: NDArray[Any], y: NDArray[Any]) -> Cells:
        if self.route:
            moved = transformer(*self.route).transform(*np.broadcast_arrays(x, y))
            x, y = np.where(np.isfinite(moved), moved, np.nan)
        return self.file.cells(x, y, self.geographic)


@lru_cache(maxsize=16)
def transformer(source: str, target: str) -> Any:
    """Finding the way between two CRSs takes longer than a tile does."""
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def open_raster(path: Path, request: Request, geographic: bool) -> Raster:
    """Check a raster and describe it, as it is for places in its own CRS."""
    file = open_arrays(path, request) if holds_arrays(path) else open_bands(path, request)
    return Raster(file, geographic)
