"""Rasters in Zarr or NetCDF, which give a mask and covariates to a map's grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io import names
from sthpc.io.rasters.axes import OUTSIDE, cell_indices, find_axis, widened
from sthpc.io.rasters.opening import decoded, open_dataset, stated_crs, value_attributes
from sthpc.io.source import quoted

_CELLS_PER_READ = 2**20


@dataclass(frozen=True)
class Raster:
    """A description that is small enough to send to workers. It holds no values or open files."""

    path: Path
    x: NDArray[np.float64]  # cell centres, in the file's order
    y: NDArray[np.float64]
    crs: str | None
    variables: dict[str, str]  # the name in the file, by the name that was asked for
    x_dimension: str
    y_dimension: str
    geographic: bool

    def window(self, x: NDArray[Any], y: NDArray[Any]) -> dict[str, NDArray[np.float64]]:
        """Each variable on the grid with these axes, shaped (y, x); NaN outside or if missing."""
        columns, rows = self._cells(x, y)
        windows = {name: np.full((len(y), len(x)), np.nan) for name in self.variables}
        inside = np.ix_(rows != OUTSIDE, columns != OUTSIDE)
        columns, column_repeats = np.unique(columns[columns != OUTSIDE], return_inverse=True)
        rows, row_repeats = np.unique(rows[rows != OUTSIDE], return_inverse=True)
        if len(rows) and len(columns):
            with open_dataset(self.path) as dataset:
                for name, stored_name in self.variables.items():
                    values = self._read(dataset.variables[stored_name], rows, columns)
                    windows[name][inside] = values[np.ix_(row_repeats, column_repeats)]
        return windows

    def covers(self, x: NDArray[Any], y: NDArray[Any]) -> float:
        """The share of the grid's cells that lie inside the raster."""
        columns, rows = self._cells(x, y)
        inside = np.count_nonzero(columns != OUTSIDE) * np.count_nonzero(rows != OUTSIDE)
        return float(inside / max(len(x) * len(y), 1))

    def _cells(self, x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return cell_indices(self.x, x, self.geographic), cell_indices(self.y, y, False)

    def _read(
        self, variable: Any, rows: NDArray[np.intp], columns: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        wanted = {self.y_dimension: rows, self.x_dimension: columns}
        layer = variable.isel({name: 0 for name in variable.dims if name not in wanted})
        outer, inner = layer.dims
        # NetCDF readers fetch all that lies between the wanted cells of a line, so take few lines.
        count = max(1, _CELLS_PER_READ // int(np.ptp(wanted[inner]) + 1))
        strips = [
            layer[wanted[outer][start : start + count], wanted[inner]].values
            for start in range(0, len(wanted[outer]), count)
        ]
        values = decoded(np.concatenate(strips), value_attributes(variable))
        return values if outer == self.y_dimension else values.T


def open_raster(
    path: Path, variables: Mapping[str, str], axis_names: tuple[str, str], geographic: bool
) -> Raster:
    """Check a raster and describe it.

    `variables` maps each name to the job key that asked for it. `axis_names` are the job's own
    names for x and y, which are tried before the usual ones.
    """
    with open_dataset(path) as dataset:
        stored = {name: _find_variable(dataset, name, key, path) for name, key in variables.items()}
        layers = [dataset.variables[name] for name in stored.values()]
        x_name, y_name = _find_axes(dataset, layers, axis_names, path)
        dimensions = dataset[x_name].dims[0], dataset[y_name].dims[0]
        for (name, key), layer in zip(variables.items(), layers, strict=True):
            _check_layer(layer, dimensions, f"{path}: variable {quoted(name)} ({key})")
        x, y = (_centres(dataset.variables[name], name, path) for name in (x_name, y_name))
        crs = stated_crs(dataset, layers[0] if layers else dataset)
    if geographic and (np.abs(y).max() > 90.001 or np.abs(x).max() > 720):
        raise InputError(
            f"{path}: the job is in degrees, but the raster is not ({x_name} runs from "
            f"{x.min():g} to {x.max():g}, {y_name} from {y.min():g} to {y.max():g}). Reproject "
            "the raster to the data's coordinate system."
        )
    return Raster(path.absolute(), x, y, crs, stored, *dimensions, geographic)


def _find_variable(dataset: Any, name: str, key: str, path: Path) -> str:
    available = sorted(dataset.variables)
    found = names.positions(name, available)
    if len(found) == 1:
        return available[found[0]]
    layers = [other for other in available if dataset.variables[other].ndim >= 2]
    choices = f"Its layers are {names.listing(layers)}" if layers else "It has no layers"
    raise InputError(
        f"{path}: there is no variable {quoted(name)} ({key}). {choices}."
        + (names.suggestion(name, layers) or " Change the name or the raster.")
    )


def _find_axes(
    dataset: Any, layers: list[Any], axis_names: tuple[str, str], path: Path
) -> tuple[str, str]:
    dimensions = {name for layer in layers for name in layer.dims} or set(dataset.dims)
    candidates = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and variable.dims[0] in dimensions
    }
    x = find_axis("x", axis_names[0], candidates)
    y = find_axis("y", axis_names[1], candidates)
    if x is None or y is None or candidates[x].dims == candidates[y].dims:
        raise InputError(
            f"{path}: found no x and y axes among {names.listing(sorted(dimensions))}. "
            "A raster needs a one-dimensional coordinate for each, named "
            f"{quoted(axis_names[0])} and {quoted(axis_names[1])}, or lon and lat."
        )
    return x, y


def _check_layer(layer: Any, dimensions: tuple[str, str], subject: str) -> None:
    if not set(dimensions) <= set(layer.dims):
        raise InputError(
            f"{subject} does not span both {quoted(dimensions[0])} and {quoted(dimensions[1])}. "
            "Put all variables on one grid."
        )
    for name, size in layer.sizes.items():
        if name not in dimensions and size != 1:
            raise InputError(
                f"{subject} has {size} layers along {quoted(name)}. Save the one to use as a "
                "variable of its own."
            )
    if layer.dtype.kind not in "biuf":
        raise InputError(f"{subject} holds {layer.dtype}. Store it as numbers.")


def _centres(axis: Any, name: str, path: Path) -> NDArray[np.float64]:
    if axis.dtype.kind in "iuf" and axis.size >= 2:
        is_packed = "scale_factor" in axis.attrs or "add_offset" in axis.attrs
        centres = decoded(axis.values, axis.attrs) if is_packed else axis.values
        if np.isfinite(centres).all() and len(np.unique(centres)) == len(centres):
            return widened(centres)
    raise InputError(
        f"{path}: the axis {quoted(name)} must hold two or more cell centres, all of them "
        "different finite numbers. Write the raster again with such coordinates."
    )
