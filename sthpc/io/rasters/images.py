"""Rasters that GDAL reads, such as GeoTIFF: bands of cells, placed by an affine transform."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io import names
from sthpc.io.rasters.axes import EDGE_TOLERANCE, OUTSIDE
from sthpc.io.rasters.blocks import Cells, block_shape, read_cells
from sthpc.io.rasters.local_files import files_of, open_image
from sthpc.io.rasters.request import Request
from sthpc.io.source import quoted

_LARGEST_VALUE = 1e30  # beyond it lie the codes for no data that a file may fail to declare


@dataclass(frozen=True)
class ImageFile:
    """`transform` takes a column and a row to x and y. `files` hold the values; `coding` is how
    the bands' numbers stand for them."""

    path: Path
    shape: tuple[int, int]
    transform: Any
    crs: str | None
    variables: dict[str, int]  # the band, from 1, by the name that was asked for
    files: tuple[Path, ...]
    coding: str

    periods = None
    has_axes_in_degrees = False

    @property
    def is_upright(self) -> bool:
        """Whether its rows run along x. Only then has it the axes `x` and `y`."""
        return not (self.transform.b or self.transform.d)

    @property
    def x(self) -> NDArray[np.float64]:
        return self.transform.c + self.transform.a * (np.arange(self.shape[1]) + 0.5)

    @property
    def y(self) -> NDArray[np.float64]:
        return self.transform.f + self.transform.e * (np.arange(self.shape[0]) + 0.5)

    def outline(self) -> tuple[float, float, float, float]:
        """West, south, east and north, of the cells' edges."""
        rows, columns = self.shape
        corners = np.meshgrid([0, columns], [0, rows])
        x, y = _applied(self.transform, *corners)
        return x.min(), y.min(), x.max(), y.max()

    def cells(self, x: NDArray[Any], y: NDArray[Any], geographic: bool) -> Cells:
        to_world = self.transform
        if geographic:
            west = self.outline()[0] - EDGE_TOLERANCE * abs(to_world.a)
            x = x - 360 * np.floor((x - west) / 360)
        # From the corner first, so that large coordinates keep their digits.
        linear = type(to_world)(to_world.a, to_world.b, 0, to_world.d, to_world.e, 0)
        columns, rows = _applied(~linear, x - to_world.c, y - to_world.f)
        return _index(rows, self.shape[0], to_world.e), _index(columns, self.shape[1], to_world.a)

    def read(self, cells: Cells) -> dict[str, NDArray[np.float64]]:
        with open_image(self.path) as dataset:
            return {name: _read(dataset, band, cells) for name, band in self.variables.items()}


def _applied(transform: Any, u: NDArray[Any], v: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    a, b, c, d, e, f = transform[:6]
    if b or d:
        return a * u + b * v + c, d * u + e * v + f
    return a * u + c, e * v + f  # the axes of a grid stay apart, and small


def _index(position: NDArray[np.float64], count: int, step: float) -> NDArray[np.intp]:
    """As in `cell_indices`, an edge belongs to the cell with the larger coordinate."""
    is_inside = (position >= -EDGE_TOLERANCE) & (position <= count + EDGE_TOLERANCE)
    index = np.floor(position + np.copysign(EDGE_TOLERANCE, step)).clip(0, count - 1)
    return np.where(is_inside, index, OUTSIDE).astype(np.intp)


def _read(dataset: Any, band: int, cells: Cells) -> NDArray[np.float64]:
    def pick(window: tuple[slice, ...], within: tuple[NDArray[np.intp], ...]) -> NDArray[Any]:
        spans = tuple((span.start, span.stop) for span in window)
        stored = dataset.read(band, window=spans, masked=True)[within]
        return stored.astype(np.float64).filled(np.nan)

    values = read_cells(cells, block_shape(dataset.block_shapes[band - 1]), pick)
    values[np.abs(values) >= _LARGEST_VALUE] = np.nan
    return values * dataset.scales[band - 1] + dataset.offsets[band - 1]


def open_bands(path: Path, request: Request) -> ImageFile:
    files = files_of(path)
    with open_image(path) as dataset:
        if not dataset.count:
            raise InputError(f"{path} holds several rasters, or none. Save one as a GeoTIFF.")
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(
                f"{path} does not say where its cells lie. Put its world file beside it, or "
                "georeference it, for example with `gdalwarp` or `gdal_translate -a_ullr`."
            )
        if any(dtype.startswith("complex") for dtype in dataset.dtypes):
            raise InputError(f"{path} holds complex numbers. Save their real part or modulus.")
        return ImageFile(
            path=path.absolute(),
            shape=dataset.shape,
            transform=dataset.transform,
            crs=dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None,
            variables={
                name: _find_band(dataset, name, request, path) for name in request.variables
            },
            files=tuple(files),
            coding=repr((dataset.nodatavals, dataset.scales, dataset.offsets)),
        )


def _find_band(dataset: Any, name: str, request: Request, path: Path) -> int:
    key = request.variables[name]
    if isinstance(request.layer, int):
        if request.layer > dataset.count:
            raise InputError(
                f"{path} has no band {request.layer}. Set {key}.band to {dataset.count} or less."
            )
        return request.layer
    name = request.layer or name
    numbered = [f"band{band}" for band in dataset.indexes]
    described = [text or plain for text, plain in zip(dataset.descriptions, numbered, strict=True)]
    for spellings in (described, numbered):
        if len(found := names.positions(name, spellings)) == 1:
            return found[0] + 1
    kinds = zip(dataset.indexes, dataset.colorinterp, strict=True)
    bands = [band for band, kind in kinds if kind.name != "alpha"]
    is_lone = len(bands) == len(request.variables) == 1 and not request.layer
    if is_lone and (request.is_for_one_covariate or not dataset.descriptions[bands[0] - 1]):
        return bands[0]
    advice = " Use those names, or give each covariate its own file under [rasters]."
    if request.is_for_one_covariate:
        advice = f' Choose one with {key} = {{ path = "...", band = 1 }}.'
    raise InputError(
        f"{path}: there is no band {quoted(name)} ({key}). Its bands are "
        f"{names.listing(described)}." + (names.suggestion(name, described) or advice)
    )
